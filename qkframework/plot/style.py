"""Axes, labels and colours that all figures share."""

import re
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

from qkframework.analysis.curves import unit_of
from qkframework.plot.names import physical_name

MOST_LEGEND_ENTRIES = 12
_MOST_EXTENSIONS = 15
_LEGEND_MARGIN = 4  # pixels
# Matplotlib's usual ten colours, and then their paler partners.
_PALETTE = [mpl.colors.to_hex(mpl.colormaps["tab20"](i)) for i in (*range(0, 20, 2), *range(1, 20, 2))]
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then each of pyplot's open figures. This one closes when it is shown."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)


def sheet(width: float, height: float) -> Figure:
    """An empty figure for several panels, with its size in inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]


def literal(text: object) -> str:
    """Text that matplotlib shows as it is: it would read $...$ as a formula, and hide a label that starts with _."""
    return re.sub("^_", "\N{ZERO WIDTH SPACE}_", str(text).replace("$", r"\$"))


def axis_label(values: xr.DataArray) -> str:
    name = physical_name(values.attrs.get("long_name", values.name or "value"))
    unit = re.sub(r"\^(-?\d+)", lambda power: power[1].translate(_SUPERSCRIPTS), unit_of(values))
    return literal(f"{name} ({unit})" if unit else name)


def colors(count: int) -> list[Any]:
    """None leaves the choice to the axes' cycle; where that would repeat, the colours are a gradient."""
    if count <= len(mpl.rcParams["axes.prop_cycle"]):
        return [None] * count
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def use_fresh_colors(ax: Axes) -> Axes:
    """Let a panel go on with the colours that its figure has not used, so that each has one meaning."""
    used = {mpl.colors.to_hex(line.get_color()) for other in ax.figure.axes for line in other.lines}
    ax.set_prop_cycle(color=[color for color in _PALETTE if color not in used] or _PALETTE)
    return ax


def signed_map(ax: Axes, values: xr.DataArray) -> Axes:
    """An image of values that have time as their second axis, with its colour bar. Negative ones are blue."""
    top, grid = float(abs(values).max()) or 1.0, (values["time"], values[values.dims[0]], values)
    mesh = ax.pcolormesh(*grid, cmap="RdBu_r", vmin=-top, vmax=top, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=axis_label(values))
    return ax


def finish(ax: Axes, across: xr.DataArray, up: xr.DataArray, title: str = "", margin: float = 0.0) -> Axes:
    """Label both axes, and add a legend if anything has a label. Of very many entries it shows an even sample.

    The horizontal axis reaches beyond the data by the share `margin`.
    """
    ax.set(xlabel=axis_label(across), ylabel=axis_label(up), xmargin=margin)
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        kept = np.linspace(0, len(handles) - 1, min(len(handles), MOST_LEGEND_ENTRIES)).round().astype(int)
        legend = ax.legend(
            [handles[i] for i in kept],
            [labels[i] for i in kept],
            title=literal(title),
            ncols=1 if len(kept) <= 4 else 2,
            loc="best",
            frameon=False,
            fontsize="small",
            title_fontsize="small",
        )
        _make_room(ax, legend)
    return ax


def _make_room(ax: Axes, legend: Legend) -> None:
    """Extend the vertical axis upwards until the legend finds a place that no curve passes through."""
    ax.autoscale_view()  # matplotlib puts this off until it draws, and the pixels of the curves depend on it
    for _ in range(_MOST_EXTENSIONS):
        if not covers_data(ax, legend.get_window_extent().padded(_LEGEND_MARGIN)):
            return
        # In the panel's own coordinates, so that a logarithmic axis grows alike.
        _, top = (ax.transAxes + ax.transData.inverted()).transform((0, 1.12))
        ax.set_ylim(top=top, auto=None)


def covers_data(ax: Axes, box: Bbox) -> bool:
    """Whether any curve or error bar passes through a box, which is given in pixels."""
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    paths += [bars.get_transform().transform_path(path) for bars in ax.collections for path in bars.get_paths()]
    return any(path.intersects_bbox(box, filled=False) for path in paths if len(path))
