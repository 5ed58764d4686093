"""A general stepper, for equations that need not be linear: scipy's Runge-Kutta method of order 8."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import DOP853

from qkframework.base.constants import Array
from qkframework.base.errors import SolverError
from qkframework.contracts.control import Control
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.problem import Problem


def solve(
    equations: RightHandSide,
    problem: Problem,
    times: Array,
    control: Control,
    read: Callable[[Array], Array],
    watched: Array,
    frequency: float,
) -> tuple[Array, float]:
    """`read(state)` at each of `times`, and the longest step taken.

    The error of the `watched` entries sets the step; the others turn no faster than `frequency`.
    """
    now, state, longest = problem.start, equations.initial, 0.0
    outputs = np.zeros((len(times), len(read(state))))
    if saved := control.restore():
        now, state, longest, outputs = float(saved["time"]), saved["state"], float(saved["step"]), saved["readings"]
    # scipy takes the root mean square of the errors, which a long vector would dilute.
    accuracy = max(1e-3 * problem.tolerance / np.sqrt(len(state)), 1e-13)
    oscillation = 2 * (1e3 * problem.tolerance) ** (1 / 8) / frequency

    def snapshot() -> dict[str, Any]:
        return {"time": now, "state": state, "step": longest, "readings": outputs}

    breaks = problem.breaks()
    while now < problem.stop:
        limit = breaks[np.searchsorted(breaks, now, "right")]
        scales = [light.time_scale for light in problem.lights_between(now, limit)]
        max_step = min(oscillation, problem.time_step or np.inf, *scales)
        # A fresh stepper every so often makes a point from which a resumed run takes the same steps.
        stop = min(limit, now + 100 * max_step)
        atol = np.where(watched, accuracy, 1e100)
        stepper = DOP853(equations, now, state, stop, max_step=max_step, rtol=accuracy, atol=atol)
        while stepper.status == "running":
            if failure := stepper.step():
                raise SolverError(f"the stepper failed at t = {stepper.t:.4g} ps: {failure} Check any Custom block.")
            due = range(np.searchsorted(times, stepper.t_old), np.searchsorted(times, stepper.t, "right"))
            between = stepper.dense_output() if due else None
            for index in due:
                outputs[index] = read(between(times[index]))  # type: ignore[misc]
            longest = max(longest, stepper.step_size)
            control.progress((stepper.t - problem.start) / problem.duration)
        now, state = stop, stepper.y
        if now < problem.stop:
            control.save(snapshot)
    return outputs, longest
