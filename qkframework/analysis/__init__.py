"""Numbers from curves. Each function takes a result or a sweep, and returns a Dataset over the swept keys.

It holds `value`, `uncertainty` where there is one, and `described`, which is false where the number does not
describe the curve; a QKWarning then says why. A point of a sweep that failed gives NaN.
"""

import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.analysis.curves import points, select, select_curve, swept
from qkframework.analysis.decays import Decay, fit_decay
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, QKWarning, match_name
from qkframework.base.units import to_quantity

__all__ = ["decay_rate", "long_time_polarization", "overshoot", "precession_frequency"]

_SPINS = ("electron_spin", "hole_spin")
_FEWEST_POINTS = 8
_NEGLIGIBLE = 1e-9  # of a normalised spin or population
_RATE_MISFIT = 0.03
_FREQUENCY_MISFIT = 0.15  # the envelope may be off by this much and leave the frequency sharp
_SETTLED = 0.02  # how far a polarisation may move in the last fifth of the run

Finding = tuple[dict[str, float], str]  # the numbers, and what is wrong with them


def decay_rate(
    result: xr.Dataset,
    variable: str = "electron_spin",
    *,
    part: str | None = None,
    start: Any = None,
    stop: Any = None,
    offset: bool = True,
) -> xr.Dataset:
    """Γ in 1/ps, from a fit of a exp(-Γt) + c between `start`, by default the end of the light, and `stop`.

    In a field, a spin has a "longitudinal" `part` and a "transverse" one, which is fitted as a damped rotation;
    by default the larger counts. `variable` may also be one curve, such as "population" or "hole_spin:z".
    `offset=False` holds c at zero, as it always is for the transverse part.
    """
    part = None if part is None else match_name(part, ("longitudinal", "transverse"), "part", "part")

    def find(run: xr.Dataset) -> Finding:
        decay, doubt = _decay(_Curve.of(run, variable, part), start, stop, offset, _RATE_MISFIT)
        if decay.rate < -max(2 * decay.rate_error, 1e-6):
            doubt = "the curve does not decay, but changes ever faster"
        elif not doubt and decay.rate_error > max(abs(decay.rate) / 2, 1e-6):
            doubt = "the curve does not determine a rate. Run for longer, or say offset=False"
        return {"value": decay.rate, "uncertainty": decay.rate_error, "misfit": decay.misfit}, doubt

    return _tabulate(result, find, "decay rate", "1/ps", ("uncertainty", "misfit"))


def precession_frequency(
    result: xr.Dataset, variable: str = "electron_spin", *, start: Any = None, stop: Any = None
) -> xr.Dataset:
    """The angular frequency |ω| in rad/ps, from the fit that `decay_rate` makes of a spin's transverse part.

    It is zero for a spin without such a part, and for any other curve that does not oscillate.
    """

    def find(run: xr.Dataset) -> Finding:
        curve = _Curve.of(run, variable, None, prefer_transverse=True)
        decay, doubt = _decay(curve, start, stop, True, _FREQUENCY_MISFIT)
        return {"value": decay.frequency, "uncertainty": decay.frequency_error, "misfit": decay.misfit}, doubt

    return _tabulate(result, find, "precession frequency", "rad/ps", ("uncertainty", "misfit"))


