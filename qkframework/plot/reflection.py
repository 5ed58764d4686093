"""The figure of what `qk.spectra` returns."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qkframework.analysis.curves import points, value_text
from qkframework.base.errors import InputError
from qkframework.plot.names import physical_name
from qkframework.plot.style import axis_label, literal, sheet

_COLOURS = {"sigma+": ("σ+", "tab:red"), "sigma-": ("σ−", "tab:blue")}


def spectra(result: xr.Dataset) -> Figure:
    """The absorption, the reflectivity and the Kerr rotation, in bands of ±2 standard errors if they have those.

    The points of a sweep stand above each other, and the first keeps its true values.
    """
    if not isinstance(result, xr.Dataset) or "reflectivity" not in result or "polarization" not in result.dims:
        raise InputError("result", "expected what qk.spectra returns, with both polarisations.")
    *swept, along = result["kerr_rotation"].dims
    count = result["kerr_rotation"].size // result.sizes[along]
    figure = sheet(12, min(3.6 + 0.4 * count, 10))
    panels = figure.subplots(1, 3, sharex=True)
    for ax, name in zip(panels, ("absorption", "reflectivity", "kerr_rotation"), strict=True):
        gap = 0.8 * float(np.ptp(result[name].values)) or 1.0
        for number, (index, _) in enumerate(points(result, swept)):
            point = result.isel(index)
            base = _draw(ax, point, name, along, number * gap)
            label = literal(", ".join(value_text(point[dim]) for dim in swept))
            ax.annotate(label, (1, base), (-3, 3), ax.get_yaxis_transform(), "offset points", ha="right")
        ax.set(xlabel=axis_label(result[along]), ylabel=axis_label(result[name]))
        ax.margins(x=0)
    names = [label for label, _ in _COLOURS.values()]
    panels[0].legend(panels[0].lines[:2], names, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    stacked = f"Shifted upwards for each {' and '.join(map(physical_name, swept))}. " if swept else ""
    figure.suptitle(literal(stacked + result.attrs.get("contents", "")), fontsize="small")
    return figure


def _draw(ax: Axes, point: xr.Dataset, name: str, along: object, offset: float) -> float:
    """Gives the height of the curves away from the lines."""
    curves = {"black": point}
    if "polarization" in point[name].dims:
        curves = {colour: point.sel(polarization=key) for key, (_, colour) in _COLOURS.items()}
    for colour, own in curves.items():
        values = own[name].values + offset
        ax.plot(own[along], values, color=colour, linewidth=1)
        if f"{name}_error" in own:
            band = 2 * own[f"{name}_error"].values
            ax.fill_between(own[along], values - band, values + band, color=colour, alpha=0.3, linewidth=0)
    return float(np.median(values))
