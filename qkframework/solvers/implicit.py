"""dx/dt = A x + g for a dense, constant A whose modes all decay, at a cost that grows as the logarithm of the time.

A step of length h combines five implicit Euler steps of length h/4, so it needs one LU factorisation:

    exp(hA) ≈ Σ_k c_k (1 - hA/4)^-k          k = 1 .. 5

That is of fourth order, and damps any mode that is too fast for the step. Fast modes die out, so the step can grow
with the time that has passed.
"""

import math

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from qkframework.base.constants import Array

_STAGES, _SUBSTEP = 5, 0.25
_FIRST_STEP = 0.3  # over the fastest rate
_GROWTH, _STEPS = 6, 24  # the step grows by this factor when the time has reached so many steps
# The c_k match the first five terms of the exponential's series.
_WEIGHTS = np.linalg.solve(
    [[_SUBSTEP**m * math.comb(k + m, m) for k in range(_STAGES)] for m in range(_STAGES)],
    [1 / math.factorial(m) for m in range(_STAGES)],
)


class ImplicitSteps:
    """The `times` run from zero to at least `duration`. A cubic spline through them is good to about 2e-4."""

    def __init__(self, matrix: Array, duration: float) -> None:
        step = _FIRST_STEP / max(np.abs(matrix.diagonal()).max(), _STEPS * _FIRST_STEP / duration)
        times, self._factors = [0.0], []
        while times[-1] < duration:
            factors = lu_factor(np.eye(len(matrix)) - _SUBSTEP * step * matrix, overwrite_a=True, check_finite=False)
            while times[-1] < min(duration, (_STEPS - 0.5) * step):
                times.append(times[-1] + step)
                self._factors.append(factors)
            step *= _GROWTH
        self.times = np.array(times)

    def solve(self, start: Array, source: Array) -> tuple[Array, Array]:
        """x and ∫x dt at the `times`, each of shape (time, state). What A conserves, they conserve up to rounding."""
        states, integrals = [start], [np.zeros(len(start))]
        for substep, factors in zip(_SUBSTEP * np.diff(self.times), self._factors, strict=True):
            stages = [states[-1]]
            for _ in range(_STAGES):
                stages.append(lu_solve(factors, stages[-1] + substep * source, check_finite=False))
            states.append(_WEIGHTS @ stages[1:])
            integrals.append(integrals[-1] + substep * _WEIGHTS @ np.cumsum(stages[1:], axis=0))
        return np.array(states), np.array(integrals)
