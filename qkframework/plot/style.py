"""Axes, labels and colours that all figures share."""

import re
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from qkframework.analysis.curves import unit_of

MOST_LEGEND_ENTRIES = 12
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]


def literal(text: object) -> str:
    """Text that matplotlib shows as it is: it would read $...$ as a formula, and hide a label that starts with _."""
    return re.sub("^_", "\N{ZERO WIDTH SPACE}_", str(text).replace("$", r"\$"))


def axis_label(values: xr.DataArray) -> str:
    name = values.attrs.get("long_name", values.name or "value")
    unit = re.sub(r"\^(-?\d+)", lambda power: power[1].translate(_SUPERSCRIPTS), unit_of(values))
    return literal(f"{name} ({unit})" if unit else name)


def colors(count: int) -> list[Any]:
    """None leaves the choice to the axes' cycle; where that would repeat, the colours are a gradient."""
    if count <= len(mpl.rcParams["axes.prop_cycle"]):
        return [None] * count
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def finish(ax: Axes, across: xr.DataArray, up: xr.DataArray, title: str = "", **legend: Any) -> Axes:
    """Label both axes, and add a legend if anything has a label. Of very many entries it shows an even sample."""
    ax.set(xlabel=axis_label(across), ylabel=axis_label(up))
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        kept = np.linspace(0, len(handles) - 1, min(len(handles), MOST_LEGEND_ENTRIES)).round().astype(int)
        look: Any = {"edgecolor": "none", "framealpha": 0.85, "fontsize": "small", "title_fontsize": "small"}
        ax.legend([handles[i] for i in kept], [labels[i] for i in kept], title=literal(title), **(look | legend))
    return ax
