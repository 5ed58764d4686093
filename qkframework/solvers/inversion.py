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


def invert(z: Array, values: Array, origins: Array, beats: Sequence[float], span: Span, times: Array) -> Array:
    """Σ_s f_s(t - origins[s]) at `times`, shape (times, functions). `values` are the F_s, shape (z, s, functions)."""
    smallest = 0.1 / span.latest
    exponents, sizes = _exponents(0.0, smallest, 30 * np.abs(z).max())
    for beat in beats:
        for own in (_exponents(beat, smallest, beat), _exponents(-beat, smallest, beat)):
            exponents, sizes = np.append(exponents, own[0]), np.append(sizes, 0.3 * own[1])
    sizes[-exponents.real * span.earliest > _DEAD] *= _SIZE_OF_DEAD

    # Each p stands for itself and its conjugate, so it has two real unknowns: those of Re exp(pt) and Im exp(pt).
    direct, mirrored = sizes / np.subtract.outer(z, exponents), sizes / np.subtract.outer(z, exponents.conj())
    model = z.real[:, None] * np.hstack([(direct + mirrored) / 2, (direct - mirrored) / 2j])
    left, singular, right = np.linalg.svd(np.vstack([model.real, model.imag]), full_matrices=False)
    inverse = singular / (singular**2 + _ROUNDING**2)

    # The sum is Re Σ_p c_p exp(p(t - last origin)).
    c = np.zeros((len(exponents), values.shape[2]), dtype=complex)
    for origin, known in zip(origins, z.real[:, None] * values.swapaxes(0, 1), strict=True):
        combinations = inverse[:, None] * (left.T @ np.vstack([known.real, known.imag]))
        of_real, of_imaginary = np.split(right.T @ combinations, 2)
        c += (sizes * np.exp(exponents * (origins.max() - origin)))[:, None] * (of_real - 1j * of_imaginary)

    factors = np.vstack([c.real, -c.imag])
    curves = np.empty((len(times), values.shape[2]))
    for start in range(0, len(times), 200):
        waves = np.exp(np.outer(times[start : start + 200] - origins.max(), exponents))
        curves[start : start + 200] = np.hstack([waves.real, waves.imag]) @ factors
    return curves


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
