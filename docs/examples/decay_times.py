"""The decay times of CdTe wells between Cd(0.75)Mn(0.25)Te barriers at 1.6 K. It takes about two minutes.

python docs/examples/decay_times.py
"""

import warnings
from itertools import product

import qkframework as qk

WELLS = [("3.4 nm", "0.1 nm"), ("3.4 nm", "0.3 nm"), ("10 nm", "0.1 nm"), ("10 nm", "0.3 nm"), ("30 nm", "0.3 nm")]
STARTS = {
    "pulse": {"pulses": [qk.GaussianPulse(field_fwhm="300 fs", polarization="x")]},
    "warm": {"initial": qk.ThermalExcitons(temperature="15 K", spin_polarization=0, hole_polarization=0)},
}
DOUBTS = [
    {"levels.localized.flip_width": "0.03 meV"},
    {"levels.localized.flip_width": "0.3 meV"},
    {"numerics.cutoff": "48 meV"},
]


def simulation(width: str, height: str, start: str, lifetime: str) -> qk.Simulation:
    barrier = qk.material("CdMnTe", mn_fraction=0.25, valence_share=0.4)
    plugins = {
        "roughness": {"height": height, "correlation_length": "3 nm"},
        "radiative-decay": {"lifetime": lifetime, "refractive_index": 3.0},
        "spin-relaxation": {"hole_time": "30 ps", "thermal": True},
    }
    return qk.Simulation(
        qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0), width, barrier=barrier),
        temperature="1.6 K",
        interactions=["sd", "pd", "nonmagnetic", "acoustic-phonons", *plugins, *["light-matter"] * (start == "pulse")],
        plugins=plugins,
        level="localized",
        levels={"localized": {"samples": 4}},
        cutoff="24 meV",
        cutoff_shift=True,
        tolerance=0.03,
        grid_points=20,
        stop="3 ns",
        step="5 ps",
        **STARTS[start],
    )


def report(label: str, simulation: qk.Simulation) -> None:
    """Prints the decay time, and how each of its warnings begins."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = qk.analysis.decay_time(simulation.run(progress=False))
    doubts = "; ".join(str(warning.message)[:60] for warning in caught)
    print(f"{label:75} {found.value:6.0f} +- {found.uncertainty:4.0f} ps   {doubts}", flush=True)


if __name__ == "__main__":
    for well, start, lifetime in product(WELLS, STARTS, ["2 ps", "10 ps"]):
        report(f"{well} {start} {lifetime}", simulation(*well, start, lifetime))
    for well, start, change in product([WELLS[0], WELLS[3]], STARTS, DOUBTS):
        report(f"{well} {start} 2 ps {change}", simulation(*well, start, "2 ps").replace(change))
