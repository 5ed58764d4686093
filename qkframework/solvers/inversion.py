"""A real function of time, from few values of its Laplace transform F(z) = ∫ exp(-zt) f(t) dt.

At late times f holds only slow changes, and slow changes of a few *beats*. So f is written as Σ_p c_p exp(pt), with
many exponents p on rays that leave 0 and each beat frequency to the left. Then F(z) = Σ_p c_p/(z - p). Of all c that
give the known values of F, the smallest are taken. A weakly damped exponent counts as dear, so an oscillation that
the values cannot resolve is left out, and not guessed.

The values lie on rays to the right, in geometric steps. Their number grows as the logarithm of the last time.
"""

import math
from collections.abc import Sequence

import numpy as np

from qkframework.base.constants import Array

# The angle of each ray of exponents from the negative real axis, in degrees, and how large its c are expected to be.
_RAYS = {0: 1.0, 25: 0.5, 45: 0.2, 60: 0.05, 72: 0.01, 81: 1e-3, 87: 1e-4}
_ANGLE_OF_VALUES = math.radians(66)  # from the positive real axis
_ROUNDING = 1e-7


def frequencies(beat: float, others: Sequence[float], earliest: float, latest: float, step: float) -> Array:
    """Where F must be known near one beat frequency, or near zero. Neighbours lie a factor exp(step) apart."""
    largest = 20 / earliest
    if beat:  # further out, the values near a neighbouring frequency take over
        largest = min(largest, 0.7 * min(abs(beat - other) for other in (0, *others) if other != beat))
        step *= 1.5
    radii = np.exp(np.arange(math.log(0.7 / latest) + step, math.log(largest) + step, step))
    ray = radii * np.exp(1j * _ANGLE_OF_VALUES)
    return 1j * beat + np.concatenate([[0.7 / latest], ray, ray.conj() if beat else []])


def invert(z: Array, values: Array, beats: Sequence[float], times: Array, latest: float) -> Array:
    """f at `times`, shape (times, functions), from the `values` of F at z, shape (z, functions)."""
    exponents, sizes = _exponents(0.0, 0.1 / latest, 30 * np.abs(z).max())
    for beat in beats:
        for own in (_exponents(beat, 0.1 / latest, beat), _exponents(-beat, 0.1 / latest, beat)):
            exponents, sizes = np.append(exponents, own[0]), np.append(sizes, 0.3 * own[1])

    # Each p stands for itself and its conjugate, so it has two real unknowns: those of Re exp(pt) and Im exp(pt).
    direct, mirrored = sizes / np.subtract.outer(z, exponents), sizes / np.subtract.outer(z, exponents.conj())
    model = z.real[:, None] * np.hstack([(direct + mirrored) / 2, (direct - mirrored) / 2j])
    known = z.real[:, None] * values
    left, singular, right = np.linalg.svd(np.vstack([model.real, model.imag]), full_matrices=False)
    inverse = singular / (singular**2 + _ROUNDING**2)
    combinations = inverse[:, None] * (left.T @ np.vstack([known.real, known.imag]))

    curves = np.empty((len(times), values.shape[1]))
    for start in range(0, len(times), 200):
        waves = sizes * np.exp(np.outer(times[start : start + 200], exponents))
        curves[start : start + 200] = (np.hstack([waves.real, waves.imag]) @ right.T) @ combinations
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
