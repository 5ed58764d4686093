"""How much the type III terms change the paper's figure 2. It takes a few minutes.

python docs/examples/type_iii.py docs/figures/type_iii.png
"""

import argparse

import xarray as xr
from matplotlib.figure import Figure

import qkframework as qk


def simulation(material: str) -> qk.Simulation:
    return qk.Simulation(
        well=qk.QuantumWell(qk.material(material, mn_fraction=0.05), width="10 nm"),
        pulses=[qk.GaussianPulse(field_fwhm="100 fs")],
        cutoff="20 meV",
    )


def polarization(result: xr.Dataset) -> xr.DataArray:
    """The electron spin over its value for the excitons that the pulse created."""
    return 2 * result.electron_spin.sel(axis="z") / result.population[-1]


def compare(reduced: xr.Dataset, full: xr.Dataset) -> Figure:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    spin, energy = figure.subplots(1, 2, width_ratios=(3, 2))
    spin.axhline(0, color="0.75", linewidth=0.6)
    for label, result, color, dashes in (
        ("quantum-kinetic (as in the paper)", reduced, "#0072B2", "--"),
        ("full (with type III)", full, "#D55E00", "-"),
    ):
        curve, kinetic = polarization(result), result.kinetic_energy / result.population[-1]
        spin.plot(result.time, curve, dashes, color=color, label=label)
        energy.plot(result.time, kinetic, dashes, color=color)
        negative = curve.time[(curve < 0) & (curve.time > 0)]
        crossing = f"zero at {negative[0]:.2f} ps" if negative.size else "no zero"
        print(
            f"{label}: {crossing}, minimum {curve.min():.3f} at {curve.idxmin():.1f} ps; at the end "
            f"population {result.population[-1]:.3f} and kinetic energy {kinetic[-1]:.2f} meV per exciton"
        )
    change = polarization(full) - polarization(reduced)
    spin.plot(change.time, change, ":", color="0.3", label="difference")
    print(f"largest difference {abs(change).max():.3f}, at {abs(change).idxmax():.1f} ps")
    spin.set(xlabel="time (ps)", ylabel="electron spin polarisation")
    energy.set(xlabel="time (ps)", ylabel="kinetic energy per exciton (meV)")
    spin.legend(frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="type_iii.png")
    parser.add_argument("--material", default="CdMnTe", help="ZnMnSe gives the paper's figure 2(b)")
    parser.add_argument("--stop", default="15 ps")
    options = parser.parse_args()
    paper = simulation(options.material)
    runs = (paper.at_level(level).run(options.stop) for level in ("quantum-kinetic", "full"))
    compare(*runs).savefig(options.picture, dpi=150)
