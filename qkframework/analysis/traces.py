"""Measured traces: a signal against the delay."""

from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from qkframework.analysis.curves import unit_of
from qkframework.base.errors import InputError, shown, warn
from qkframework.base.parameters import Parameter
from qkframework.base.units import Quantity, is_unit_of, parse_unit, to_quantity
from qkframework.files.tables import Table, read_table


def read_trace(
    path: str | PathLike[str],
    signal: int | str | None = None,
    *,
    delay: int | str | None = None,
    error: int | str | None = None,
    delay_unit: str | None = None,
    passes: int | None = None,
) -> xr.DataArray:
    """The `signal` column of a delimited text file, over rising `time` in ps; rows with a gap are left out.

    Columns go by name, or by number from zero. By default the `delay` is found by its name, and the `signal` is the
    only other column. `error` holds the signal's standard deviations. `delay_unit` is for a header that gives none.
    If the delays are positions of a stage, `passes` is how often the light travels its length: 2 for a retroreflector.
    The attribute `columns` of the trace says which column was read as what.
    """
    table = read_table(Path(path))
    places = _places(table, path, signal, delay, error)
    columns = {role: table.values[:, place] for role, place in places.items()}
    complete = np.asarray(np.isfinite(list(columns.values())).all(axis=0))
    if not complete.any():
        raise InputError("signal", f"no row of {path} has a number in each of {table.listing(places.values())}.")

    delays_in = _delay_unit(table, places["delay"], delay_unit)
    time = columns["delay"][complete] * _picoseconds(delays_in, passes, table.label(places["delay"]))
    coords = {"time": ("time", time, {"units": "ps"})}
    unit = table.units[places["signal"]]
    if error is not None:
        if (own := table.units[places["error"]]) not in ("", unit):
            raise InputError("error", f"expected the unit of the signal, {shown(unit)}, got {shown(own)}.")
        coords["error"] = ("time", columns["error"][complete], {"units": unit or "1"})

    account = [f"{role} from {table.label(place)}" for role, place in places.items()]
    if passes is not None:
        account.append(f"{passes} passes")
    if table.scans > 1:
        account.append(f"{table.scans} scans")
    if not complete.all():
        account.append(f"{np.sum(~complete)} of {len(complete)} rows left out for an empty cell")
    labels = {
        "long_name": table.names[places["signal"]] or "signal",
        "units": unit or "1",
        "columns": ", ".join(account),
    }
    return checked_trace(xr.DataArray(columns["signal"][complete], coords, "time", "signal", labels))


def checked_trace(trace: object) -> xr.DataArray:
    """A trace with rising delays in ps and no gaps, from a DataArray over `time` with a unit."""
    if not isinstance(trace, xr.DataArray) or trace.dims != ("time",) or "time" not in trace.coords:
        got = f"one over {trace.dims}" if isinstance(trace, xr.DataArray) else shown(trace)
        raise InputError("trace", f"expected qk.read_trace(path), or a DataArray over time, got {got}.")
    if not unit_of(trace["time"]):
        raise InputError("trace", "its times have no unit. Set trace.time.attrs['units'] = 'ps'.")
    time = trace["time"].values * to_quantity(f"1 {unit_of(trace['time'])}", "ps", "delay").magnitude
    trace = trace.assign_coords(time=("time", time, {"long_name": "delay", "units": "ps"}))
    trace = trace.isel(time=np.isfinite(trace.values) & np.isfinite(time)).sortby("time")
    trace = trace.rename(trace.name or "signal")
    if "error" in trace.coords and not (trace["error"] > 0).all():
        raise InputError("error", f"expected positive standard deviations, got {trace['error'].values.min():g}.")
    return trace


def _places(
    table: Table, path: object, signal: int | str | None, delay: int | str | None, error: int | str | None
) -> dict[str, int]:
    """The column of the delay, of the signal and of any error."""
    given = {"delay": delay, "signal": signal, "error": error}
    places = {role: table.index(column, role) for role, column in given.items() if column is not None}
    if delay is None:
        places["delay"] = _find_delay(table, path, places.get("signal"))
    if signal is None:
        others = [place for place in table.measured() if place not in places.values()]
        if len(others) != 1:
            problem = f"say which column of {path} to fit. Besides the delay it has: {table.listing(others)}."
            raise InputError("signal", problem)
        places["signal"] = others[0]
    if len(set(places.values())) < len(places):
        twice = max(places.values(), key=list(places.values()).count)
        raise InputError("signal", f"{table.label(twice)} is also that of the delay or the error. Choose another.")
    return {role: places[role] for role in given if role in places}


def _find_delay(table: Table, path: object, signal: int | None) -> int:
    candidates = table.time_columns()
    if len(candidates) == 1:
        return candidates[0]
    # Scans that stand side by side each have their own delays, to the left of their signal.
    if signal is not None and len({(table.names[place], table.units[place]) for place in candidates}) == 1:
        return max((place for place in candidates if place < signal), default=candidates[0])
    choices = table.listing(candidates or None)
    raise InputError("delay", f"say which column of {path} holds the delays. It could be: {choices}.")


def _delay_unit(table: Table, place: int, given: str | None) -> str:
    """The unit of the delays, a time or a length, which the header or the user must state."""
    written, label = table.units[place], table.label(place)
    usable = is_unit_of(written, "ps", "mm")
    if not given:
        if not usable:
            problem = f"missing. The delays, {label}, have no unit of time or length."
            raise InputError("delay_unit", f"{problem} State it, as in 'ps', or name another `delay`.")
        return written
    if not (isinstance(given, str) and is_unit_of(given, "ps", "mm")):
        raise InputError("delay_unit", f"expected a unit of time or length, such as 'ps' or 'mm', got {shown(given)}.")
    if usable and parse_unit(written) != parse_unit(given):
        raise InputError("delay_unit", f"the file gives the delays in {written}, got {shown(given)}. Leave it out.")
    if written and not usable:
        warn(f"delay_unit: {label} is read in {given}, against its header.")
    return given


def _picoseconds(unit: str, passes: int | None, label: str) -> float:
    """The delay that one `unit` stands for. A stage that moves by x delays the light by passes × x/c."""
    if is_unit_of(unit, "ps"):
        if passes is not None:
            raise InputError("passes", f"only a stage position needs it, and {label} is a time. Leave it out.")
        return float(to_quantity(f"1 {unit}", "ps", "delay").magnitude)
    if passes is None:
        remedy = "Say how often the light travels that length: 2 for a retroreflector, 4 for a double pass."
        raise InputError("passes", f"missing. The delays, {label}, are positions of a stage. {remedy}")
    passes = Parameter("passes", kind=int, minimum=-100, maximum=100).read(passes)
    if not passes:
        raise InputError("passes", "expected a number of passes such as 2, got 0.")
    return float((Quantity(passes, parse_unit(unit)) / Quantity(1, "speed_of_light")).m_as("ps"))