def overshoot(result: xr.Dataset, variable: str = "electron_spin") -> xr.Dataset:
    """How far the spin swings beyond its limit, as a share of its distance from that limit after the light.

    The limit is zero at zero field, and else the last value. `crossing_time` is when the spin first passes the
    limit and `peak_time` when it is furthest beyond; both are NaN if it never does.
    """

    def find(run: xr.Dataset) -> Finding:
        curve = _Curve.of(run, variable, None)
        if np.iscomplexobj(curve.values):
            return {}, "the spin precesses. Choose a curve that does not, as in 'electron_spin:x'"
        times, _ = curve.between(None, None)
        distance = curve.values - (0 if curve.vanishes else curve.values[-1])
        ending = distance[(curve.times >= curve.last_lit) & (curve.times <= times[0])]
        initial = ending[np.abs(ending).argmax()]
        if abs(initial) < _NEGLIGIBLE:
            return {"value": 0.0}, ""
        beyond = -distance[-len(times) :] / initial
        if not curve.vanishes and np.ptp(beyond[_last_fifth(times)]) > _SETTLED:
            return {}, "the spin has not reached its limit. Run for longer"
        peak = int(beyond.argmax())
        if beyond[peak] < 1e-6:
            unfinished = -beyond[-1] > _SETTLED and np.ptp(beyond) > 1e-6
            return {"value": 0.0}, "the spin is still on its way to zero. Run for longer" * bool(unfinished)
        around = slice(max((first := int((beyond > 0).argmax())) - 1, 0), first + 1)
        crossing = np.interp(0, beyond[around], times[around])
        found = {"value": beyond[peak], "crossing_time": crossing, "peak_time": times[peak]}
        if abs(beyond[1] - beyond[0]) > 0.05:
            return found, "the output times miss the spin right after the light. Shorten output.step"
        return found, "it still grows at the last time. Run for longer" * (peak == len(times) - 1)

    return _tabulate(result, find, "overshoot", "1", ("crossing_time", "peak_time"))


def long_time_polarization(result: xr.Dataset, component: str = "z") -> xr.Dataset:
    """The electrons' polarisation 2 s/population, as its mean over the last fifth of the time after the light.

    `uncertainty` is the range that it covers there.
    """
    component = match_name(component, "xyz", "component", "component")

    def find(run: xr.Dataset) -> Finding:
        times, spin = _Curve.of(run, f"electron_spin:{component}", None).between(None, None)
        late = _last_fifth(times)
        population = select(run, "population").values[-len(times) :][late]
        if population.min() < 1e-6:
            return {}, "no excitons are left"
        polarization = 2 * spin[late] / population
        moved = np.ptp(polarization)
        doubt = f"it has not settled, but moves by {moved:.2g} in the last fifth. Run for longer"
        return {"value": polarization.mean(), "uncertainty": moved}, doubt * bool(moved > _SETTLED)

    return _tabulate(result, find, f"long-time polarisation along {component}", "1", ("uncertainty",))


class _Unusable(Exception):
    """Why one run gives no number, which must not cost a sweep its other points."""


@attrs.frozen(eq=False)
class _Curve:
    times: Array
    values: Array  # complex for the transverse part of a spin
    vanishes: bool  # whether it is a spin at zero field, whose limit is zero
    last_lit: float  # the last time at which the light is strong
    dark: float  # the first at which there are excitons, and no light is to come
    beat_frequency: float  # the fastest that the run may hold

    @classmethod
    def of(cls, run: xr.Dataset, variable: str, part: str | None, prefer_transverse: bool = False) -> "_Curve":
        times = run["time"].values
        last_lit, dark = _light(run)
        field = run["applied_field"].values if "applied_field" in run else np.zeros(3)
        beats = float(run.get("beat_frequency", 0))
        if variable not in _SPINS:
            if part:
                raise InputError("part", f"only {' and '.join(_SPINS)} have parts, got the variable {variable!r}.")
            vanishes = str(variable).startswith(_SPINS) and not field.any()
            return cls(times, select_curve(run, variable).values, vanishes, last_lit, dark, beats)
        spin = np.column_stack([select(run, f"{variable}:{axis}").values for axis in "xyz"])
        first = spin[min(int(np.searchsorted(times, dark)), len(times) - 1)]
        if not field.any():
            direction = first / np.linalg.norm(first) if np.linalg.norm(first) > _NEGLIGIBLE else np.array([0, 0, 1])
            return cls(times, spin @ direction, True, last_lit, dark, beats)
        along, *across = np.linalg.svd(field[None])[2]
        rotating = across[0] + 1j * across[1]
        if part is None:
            least = _NEGLIGIBLE if prefer_transverse else max(abs(first @ along), _NEGLIGIBLE)
            part = "transverse" if abs(first @ rotating) > least else "longitudinal"
        return cls(times, spin @ (rotating if part == "transverse" else along), False, last_lit, dark, beats)

    def between(self, start: Any, stop: Any) -> tuple[Array, Array]:
        first = self.dark if start is None else to_quantity(start, "ps", "start").magnitude
        last = np.inf if stop is None else to_quantity(stop, "ps", "stop").magnitude
        if first == np.inf:
            raise _Unusable("there is no time with excitons and without light")
        inside = (first <= self.times) & (self.times <= last)
        if inside.sum() < _FEWEST_POINTS:
            count = f"{_FEWEST_POINTS} output times from {first:g} ps on, and has {inside.sum()}"
            raise _Unusable(f"it needs {count}. Run for longer, or with a shorter output.step")
        return self.times[inside], self.values[inside]


