"""A sweep of 16 points on two cores against one, with the workers' start included."""

import time

import numpy as np

import qkframework as qk
from qkframework.base import executors


def main():
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    simulation = qk.Simulation(well=well, pulses=[qk.GaussianPulse(field_fwhm="100 fs")])
    values = {"material.mn_fraction": np.linspace(0.02, 0.05, 16)}
    simulation.run("1 ps", threads=1, progress=False)  # compiles the kernels, once for each installation
    for stop in ("40 ps", "25 ps"):
        seconds = []
        for workers in (1, 2):
            start = time.perf_counter()
            qk.sweep(simulation, values, stop, workers=workers, progress=False)
            seconds.append(time.perf_counter() - start)
        executors.dismiss()
        print(f"{stop}: one core {seconds[0]:.1f} s, two cores {seconds[1]:.1f} s, ratio {seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    main()
