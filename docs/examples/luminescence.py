"""The polarisation against the field, and the Stokes shift against the temperature. It takes some minutes.

qk init light.toml --experiment luminescence
python docs/examples/luminescence.py light.toml docs/figures/luminescence-sweeps.png
"""

import sys

from matplotlib.figure import Figure

import qkframework as qk

FIELDS = ["0 T", "0.05 T", "0.1 T", "0.2 T", "0.35 T", "0.5 T"]
TEMPERATURES = ["2 K", "5 K", "10 K", "20 K", "30 K"]


def draw(simulation: qk.Simulation) -> Figure:
    simulation = simulation.replace(stop="5 ns", step="100 ps")  # until nearly all the light is out
    in_fields = qk.sweep(simulation.at_level("localized", samples=12), {"conditions.magnetic_field.z": FIELDS})
    # The position of a line needs more samples than a polarisation does.
    at_zero_field = simulation.replace({"conditions.magnetic_field.z": "0 T", "levels.localized.samples": 32})
    at_temperatures = qk.sweep(at_zero_field, {"conditions.temperature": TEMPERATURES})

    figure = Figure(figsize=(8, 3.3), layout="constrained")
    findings = qk.analysis.circular_polarization(in_fields), qk.analysis.stokes_shift(at_temperatures)
    for found, ax in zip(findings, figure.subplots(1, 2), strict=True):
        print(found.to_dataframe())
        qk.plot.sweep(found, ax)
    return figure


if __name__ == "__main__":
    draw(qk.Simulation.from_file(sys.argv[1])).savefig(sys.argv[2], dpi=150)
