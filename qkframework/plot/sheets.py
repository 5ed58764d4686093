"""Figures of several panels."""

import warnings

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qkframework import analysis
from qkframework.analysis.curves import swept
from qkframework.base.errors import QKWarning
from qkframework.plot import panels


def overview(result: xr.Dataset) -> Figure:
    """A run's spin, populations, energies and distribution; or a sweep's curves and decay rates."""
    from matplotlib import pyplot

    is_sweep = bool(swept(result))
    figure, grid = pyplot.subplots(2, 2, figsize=(12 if is_sweep else 10, 7), layout="constrained")
    spin, population, energy, last = grid.flat
    panels.spin(result, spin)
    if is_sweep:
        panels.curves(result, "population", population)
        panels.curves(result, "kinetic_energy", energy)
        _share_legend(figure, spin, population, energy)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QKWarning)  # the panel marks the doubtful points
            panels.sweep(analysis.decay_rate(result), last, **({"color": "black"} if len(swept(result)) == 1 else {}))
        return figure
    panels.curves(result, "population", population, color="black", label="all")
    if result.sizes["state"] > 1:
        panels.curves(result, "state_population", population)
    panels.curves(result, "bright_population", population, label="at K = 0", linestyle="--")
    population.set_ylabel("exciton population")
    panels.energies(result, energy)
    panels.distribution(result, last)
    return figure


def _share_legend(figure: Figure, *axes: Axes) -> None:
    """One legend beside the panels, in place of their equal ones."""
    legends = [legend for ax in axes if (legend := ax.get_legend())]
    for legend in legends:
        legend.remove()
    for legend in legends[:1]:
        labels, title = [text.get_text() for text in legend.texts], legend.get_title().get_text().replace(", ", ",\n")
        handles = [handle for handle in legend.legend_handles if handle]
        figure.legend(handles, labels, loc="outside right upper", title=title, frameon=False)
