"""Beats fit again after half a period, with the other sign. This looks at those rivals of a time zero."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from qkframework.analysis import search
from qkframework.analysis.regression import project
from qkframework.analysis.time_zero import indistinct
from qkframework.analysis.trace_model import Settings, TraceModel
from qkframework.base.constants import Array


def other_zeros(
    model: TraceModel, values: Array, settings: Settings, half_periods: Iterable[int]
) -> list[tuple[float, float]]:
    """Time zeros some half periods away, each with its χ² once the knobs have followed it. The best comes first.

    The knobs follow to first order, which takes only runs that the search has made.
    """
    half, found = model.trials.at(values).period / 2, []
    if "time_zero" not in settings or 4 * half > np.ptp(model.delays[0]):
        return []

    def residuals(trial: Array, zero: float) -> Array:
        return model.solve(trial, {**settings, "time_zero": zero})[1]

    for centre in settings["time_zero"] + half * np.array(half_periods):
        if model.ranges["time_zero"][0] < centre < model.ranges["time_zero"][1]:
            bounds, options = centre + half * np.array([-0.3, 0.3]), {"xatol": half / 100}
            zero = minimize_scalar(lambda at: np.linalg.norm(residuals(values, at)), bounds=bounds, options=options).x
            left = residuals(values, zero)
            moved = search.slopes(partial(residuals, zero=zero), values, model.trials.steps, sizes=model.trials.sizes)
            left = project(np.vstack([moved, residuals(values, zero + half / 1000) - left]), left)[1]
            found.append((float(zero), float(left @ left)))
    return sorted(found, key=lambda pair: pair[1])


def realigned(model: TraceModel, values: Array, settings: Settings) -> Settings:
    """With another time zero if that is clearly better, or as good and nearer to the expected one."""
    if "time_zero" not in settings:
        return settings
    left = model.solve(values, settings)[1]
    costs = dict(other_zeros(model, values, settings, (-2, -1, 1, 2))) | {settings["time_zero"]: float(left @ left)}
    zero = model.time_zero.choose(costs, indistinct(left))
    return model.aligned(values, settings) if zero == settings["time_zero"] else {**settings, "time_zero": zero}
