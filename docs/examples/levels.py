"""The paper's well at five levels, with what each costs on one core. It takes about two minutes.

python docs/examples/levels.py docs/figures/levels.png
"""

import sys
import time

from matplotlib.figure import Figure

import qkframework as qk

# The two costly levels run with less: a lower cutoff, and a looser tolerance.
LEVELS = {
    "mean-field": ({}, "0.55", ":"),
    "markov": ({}, "#009E73", "-."),
    "quantum-kinetic": ({}, "#0072B2", "-"),
    "full": ({"cutoff": "20 meV"}, "#D55E00", "--"),
    "sampled": ({"tolerance": 0.005}, "black", "-"),
}


def draw(stop: str = "15 ps") -> Figure:
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    paper = qk.Simulation(well=well, pulses=[qk.GaussianPulse(field_fwhm="100 fs")])
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    spin, energy = figure.subplots(1, 2, width_ratios=(3, 2))
    spin.axhline(0, color="0.75", linewidth=0.6)
    for level, (inputs, color, dashes) in LEVELS.items():
        simulation = paper.at_level(level).replace(**inputs)
        simulation.run("0 ps", threads=1)  # so that compiling is not timed
        started = time.process_time()
        result = simulation.run(stop, threads=1)
        seconds = time.process_time() - started
        along_z = result.sel(axis="z") / result.population[-1].item()
        for ax, name, scale in ((spin, "electron_spin", 2), (energy, "kinetic_energy", 1)):
            curve, band = scale * along_z[name], 2 * scale * along_z.get(f"{name}_error", 0)
            ax.plot(result.time, curve, linestyle=dashes, color=color, label=level)
            ax.fill_between(result.time, curve - band, curve + band, color=color, alpha=0.25, linewidth=0)
        curve = 2 * along_z.electron_spin.sel(time=slice(0.3, None))
        print(f"{level:16} {seconds:6.2f} s   polarisation: lowest {curve.min():+.3f}, last {curve[-1]:+.3f}")
    spin.set(xlabel="time (ps)", ylabel="electron spin polarisation")
    energy.set(xlabel="time (ps)", ylabel="kinetic energy per exciton (meV)")
    spin.legend(frameon=False, loc="center right", bbox_to_anchor=(1, 0.62))
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1] if len(sys.argv) > 1 else "levels.png", dpi=150)
