"""The spectra of the level `localized`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from qkframework.analysis.curves import checked, required, swept
from qkframework.base.errors import match_name
from qkframework.plot import panels
from qkframework.plot.style import axes, axis_label, finish

_LINES = {"sigma+": ("σ+", "C0"), "sigma-": ("σ−", "C1")}
_VISIBLE = 0.03  # of a line's height
_DECADES = 3  # of the streak image


def emission_spectrum(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The light of the whole run in σ+ and σ-, beside the absorption. A sweep shows the sum of both at each point."""
    # output.variables may have left out either of the two.
    has_only_absorption = "absorption_spectrum" in checked(result) and "emission_spectrum" not in result
    light = required(
        result, "absorption_spectrum" if has_only_absorption else "emission_spectrum", "the level 'localized'"
    )
    if swept(result) or has_only_absorption:
        shown = light.sum("polarization", min_count=1, keep_attrs=True) if swept(result) else light
        ax = panels.lines({"": shown}, "emission_energy", ax, {})
        _show_lines(ax, shown)
        return ax
    ax, energies = axes(ax), light["emission_energy"]
    absorption = result.get("absorption_spectrum", np.nan * light)
    absorption = absorption * (float(light.max()) or 1.0) / absorption.max()
    for polarization, (label, color) in _LINES.items():
        line = light.sel(polarization=polarization)
        ax.plot(energies, line, color=color, label=f"{label} emission")
        if "emission_spectrum_error" in result:
            error = result["emission_spectrum_error"].sel(polarization=polarization)
            ax.fill_between(energies, line - error, line + error, color=color, alpha=0.25, linewidth=0)
        if (absorbed := absorption.sel(polarization=polarization)).notnull().any():
            ax.plot(energies, absorbed, "--", color=color, linewidth=1, label=f"{label} absorption, scaled")
    _show_lines(ax, xr.concat([light, absorption], "kind"))
    return finish(ax, energies, light)


def streak(result: xr.Dataset, ax: Axes | None = None, *, polarization: str | None = None) -> Axes:
    """The emission against photon energy and time, as a streak camera shows it: of one `polarization`, or of both."""
    light = required(panels.one_run(result), "time_resolved_spectrum", "the level 'localized'")
    light = light.dropna("emission_energy", how="all")
    if polarization is not None:
        light = light.sel(polarization=[match_name(polarization, _LINES, "polarization", "polarization")])
    light = light.sum("polarization", keep_attrs=True).transpose("time", "emission_energy")
    top = float(light.max()) or 1.0
    norm, ax = LogNorm(top / 10**_DECADES, top), axes(ax)
    grid = light["emission_energy"], light["time"], light.clip(norm.vmin)
    mesh = ax.pcolormesh(*grid, cmap="magma", norm=norm, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=axis_label(light))
    _show_lines(ax, light)
    ax.set_facecolor("black")
    ax.invert_yaxis()
    return finish(ax, light["emission_energy"], light["time"])


def _show_lines(ax: Axes, spectra: xr.DataArray) -> None:
    """Keep the photon energies between which any of the spectra shows. Their labels are long, so there are few."""
    highest = spectra.max([dim for dim in spectra.dims if dim != "emission_energy"]).fillna(0)
    shown = spectra["emission_energy"].values[highest.values >= _VISIBLE * float(highest.max())]
    ax.set_xlim(shown[0] - 1, shown[-1] + 1)
    ax.locator_params("x", nbins=6, integer=True)
    ax.ticklabel_format(axis="x", useOffset=False)
