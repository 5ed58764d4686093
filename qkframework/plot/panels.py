"""Figures of one panel each."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from qkframework.analysis.curves import points, select, swept, value_text, without_padding
from qkframework.base.constants import HBAR
from qkframework.base.errors import InputError, match_name, shown
from qkframework.plot.names import physical_name
from qkframework.plot.style import axes, colors, finish, literal, signed_map

Results = xr.Dataset | Mapping[Any, xr.Dataset]
_VISIBLE = 1e-3  # of the largest value in a panel
_SPECTRAL_AXES = ("detuning", "photon_energy", "wavelength")
ENERGIES = {
    "kinetic_energy": "kinetic",
    "orbital_energy": "kinetic and binding",
    "spin_energy": "mean field",
    "total_correlation_energy": "correlation",
    "impurity_energy": "handed to impurities",
}


def curves(results: Results, variable: str, ax: Axes | None = None, **style: Any) -> Axes:
    """Any variable over time, such as "population" or "hole_spin:z". `style` goes to `Axes.plot`."""
    return lines({label: select(result, variable) for label, result in _by_label(results).items()}, "time", ax, style)


def spin(
    results: Results, ax: Axes | None = None, *, component: str | None = None, carrier: str = "electron", **style: Any
) -> Axes:
    """The spin over time: the given `component`, or else z, and for a single run any other that is not zero."""
    name = match_name(carrier, ("electron", "hole"), "carrier", "carrier") + "_spin"
    if component is None and isinstance(results, xr.Dataset) and not swept(results):
        vector = select(results, name)
        size = abs(vector).max("time")
        moving = (size > _VISIBLE * size.max()) | (vector["axis"] == "z")
        if moving.sum() > 1:
            return lines({"": vector.isel(axis=moving.values)}, "time", ax, style)
    return curves(results, f"{name}:{match_name(component or 'z', 'xyz', 'component', 'component')}", ax, **style)


def energies(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The total energy over time, the kinetic energy, and each other part that is not zero."""
    result = one_run(result)
    parts = {label: select(result, name) for name, label in ENERGIES.items()}
    if np.allclose(parts["kinetic"], parts["kinetic and binding"], equal_nan=True):
        del parts["kinetic and binding"]
    if "correlation_energy" in result:
        del parts["correlation"]
        parts |= {
            f"correlation, {name.item()}": result["correlation_energy"].sel(interaction=name)
            for name in result["interaction"]
        }
    least = max(_VISIBLE * max(float(abs(part).max()) for part in parts.values()), 1e-9)
    ax = axes(ax)
    for label, part in parts.items():
        if label == "kinetic" or abs(part).max() > least:
            ax.plot(result["time"], part, label=literal(label))
    ax.plot(result["time"], result["total_energy"], "k--", label="total")
    energy = result["total_energy"].assign_attrs(long_name="energy")
    return finish(ax, result["time"], energy)


