"""Dormand and Prince's Runge-Kutta method of order 8, for a large state of which only a little may be looked at.

scipy's own solver keeps its interpolant and its error norm for the whole state. Here both can be kept for a short
linear summary, which takes half the memory, and no small variable drowns in the norm of the large ones.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import SolverError
from qkframework.solvers.tableau import END, ERROR_WEIGHTS, INTERPOLANT, STAGES, TIMES

SLOPES_PER_STEP = len(TIMES) - 1
STATE_COPIES = len(TIMES) + 2
STABLE_PHASE = 5.0  # radians per step; the method is stable up to 5.9
FIRST_STEP = 0.01  # ps


@attrs.define(eq=False, kw_only=True)
class Dop853:
    slope: Callable[[float, Array, Array], None]  # (t, y, out) writes dy/dt
    error: Callable[[Array, float], float]  # (summary of a step's error, step) is at most one for a good step
    times: Array  # of the outputs
    record: Callable[[int, Array], None]  # gets the index of each of those times, and the summary then
    time: float
    state: Array  # changed in place
    step: float = FIRST_STEP  # the next to try
    summarise: Callable[[Array], Array] | None = None  # linear in y; without it, the summary is the whole state

    def steps(self, begin: float, end: float, longest: float) -> Iterator[float]:
        """Go on to the end of an interval in which the slope is smooth, and yield the length of each step."""
        if self.time >= end:
            return
        summarise = self.summarise or (lambda state: state)
        slopes, trial = np.empty((len(TIMES), len(self.state))), np.empty_like(self.state)
        summaries = np.empty((len(TIMES), len(summarise(self.state)))) if self.summarise else slopes
        margin = 1e-9 * (end - begin)  # a term may jump at the ends, so it is only asked for times just inside

        def take_stages(indices: range, step: float) -> None:
            for index in indices:
                np.dot(step * STAGES[index, :index], slopes[:index], out=trial)
                time = min(max(self.time + step * TIMES[index], begin + margin), end - margin)
                self.slope(time, np.add(trial, self.state, out=trial), slopes[index])
                summaries[index] = summarise(slopes[index])

        take_stages(range(1), 0.0)
        while self.time < end:
            # Equal steps up to the end, so that none is left a sliver.
            left = np.ceil((end - self.time) / min(self.step, longest) - 1e-9)
            step = (end - self.time) / max(left, 1)
            take_stages(range(1, END + 1), step)
            if not self._is_good(step, summaries[: END + 1]):
                if self.step < 1e-12 * min(end - self.time, longest):
                    remedy = "Check the pulses, and any Custom block."
                    raise SolverError(f"no step holds the tolerance at t = {self.time:g} ps. {remedy}")
                continue

            reached = end if left <= 1 else self.time + step
            if due := range(np.searchsorted(self.times, self.time), np.searchsorted(self.times, reached, "right")):
                take_stages(range(END + 1, len(TIMES)), step)
                before = summarise(self.state)
                for index in due:
                    self.record(index, before + step * _weights_at((self.times[index] - self.time) / step) @ summaries)
            self.state += np.dot(step * STAGES[END, :END], slopes[:END], out=trial)
            self.time, slopes[0], summaries[0] = reached, slopes[END], summaries[END]
            yield step

    def _is_good(self, step: float, summaries: Array) -> bool:
        """Whether a step holds the tolerance. Either way, its error sets the next one to try.

        The estimates e of fifth and of third order give the error e₅²/√(e₅² + e₃²/100), which goes as step⁸.
        """
        fifth, third = (self.error(step * weights @ summaries, step) for weights in ERROR_WEIGHTS)
        error = fifth**2 / np.hypot(fifth, 0.1 * third) if fifth else 0.0
        is_far_off = not error < 1e5  # or no longer finite
        self.step = step / 5 if is_far_off else step * min(0.9 * max(error, 1e-9) ** (-1 / 8), 4)
        return error <= 1


def _weights_at(x: float) -> Array:
    """Of the stages, at the share x of a step. The terms go with x, x(1 - x), x²(1 - x), x²(1 - x)², and so on."""
    return np.cumprod(np.resize([x, 1 - x], len(INTERPOLANT))) @ INTERPOLANT
