"""What the level `sampled` gains from its own Fourier transform, against scipy.fft."""

import time
import warnings
from timeit import repeat

import numpy as np
from scipy import fft

import qkframework as qk
from qkframework.solvers import fourier
from qkframework.solvers.jit import compiled
from qkframework.solvers.simd import WIDTH, aligned_zeros


@compiled()
def transform(data, how):
    fourier.transform(data, how)


def seconds(function, number):
    return min(repeat(function, timer=time.process_time, number=number, repeat=5)) / number


def compare(label, simulation):
    """SciPy gets the layout that suits it best, and is not charged for moving the numbers there and back."""
    level = simulation.plan().equations
    points, states, precision = level.box.points, len(level.fields.states), level.cost.precision
    in_lanes, how = aligned_zeros((states * points**2, 2, WIDTH), precision), fourier.plan(points, 1.0, precision)
    apart = np.zeros((WIDTH * states, points, points), np.result_type(precision, np.complex64))
    own, library = seconds(lambda: transform(in_lanes, how), 50), seconds(lambda: fft.fft2(apart, overwrite_x=True), 50)
    # Each step takes two transforms, and each reading one for the energies.
    count = 2 * sum(stretch.readings * (2 * stretch.steps + 1) for stretch in level.stretches)
    run = seconds(lambda: simulation.at_level("sampled", samples=2 * WIDTH).run(threads=1, progress=False), 1)
    gain = 1 + count * (library - own) / run
    print(f"{label}, {points}² points: the transform is {library / own:.1f} times as fast, the run at least {gain:.1f}")


def main():
    warnings.simplefilter("ignore", qk.QKWarning)
    well = qk.QuantumWell(qk.material("CdMnTe", mn_fraction=0.01), "10 nm")
    voigt = qk.Simulation(well, [qk.GaussianPulse(field_fwhm="100 fs")], level="sampled", tolerance=0.01)
    voigt = voigt.replace(magnetic_field=["2 T", "0 T", "0 T"], temperature="5 K", cutoff="20 meV", stop="30 ps")
    compare("1 % Mn at 2 T in the plane", voigt)
    compare("5 % Mn at zero field", voigt.replace({"material.mn_fraction": 0.05}, magnetic_field=["0 T"] * 3))


if __name__ == "__main__":
    main()
