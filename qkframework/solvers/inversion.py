"""A real function of time, from few values of its Laplace transform F(z) = ∫ exp(-zt) f(t) dt.

At late times f holds only slow changes, and slow changes of a few *beats*. So f is written as Σ_p c_p exp(pt), with
many exponents p on rays that leave 0 and each beat frequency to the left. Then F(z) = Σ_p c_p/(z - p). Of all c that
give the known values of F, the smallest are taken. A weakly damped exponent counts as dear, so an oscillation that
the values cannot resolve is left out, and not guessed.

The values lie on rays to the right, in geometric steps. Their number grows as the logarithm of the last time.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from qkframework.base.constants import Array

# The angle of each ray of exponents from the negative real axis, in degrees, and how large its c are expected to be.
_RAYS = {0: 1.0, 25: 0.5, 45: 0.2, 60: 0.05, 72: 0.01, 81: 1e-3, 87: 1e-4}
_ANGLE_OF_VALUES = math.radians(66)  # from the positive real axis
_ROUNDING = 1e-7
RESOLVED_PHASE = 12  # radians; for so long, an oscillation is found even if it is not among the beats
# An exponent that has died by the earliest time is nearly free. Those take up what the source does near the origin.
_DEAD, _SIZE_OF_DEAD = 35, 1e5


@attrs.frozen
class Span:
    """The times at which f is wanted, counted from the origin of its transform."""

    earliest: float
    latest: float


def frequencies(beat: float, others: Sequence[float], span: Span, step: float) -> Array:
    """Where F must be known near one beat frequency, or near zero. Neighbours lie a factor exp(step) apart."""
    largest = 20 / span.earliest
    if beat:  # further out, the values near a neighbouring frequency take over
        largest = min(largest, 0.7 * min(abs(beat - other) for other in (0, *others) if other != beat))
        step *= 1.5
    radii = np.exp(np.arange(math.log(0.7 / span.latest) + step, math.log(largest) + step, step))
    ray = radii * np.exp(1j * _ANGLE_OF_VALUES)
    return 1j * beat + np.concatenate([[0.7 / span.latest], ray, ray.conj() if beat else []])


def probes(beats: Sequence[float]) -> Array:
    """Where F shows best whether there is an oscillation at each of these frequencies."""
    return np.array(beats) * (1 / RESOLVED_PHASE + 1j)


class Inverse:
    """Σ_s f_s(t - origins[s]), from the `values` of the F_s at z, shape (z, s, function)."""

    def __init__(self, z: Array, values: Array, origins: Array, beats: Sequence[float], span: Span) -> None:
        smallest = 0.1 / span.latest
        exponents, sizes = _exponents(0.0, smallest, 30 * np.abs(z).max())
        for beat in beats:
            for own in (_exponents(beat, smallest, beat), _exponents(-beat, smallest, beat)):
                exponents, sizes = np.append(exponents, own[0]), np.append(sizes, 0.3 * own[1])
        sizes[-exponents.real * span.earliest > _DEAD] *= _SIZE_OF_DEAD
        self._exponents, self._sizes, self._origins = exponents, sizes, origins

        # With model = U s Vᵀ, the smallest c that give the known values are V s/(s² + rounding²) Uᵀ known.
        model = self._model(z)
        left, singular, self._right = np.linalg.svd(np.vstack([model.real, model.imag]), full_matrices=False)
        inverse = singular / (singular**2 + _ROUNDING**2)
        known = z.real[:, None] * values.swapaxes(0, 1)
        self._combinations = inverse[:, None] * (left.T @ np.hstack([known.real, known.imag]))  # (s, any, function)

        # The sum is Re Σ_p c_p exp(p(t - last origin)).
        c = np.zeros((len(exponents), values.shape[2]), dtype=complex)
        for origin, combinations in zip(origins, self._combinations, strict=True):
            of_real, of_imaginary = np.split(self._right.T @ combinations, 2)
            c += (sizes * np.exp(exponents * (origins.max() - origin)))[:, None] * (of_real - 1j * of_imaginary)
        self._factors = np.vstack([c.real, -c.imag])

    def at(self, times: Array) -> Array:
        """Shape (times, function)."""
        curves = np.empty((len(times), self._factors.shape[1]))
        for start in range(0, len(times), 200):
            waves = np.exp(np.outer(times[start : start + 200] - self._origins.max(), self._exponents))
            curves[start : start + 200] = np.hstack([waves.real, waves.imag]) @ self._factors
        return curves

    def missed(self, z: Array, values: Array) -> Array:
        """The complex amplitude of an oscillation that was left out, from further values at `probes`.

        Beyond the time 1/Re z, a missing A cos ωt adds about A/(2e Re z) to F. The factor 8 allows for its fading.
        The shape is (z, function).
        """
        unexplained = z.real[:, None] * values.swapaxes(0, 1) - self._model(z) @ self._right.T @ self._combinations
        return 8 * np.einsum("sz,szf->zf", np.exp(1j * np.outer(-self._origins, z.imag)), unexplained)

    def _model(self, z: Array) -> Array:
        """Re z times the transforms of Re exp(pt) and of Im exp(pt). So each p stands for its conjugate too."""
        direct, mirrored = (self._sizes / np.subtract.outer(z, p) for p in (self._exponents, self._exponents.conj()))
        return z.real[:, None] * np.hstack([(direct + mirrored) / 2, (direct - mirrored) / 2j])


def _exponents(beat: float, smallest: float, largest: float) -> tuple[Array, Array]:
    """The exponents on the rays just above one frequency, and the expected size of the c of each."""
    exponents, sizes = [np.array([1j * beat])], [np.ones(1)]
    for degrees, size in _RAYS.items():
        angle = math.radians(degrees)
        step = 0.5 * math.cos(angle)  # as close as they are to the imaginary axis
        radii = np.exp(np.arange(math.log(smallest), math.log(largest), step))
        exponents.append(1j * beat - radii * np.exp(-1j * angle))
        sizes.append(np.full(len(radii), size * math.sqrt(step)))
    return np.concatenate(exponents), np.concatenate(sizes)
