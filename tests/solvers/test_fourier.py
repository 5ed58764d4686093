import numpy as np
import pytest
from scipy import fft

from qkframework.solvers import fourier
from qkframework.solvers.jit import compiled
from qkframework.solvers.simd import WIDTH, aligned


@compiled()
def transform(data, how):
    fourier.transform(data, how)


# Each radix as the first stage, as one in the middle, and as the last.
@pytest.mark.parametrize("length", [6, 8, 9, 10, 12, 15, 16, 18, 20, 24, 25, 27, 30, 32, 40, 45, 48, 50, 64, 125, 128])
@pytest.mark.parametrize(("sign", "library", "norm"), [(-1.0, fft.fft2, "backward"), (1.0, fft.ifft2, "forward")])
def test_every_radix_agrees_with_scipy(length, sign, library, norm):
    parts = np.random.default_rng(length).standard_normal((2, length, length, 2, WIDTH))
    expected = library(parts[..., 0, :] + 1j * parts[..., 1, :], axes=(1, 2), norm=norm)
    transform(data := aligned(parts.reshape(-1, 2, WIDTH).copy()), fourier.plan(length, sign, float))
    np.testing.assert_allclose((data[:, 0] + 1j * data[:, 1]).reshape(expected.shape), expected, atol=1e-10)
