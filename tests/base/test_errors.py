"""What all warnings share."""

import pytest

import qkframework as qk


def test_a_warning_names_the_line_of_the_script(small):
    with pytest.warns(qk.QKWarning, match="numerics.grid_points") as caught:
        small.run(grid_points=4)
    assert [warning.filename for warning in caught] == [__file__]
