"""Panels of a probe's signals: a trace with its spectrum, or a map against delay and colour."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from qkframework.analysis.beats import beat_spectrum
from qkframework.optics.sheet import DETECTORS
from qkframework.plot.style import finish, signed_map

Panel = Callable[[xr.Dataset, Axes], Axes]
_EARLY = 12  # ps; the carriers' spins mostly fade within this time


def signals_in(result: xr.Dataset) -> list[str]:
    return [name for name in DETECTORS if name in result]


def rows(result: xr.Dataset) -> list[list[Panel]]:
    """The first signal in detail, and the others below it. A long run has its beginning enlarged."""
    first, *others = signals_in(result)
    draw = _map if result[first].ndim > 1 else _trace
    details: list[Panel] = [partial(draw, first, _EARLY)] if np.ptp(result["time"].values) > 3 * _EARLY else []
    if draw is _trace and result.sizes["time"] > 3:
        details.append(lambda result, ax: spectrum(result, result[first], ax))
    whole: list[Panel] = [partial(draw, name, np.inf) for name in (first, *others)]
    return [row for row in (whole[:1], details, whole[1:]) if row]


def spectrum(result: xr.Dataset, trace: xr.DataArray, ax: Axes) -> Axes:
    """The Mn line is narrow and the electron's is broad, so the vertical axis is logarithmic."""
    values = beat_spectrum(trace)
    highest = 2 * float(result["beat_frequency"]) / (2 * np.pi)
    peak = float(values["frequency"][int(np.argmax(values.values))])
    values = values.sel(frequency=slice(None, max(highest, 3 * peak) or None))
    ax.plot(values["frequency"], values, color="black", linewidth=1)
    if values.any():
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(1e-3 * float(values.max()), 0.5 * float(values.min())))
    return finish(ax, values["frequency"], values.assign_attrs(long_name=f"spectrum of the {trace.long_name}"))


def _trace(name: str, duration: float, result: xr.Dataset, ax: Axes) -> Axes:
    """In a band of ±2 standard errors, if it has those."""
    result = _beginning(result, duration)
    values = result[name]
    ax.plot(values["time"], values, color="black", linewidth=0.8)
    if (error := result.get(f"{name}_error")) is not None:
        ax.fill_between(values["time"], values - 2 * error, values + 2 * error, color="0.75", linewidth=0)
    if duration == np.inf and "probe_wavelength" in result:
        colour = f"{float(result['probe_wavelength']):.2f} nm, at a detuning of {float(result['probe_detuning']):.3g}"
        ax.set_title(f"probe: {colour} meV", loc="right", fontsize="small")
    return finish(ax, values["time"].assign_attrs(long_name="delay"), values)


def _map(name: str, duration: float, result: xr.Dataset, ax: Axes) -> Axes:
    values = _beginning(result, duration)[name].transpose(..., "time")
    values = values.sortby(colour := values.dims[0])
    signed_map(ax, values)
    return finish(ax, values["time"].assign_attrs(long_name="delay"), values[colour])


def _beginning(result: xr.Dataset, duration: float) -> xr.Dataset:
    return result.sel(time=slice(None, float(result["time"][0]) + duration))
