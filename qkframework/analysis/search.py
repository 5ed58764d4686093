"""Least squares over a few inputs, where each trial is dear, and some trials are refused."""

from collections.abc import Callable

import numpy as np
from scipy.fft import dct
from scipy.optimize import least_squares

from qkframework.analysis.regression import project, variance
from qkframework.analysis.residuals import Residuals
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, SolverError

Function = Callable[[Array], Array]  # of the values; it gives one number for each measured point
_MOST_STEPS = 40


def scales(values: Array, sizes: Array | float = 0) -> Array:
    """What counts as a large change of each value: its entry in `sizes`, or else the value itself."""
    return np.where(sizes, sizes, np.where(values == 0, 1, np.abs(values)))


def slopes(
    function: Function, values: Array, step: Array | float, *, central: bool = False, sizes: Array | float = 0
) -> Array:
    """The derivatives of a function by each value, as rows. `step` is relative. At a limit they are one-sided."""
    here, rows = function(values), []
    steps = np.broadcast_to(step, values.shape)
    for shift, share in zip(np.diag(steps * scales(values, sizes)), steps, strict=True):
        sides: dict[int, Array] = {}  # the function one step up, one step down, or both
        for sign in (1, -1):
            if central or not sides:
                try:
                    sides[sign] = function(values + sign * shift)
                except (InputError, SolverError):
                    continue
        change = sides.get(1, here) - sides.get(-1, here)
        if np.abs(change).max() < 1e-6 * share * np.abs(here).max():  # which is the solver's noise
            change = 0 * change
        rows.append(change / (shift.sum() * max(len(sides), 1)))
    return np.reshape(rows, (len(values), len(here)))


def cost(residuals: Function, values: Array) -> float:
    try:
        return float(np.linalg.norm(residuals(values)))
    except (InputError, SolverError):
        return np.inf


def descend(
    residuals: Function,
    origin: Array,
    step: Array | float,
    precision: float = 0.03,
    *,
    sizes: Array | float = 0,
    positive: Array | bool = False,
) -> tuple[Array, bool]:
    """The values at the nearest minimum, and whether the search converged.

    It ends once the minimum lies within `precision` standard uncertainties. `step` and `sizes` are as for `slopes`.
    Values that are marked as `positive`, such as decay times, move by factors.
    """
    reach = np.where(positive, 0.7, 0.3 * scales(origin, sizes))  # of the first step
    at_origin = residuals(origin)
    size = np.linalg.norm(at_origin) or 1.0

    def values(shift: Array) -> Array:
        """The search sees only this shift from the origin, in units of the `reach`."""
        return np.where(positive, origin * np.exp(np.where(positive, reach * shift, 0)), origin + reach * shift)

    def shifted(shift: Array) -> Array:
        try:
            return residuals(values(shift)) / size
        except (InputError, SolverError):
            return np.full(len(at_origin), np.inf)

    visited: list[tuple[Array, Array]] = []  # each shift that was reached, with its slopes

    def jacobian(shift: Array) -> Array:
        # In rough residuals the slopes promise more than any step gains. So a step of less than about one standard
        # uncertainty in each value ends the search, at the point before it, whose slopes are known.
        if visited and precision >= 1:
            before, rows = visited[-1]
            if _is_short((shift - before) @ rows / np.sqrt(len(rows)), shifted(shift), len(rows), 1):
                return 0 * rows.T
        here = values(shift)
        per_shift = reach * np.where(positive, here, 1)  # d values/d shift
        rows = slopes(residuals, here, step, sizes=sizes) * per_shift[:, None] / size
        visited.append((shift.copy(), rows))
        remaining = project(rows, left := shifted(shift))[1]  # after a whole step of Gauss and Newton
        is_there = _is_short(left - remaining, remaining, len(rows), precision)
        return 0 * rows.T if is_there else rows.T  # without a slope, the search ends before it asks for another trial

    least_step = 1e-6 if precision < 1 else 1e-2  # of the way so far; in rough residuals, shorter ones gain nothing
    found = least_squares(shifted, 0 * origin, jacobian, ftol=1e-6, xtol=least_step, gtol=1e-14, max_nfev=_MOST_STEPS)
    return values(visited[-1][0] if precision >= 1 else found.x), found.success


def _is_short(change: Array, remaining: Array, unknowns: int, precision: float) -> bool:
    """Whether a step that makes this `change` of the residuals is shorter than `precision` standard uncertainties."""
    if change @ change <= precision**2 * variance(remaining, unknowns):
        return True
    # A pattern widens the uncertainties. Far from the minimum all is pattern, so this test must be a strict one.
    [power] = Residuals.of([remaining], unknowns).spectra
    return bool(power.all() and np.sum(dct(change, norm="ortho") ** 2 / power) < min(precision, 1) ** 2)
