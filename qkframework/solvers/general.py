"""A general stepper, for equations that need not be linear: the Runge-Kutta method of dop853.py."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.control import Control
from qkframework.contracts.problem import Problem
from qkframework.solvers.dop853 import STATE_COPIES, Dop853

COPIES = STATE_COPIES + 8  # of the state, that the stepper holds


def pulse_step(problem: Problem, start: float = -math.inf, stop: float = math.inf) -> float:
    """The longest step that misses nothing of the lights and time-dependent Hamiltonians between two times."""
    scales = [light.time_scale for light in problem.lights_between(start, stop)]
    scales += [term.time_scale for term in problem.modulations_between(start, stop)]
    return min(scales, default=math.inf)


@attrs.frozen(eq=False, kw_only=True)
class Stepper:
    """Steps dy/dt = function(t, y). The error of the `watched` entries sets the step.

    The other entries turn no faster than `frequency`. `read(y)` is what is kept at each output time.
    """

    function: Callable[[float, Array], Array]
    read: Callable[[Array], Array]
    watched: Array
    frequency: float
    problem: Problem
    control: Control
    longest_step: float = math.inf

    def solve(self, state: Array, times: Array) -> tuple[Array, float]:
        """The readings at `times` for a whole run that starts from `state`, and the longest step taken."""
        now, longest = self.problem.start, 0.0
        outputs = np.zeros((len(times), len(self.read(state))))
        if saved := self.control.restore():
            now, longest, state, outputs = float(saved["time"]), float(saved["step"]), saved["state"], saved["readings"]

        def snapshot() -> dict[str, Any]:
            return {"time": now, "state": state, "step": longest, "readings": outputs}

        breaks = self.problem.breaks()
        while now < self.problem.stop:
            now, state, step = self.advance(now, breaks[np.searchsorted(breaks, now, "right")], state, times, outputs)
            longest = max(longest, step)
            if now < self.problem.stop:
                self.control.save(snapshot)
        return outputs, longest

    def advance(
        self, start: float, limit: float, state: Array, times: Array, outputs: Array
    ) -> tuple[float, Array, float]:
        """Go some way towards `limit`, filling in `outputs`. Gives the time reached, its state and the longest step."""
        problem, longest = self.problem, 0.0
        allowed = max(1e-3 * problem.tolerance, 1e-13 * np.sqrt(len(state)))
        oscillation = 2 * (1e3 * problem.tolerance) ** (1 / 8) / self.frequency
        max_step = min(oscillation, self.longest_step, problem.time_step or math.inf, pulse_step(problem, start, limit))

        def error(estimate: Array, step: float) -> float:
            return float(np.linalg.norm(estimate[self.watched] / (1 + np.abs(method.state[self.watched])))) / allowed

        method = Dop853(
            slope=lambda time, state, out: np.copyto(out, self.function(time, state)),
            error=error,
            times=times,
            record=lambda index, state: np.copyto(outputs[index], self.read(state)),
            time=start,
            state=state.copy(),
        )
        # A fresh start every so often makes a point from which a resumed run takes the same steps.
        for step in method.steps(start, min(limit, start + 100 * max_step), max_step):
            longest = max(longest, step)
            self.control.progress((method.time - problem.start) / problem.duration)
        return method.time, method.state, longest
