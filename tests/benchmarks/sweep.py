"""A sweep of 16 points on two cores against one, with the workers' start and without."""

import time

import numpy as np

import qkframework as qk
from qkframework.execution import workers as executors


def main():
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    simulation = qk.Simulation(well=well, pulses=[qk.GaussianPulse(field_fwhm="100 fs")])
    values = {"material.mn_fraction": np.linspace(0.02, 0.05, 16)}
    simulation.run("1 ps", threads=1, progress=False)  # compiles the kernels, once for each installation
    for stop in ("25 ps", "40 ps", "60 ps"):
        seconds = []
        for workers in (1, 2, 2):
            start = time.perf_counter()
            qk.sweep(simulation, values, stop, workers=workers, progress=False)
            seconds.append(time.perf_counter() - start)
        executors.dismiss()
        one, cold, warm = seconds
        print(f"{stop}: one core {one:.1f} s; two are {one / cold:.2f} times as fast, or {one / warm:.2f} once started")


if __name__ == "__main__":
    main()
