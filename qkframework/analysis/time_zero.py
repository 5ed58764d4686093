"""Where time zero may lie in a trace, and which of several that fit alike is taken."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.signal import argrelmin

from qkframework.analysis.residuals import Residuals
from qkframework.analysis.rise import Rise, nominal_zero
from qkframework.base.constants import Array


def indistinct(left: Array) -> float:
    """By how much χ² must exceed that of these residuals for another fit to be worse: three standard deviations."""
    return min(9 * Residuals.of([left]).variance, 0.3 * float(left @ left))


@attrs.frozen(eq=False)
class TimeZero:
    """Beats fit again after every half period, with the other sign. So the rise decides where the trace holds one."""

    candidates: Array  # rising
    expected: float
    rise: Rise | None

    @classmethod
    def of(cls, trace: xr.DataArray, pump_centre: float, guess: float | None, is_fixed: bool) -> "TimeZero":
        delays = trace["time"].values
        rise, first, span = Rise.of(delays, trace.values), delays[0], np.ptp(delays)
        margin = max(span / 20, 0.5)
        if guess is not None:
            return cls(np.array([guess]) if is_fixed else guess + np.linspace(-margin, margin, 101), guess, rise)
        if rise is not None:
            return cls(np.linspace(*rise.window, 21) - pump_centre, rise.middle - pump_centre, rise)
        expected = nominal_zero(delays)
        # People measure densely around the pulse, so the delays themselves are good candidates.
        measured = delays[delays < first + 0.8 * span] - pump_centre
        even = np.linspace(min(expected, first) - max(margin, pump_centre), max(first + 0.8 * span, expected), 60)
        return cls(np.union1d(even, measured[:: 1 + len(measured) // 100]), expected, None)

    @property
    def range(self) -> tuple[float, float]:
        return self.candidates[0], self.candidates[-1]

    def best(self, residuals: Callable[[float], Array], period: float) -> float:
        """Scans the whole range, and refines the deepest dips and those nearest to the expected time."""

        def cost(zero: float) -> float:
            left = residuals(zero)
            return float(left @ left)

        costs = {zero: cost(zero) for zero in (*self.candidates, self.expected)}
        # If beats may hide between the candidates, look closely around the best and the expected one.
        if period / 10 < np.diff(self.candidates).max():
            fine = np.add.outer([min(costs, key=costs.__getitem__), self.expected], period * np.linspace(-1.2, 1.2, 25))
            costs |= {zero: cost(zero) for zero in np.unique(np.clip(fine, *self.range))}
        zeros = np.array(sorted(costs))
        dips = argrelmin(np.array([costs[zero] for zero in zeros]))[0]
        deepest = sorted(dips, key=lambda dip: costs[zeros[dip]])[:3]
        nearest = sorted(dips, key=lambda dip: abs(zeros[dip] - self.expected))[:2]
        kept = {zero: costs[zero] for zero in (self.expected, min(costs, key=costs.__getitem__))}
        for dip in {*deepest, *nearest}:
            before, after = zeros[dip - 1] - zeros[dip], zeros[dip + 1] - zeros[dip]
            options = {"xatol": 1e-3 * (after - before)}
            found = minimize_scalar(
                lambda shift, at=zeros[dip]: cost(at + shift), bounds=(before, after), options=options
            )
            kept[zeros[dip] + found.x] = found.fun
        return self.choose(kept, indistinct(residuals(min(kept, key=kept.__getitem__))))

    def choose(self, costs: Mapping[float, float], margin: float) -> float:
        """Of all times whose χ² lies within the margin of the lowest, that nearest to the expected one."""
        alike = [zero for zero, cost in costs.items() if cost <= min(costs.values()) + margin]
        return float(min(alike, key=lambda zero: abs(zero - self.expected)))
