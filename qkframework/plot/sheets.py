"""Figures of several panels."""

from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qkframework import analysis
from qkframework.analysis.curves import select, swept
from qkframework.analysis.luminescence import circular_polarization, decay_time, stokes_shift
from qkframework.base.errors import without_warnings
from qkframework.plot import luminescence, panels, probe, signals
from qkframework.plot.reflection import spectra
from qkframework.plot.style import sheet, use_fresh_colors

_SPECTRA = {"emission_spectrum", "absorption_spectrum"}


def overview(result: xr.Dataset) -> Figure:
    """Several panels that suit the result.

    A run shows its Kerr trace with its spectrum if it has a probe or the impurities beat, and its emission if it
    has that. Any other run shows its spin, populations, energies and distribution. A sweep shows its curves and
    their decay rates, or its spectra and what is read off the light.
    """
    if "reflectivity" in getattr(result, "data_vars", ()):
        return spectra(result)
    if swept(result):
        if probe.signals_in(result):
            return _one_below_another(result, probe.signals_in(result))
        if {"population", "emission", "emitted_light", "emission_spectrum", "absorption_spectrum"} <= set(result):
            return _sweep_of_light(result)
        if _SPECTRA & set(result):
            luminescence.emission_spectrum(result, (figure := sheet(10, 4)).add_subplot())
            return figure
        if not {"population", "electron_spin"} <= set(result) or not {"kinetic_energy", "emission"} & set(result):
            return _one_below_another(result, _curves_in(result))
        return _sweep(result)
    rows: list[list[Any]] = []
    if probe.signals_in(result):
        rows += probe.rows(result)
    elif "exchange_splitting" in result and result["exchange_splitting"].any():
        rows += [[signals.kerr_trace], [signals.kerr_parts, signals.kerr_spectrum]]
    if {"emission", "emission_polarization", "integrated_polarization"} <= set(result):
        rows += [[signals.emission, signals.polarization]]
    spectral = [luminescence.emission_spectrum] if _SPECTRA & set(result) else []
    spectral += [luminescence.streak] if "time_resolved_spectrum" in result else []
    if spectral:
        rows += [spectral]
    if len(rows) < 2 and {"electron_spin", "population", "state_population", "bright_population"} <= set(result):
        rows += [[panels.spin, _populations]]
    if len(rows) < 2 and {"population", "distribution", "total_energy", *panels.ENERGIES} <= set(result):
        rows += [[panels.energies, panels.distribution]]
    if not rows:
        return _one_below_another(result, _curves_in(result))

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
    ax.set_ylabel(result["population"].attrs.get("long_name", "population"))
    ax.update_datalim([(float(result["time"][0]), 0)])  # or a constant population shows only its rounding
    ax.autoscale(axis="y")


def _sweep(result: xr.Dataset) -> Figure:
    figure = sheet(12, 7)
    spin, second, third, rates = figure.subplots(2, 2).flat
    panels.spin(result, spin)
    panels.curves(result, "exchange_splitting" if "exchange_splitting" in result else "population", second)
    panels.curves(result, "emission_polarization" if "emission" in result else "kinetic_energy", third)
    _share_legend(figure, spin, second, third)
    _against_the_sweep(result, analysis.decay_rate, rates)
    return figure


def _curves_in(result: xr.Dataset) -> list[str]:
    """For a result in which `output.variables` has left only a few."""
    return [str(name) for name in result if "time" in result[name].dims and not str(name).endswith("_error")]


def _one_below_another(result: xr.Dataset, names: list[str]) -> Figure:
    figure = sheet(10, 1 + 3 * len(names))
    for name, ax in zip(names, figure.subplots(len(names), squeeze=False).flat, strict=True):
        panels.curves(result, name, ax, linewidth=1)
    return figure


def _sweep_of_light(result: xr.Dataset) -> Figure:
    figure = sheet(12, 7)
    rows = figure.add_gridspec(2)
    top, bottom = (rows[row].subgridspec(1, 2 + row).subplots(squeeze=False)[0] for row in range(2))
    light = result.assign(emission=result["emission"].sum("polarization", min_count=1, keep_attrs=True))
    panels.curves(light, "emission", top[0]).set_yscale("log", nonpositive="mask")
    luminescence.emission_spectrum(result, top[1])
    _share_legend(figure, *top)
    for analyse, ax in zip((decay_time, stokes_shift, circular_polarization), bottom, strict=True):
        _against_the_sweep(result, analyse, ax)
    return figure


def _against_the_sweep(result: xr.Dataset, analyse: Callable[[xr.Dataset], xr.Dataset], ax: Axes) -> None:
    """The colours stand for the sweep's points, so the lines that join several points are black and grey."""
    lines = result["population"].isel(time=0).size // max(result.sizes[dim] for dim in swept(result))
    ax.set_prop_cycle(color=mpl.colormaps["gray"](np.linspace(0, 0.75, lines)))
    with without_warnings():  # the panel marks the doubtful points
        panels.sweep(analyse(result), ax)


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
