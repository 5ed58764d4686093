"""What `qk reproduce` does: the paper's figures, and its statements beside our numbers."""

import multiprocessing
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import qkframework as qk
from qkplugins.paper import cases, closing_claim


def reproduce(folder: Path, sampled: bool = False) -> str:
    """Write each figure to `folder` as PNG and PDF, and return the comparison as text."""
    folder.mkdir(parents=True, exist_ok=True)
    paper = cases.simulation("CdMnTe")  # this loads the plugins, so that a forked process has them
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")) as pool:
        solving = pool.submit(cases.all_runs)
        claiming = pool.submit(closing_claim.ratios)  # while figure 2 is drawn
        from qkplugins.paper import figures  # the other process need not wait for matplotlib

        with figures.styled():
            rates = cases.Rates.of("CdMnTe")
            figures.save(figures.form_factors(rates), folder / "figure-1")
            figures.save(figures.memory_kernel(), folder / "figure-3")
            runs, energies = solving.result()
            figures.save(figures.spin_dynamics(runs, energies), folder / "figure-2")

        rows = [("Cd0.95Mn0.05Te, unless named", "the paper", "here"), *comparison(rates, runs, energies)]
        ratios = claiming.result()

    if sampled:
        ratios = xr.concat([ratios, closing_claim.ratios(["sampled"], threads=None)], "level")
    return "\n\n".join(
        [
            f"Ungar, Cygorek and Axt, arXiv:1703.04435, computed at a cutoff of {paper.cutoff:~g}",
            _table(rows),
            "The closing claim: the exciton's spin decay rate over the free electron's golden rule.\n"
            f"The paper predicts about {closing_claim.PREDICTED}, and about {closing_claim.MEASURED} is measured.",
            _table(closing_claim.rows(ratios)),
            *([] if sampled else ["`qk reproduce --sampled` adds the level sampled, which has no truncation."]),
            f"Figures 1, 2 and 3 are in {folder}, as PNG and PDF.",
        ]
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)


def comparison(rates: cases.Rates, runs: cases.Runs, energies: xr.Dataset) -> list[tuple[str, str, str]]:
    """Each quantity, what the paper says of it, and our value."""
    cd, zn = runs["CdMnTe"], runs["ZnMnSe"]
    swing = qk.analysis.overshoot(cd["quantum kinetic"])
    late = energies.isel(time=-1)
    correlation = late["correlation_energy"].to_series()
    slower = np.interp(-rates.electron, -rates.exciton, rates.wave_numbers)
    markov = [float(qk.analysis.decay_rate(results["Markov"])["value"]) for results in (cd, zn)]
    drifts = [float(cd["quantum kinetic"][f"{name}_drift"]) for name in ("population", "energy")]

    def overshoot(results: Mapping[str, xr.Dataset], *names: str) -> str:
        return ", ".join(f"{100 * float(qk.analysis.overshoot(results[name])['value']):.1f} %" for name in names)

    spins = {name: result["electron_spin"].sel(axis="z") for name, result in cd.items()}
    apart = 100 * abs(spins["sd only"] - spins["half rate"]) / spins["mean field"].values[-1]

    return [
        ("exciton / electron rate at K = 0", "about 8", f"{rates.exciton[0] / rates.electron:.2f}"),
        ("excitons slower than electrons", "at large K", f"above {slower:.2f} /nm"),
        (
            "Bastard's fit is off by",
            "agrees",
            f"{100 * rates.bastard.deviation:.1f} % (as printed: {100 * rates.printed_bastard.deviation:.1f} %)",
        ),
        ("Markov rate; in ZnMnSe", "faster in ZnMnSe", f"{markov[0]:.3f}; {markov[1]:.3f} /ps"),
        ("overshoot", "about 10 %", overshoot(cd, "quantum kinetic")),
        ("  begins, peaks", "after about 5 ps", f"{swing['crossing_time']:.2f}, {swing['peak_time']:.1f} ps"),
        ("  without J0, without Jpd", "similar", overshoot(cd, "no nonmagnetic", "no pd")),
        ("  with sd alone", "absent", overshoot(cd, "sd only")),
        ("overshoot in ZnMnSe", "pronounced", overshoot(zn, "quantum kinetic")),
        ("  without J0, without Jpd", "Jpd dominates", overshoot(zn, "no nonmagnetic", "no pd")),
        ("sd alone is off half rate by", "coincide", f"{apart.max():.0f} %; after 3 ps {apart.loc[3:].max():.1f} %"),
        ("kinetic energy per exciton", "about 5 meV", f"{late['kinetic_energy']:.1f} meV"),
        ("correlation: pd, nonmagnetic", "similar", f"{correlation['pd']:.1f}, {correlation['nonmagnetic']:.1f} meV"),
        ("total energy", "small, negative", f"{late['total_energy']:.2f} meV"),
        ("drift of population, energy", "none", f"{drifts[0]:.0e}, {drifts[1]:.0e} meV"),
    ]
