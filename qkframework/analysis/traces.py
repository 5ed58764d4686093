"""Measured traces: a signal against the delay."""

from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.analysis.curves import unit_of
from qkframework.base.errors import InputError, shown, warn
from qkframework.base.parameters import Parameter
from qkframework.base.units import Quantity, is_unit_of, parse_unit, to_quantity
from qkframework.files.tables import Table, name_of, read_scans, read_table

Choice = int | str | None


def read_trace(
    path: Any,
    signal: Choice = None,
    *,
    delay: Choice = None,
    error: Choice = None,
    delay_unit: str | None = None,
    passes: int | None = None,
    scan: Choice = None,
) -> xr.DataArray:
    """The `signal` column of a table, over rising `time` in ps; rows with a gap are left out.

    `path` names a text, .xlsx, .mat or HDF5 file. It may also be a DataFrame, a dict of columns, or arrays.
    Columns go by name, or by number from zero. By default the `delay` is found by its name, and the `signal` is the
    only other column. `error` holds the signal's standard deviations. `delay_unit` is for a header that gives none.
    If the delays are positions of a stage, `passes` is how often the light travels its length: 2 for a retroreflector.
    `scan` picks one of several, as in "B = 2 T". The attribute `columns` says what was read, and what was left out.
    """
    request = _Request(name_of(path), signal, delay, error, delay_unit, passes)
    return request.trace(read_table(path, scan, request.axis))


def read_traces(
    path: Any,
    signal: Choice = None,
    *,
    delay: Choice = None,
    error: Choice = None,
    delay_unit: str | None = None,
    passes: int | None = None,
) -> dict[str, xr.DataArray]:
    """Every scan of a table as `read_trace` gives it, under a label such as "B = 2 T"."""
    request = _Request(name_of(path), signal, delay, error, delay_unit, passes)
    return {label: request.trace(table) for label, table in read_scans(path, request.axis).items()}


def checked_trace(trace: object) -> xr.DataArray:
    """A trace with rising delays in ps and no gaps, from a DataArray over `time` with a unit, or from a table."""
    if not isinstance(trace, xr.DataArray) and (hasattr(trace, "iloc") or isinstance(trace, tuple)):
        return read_trace(trace)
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


def check_delays(delays: Any, needed: int, which: str = "delays") -> None:
    if (count := len(np.unique(delays))) < needed:
        raise InputError("trace", f"expected at least {needed} different {which}, got {count}.")


def check_fittable(trace: xr.DataArray, needed: int, which: str = "delays") -> None:
    """A fit needs so many different delays, and a signal that changes."""
    check_delays(trace["time"], needed, which)
    if not np.ptp(trace.values):
        raise InputError("trace", "the signal is constant. Choose another column.")


@attrs.frozen
class _Request:
    """What the user said of a table."""

    source: str
    signal: Choice
    delay: Choice
    error: Choice
    delay_unit: str | None
    passes: int | None

    def trace(self, table: Table) -> xr.DataArray:
        places = self._places(table)
        table = table.complete(list(places.values()))
        delay, signal = places["delay"], places["signal"]
        scale = _picoseconds(_delay_unit(table, delay, self.delay_unit), self.passes, table.label(delay))
        coords = {"time": ("time", scale * table.values[:, delay], {"units": "ps"})}
        unit, more = table.units[signal], [] if self.passes is None else [f"{self.passes} passes"]
        if np.isfinite(errors := table.errors_of(signal, places.get("error"))).any():
            coords["error"] = ("time", errors, {"units": unit or "1"})
            more += [] if "error" in places else ["errors from behind the ±"]
        labels = {"long_name": table.names[signal] or "signal", "units": unit or "1"}
        labels["columns"] = table.account(places, *more)
        return checked_trace(xr.DataArray(table.values[:, signal], coords, "time", "signal", labels))

    def axis(self, table: Table) -> int:
        if self.delay is not None:
            return table.index(self.delay, "delay")
        candidates = table.time_columns(None if self.signal is None else table.index(self.signal, "signal"))
        if self.signal is None and len(candidates) > 1 and len({table.columns[p].heading for p in candidates}) == 1:
            others = table.listing(place for place in table.measured() if place not in candidates)
            raise InputError(
                "signal", f"say which column of {self.source} to fit, as each has its own delays: {others}."
            )
        if len(candidates) != 1:
            choices = f"It could be: {table.listing(candidates)}." if candidates else ""
            choices = choices or f"None looks like them, of: {table.listing()}."
            raise InputError("delay", f"say which column of {self.source} holds the delays. {choices}")
        return candidates[0]

    def _places(self, table: Table) -> dict[str, int]:
        """The column of the delay, of the signal and of any error."""
        errors = {} if self.error is None else {"error": table.index(self.error, "error")}
        delay = self.axis(table)
        if self.signal is not None:
            signal = table.index(self.signal, "signal")
        else:
            others = [place for place in table.measured() if place not in (delay, *errors.values())]
            varying = [place for place in others if not table.is_constant(place)] or others
            if len(varying) != 1:
                problem = (
                    f"say which column of {self.source} to fit. Besides the delay it has: {table.listing(others)}."
                )
                raise InputError("signal", problem)
            signal = varying[0]
        if (own := table.columns[signal].axis) != delay and own is not None and table.names[delay] == table.names[own]:
            warn(
                f"delay: the file gives {table.label(signal)} other delays, those of {table.label(own)}. Leave it out."
            )
        places = {"delay": delay, "signal": signal} | errors
        table.check_distinct(places, "signal")
        return places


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
