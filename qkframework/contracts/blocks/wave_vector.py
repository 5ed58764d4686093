"""An energy of the carrier spins that depends on the wave vector."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.units import Quantity
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term, blaming
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class WaveVectorHamiltonian(Block):
    """A Hermitian matrix on the carrier spins that depends on the exciton's wave vector K in the plane.

    `matrix(k_x, k_y)` gets two quantities of shape (points, 1, 1), so that they can multiply spin matrices directly.
    It returns a quantity in energy, of shape (points, spin, spin).
    """

    matrix: Callable[[Any, Any], Any]

    def to_term(self, plugin: str, spins: Spins) -> "WaveVectorEnergy":
        term = WaveVectorEnergy(plugin, self, spins.size)
        term.matrices(np.array([0.1, -0.2, 0.05]), np.array([0.2, 0.1, -0.3]))
        return term


@attrs.frozen(eq=False)
class WaveVectorEnergy(Term):
    size: int

    def matrices(self, k_x: Array, k_y: Array) -> Array:
        """In meV and of shape (points, spin, spin), for two lists of wave numbers in 1/nm."""
        with blaming(self.plugin, self.block):
            given = self.block.matrix(*(Quantity(np.reshape(k, (-1, 1, 1)), "1/nm") for k in (k_x, k_y)))
            return checks.hamiltonian(given, self.size, (len(k_x),))

    def describe(self) -> str:
        return "depends on the wave vector"

    def numbers(self, nodes: Nodes, times: Array) -> Array:
        return self._on_a_spiral(nodes.wave_number)

    def why_idle(self, reach: Reach) -> str:
        is_unfelt = reach.why_unfelt(self._on_a_spiral(reach.nodes.wave_number[reach.occupied]))
        return "it is zero at every wave vector that the excitons can reach" if is_unfelt else ""

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        return [SpinTerm.of(np.ptp(span) * matrix / (1j * HBAR)) for matrix in self._on_a_spiral(nodes.wave_number)]

    def _on_a_spiral(self, wave_numbers: Array) -> Array:
        """The matrices at K = 0 and at these wave numbers, each in another direction."""
        k = np.append(0, wave_numbers) * np.exp(1j * np.arange(len(wave_numbers) + 1))
        return self.matrices(k.real, k.imag)
