"""The figure of a sample: its band edges with the envelopes, and its lines against the field."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qkframework.base.errors import InputError
from qkframework.plot.style import finish, sheet, use_fresh_colors


def sample(found: xr.Dataset) -> Figure:
    """Draw what `qk.sample` returns."""
    if not isinstance(found, xr.Dataset) or "envelope" not in found:
        raise InputError("sample", "expected what qk.sample returns.")
    figure = sheet(10, 4)
    _band_edges(found, figure.add_subplot(1, 2, 1))
    _lines(found, use_fresh_colors(figure.add_subplot(1, 2, 2)))
    return figure


def _band_edges(found: xr.Dataset, ax: Axes) -> None:
    """The electron's energy counts upwards and the hole's downwards, each from the well's band edge."""
    levels = found["subband_energy"].values
    reach = np.where(np.isfinite(found["band_offset"]), found["band_offset"], 3 * levels.max())
    gap = 0.1 * reach.sum()
    for carrier, sign, level, top in zip(found["carrier"].values, (1, -1), levels, reach, strict=True):
        own = found.sel(carrier=carrier)
        ax.plot(found["z"], sign * (gap + np.minimum(own["band_edge"], top)), color="black", linewidth=1)
        shape = 0.15 * reach.sum() * own["envelope"] / own["envelope"].max()
        [line] = ax.plot(found["z"], sign * (gap + level + shape), label=f"{carrier}: |u|² above its subband")
        ax.fill_between(
            found["z"], sign * (gap + level), sign * (gap + level + shape), color=line.get_color(), alpha=0.2
        )
    ticks = [-gap - reach[1], -gap, gap, gap + reach[0]]
    ax.set_yticks(ticks, [f"{reach[1]:.0f}", "0", "0", f"{reach[0]:.0f}"])
    finish(ax, found["z"], found["band_edge"].assign_attrs(long_name="energy from the well's band edges"), margin=0.05)


def _lines(found: xr.Dataset, ax: Axes) -> None:
    has_gap = bool(found["line"].notnull().all())
    for temperature in found["temperature"].values:
        own, label = found.sel(temperature=temperature), f"{temperature:g} K"
        if has_gap:
            [plus] = ax.plot(own["field"], own["line"].sel(polarization="sigma+"), label=f"σ+ at {label}")
            ax.plot(
                own["field"],
                own["line"].sel(polarization="sigma-"),
                "--",
                color=plus.get_color(),
                label=f"σ- at {label}",
            )
        else:
            ax.plot(own["field"], own["splitting"], label=label)
    finish(ax, found["field"], found["line" if has_gap else "splitting"], margin=0.05)
