"""1/e times, which ask nothing of the shape of a decay."""

import numpy as np
import xarray as xr

from qkframework.analysis.findings import Finding, Unusable, tabulate
from qkframework.analysis.run_curves import NEGLIGIBLE, SPINS, RunCurve
from qkframework.base.constants import Array
from qkframework.base.errors import match_name

_FEWEST_STEPS = 5  # between the peak and the 1/e time
_REVIVAL = 0.5  # of the peak


def dephasing_time(result: xr.Dataset, variable: str = "electron_spin") -> xr.Dataset:
    """T2* in ps: the time that the spin across the field takes to fall from its largest value to 1/e of that.

    At zero field the whole spin counts. `variable` may also be "hole_spin".
    """
    variable = match_name(variable, SPINS, "variable", "spin")
    return tabulate(result, lambda run: dephasing(run, variable), "dephasing time T2*", "ps", ("uncertainty",))


def lifetime(result: xr.Dataset, variable: str = "electron_spin", *, part: str | None = None) -> xr.Dataset:
    """The time in ps after the light's centre at which a curve first falls to 1/e of its peak.

    `variable` and `part` are as for `decay_rate`.
    """

    def find(run: xr.Dataset) -> Finding:
        curve = RunCurve.of(run, variable, part)
        return _fall(curve, curve.light_centre)

    return tabulate(result, find, "1/e time", "ps", ("uncertainty",))


def dephasing(run: xr.Dataset, variable: str = "electron_spin") -> Finding:
    curve = RunCurve.of(run, variable, "transverse")
    if np.abs(curve.values).max() < 1e-6:
        raise Unusable("no spin lies across the field. Tilt the field, or tip the spin")
    return _fall(curve, None)


def _fall(curve: RunCurve, origin: float | None) -> Finding:
    """When the curve is down to 1/e of its peak, counted from `origin` or else from the peak."""
    times, peak = curve.times, int(np.nanargmax(np.abs(curve.values)))
    size: Array = np.abs(curve.values) if np.iscomplexobj(curve.values) else curve.values * np.sign(curve.values[peak])
    if size[peak] < NEGLIGIBLE:
        raise Unusable("the curve is zero throughout")
    level = size[peak] / np.e
    below = peak + np.flatnonzero(size[peak:] < level)
    if not len(below):
        raise Unusable(f"the curve falls only to {np.nanmin(size[peak:]) / size[peak]:.0%} of its peak. Run for longer")
    around = [below[0], below[0] - 1]
    crossing = np.interp(level, size[around], times[around])
    duration = crossing - times[peak]
    # A straight line misses an exponential by up to step²/8τ. An error of the curve counts through its slope.
    step, drop = np.ptp(times[around]), np.ptp(size[around])
    uncertainty = np.hypot(step**2 / (8 * duration), curve.errors[below[0]] * step / drop)
    found = {"value": duration if origin is None else crossing - origin, "uncertainty": uncertainty}
    if curve.begins_late:
        return found, "the output starts after the excitons were made, and may miss the peak. Lower output.start"
    if curve.last_lit > crossing or curve.last_lit - times[peak] > duration / 2:
        return found, "the light is still on while the curve falls"
    if below[0] - peak < _FEWEST_STEPS:
        return found, "the output times are too far apart for this curve. Shorten output.step"
    if np.nanmax(size[below[0] :]) > _REVIVAL * size[peak]:
        return found, "the curve comes back afterwards, so this is the node of a beat"
    return found, ""
