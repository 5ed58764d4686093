"""What acoustic phonons add to a run's time, and how well the default grid holds their effect."""

import time

import numpy as np

import qkframework as qk


def timed(simulation):
    start = time.process_time()
    return simulation.run(threads=1, progress=False), time.process_time() - start


def main():
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.05), width="10 nm")
    closed = qk.Simulation(well, [qk.GaussianPulse(field_fwhm="100 fs")], stop="30 ps")
    closed.run("1 ps", threads=1, progress=False)  # compiles
    ratio = timed(closed.including("acoustic-phonons"))[1] / timed(closed)[1]
    print(f"time of the 30 ps quantum kinetic run with phonons, over that without: {ratio:.1f}")

    hot = qk.HotExcitons(energy="10 meV", standard_deviation="1 meV")
    for temperature in ("2 K", "30 K"):
        cooling = qk.Simulation(
            well, initial=hot, interactions=["acoustic-phonons"], level="mean-field", temperature=temperature
        ).replace(stop="1 ns", cutoff="20 meV")
        default = timed(cooling)[0]
        fine = timed(cooling.replace(grid_points=3 * default.attrs["grid_points"]))[0]
        error = np.abs(default.kinetic_energy - fine.kinetic_energy).max()
        print(f"cooling from 10 meV at {temperature}: a three times finer grid moves the energy by {error:.4f} meV")


if __name__ == "__main__":
    main()
