"""A general stepper, for equations that need not be linear: scipy's Runge-Kutta method of order 8."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import SolverError
from qkframework.contracts.control import Control
from qkframework.contracts.problem import Problem

COPIES = 30  # of the state, that the stepper holds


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
        from scipy.integrate import DOP853  # slow to import, and few runs need it

        problem, longest = self.problem, 0.0
        # scipy takes the root mean square of the errors, which a long vector would dilute.
        accuracy = max(1e-3 * problem.tolerance / np.sqrt(len(state)), 1e-13)
        atol = np.where(self.watched, accuracy, 1e100)
        oscillation = 2 * (1e3 * problem.tolerance) ** (1 / 8) / self.frequency
        max_step = min(oscillation, self.longest_step, problem.time_step or math.inf, pulse_step(problem, start, limit))
        # A fresh stepper every so often makes a point from which a resumed run takes the same steps.
        stop = min(limit, start + 100 * max_step)
        function = _between(self.function, start, stop)
        stepper = DOP853(function, start, state, stop, max_step=max_step, rtol=accuracy, atol=atol)
        while stepper.status == "running":
            if failure := stepper.step():
                raise SolverError(f"the stepper failed at t = {stepper.t:.4g} ps: {failure} Check any Custom block.")
            due = range(np.searchsorted(times, stepper.t_old), np.searchsorted(times, stepper.t, "right"))
            if due:
                state_at = stepper.dense_output()
                for index in due:
                    outputs[index] = self.read(state_at(times[index]))
            longest = max(longest, stepper.step_size)
            self.control.progress((stepper.t - problem.start) / problem.duration)
        return stop, stepper.y, longest


def _between(equations: Callable[..., Array], start: float, stop: float) -> Callable[[float, Array], Array]:
    """A term may jump at a break. So the equations are only asked for times just inside the two ends."""
    margin = 1e-9 * (stop - start)
    return lambda time, state: equations(min(max(time, start + margin), stop - margin), state)
