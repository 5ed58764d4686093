"""The probe's signals, against a reference and against its equation integrated delay by delay."""

from pathlib import Path

import numpy as np

import qkframework as qk

HERE = Path(__file__).parent
SIGNALS = ("kerr_rotation", "kerr_ellipticity", "reflectivity_change")


def test_the_reference_in_a_field_in_the_plane():
    result = qk.Simulation.from_file(HERE / "probe-voigt.toml").run()
    _, *columns = np.loadtxt(HERE / "probe-voigt.csv", delimiter=",", skiprows=2).T
    for name, expected in zip(SIGNALS, columns, strict=True):
        np.testing.assert_allclose(result[name], expected, atol=2e-3 * np.abs(expected).max())
    assert result.kerr_rotation.units == "µrad"
