"""A general stepper, for equations that need not be linear: scipy's Runge-Kutta method of order 8."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import SolverError
from qkframework.contracts.control import Control
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.problem import Problem

COPIES = 30  # of the state, that the stepper holds


def pulse_step(problem: Problem, start: float = -math.inf, stop: float = math.inf) -> float:
    """The longest step that misses nothing of the lights and time-dependent Hamiltonians between two times."""
    scales = [light.time_scale for light in problem.lights_between(start, stop)]
    scales += [term.time_scale for term in problem.modulations_between(start, stop)]
    return min(scales, default=math.inf)


def solve(
    equations: RightHandSide,
    problem: Problem,
    times: Array,
    control: Control,
    *,
    read: Callable[[Array], Array],
    watched: Array,
    frequency: float,
    longest_step: float,
) -> tuple[Array, float]:
    """`read(state)` at each of `times`, and the longest step taken.

    The error of the `watched` entries sets the step; the others turn no faster than `frequency`.
    """
    from scipy.integrate import DOP853  # slow to import, and few runs need it

    now, state, longest = problem.start, equations.initial, 0.0
    outputs = np.zeros((len(times), len(read(state))))
    if saved := control.restore():
        now, state, longest, outputs = float(saved["time"]), saved["state"], float(saved["step"]), saved["readings"]
    # scipy takes the root mean square of the errors, which a long vector would dilute.
    accuracy = max(1e-3 * problem.tolerance / np.sqrt(len(state)), 1e-13)
    atol = np.where(watched, accuracy, 1e100)
    oscillation = 2 * (1e3 * problem.tolerance) ** (1 / 8) / frequency

    def snapshot() -> dict[str, Any]:
        return {"time": now, "state": state, "step": longest, "readings": outputs}

    breaks = problem.breaks()
    while now < problem.stop:
        limit = breaks[np.searchsorted(breaks, now, "right")]
        max_step = min(oscillation, longest_step, problem.time_step or math.inf, pulse_step(problem, now, limit))
        # A fresh stepper every so often makes a point from which a resumed run takes the same steps.
        stop = min(limit, now + 100 * max_step)
        stepper = DOP853(_between(equations, now, stop), now, state, stop, max_step=max_step, rtol=accuracy, atol=atol)
        while stepper.status == "running":
            if failure := stepper.step():
                raise SolverError(f"the stepper failed at t = {stepper.t:.4g} ps: {failure} Check any Custom block.")
            due = range(np.searchsorted(times, stepper.t_old), np.searchsorted(times, stepper.t, "right"))
            if due:
                state_at = stepper.dense_output()
                for index in due:
                    outputs[index] = read(state_at(times[index]))
            longest = max(longest, stepper.step_size)
            control.progress((stepper.t - problem.start) / problem.duration)
        now, state = stop, stepper.y
        if now < problem.stop:
            control.save(snapshot)
    return outputs, longest


def _between(equations: RightHandSide, start: float, stop: float) -> Callable[[float, Array], Array]:
    """A term may jump at a break. So the equations are only asked for times just inside the two ends."""
    margin = 1e-9 * (stop - start)
    return lambda time, state: equations(min(max(time, start + margin), stop - margin), state)
