"""The plane waves of a box, with evenly spaced kinetic energies.

The box's symmetry gives up to twelve waves one energy, and leaves gaps between such shells. Where the disorder is
too weak to mix the shells, a spin flip would find far too many final states. So the waves keep their order, but each
gets an equal cell of the parabola. That moves an energy by a few cells, which vanishes as the box grows.
"""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.levels.ensemble.box import Box
from qkframework.physics.excitons import Excitons
from qkframework.physics.nodes import Nodes


@attrs.frozen(eq=False)
class PlaneWaves:
    """Arrays over K are flat, and in the order of an FFT."""

    kinetic_energy: Array
    rank: Array  # the number of each wave's cell, from the lowest up
    cell_width: float  # in meV; also the mean distance between the eigenstates of a branch

    @classmethod
    def of(cls, box: Box) -> "PlaneWaves":
        index = np.arange(box.points**2).reshape(box.points, box.points)
        opposite = np.roll(np.flip(index), 1, axis=(0, 1)).ravel()  # the index of -K
        # K and -K get neighbouring cells and one energy, so that the Hamiltonian stays real.
        pair = np.minimum(index.ravel(), opposite)
        rank = np.lexsort((pair, box.kinetic_energy().ravel()[pair].round(9))).argsort()
        width = box.top / box.points**2
        kinetic_energy = width * (rank + rank[opposite] + 1) / 2
        kinetic_energy[0] = 0
        return cls(kinetic_energy, rank, width)

    def nodes(self, excitons: Excitons) -> Nodes:
        """The bright node, which stays empty, and then one for each wave."""
        return Nodes.build(excitons, np.sort(self.kinetic_energy), np.full(len(self.rank), self.cell_width))

    def from_nodes(self, values: Array) -> Array:
        """Values whose last axis runs over the `nodes`, for each K."""
        return values[..., 1 + self.rank]
