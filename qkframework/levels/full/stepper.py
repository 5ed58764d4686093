"""Dormand and Prince's method of order 8, for a large state of which only a little is looked at.

scipy's own solver keeps its interpolant and its error norm for the whole state. Here both are kept for a short
linear summary, which takes half the memory, and no small variable drowns in the norm of the large ones.
"""

from collections.abc import Callable

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import SolverError
from qkframework.levels.full.tableau import END, ERROR_WEIGHTS, INTERPOLANT_WEIGHTS, STAGES, TIMES

SLOPES_PER_STEP = len(TIMES) - 1
STATE_COPIES = len(TIMES) + 2
STABLE_PHASE = 5.0  # radians per step; the method is stable up to 5.9


@attrs.define(eq=False)
class Stepper:
    """`slope(t, y, out)` writes dy/dt, and `summarise(y)` is linear.

    `error(summary of a step's error, step)` is at most one for a step that is good enough.
    """

    slope: Callable[[float, Array, Array], None]
    summarise: Callable[[Array], Array]
    error: Callable[[Array, float], float]
    time: float
    state: Array  # changed in place
    step: float  # the next to try
    _stages: Array = attrs.field(init=False)
    _trial: Array = attrs.field(init=False)
    _slope_at: tuple[float, float] | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        self._stages, self._trial = np.empty((len(TIMES), len(self.state))), np.empty_like(self.state)

    def advance(self, stop: float, longest: float) -> Callable[[float], Array]:
        """Take one step toward `stop`, where the slope may jump. Returns the summary at times in that step."""
        start = self.time
        if self._slope_at != (start, stop):
            self.slope(start, self.state, self._stages[0])
        first = self.summarise(self._stages[0])
        while True:
            # Equal steps up to the stop, so that none is left a sliver.
            left = np.ceil((stop - start) / min(self.step, longest) - 1e-9)
            step = (stop - start) / max(left, 1)
            slopes = [first, *(self._stage(index, step) for index in range(1, END + 1))]
            fifth, third = (self.error(step * weights @ slopes, step) for weights in ERROR_WEIGHTS)
            error = fifth**2 / np.hypot(fifth, 0.1 * third) if fifth else 0.0
            if error < 1e5:
                self.step = step * min(0.9 * max(error, 1e-9) ** (-1 / 8), 4)
            else:  # far too long, or no longer finite
                self.step = step / 5
            if error <= 1:
                break
            if self.step < 1e-9 * min(stop - start, longest):
                raise SolverError(f"no step holds the tolerance at t = {start:g} ps. Check the pulses and blocks.")

        slopes += [self._stage(index, step) for index in range(END + 1, len(TIMES))]
        interpolant = _interpolant(start, step, self.summarise(self.state), step * np.array(slopes))
        self.state += np.dot(step * STAGES[END, :END], self._stages[:END], out=self._trial)
        self._stages[0] = self._stages[END]
        self.time = stop if left <= 1 else start + step
        self._slope_at = self.time, stop
        return interpolant

    def _stage(self, index: int, step: float) -> Array:
        np.dot(step * STAGES[index, :index], self._stages[:index], out=self._trial)
        self._trial += self.state
        self.slope(self.time + step * TIMES[index], self._trial, self._stages[index])
        return self.summarise(self._stages[index])


def _interpolant(start: float, step: float, value: Array, slopes: Array) -> Callable[[float], Array]:
    """The method's polynomial of degree 7, from the value at the start and the stages times the step."""
    change = STAGES[END] @ slopes
    terms = np.array([change, slopes[0] - change, 2 * change - slopes[0] - slopes[END], *INTERPOLANT_WEIGHTS @ slopes])

    def at(time: float) -> Array:
        x = (time - start) / step
        # The terms go with x, x(1 - x), x²(1 - x), x²(1 - x)², and so on.
        return value + np.cumprod(np.resize([x, 1 - x], len(terms))) @ terms

    return at
