"""The paper's three figures, at the widths of a two-column page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qkframework as qk
from qkplugins.paper.cases import Rates, simulation

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
# The inset shows other quantities than its panel, and so has colours of its own.
INDIGO, CYAN, WINE, PINK, OLIVE = "#332288", "#33A8C8", "#882255", "#CC79A7", "#7A7A1E"
STYLE: Any = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1,
    "axes.xmargin": 0,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}
_NO_J0 = r"$J_0^\mathrm{e} = J_0^\mathrm{h} = "
_BOXES = {"linestyle": "none", "marker": "s", "markersize": 3, "markerfacecolor": "none", "markevery": (26, 24)}
_SPIN_CURVES: dict[str, dict[str, Any]] = {
    "quantum kinetic": {"label": "quantum kinetic (QKT)", "color": RED, "linewidth": 1.9, "zorder": 3},
    "mean field": {"label": "mean field", "color": "0.45", "linestyle": ":"},
    "no nonmagnetic": {"label": f"QKT, {_NO_J0}0$", "color": ORANGE, "linestyle": "--", "zorder": 4},
    "Markov": {"label": "Markov", "color": BLUE},
    "no pd": {"label": "QKT, $J_{pd} = 0$", "color": GREEN, "linestyle": "-."},
    "half rate": {"label": "Markov, half rate", "color": BLUE, "linestyle": (0, (2.5, 1.2))},
    "sd only": {"label": f"QKT, {_NO_J0}J_{{pd}} = 0$", "color": "black", "markeredgewidth": 0.7, **_BOXES},
}
_TITLES = {"CdMnTe": r"(a) Cd$_{0.95}$Mn$_{0.05}$Te", "ZnMnSe": r"(b) Zn$_{0.95}$Mn$_{0.05}$Se"}


def styled() -> Any:
    """The context in which the figures are made and saved."""
    return matplotlib.style.context(["default", STYLE])


def save(figure: Figure, stem: Path) -> None:
    figure.savefig(stem.with_suffix(".png"), dpi=220, pil_kwargs={"compress_level": 3})
    figure.savefig(stem.with_suffix(".pdf"))


def _margins(left: float, bottom: float, right: float, top: float) -> dict[str, float]:
    """Set by hand, as an automatic layout draws each figure three more times."""
    return {"left": left, "bottom": bottom, "right": right, "top": top, "wspace": 0.055}


def form_factors(rates: Rates) -> Figure:
    figure = Figure(figsize=(7, 3))
    left, right = figure.add_axes((0.068, 0.14, 0.337, 0.787)), figure.add_axes((0.633, 0.14, 0.35, 0.787))
    k, at_rest = rates.wave_numbers, rates.exciton[0]
    filled = left.contourf(k, k, rates.form_factor, levels=np.linspace(0, 1, 21), cmap="magma_r")
    filled.set_edgecolor("face")
    scale = figure.add_axes((0.43, 0.14, 0.017, 0.787))
    figure.colorbar(filled, scale, ticks=np.linspace(0, 1, 6), label=r"$F_\mathrm{ee}(K_1, K_2)$")
    left.set(title="(a) form factor of the 1s state", xlabel="$K_1$ (nm$^{-1}$)", ylabel="$K_2$ (nm$^{-1}$)")
    left.set_aspect("equal")

    right.plot(k, rates.exciton / at_rest, color=RED, linewidth=1.9, label=r"excitons, $\tau_\mathrm{ex}^{-1}$")
    right.axhline(rates.electron / at_rest, color=BLUE, linestyle="--", label=r"electrons, $\tau_\mathrm{el}^{-1}$")
    dots: Any = {"markersize": 3.5, "markerfacecolor": "none", "markeredgewidth": 0.7, "markevery": 3}
    right.plot(k, rates.bastard.curve / at_rest, "ko", label=r"Bastard's fit, $\tau_\mathrm{sf}^{-1}$", **dots)
    right.plot(k, rates.printed_bastard.curve / at_rest, ":", color="0.45", label=r"the same with $\phi$ as printed")
    right.set(title="(b) Markov spin decay rate", xlabel="$K$ (nm$^{-1}$)", ylim=(0, 1.04))
    right.set_ylabel(r"$\tau^{-1}(K)\ /\ \tau_\mathrm{ex}^{-1}(0)$")
    right.legend()
    return figure


def spin_dynamics(runs: Mapping[str, Mapping[str, xr.Dataset]], energies: xr.Dataset) -> Figure:
    figure = Figure(figsize=(7, 3.7))
    panels = figure.subplots(1, 2, sharey=True, gridspec_kw=_margins(0.068, 0.24, 0.982, 0.94))
    for ax, (material, results) in zip(panels, runs.items(), strict=True):
        spins = {name: result["electron_spin"].sel(axis="z") for name, result in results.items()}
        ax.axhline(0, color="0.75", linewidth=0.6)
        for name, style in _SPIN_CURVES.items():
            ax.plot(spins[name]["time"], spins[name] / spins["mean field"][-1], **style)
        ax.set(title=_TITLES[material], xlabel="time (ps)", ylim=(-0.13, 1.06), xticks=range(0, 21, 5))
    panels[0].set_ylabel("electron spin / mean-field value")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=4, columnspacing=1.5)
    _energy_inset(panels[0].inset_axes((0.41, 0.39, 0.555, 0.51)), energies)
    return figure


def _energy_inset(ax: Axes, energies: xr.Dataset) -> None:
    correlation = energies["correlation_energy"]
    curves = [  # with the place of each label, and its side of the curve
        (energies["kinetic_energy"], r"$E_\mathrm{kin}$", INDIGO, "-", 2.3, -1),
        (correlation.sel(interaction="sd"), r"$E_{sd}^\mathrm{corr}$", CYAN, "-", 2.3, 1),
        (energies["total_energy"], r"$E_\mathrm{tot}$", WINE, "-", 1.3, -1),
        (correlation.sel(interaction="pd"), r"$E_{pd}^\mathrm{corr}$", PINK, "-", 1.3, -1),
        (correlation.sel(interaction="nonmagnetic"), r"$E_\mathrm{nm}^\mathrm{corr}$", OLIVE, "--", 2.3, -1),
    ]
    for energy, label, color, dashes, time, side in curves:
        ax.plot(energy["time"], energy, color=color, linestyle=dashes, linewidth=1)
        place = time, float(energy.sel(time=time, method="nearest"))
        look: Any = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7.5}
        ax.annotate(label, place, (0, 8 * side), color=color, **look)
    ax.set(ylim=(-4.6, 5.8), xticks=range(4), yticks=range(-4, 6, 2))
    ax.set_xlabel("time (ps)", fontsize=7.5, labelpad=1)
    ax.set_ylabel("energy (meV)", fontsize=7.5, labelpad=0)
    ax.tick_params(labelsize=7, length=2.5)


def memory_kernel(time: float = 2.0, upper: float = 6.0) -> Figure:
    """The kernel after `time` in ps, for an exciton at rest and for one with the kinetic energy `upper` in meV."""
    hbar = qk.Quantity(1, "hbar")
    material = simulation("CdMnTe").well.material
    dispersion = (hbar**2 / (2 * (material["electron_mass"] + material["hole_mass"]))).m_as("meV nm^2")
    figure = Figure(figsize=(3.4, 3.1))
    left, right = figure.subplots(1, 2, sharey=True, gridspec_kw=_margins(0.135, 0.175, 0.988, 0.93))
    k, energy = np.linspace(-0.5, 0.5, 201), np.linspace(-4, 10, 701)
    left.plot(k, dispersion * k**2, color="black")
    for origin, color, dashes, label in ((0, BLUE, "-", "$E_1 = E_{1s0}$"), (upper, RED, "--", "$E_1 > E_{1s0}$")):
        kernel = time * np.sinc((energy - origin) * time / hbar.m_as("meV ps") / np.pi)
        right.plot(kernel, energy, color=color, linestyle=dashes)
        right.fill_betweenx(energy, kernel, where=energy >= 0, color=color, alpha=0.2, linewidth=0)
        right.text(1.1 * time, origin + 1.2, label, color=color, ha="right", fontsize=8)
        left.plot(np.sqrt(origin / dispersion), origin, "o", color=color, markersize=4.5)
    for ax in (left, right):
        ax.axhspan(energy[0], 0, color="0.92", linewidth=0, zorder=0)
    left.text(0, energy[0] / 2, "no states", ha="center", va="center", color="0.35", fontsize=8)
    left.set(title="1s parabola", xlabel="$K$ (nm$^{-1}$)", ylabel="$E - E_{1s0}$ (meV)", ylim=energy[[0, -1]])
    left.set_xticks([-0.4, 0, 0.4])
    right.set(title=f"memory at $t$ = {time:g} ps", xlim=(-0.35 * time, 1.18 * time))
    right.set_xlabel(r"$\dfrac{\sin[(E - E_1)t/\hbar]}{(E - E_1)/\hbar}$ (ps)", fontsize=8)
    return figure
