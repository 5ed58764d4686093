"""The curve that an analysis looks at: which part of a spin, and which times after the light."""

import tomllib
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.analysis.curves import select, select_curve
from qkframework.analysis.findings import Unusable
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, match_name
from qkframework.base.units import to_quantity
from qkframework.contracts.registry import registry
from qkframework.running.runfile import read_pulse

NEGLIGIBLE = 1e-9  # of a normalised spin or population
SPINS = ("electron_spin", "hole_spin")
_FEWEST_POINTS = 8
_VISIBLE = 0.01  # of a normalised spin


@attrs.frozen(eq=False)
class RunCurve:
    """One curve of one run, with what an analysis needs to know about that run."""

    times: Array
    values: Array  # complex for the transverse part of a spin
    errors: Array  # standard errors; zero at a level without samples
    light_centre: float
    vanishes: bool  # whether it is a spin at zero field, whose limit is zero
    last_lit: float  # the last time at which the light is strong
    dark: float  # the first at which there are excitons, and neither light nor a tip of the spin is to come
    begins_late: bool  # whether the output starts only after the first excitons were made
    beat_frequency: float  # the fastest that the run may hold

    @classmethod
    def of(cls, run: xr.Dataset, variable: str, part: str | None, prefer_transverse: bool = False) -> "RunCurve":
        """A named curve, or the `part` of a spin along or across the field. By default the larger part counts."""
        part = None if part is None else match_name(part, ("longitudinal", "transverse"), "part", "part")
        times = run["time"].values
        pulse_centres = [to_quantity(table["center"], "ps", "center").magnitude for table in _pulse_tables(run)]
        centre, last_lit, dark = _light(run, pulse_centres)
        begins_late = bool(times[0] > min(pulse_centres, default=0))
        field = run["applied_field"].values if "applied_field" in run else np.zeros(3)
        beats = float(run.get("beat_frequency", 0))

        def curve(values: Array, errors: Array, vanishes: bool) -> "RunCurve":
            return cls(times, values, errors, centre, vanishes, last_lit, dark, begins_late, beats)

        if variable not in SPINS:
            if part:
                raise InputError("part", f"only {' and '.join(SPINS)} have parts, got the variable {variable!r}.")
            vanishes = str(variable).startswith(SPINS) and not field.any()
            return curve(select_curve(run, variable).values, _errors(run, variable), vanishes)
        spin = np.column_stack([select(run, f"{variable}:{axis}").values for axis in "xyz"])
        is_missing = np.isnan(spin).all(axis=0)
        if is_missing.any() and not (part == "transverse" and field[is_missing].all() and np.count_nonzero(field) == 1):
            remedy = f"Ask for them in output.variables, or name one curve, as in '{variable}:z'."
            raise InputError("result", f"expected all components of {variable}. {remedy}")
        spin[:, is_missing] = 0  # it lies along the field, and does not count
        errors = np.column_stack([_errors(run, f"{variable}:{axis}") for axis in "xyz"])
        first = spin[min(int(np.searchsorted(times, dark)), len(times) - 1)]
        if not field.any():
            direction = first / np.linalg.norm(first) if np.linalg.norm(first) > NEGLIGIBLE else np.array([0, 0, 1])
            return curve(spin @ direction, errors @ np.abs(direction), True)
        along, *across = np.linalg.svd(field[None])[2]  # three perpendicular unit vectors
        rotating = across[0] + 1j * across[1]
        if prefer_transverse or part == "transverse":
            size = np.abs(spin @ rotating)
            if abs(first @ rotating) < 0.1 * size.max() and size.max() > _VISIBLE + 5 * errors.max():
                tipped = int(np.argmax(size > 0.99 * size.max()))  # the spin was turned across the field later on
                dark, first = max(dark, times[tipped]), spin[tipped]
        if part is None:
            least = NEGLIGIBLE if prefer_transverse else max(abs(first @ along), NEGLIGIBLE)
            part = "transverse" if abs(first @ rotating) > least else "longitudinal"
        direction = rotating if part == "transverse" else along
        shares = np.abs(direction) ** 2
        return curve(spin @ direction, np.sqrt(errors**2 @ shares / shares.sum()), False)

    def between(self, start: Any, stop: Any) -> tuple[Array, Array]:
        first = self.dark if start is None else to_quantity(start, "ps", "start").magnitude
        last = np.inf if stop is None else to_quantity(stop, "ps", "stop").magnitude
        if first == np.inf:
            raise Unusable("there is no time with excitons and without light")
        inside = (first <= self.times) & (self.times <= last)
        if inside.sum() < _FEWEST_POINTS:
            count = f"{_FEWEST_POINTS} output times from {first:g} ps on, and has {inside.sum()}"
            raise Unusable(f"it needs {count}. Run for longer, or with a shorter output.step")
        return self.times[inside], self.values[inside]


def _errors(run: xr.Dataset, variable: str) -> Array:
    name, colon, labels = variable.partition(":")
    if f"{name}_error" not in run:
        return np.zeros(run.sizes["time"])
    return np.nan_to_num(select(run, f"{name}_error{colon}{labels}").values)


def _drive(run: xr.Dataset) -> Array:
    """The size of the light's field at each time. If `output.variables` has left it out, the input still tells."""
    if "drive_real" in run and "drive_imag" in run:
        return abs(run["drive_real"] + 1j * run["drive_imag"]).max("spin_state").values
    drive = np.zeros(run.sizes["time"])
    for number, table in enumerate(_pulse_tables(run)):
        pulse = read_pulse(number, table, registry(()), Path())
        age, (opens, closes) = run["time"].values - pulse.center.magnitude, pulse.window()
        drive += np.abs(pulse.envelope(age)) * (opens <= age) * (age <= closes)
    return drive


def _pulse_tables(run: xr.Dataset) -> list[dict[str, Any]]:
    """From the run's input. The rest of that is not read, as it may need plugins that are not at hand."""
    text = run["input"].item() if "input" in run else run.attrs.get("input", "")
    return tomllib.loads(text).get("pulses", [])


def _light(run: xr.Dataset, pulse_centres: list[float]) -> tuple[float, float, float]:
    """`light_centre`, `last_lit` and `dark` of a run. A run that never gets dark gives infinity."""
    times = np.append(run["time"].values, np.inf)
    drive = _drive(run)
    strong = np.flatnonzero(drive > 0.01 * drive.max())
    lit = np.flatnonzero(drive > 1e-6 * drive.max())
    filled = np.flatnonzero(run["population"].values > 0 if "population" in run else np.ones(len(drive)))
    # A short pulse may lie wholly between two output times, or before the first.
    begun = [centre for centre in pulse_centres if centre <= times[-2]]
    after_all = np.searchsorted(times, max(begun, default=-np.inf))
    dark = times[max(lit.max(initial=-1) + 1, filled.min(initial=len(drive)), after_all)]
    if not len(strong):
        return float(np.mean(begun or 0)), dark, dark
    centre = np.average(times[:-1], weights=drive**2)
    is_at_zero = abs(centre) < times[1] - times[0]  # as far as the output times can tell
    return 0.0 if is_at_zero else centre, times[strong[-1]], dark
