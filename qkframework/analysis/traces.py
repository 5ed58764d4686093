"""Measured traces: a signal against the delay."""

import math
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from qkframework.analysis.curves import unit_of
from qkframework.base.errors import InputError, shown
from qkframework.base.units import to_quantity
from qkframework.files.tables import read_table


def read_trace(
    path: str | PathLike[str],
    signal: int | str | None = None,
    *,
    delay: int | str = 0,
    error: int | str | None = None,
    delay_unit: str | None = None,
) -> xr.DataArray:
    """The `signal` column of a delimited text file, over rising `time` in ps; rows with a gap are left out.

    Columns go by name, or by number from zero; in a file of two, `signal` is the one that is not `delay`.
    `error` holds the signal's standard deviations. `delay_unit` is needed where the header gives none.
    """
    table = read_table(Path(path))
    columns = {"delay": table.index(delay, "delay")}
    if error is not None:
        columns["error"] = table.index(error, "error")
    if signal is None:
        others = [number for number in range(len(table.names)) if number not in columns.values()]
        if len(others) != 1:
            choices = ", ".join(f"{number} {table.names[number]}".strip() for number in others[:30]) or "none"
            raise InputError("signal", f"say which column of {path} to fit. Besides the delay it has: {choices}.")
        signal = others[0]
    column = table.index(signal, "signal")
    if column in columns.values():
        raise InputError("signal", f"column {column} is also that of the delay or the error. Choose another.")

    rows = table.values[:, [column, *columns.values()]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not (table.units[columns["delay"]] or delay_unit):
        name = f"{columns['delay']} {table.names[columns['delay']]}".strip()
        problem = f"missing. The delays, column {name}, have no unit. State it, as in 'ps', or name another `delay`."
        raise InputError("delay_unit", problem)
    time = rows[:, 1] * _picoseconds(table.units[columns["delay"]], delay_unit)
    coords = {"time": ("time", time, {"units": "ps"})}
    unit = table.units[column]
    if error is not None:
        if (own := table.units[columns["error"]]) not in ("", unit):
            raise InputError("error", f"expected the unit of the signal, {shown(unit)}, got {shown(own)}.")
        coords["error"] = ("time", rows[:, 2], {"units": unit or "1"})
    labels = {"long_name": table.names[column] or "signal", "units": unit or "1"}
    return checked_trace(xr.DataArray(rows[:, 0], coords, "time", "signal", labels))


def checked_trace(trace: object) -> xr.DataArray:
    """A trace with rising delays in ps and no gaps, from a DataArray over `time` with a unit."""
    if not isinstance(trace, xr.DataArray) or trace.dims != ("time",) or "time" not in trace.coords:
        got = f"one over {trace.dims}" if isinstance(trace, xr.DataArray) else shown(trace)
        raise InputError("trace", f"expected qk.read_trace(path), or a DataArray over time, got {got}.")
    if not unit_of(trace["time"]):
        raise InputError("trace", "its times have no unit. Set trace.time.attrs['units'] = 'ps'.")
    time = trace["time"].values * _picoseconds(unit_of(trace["time"]), None)
    trace = trace.assign_coords(time=("time", time, {"long_name": "delay", "units": "ps"}))
    trace = trace.isel(time=np.isfinite(trace.values) & np.isfinite(time)).sortby("time")
    trace = trace.rename(trace.name or "signal")
    if "error" in trace.coords and not (trace["error"] > 0).all():
        raise InputError("error", f"expected positive standard deviations, got {trace['error'].values.min():g}.")
    return trace


def _picoseconds(written: str, given: str | None) -> float:
    """The length of the delay's unit, which the file or the user must state."""
    if not given:
        return float(to_quantity(f"1 {written}", "ps", "delay").magnitude)
    length = float(to_quantity(f"1 {given}", "ps", "delay_unit").magnitude)
    try:
        agree = math.isclose(_picoseconds(written, None), length)
    except InputError:  # the header has no unit of time
        agree = True
    if not agree:
        raise InputError("delay_unit", f"the file gives the delays in {written}, got {shown(given)}. Leave it out.")
    return length
