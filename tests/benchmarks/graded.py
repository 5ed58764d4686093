"""Can high-energy nodes be thinned out, since they matter little at late times? Errors on graded grids at 60 ps."""

import warnings
from functools import partial
from unittest import mock

import qkframework as qk
from qkframework.contracts.grid import quadrature
from tests.benchmarks.speed import CDMNTE, error


def graded(share, points, cutoff, tolerance):
    """A rule for `share` of the usual nodes, which keeps the usual spacing at low energies and widens above."""
    even, widths = quadrature(points, cutoff, tolerance)
    stretch = (1 - share) * (even / cutoff) ** 8
    return even * (share + stretch), widths * (share + 9 * stretch)


def main():
    warnings.simplefilter("ignore", qk.QKWarning)
    simulation = qk.Simulation.from_file(CDMNTE).replace(stop="60 ps")
    truth = simulation.run()
    for share in (0.9, 0.7, 0.5):
        with mock.patch("qkframework.contracts.grid.quadrature", partial(graded, share)):
            thinned = simulation.run(grid_points=int(share * truth.attrs["grid_points"]))
        energy = float(abs(thinned.kinetic_energy - truth.kinetic_energy).max())
        print(f"{share:.0%} of the nodes: spin off by {error(thinned, truth):.1e}, kinetic energy by {energy:.2f} meV")


if __name__ == "__main__":
    main()
