"""Published statements, tried with the run files beside this script: python published.py FOLDER

Each function draws one figure, and returns the numbers that the manual quotes.
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt

import qkframework as qk

HERE = Path(__file__).parent


def hot_excitons(ax):
    hot = qk.sweep(HERE / "hot-excitons.toml")
    well = qk.Simulation.from_result(hot.isel({"initial.energy": 0})).well
    resonant = qk.Simulation(well, [qk.GaussianPulse(fwhm="100 fs")], cutoff="50 meV", stop="40 ps")
    runs = {"resonant": resonant.run(), "resonant, Markov": resonant.at_level("markov").run()}
    runs |= {f"hot, {energy:g} meV": hot.sel({"initial.energy": energy}) for energy in hot["initial.energy"].values}
    qk.plot.spin(runs, ax)
    return {label: qk.analysis.lifetime(run).value.item() for label, run in runs.items()}


def dark_states(ax):
    filled = qk.sweep(HERE / "dark-states.toml").state_population.sel(state="2p", drop=True).isel(time=-1, drop=True)
    qk.plot.sweep(filled.assign_attrs(long_name="2p population at 10 ps"), ax, against="conditions.magnetic_field.z")
    return filled.T.to_pandas()


def in_plane_field(ax):
    rate = 1 / qk.analysis.lifetime(qk.sweep(HERE / "in-plane-field.toml"), part="transverse").value
    rate.attrs = {"long_name": "inverse 1/e time of the spin", "units": "1/ps"}
    qk.plot.sweep(rate.rename("rate"), ax, against="conditions.magnetic_field.x")
    return rate.T.to_pandas()


def phonon_reversal(ax):
    swept = qk.sweep(HERE / "phonon-reversal.toml")
    runs = {}
    for level, (index, label) in product(swept["model.level"].values, enumerate(["no phonons", "with phonons"])):
        runs[f"{level}, {label}"] = swept.sel({"model.level": level}).isel({"model.interactions": index})
    qk.plot.spin(runs, ax)
    return {label: (2 * run.electron_spin.sel(axis="z") / run.population)[-1].item() for label, run in runs.items()}


def radiative_overshoot(ax):
    swept = qk.sweep(HERE / "radiative-overshoot.toml")
    qk.plot.spin(swept, ax)
    return swept.electron_spin.sel(axis="z").min("time").to_pandas()


if __name__ == "__main__":
    for draw in (hot_excitons, dark_states, in_plane_field, phonon_reversal, radiative_overshoot):
        figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
        print(draw.__name__, draw(ax), sep="\n")
        figure.savefig(Path(sys.argv[1], draw.__name__.replace("_", "-") + ".png"), dpi=130)
