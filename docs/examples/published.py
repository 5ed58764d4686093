"""Published statements, tried with the run files beside this script: python published.py FOLDER"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import qkframework as qk

HERE = Path(__file__).parent


def lifetime(result):
    """When the spin across x first falls to 1/e of its largest value. It asks nothing of the curve's shape."""

    def crossing(spin):
        level, times = spin.max() / np.e, result.time.values
        after = np.flatnonzero((spin < level) & (times > times[spin.argmax()]))
        return (
            np.interp(level, spin[[after[0], after[0] - 1]], times[[after[0], after[0] - 1]]) if after.size else np.nan
        )

    across = np.hypot(*(result.electron_spin.sel(axis=axis, drop=True) for axis in "yz"))
    return xr.apply_ufunc(crossing, across, input_core_dims=[["time"]], vectorize=True)


def hot_excitons(ax):
    hot = qk.sweep(HERE / "hot-excitons.toml")
    well = qk.Simulation.from_result(hot.isel({"initial.energy": 0})).well
    resonant = qk.Simulation(well, [qk.GaussianPulse(fwhm="100 fs")], cutoff="50 meV", stop="40 ps")
    runs = {"resonant": resonant.run(), "resonant, Markov": resonant.at_level("markov").run()}
    runs |= {f"hot, {energy:g} meV": hot.sel({"initial.energy": energy}) for energy in hot["initial.energy"].values}
    print({label: f"{lifetime(run).item():.1f} ps" for label, run in runs.items()})
    qk.plot.spin(runs, ax)


def dark_states(ax):
    filled = qk.sweep(HERE / "dark-states.toml").state_population.sel(state="2p", drop=True).isel(time=-1, drop=True)
    print(filled.T.round(3).to_pandas())
    qk.plot.sweep(filled.assign_attrs(long_name="2p population at 10 ps"), ax, against="conditions.magnetic_field.z")


def in_plane_field(ax):
    rate = 1 / lifetime(qk.sweep(HERE / "in-plane-field.toml"))
    print(rate.T.round(3).to_pandas())
    rate.attrs = {"long_name": "inverse 1/e time of the spin", "units": "1/ps"}
    qk.plot.sweep(rate.rename("rate"), ax, against="conditions.magnetic_field.x")


def phonon_reversal(ax):
    swept = qk.sweep(HERE / "phonon-reversal.toml")
    runs = {}
    for level, (index, label) in product(swept["model.level"].values, enumerate(["no phonons", "with phonons"])):
        runs[f"{level}, {label}"] = run = swept.sel({"model.level": level}).isel({"model.interactions": index})
        print(level, label, f"{2 * run.electron_spin.sel(axis='z')[-1] / run.population[-1]:.2f}")
    qk.plot.spin(runs, ax)


def radiative_overshoot(ax):
    swept = qk.sweep(HERE / "radiative-overshoot.toml")
    print(swept.electron_spin.sel(axis="z").min("time").round(3).to_pandas())
    qk.plot.spin(swept, ax)


if __name__ == "__main__":
    for draw in (hot_excitons, dark_states, in_plane_field, phonon_reversal, radiative_overshoot):
        figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
        draw(ax)
        figure.savefig(Path(sys.argv[1], draw.__name__.replace("_", "-") + ".png"), dpi=130)
