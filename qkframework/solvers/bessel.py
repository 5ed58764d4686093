"""The time functions of the Chebyshev series: c_n(x) = 2(n+1) J_{n+1}(x)/x, at the phase x = ρt."""

import math
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.jit import compiled
from qkframework.solvers.simd import WIDTH, load, store

_PHASES_AT_ONCE = 4 * WIDTH


def term_count(phase: Any, growth: float = 0.0, smallest: float = 1e-14) -> Any:
    """How many terms matter up to ρt = `phase`: an even number, from Debye's bound on Bessel functions."""
    phase = np.maximum(phase, 1e-14)
    count = phase * math.exp(growth + 0.5) + 40
    for _ in range(8):  # Newton's method, from above, on a convex function
        slope = np.arccosh(count / phase) - growth
        count -= (count * slope - np.sqrt(count**2 - phase**2) + math.log(smallest)) / slope
    return 2 * np.ceil(count / 2).astype(int) + 2


def weights(phases: Array, count: int, growth: float = 0.0) -> Array:
    """c_n at rising phases, shape (phases, count); zero where the term no longer matters."""
    unscaled, norms = _downwards(phases, np.minimum(term_count(phases, growth), count), count)
    return (unscaled[:, : len(phases)] / norms).T


def evaluate(terms: Array, phases: Array, growth: float, out: Array) -> None:
    """Sum the series at rising phases, a few at a time so that many outputs need no more memory."""
    counts = np.minimum(term_count(phases, growth), len(terms))
    used = np.flatnonzero(terms.any(axis=0))  # symmetry keeps many readings at zero
    terms, out[...] = terms[:, used], 0
    for start in range(0, len(phases), _PHASES_AT_ONCE):
        batch = slice(start, start + _PHASES_AT_ONCE)
        unscaled, norms = _downwards(phases[batch], counts[batch], counts[batch].max())
        out[batch, used] = (unscaled.T @ terms[: len(unscaled)])[: len(norms)] / norms[:, None]


def _downwards(phases: Array, counts: Array, count: int) -> tuple[Array, Array]:
    """c_n times an unknown factor for each phase, shape (count, phases filled up to whole strips), and those factors.

    This is Miller's method. J_{n-1} = (2n/x) J_n - J_{n+1} runs down from a tiny value at each phase's own count, and
    J_0 + 2 Σ J_2n = 1 gives the factor.
    """
    width = math.ceil(len(phases) / WIDTH) * WIDTH
    out, (two_over_x, above, value, norms) = np.empty((count, width)), np.zeros((4, width))
    two_over_x[: len(phases)] = 2 / np.maximum(phases, 1e-14)
    _recur(counts, two_over_x, above, value, norms, out)
    return out, (norms + value)[: len(phases)]


@compiled(nogil=True)
def _recur(counts: Array, two_over_x: Array, above: Array, value: Array, norms: Array, out: Array) -> None:
    """The caller makes all arrays, since numba takes long to compile that."""
    count, width = out.shape
    waiting = len(counts)  # the counts rise with the phases, so the last starts first
    for order in range(count, 0, -1):
        while waiting and counts[waiting - 1] >= order:
            waiting -= 1
            value[waiting] = 1e-250
        row, share = out[order - 1], 0.0 if order % 2 else 2.0
        for i in range(0, width, WIDTH):
            current = load(value, i)
            c = order * load(two_over_x, i) * current
            store(row, i, c)
            store(norms, i, load(norms, i) + share * current)
            store(value, i, c - load(above, i))
            store(above, i, current)
