"""Where a simulated spin ends up, and how far it swings beyond that on its way."""

import numpy as np
import xarray as xr

from qkframework.analysis.curves import select
from qkframework.analysis.findings import Finding, tabulate
from qkframework.analysis.run_curves import NEGLIGIBLE, RunCurve
from qkframework.base.constants import Array
from qkframework.base.errors import match_name

_SETTLED = 0.02  # how far a polarisation may move in the last fifth of the run


def overshoot(result: xr.Dataset, variable: str = "electron_spin") -> xr.Dataset:
    """How far the spin swings beyond its limit, as a share of its distance from that limit after the light.

    The limit is zero at zero field, and else the last value. `crossing_time` is when the spin first passes the
    limit and `peak_time` when it is furthest beyond; both are NaN if it never does.
    """

    def find(run: xr.Dataset) -> Finding:
        curve = RunCurve.of(run, variable, None)
        if np.iscomplexobj(curve.values):
            return {}, "the spin precesses. Choose a curve that does not, as in 'electron_spin:x'"
        times, _ = curve.between(None, None)
        distance = curve.values - (0 if curve.vanishes else curve.values[-1])
        ending = distance[(curve.times >= curve.last_lit) & (curve.times <= times[0])]
        initial = ending[np.abs(ending).argmax()]
        if abs(initial) < NEGLIGIBLE:
            return {"value": 0.0}, ""
        beyond = -distance[-len(times) :] / initial
        if not curve.vanishes and np.ptp(beyond[_last_fifth(times)]) > _SETTLED:
            return {}, "the spin has not reached its limit. Run for longer"
        peak = int(beyond.argmax())
        if beyond[peak] < 1e-6:
            if -beyond[-1] > _SETTLED and np.ptp(beyond) > 1e-6:
                return {"value": 0.0}, "the spin is still on its way to zero. Run for longer"
            return {"value": 0.0}, ""
        first_beyond = int((beyond > 0).argmax())
        around = slice(max(first_beyond - 1, 0), first_beyond + 1)
        crossing = np.interp(0, beyond[around], times[around])
        found = {"value": beyond[peak], "crossing_time": crossing, "peak_time": times[peak]}
        if abs(beyond[1] - beyond[0]) > 0.05:
            return found, "the output times miss the spin right after the light. Shorten output.step"
        if peak == len(times) - 1:
            return found, "it still grows at the last time. Run for longer"
        return found, ""

    return tabulate(result, find, "overshoot", "1", ("crossing_time", "peak_time"))


def long_time_polarization(result: xr.Dataset, component: str = "z") -> xr.Dataset:
    """The electrons' polarisation 2 s/population, as its mean over the last fifth of the time after the light.

    `uncertainty` is the range that it covers there.
    """
    component = match_name(component, "xyz", "component", "component")

    def find(run: xr.Dataset) -> Finding:
        times, spin = RunCurve.of(run, f"electron_spin:{component}", None).between(None, None)
        late = _last_fifth(times)
        population = select(run, "population").values[-len(times) :][late]
        if population.min() < 1e-6:
            return {}, "no excitons are left"
        polarization = 2 * spin[late] / population
        moved = np.ptp(polarization)
        found = {"value": polarization.mean(), "uncertainty": moved}
        if moved > _SETTLED:
            return found, f"it has not settled, but moves by {moved:.2g} in the last fifth. Run for longer"
        return found, ""

    return tabulate(result, find, f"long-time polarisation along {component}", "1", ("uncertainty",))


def _last_fifth(times: Array) -> Array:
    return times >= min(times[-1] - np.ptp(times) / 5, times[-3])
