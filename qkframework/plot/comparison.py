"""The figure of a comparison between levels."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qkframework.analysis.curves import select
from qkframework.plot.panels import curves
from qkframework.plot.style import sheet


def side_by_side(results: Mapping[str, xr.Dataset]) -> Figure:
    figure = sheet(10, 7)
    grid = figure.subplots(2, 2)
    for ax, variable in zip(grid.flat, ("electron_spin:z", "population", "hole_spin:z", "kinetic_energy"), strict=True):
        with_bands(results, variable, ax)
    return figure


def with_bands(results: Mapping[str, xr.Dataset], variable: str, ax: Axes) -> None:
    """One curve for each result, in a band of ±2 standard errors if it has those."""
    curves(results, variable, ax)
    name, colon, labels = variable.partition(":")
    for result, line in zip(results.values(), ax.lines[-len(results) :], strict=True):
        if f"{name}_error" in result:
            mean, error = select(result, variable), select(result, f"{name}_error{colon}{labels}")
            ax.fill_between(result["time"], mean - 2 * error, mean + 2 * error, color=line.get_color(), alpha=0.3, lw=0)
