"""The periodic box: a triangular mesh whose Brillouin zone has the area of the disc that the cutoff allows.

The zone is a hexagon. Its corners are bent onto the disc, area for area, so the density of states is flat up to the
cutoff and zero above it. Nothing has to be projected out, and so every step is unitary.
"""

import math

import attrs
import numpy as np
from scipy.fft import next_fast_len

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGY_BINS
from qkframework.physics.excitons import Excitons
from qkframework.physics.nodes import Nodes

_FEWEST_POINTS = 16
_CELL_WIDTH = 0.05  # over its kinetic energy; the mean energy of a tail in 1/E² is then right to 4e-4


def spacing(reach: float) -> float:
    """The distance in nm between the points of a mesh that holds wave numbers up to `reach`."""
    return math.sqrt(8 * math.pi / math.sqrt(3)) / reach


@attrs.frozen
class Box:
    points: int  # along each side
    reach: float  # the largest wave number, in 1/nm
    dispersion: float  # ħ²/2M

    @classmethod
    def of(cls, problem: Problem, level: str, needed: float, reach: float, *, few_sizes: bool = True) -> "Box":
        """With the side in nm that is `needed`, or that the user set, rounded up to a mesh that FFTs are fast at."""
        key, side, distance = f"levels.{level}.box", problem.options["box"], spacing(reach)
        wanted = math.ceil((needed if side is None else side.magnitude) / distance - 1e-9)
        if side is None and few_sizes:
            # Another mesh means other random fields. With few sizes to choose from, a parameter seldom changes it.
            wanted = min(size * 2**power for size in (4, 5, 6) for power in range(40) if size * 2**power >= wanted)
        if problem.grid_points:
            key, wanted = "numerics.grid_points", problem.grid_points
        box = cls(next_fast_len(max(wanted, _FEWEST_POINTS), real=True), float(reach), problem.excitons.dispersion)
        if box.side < needed * (1 - 1e-9):
            warn(
                f"{key}: a box of {box.side:.4g} nm may not hold the tolerance, and the error bars will not show it. "
                f"This run takes {math.ceil(needed)} nm, or {math.ceil(needed / distance)} points."
            )
        return box

    @property
    def side(self) -> float:
        """The period, in nm."""
        return self.points * spacing(self.reach)

    @property
    def area_per_point(self) -> float:
        return 4 * math.pi / self.reach**2

    @property
    def top(self) -> float:
        """The largest kinetic energy."""
        return self.dispersion * self.reach**2

    def kinetic_energy(self) -> Array:
        """Of each plane wave, shape (points, points), in the order of an FFT.

        Let r be its distance from the nearest point of the reciprocal lattice, whose points lie one apart. Its energy
        is the `top` times the share of the zone that lies within r. The zone has the area √3/2, and beyond r = ½
        its sides cut six caps off the circle, each of the area r² arctan 2ρ - ρ/2 with ρ = √(r² - ¼).
        """
        count = self.points
        m, n = np.ogrid[:count, :count]
        images = [(m - i) ** 2 + (n - j) ** 2 + (m - i) * (n - j) for i in (0, count) for j in (0, count)]
        square = np.minimum.reduce(images) / count**2
        rim = np.sqrt(np.maximum(square - 0.25, 0))
        inside = math.pi * square - 6 * (square * np.arctan(2 * rim) - rim / 2)  # the zone's area within this radius
        return self.top * inside / (math.sqrt(3) / 2)

    def wave_vectors(self) -> tuple[Array, Array]:
        """K_x and K_y of each plane wave, flat. The direction is that in the zone, and the length fits the energy."""
        m, n = np.indices((self.points, self.points)).reshape(2, 1, -1)
        shift_m, shift_n = self.points * np.indices((2, 2)).reshape(2, -1, 1)
        images = (m - shift_m) + (n - shift_n) * np.exp(1j * math.pi / 3)  # as K_x + iK_y
        nearest = np.take_along_axis(images, np.abs(images).round(9).argmin(axis=0)[None], axis=0)[0]
        vector = np.sqrt(self.kinetic_energy().ravel() / self.dispersion) * np.exp(1j * np.angle(nearest))
        return vector.real, vector.imag

    def cells(self) -> Array:
        """The cell of kinetic energy that each plane wave counts in, flat. Cell 0 is K = 0; 1 is its six neighbours."""
        share = self.kinetic_energy().ravel() / self.top
        lowest = share[1] / 2
        geometric = lowest * np.exp(np.arange(0, -math.log(lowest * _CELL_WIDTH * ENERGY_BINS), _CELL_WIDTH))
        edges = np.union1d([lowest, 3 * lowest, *geometric], np.arange(1 / _CELL_WIDTH, ENERGY_BINS) / ENERGY_BINS)
        return np.unique(np.searchsorted(edges, share), return_inverse=True)[1]

    def members(self) -> tuple[Array, Array]:
        """The plane waves in the order of their cells, and the bounds between the cells in that list."""
        cells = self.cells()
        return np.argsort(cells, kind="stable"), np.cumsum([0, *np.bincount(cells)])

    def nodes(self, excitons: Excitons) -> Nodes:
        """The bright node, and then one for each cell."""
        cells = self.cells()
        counts = np.bincount(cells)
        energies = np.bincount(cells, self.kinetic_energy().ravel()) / counts
        return Nodes.build(excitons, energies, self.top * counts / self.points**2)
