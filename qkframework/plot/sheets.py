"""Figures of several panels."""

import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qkframework import analysis
from qkframework.analysis.curves import select, swept
from qkframework.base.errors import QKWarning
from qkframework.plot import panels, signals
from qkframework.plot.style import sheet, use_fresh_colors


def overview(result: xr.Dataset) -> Figure:
    """Several panels that suit the result.

    A run shows its Kerr trace with its spectrum if the impurities beat, and its emission if it has that. Any other
    run shows its spin, populations, energies and distribution. A sweep shows its curves and their decay rates.
    """
    if swept(result):
        return _sweep(result)
    rows: list[list[Any]] = []
    if "exchange_splitting" in result and result["exchange_splitting"].any():
        rows += [[signals.kerr_trace], [signals.kerr_parts, signals.kerr_spectrum]]
    if "emission" in result:
        rows += [[signals.emission, signals.polarization]]
    if len(rows) < 2:
        rows += [[panels.spin, _populations]]
    if len(rows) < 2:
        rows += [[panels.energies, panels.distribution]]

    figure = sheet(10, 3.5 * len(rows))
    grid = figure.add_gridspec(len(rows), 2)
    for number, row in enumerate(rows):
        places = [grid[number, :]] if len(row) == 1 else [grid[number, 0], grid[number, 1]]
        for draw, place in zip(row, places, strict=True):
            draw(result, use_fresh_colors(figure.add_subplot(place)))
    return figure


def _populations(result: xr.Dataset, ax: Axes) -> None:
    panels.curves(result, "population", ax, color="black", label="total")
    if result.sizes["state"] > 1:
        panels.curves(result, "state_population", ax)
    if select(result, "bright_population").any():
        panels.curves(result, "bright_population", ax, label="at K = 0", linestyle="--")
    ax.set_ylabel("exciton population")


def _sweep(result: xr.Dataset) -> Figure:
    figure = sheet(12, 7)
    spin, second, third, rates = figure.subplots(2, 2).flat
    panels.spin(result, spin)
    panels.curves(result, "exchange_splitting" if "exchange_splitting" in result else "population", second)
    panels.curves(result, "emission_polarization" if "emission" in result else "kinetic_energy", third)
    _share_legend(figure, spin, second, third)
    # The colours stand for the sweep's points, so the lines that join several points are black and grey.
    lines = result["population"].isel(time=0).size // max(result.sizes[dim] for dim in swept(result))
    rates.set_prop_cycle(color=mpl.colormaps["gray"](np.linspace(0, 0.75, lines)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QKWarning)  # the panel marks the doubtful points
        panels.sweep(analysis.decay_rate(result), rates)
    return figure


def _share_legend(figure: Figure, *axes: Axes) -> None:
    """One legend beside the panels, in place of their equal ones."""
    legends = [legend for ax in axes if (legend := ax.get_legend())]
    if not legends:
        return
    for legend in legends:
        legend.remove()
    for ax in axes:
        ax.autoscale(axis="y")  # takes back the room that was made for its legend
    first = legends[0]
    labels, title = [text.get_text() for text in first.texts], first.get_title().get_text().replace(", ", ",\n")
    handles = [handle for handle in first.legend_handles if handle]
    figure.legend(handles, labels, loc="outside right upper", title=title, frameon=False)
