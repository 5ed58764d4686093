"""Least squares over a few inputs, where each trial is dear, and some trials are refused."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, SolverError

Residuals = Callable[[Array], Array]
_MOST_STEPS = 30


def scales(values: Array) -> Array:
    return np.where(values == 0, 1, np.abs(values))


def slopes(function: Residuals, values: Array, step: float, *, central: bool = False) -> Array:
    """The derivatives of a function by each value, as rows. `step` is relative. At a limit they are one-sided."""
    here, rows = function(values), []
    for shift in step * np.diag(scales(values)):
        sides: dict[int, Array] = {}
        for sign in (1, -1):
            if central or not sides:
                try:
                    sides[sign] = function(values + sign * shift)
                except (InputError, SolverError):
                    continue
        change = sides.get(1, here) - sides.get(-1, here)
        if np.abs(change).max() < 1e-6 * step * np.abs(here).max():  # which is the solver's noise
            change = 0 * change
        rows.append(change / (shift.sum() * max(len(sides), 1)))
    return np.reshape(rows, (len(values), len(here)))


def cost(residuals: Residuals, values: Array) -> float:
    try:
        return float(np.linalg.norm(residuals(values)))
    except (InputError, SolverError):
        return np.inf


def descend(residuals: Residuals, origin: Array, step: float, precision: float = 1e-5) -> tuple[Array, bool]:
    """The values at the nearest minimum, and whether the search converged."""
    scale, refused = 0.3 * scales(origin), np.full(len(residuals(origin)), np.inf)  # the reach of the first step

    def shifted(shift: Array) -> Array:
        try:
            return residuals(origin + scale * shift)
        except (InputError, SolverError):
            return refused

    def jacobian(shift: Array) -> Array:
        return slopes(residuals, origin + scale * shift, step).T * scale

    found = least_squares(shifted, 0 * origin, jacobian, ftol=precision, xtol=precision, max_nfev=_MOST_STEPS)
    return origin + scale * found.x, found.success