def _last_fifth(times: Array) -> Array:
    return times >= min(times[-1] - np.ptp(times) / 5, times[-3])


def _light(run: xr.Dataset) -> tuple[float, float]:
    times = np.append(run["time"].values, np.inf)
    drive = np.zeros(len(times) - 1)
    if "drive_real" in run:
        drive = abs(run["drive_real"] + 1j * run["drive_imag"]).max("spin_state").values
    strong, lit = (np.flatnonzero(drive > share * drive.max()) for share in (0.01, 1e-6))
    filled = np.flatnonzero(select(run, "population").values > 0)
    dark = times[max(lit.max(initial=-1) + 1, filled.min(initial=len(drive)))]
    return times[strong[-1]] if len(strong) else dark, dark


def _decay(curve: _Curve, start: Any, stop: Any, offset: bool, largest_misfit: float) -> tuple[Decay, str]:
    times, values = curve.between(start, stop)
    if np.abs(values).max() < _NEGLIGIBLE:
        raise _Unusable("the curve is zero throughout")
    decay = fit_decay(times, values, offset and not np.iscomplexobj(values))
    if decay.misfit > largest_misfit:
        model = "a damped oscillation" if decay.frequency else "an exponential"
        return decay, f"{model} does not describe the curve; it is off by up to {decay.misfit:.1%}"
    spacing = np.diff(times).max()
    aliased = (decay.frequency or np.iscomplexobj(values)) and curve.beat_frequency * spacing > np.pi
    if aliased or max(decay.frequency, decay.rate) * spacing > np.pi / 2:
        return decay, "the output times are too far apart for this curve. Shorten output.step"
    return decay, ""


def _tabulate(
    result: xr.Dataset, find: Callable[[xr.Dataset], Finding], name: str, unit: str, further: tuple[str, ...]
) -> xr.Dataset:
    dims = swept(result)
    shape = [result.sizes[dim] for dim in dims]
    columns = {column: np.full(shape, np.nan) for column in ("value", *further)}
    described, doubts = np.zeros(shape, bool), []
    for index, label in points(result, dims):
        run = result.isel(index)
        run = run.isel(time=select(run, "population").notnull().values)
        if not run.sizes["time"]:
            continue  # the sweep has reported this point's failure
        try:
            found, doubt = find(run)
        except _Unusable as reason:
            found, doubt = {}, str(reason)
        place = tuple(index.values())
        for column, number in found.items():
            columns[column][place] = number
        described[place] = not doubt
        doubts += [f"{name}{' at ' * bool(label)}{label}: {doubt}."] * bool(doubt)
    if doubts:
        more = f" See `described` for the {len(doubts) - 1} more like it." * (len(doubts) > 1)
        warnings.warn(doubts[0] + more, QKWarning, stacklevel=3)
    meanings = {
        "value": (name, unit),
        "uncertainty": (f"uncertainty of the {name}", unit),
        "misfit": ("largest residual, as a share of how far the curve moves", "1"),
        "crossing_time": ("time at which the limit is first passed", "ps"),
        "peak_time": ("time of the largest overshoot", "ps"),
        "described": ("whether the value describes the curve", "1"),
    }
    variables = {
        column: (dims, values, dict(zip(("long_name", "units"), meanings[column], strict=True)))
        for column, values in (columns | {"described": described}).items()
    }
    return xr.Dataset(variables, {dim: result[dim] for dim in dims})
