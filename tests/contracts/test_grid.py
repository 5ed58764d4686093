"""The quadrature over a parabola."""

import numpy as np
import pytest
from scipy.special import roots_legendre

from qkframework.contracts import grid


@pytest.mark.parametrize("points", [3001, 3002])
def test_the_expansion_for_many_points_gives_the_rule_of_gauss(points):
    (abscissas, weights), expected = grid._gauss_rule(points), roots_legendre(points)
    np.testing.assert_allclose(abscissas, expected[0], rtol=0, atol=1e-14)
    np.testing.assert_allclose(weights, expected[1], rtol=0, atol=1e-12)
    assert weights @ np.cos(2000 * abscissas) == pytest.approx(np.sin(2000) / 1000, abs=1e-11)