def distribution(result: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """The population over time and kinetic energy, of one `state` or of all, without that at K = 0.

    Negative values are blue. The energy axis ends where the mean over time has fallen to 1 % of its peak. Fringes
    that are too fine for the result's energy bins are averaged out; the result itself keeps them.
    """
    values = select(one_run(result), "distribution" if state is None else f"distribution:{state}")
    values = values.dropna("energy", how="all")
    if state is None:
        values = values.sum("state", keep_attrs=True)
    values = _without_fine_fringes(values.transpose("time", "energy"))
    ax = signed_map(axes(ax), values.transpose("energy", "time"))
    mean = abs(values.mean("time"))
    ax.set_ylim(0, float(values["energy"][mean >= 0.01 * mean.max()].max() + values["energy"][0]))
    return finish(ax, values["time"], values["energy"])


def _without_fine_fringes(values: xr.DataArray) -> xr.DataArray:
    """Average the shape of a distribution over a window of time, and keep its sum at each time.

    Coherent scattering leaves fringes cos(Et/ħ). Once they are finer than the energy bins they turn into a moiré
    pattern. A Gaussian window of width 0.15 t leaves only the first few. It need not be wider than ħ over a bin.
    """
    times, raw = values["time"].values, values.values
    if len(times) < 2:
        return values
    output_step, bin_width = times[1] - times[0], 2 * float(values["energy"][0])
    widest = max(HBAR / bin_width, 2 * output_step)
    widths = np.clip(0.15 * (times - min(times[0], 0)), 0.1 * output_step, widest)
    smooth = np.empty_like(raw)
    for number, (time, width) in enumerate(zip(times, widths, strict=True)):
        near = slice(*np.searchsorted(times, [time - 4 * width, time + 4 * width]))
        smooth[number] = np.average(raw[near], axis=0, weights=np.exp(-(((times[near] - time) / width) ** 2) / 2))
    # What the window has added to the sum, or taken from it, goes back in proportion to each bin's size.
    shares = abs(smooth) / np.maximum(abs(smooth).sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return values.copy(data=smooth + shares * (raw - smooth).sum(axis=1, keepdims=True))


def spectrum(spectra: xr.DataArray | Mapping[Any, xr.DataArray], ax: Axes | None = None, **style: Any) -> Axes:
    """What `qk.absorption` returns, one variable of what `qk.spectra` returns, or a dict of such spectra."""
    named = _by_label(spectra)
    for values in named.values():
        if not isinstance(values, xr.DataArray) or not set(values.dims) & set(_SPECTRAL_AXES):
            raise InputError("spectra", f"expected what qk.absorption returns, got a {type(values).__name__}.")
    [along] = (dim for dim in values.dims if dim in _SPECTRAL_AXES)
    if lacking := [label for label, values in named.items() if along not in values.coords]:
        raise InputError("spectra", f"{shown(lacking[0])} has no {along}, which the last one is drawn against.")
    named = {label: values.swap_dims({values[along].dims[0]: along}) for label, values in named.items()}
    return lines(named, along, ax, style)


def sweep(values: Any, ax: Axes | None = None, *, against: str | None = None, **style: Any) -> Axes:
    """One number for each point of a sweep, against the swept key `against`, by default the longest.

    `values` is what a function of `qk.analysis` returns, a DataArray, or a dict of either. Uncertainties are
    drawn as bars, and a point whose curve the analysis does not describe is hollow.
    """
    tables = {label: _as_table(table) for label, table in _by_label(values).items()}
    ax, doubtful = axes(ax), False
    for label, table in tables.items():
        dims = {str(dim): dim for dim in table["value"].dims}
        longest = max(dims.values(), key=lambda dim: (table[dim].dtype.kind in "fiu", table.sizes[dim]))
        across = longest if against is None else dims[match_name(against, dims, "against", "swept key")]
        numeric = table[across].dtype.kind in "fiu"
        table = table.sortby(across) if numeric else table
        places = table[across].values if numeric else np.array([literal(name) for name in table[across].values])
        others = [dim for dim in dims.values() if dim != across]
        for index, _ in points(table, others):
            row = table.isel(index)
            look: Any = {"marker": "o", "ls": "-" if numeric else "none", "label": _name(label, row, others)}
            look = normalize_kwargs(look, Line2D) | normalize_kwargs(style, Line2D)
            bars = ax.errorbar(places, row["value"].values, row.get("uncertainty"), capsize=2, **look)
            if "described" in row and (bad := ~row["described"].values & row["value"].notnull().values).any():
                color, doubtful = bars[0].get_color(), True
                ax.plot(places[bad], row["value"].values[bad], look["marker"], color=color, mfc="white", zorder=3)
    if not numeric:
        ax.tick_params("x", labelrotation=20 if sum(map(len, places)) > 40 else 0)
    if doubtful:
        ax.set_title("hollow: the analysis does not describe the curve", loc="right", fontsize="small")
    return finish(
        ax, table[across], table["value"], ", ".join(map(physical_name, others)), margin=0.05 if numeric else 0.2
    )


def _by_label(given: Any) -> dict[Any, Any]:
    if isinstance(given, xr.Dataset) or not isinstance(given, Mapping):
        return {"": given}
    if not given:
        raise InputError("results", "expected at least one entry, got an empty dict.")
    return dict(given)


def one_run(result: xr.Dataset) -> xr.Dataset:
    if dims := swept(result):
        choice = {str(dim): 0 for dim in dims}
        raise InputError("result", f"expected one run, got a sweep. Choose a point, as in result.isel({choice}).")
    result = without_padding(result)
    if not result.sizes["time"]:
        raise InputError("result", "this point of the sweep failed; its variable `error` says why.")
    return result


def _as_table(values: object) -> xr.Dataset:
    table = xr.Dataset({"value": values}) if isinstance(values, xr.DataArray) else values
    if not isinstance(table, xr.Dataset) or "value" not in table:
        got = "a whole result" if isinstance(table, xr.Dataset) else shown(values)
        raise InputError("values", f"expected one number a point, such as qk.analysis.decay_rate(sweep), got {got}.")
    if not table["value"].dims:
        raise InputError("values", "expected the values of a sweep, got those of one run.")
    if isinstance(values, xr.DataArray):
        table["value"].attrs = {"long_name": values.name or "value"} | values.attrs
    return table


def _name(label: object, point: xr.Dataset | xr.DataArray, dims: list[Hashable]) -> str:
    parts = [str(label), *(value_text(point[dim]) for dim in dims if dim in point.coords)]
    return literal(", ".join(filter(None, parts)))


def lines(named: Mapping[Any, xr.DataArray], across: Hashable, ax: Axes | None, style: Mapping[str, Any]) -> Axes:
    """One line for each entry and each point of its other dimensions, whose names head the legend."""
    drawn = []
    heading: dict[str, None] = {}
    for label, values in named.items():
        others = [dim for dim in values.dims if dim != across]
        heading |= dict.fromkeys(map(physical_name, others))
        for index, _ in points(values, others):
            line = values.isel(index).dropna(across)  # the points of a sweep need not share their times
            name = _name(label, line, others)
            drawn.append((line, name if line.size else f"{name} (failed)"))
    ax = axes(ax)
    for (line, name), color in zip(drawn, colors(len(drawn)), strict=True):
        look: Any = {"label": name, "color": color} | normalize_kwargs(dict(style), Line2D)
        ax.plot(line[across].values, line.values, **look)
    return finish(ax, values[across], values, ", ".join(heading))
