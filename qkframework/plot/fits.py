"""The figure of a fit: the data with the curve, the residuals below, and the first picoseconds enlarged."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from qkframework.analysis.curves import unit_of
from qkframework.analysis.fit_result import Fit, FittedTrace
from qkframework.analysis.rise import Rise
from qkframework.analysis.verdict import APPROXIMATE, FAILED
from qkframework.base.errors import InputError, shown
from qkframework.plot.style import axis_label, finish, literal, sheet

_NOTES = {APPROXIMATE: " (approximate)", FAILED: " (does not describe the trace)"}
_SWINGS = 14  # turning points of the curve that the enlarged panel shows


def fit(fitted: Fit | xr.Dataset, ax: Axes | None = None) -> Axes:
    """What was measured, and the curves that `qk.fit`, `qk.fit_beats` or `qk.fit_lines` found for it.

    A new figure also shows the residuals, and the start of a long trace enlarged. The axes of the whole are returned.
    """
    parts, verdict = _parts(fitted)
    first = next(iter(parts.values())).trace
    [across], note = first.dims, _NOTES.get(verdict, "")
    if ax is not None:
        return finish(_curves(parts, note, ax), first[across], first)

    units = dict.fromkeys(unit_of(part.trace) for part in parts.values())  # each unit gets its own rows
    early = _early_delays(next(iter(parts.values()))) if across == "time" else None
    figure = sheet(11 if early else 7, 5 * len(units))
    ratios = [3, 1] * len(units)
    grid = figure.subplots(len(ratios), 2 if early else 1, sharex="col", squeeze=False, height_ratios=ratios)
    for unit, upper, lower in zip(units, grid[::2], grid[1::2], strict=True):
        own = {label: part for label, part in parts.items() if unit_of(part.trace) == unit}
        signal = next(iter(own.values())).trace
        for top, bottom in zip(upper, lower, strict=True):
            _residuals(own, bottom)
            _curves(own, note, top).set_ylabel(axis_label(signal))
            bottom.set(xlabel=axis_label(first[across]), ylabel=axis_label(signal.assign_attrs(long_name="residual")))
        finish(upper[-1], first[across], signal).set_xlabel("")
    if early:
        grid[0, 0].set_xlim(*early)
    return grid[0, -1]


def _parts(fitted: object) -> tuple[Mapping[str, FittedTrace], str]:
    if isinstance(fitted, Fit):
        return fitted.parts, fitted.verdict
    if isinstance(fitted, xr.Dataset) and "curve_time" in fitted.dims:
        part = FittedTrace(None, fitted["trace"], fitted["curve"].rename(curve_time="time"), fitted["residuals"])
        return {"": part}, fitted.attrs["verdict"]
    got = "another Dataset" if isinstance(fitted, xr.Dataset) else shown(fitted)
    raise InputError("fitted", f"expected what qk.fit, qk.fit_beats or qk.fit_lines returns, got {got}.")


def _curves(parts: Mapping[str, FittedTrace], note: str, ax: Axes) -> Axes:
    for label, part in parts.items():
        [across], measured = part.trace.dims, literal(f"measured {label}".strip())
        [dots] = ax.plot(part.trace[across], part.trace, ".", color=None if label else "0.55", ms=3, label=measured)
        name = literal(f"fit {label}".strip() + note)
        ax.plot(part.curve[across], part.curve, color=dots.get_color() if label else None, linewidth=1, label=name)
    ax.margins(x=0)
    return ax


def _residuals(parts: Mapping[str, FittedTrace], ax: Axes) -> None:
    for label, part in parts.items():
        ax.plot(part.trace[part.trace.dims[0]], part.residuals, ".", color=None if label else "0.55", ms=3)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.margins(x=0)


def _early_delays(part: FittedTrace) -> tuple[float, float] | None:
    """From just before the rise to the end of the first beats, or of a fast decay. None if that is most of it."""
    delays, curve = part.trace["time"].values, part.curve.dropna("time")
    rise = Rise.of(delays, part.trace.values)
    start = rise.foot if rise else delays[0]
    times, values = curve["time"].values, curve.values
    path = np.cumsum(np.abs(np.diff(values, prepend=values[0])))
    if not path[-1]:
        return None
    turns = times[1:-1][(np.diff(values)[:-1] * np.diff(values)[1:] < 0) & (times[1:-1] > start)]
    end = turns[_SWINGS] if len(turns) > _SWINGS else start + 2 * (np.interp(0.9, path / path[-1], times) - start)
    if not 0 < end - start < np.ptp(delays) / 2:
        return None
    return max(start - (end - start) / 10, delays[0]), end
