"""Relaxation of the carrier spins."""

from typing import Any, Self

import attrs
import numpy as np

from qkframework.base.constants import BOLTZMANN, Array
from qkframework.base.errors import InputError
from qkframework.base.matrices import SAME_ENERGY, diagonalise
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term, blaming, typical
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class JumpOperators(Block):
    """Relaxation of the carrier spins: dP/dt gains rate Σ_L (L P L† - ½{L†L, P}).

    `operators` is one matrix L on the carrier spins, or a stack of them. `rate` is a quantity. At the levels that
    have no correlations, it may also be a function of the nodes that gives one value for each.
    `resolution` is then the energy over which it changes, as a quantity; by default that is 1 meV.

    `thermal` jumps are weighted by the energy that they add in the run's own mean field, so that the spins relax to
    the lattice's temperature. With each L, its adjoint must then be among the `operators`.
    """

    rate: Any
    operators: Array
    thermal: bool = False
    resolution: Any = None

    @property
    def kind(self) -> type:
        return NodeJumps if callable(self.rate) else JumpOperators

    def to_term(self, plugin: str, spins: Spins) -> "_Jumps":
        stack = np.shape(self.operators)[:-2][:1]
        bare = checks.numbers(self.operators, (*stack, spins.size, spins.size), "operators")
        bare = bare.reshape(-1, spins.size, spins.size)
        if self.thermal:
            forwards, backwards = (SpinTerm.of_jumps(jumps).on_matrices for jumps in (bare, bare.conj().swapaxes(1, 2)))
            if np.abs(forwards - backwards).max() > checks.ROUNDING * np.abs(forwards).max():
                raise InputError("operators", "thermal jumps must lead both ways. Add the adjoint of each operator.")
        if callable(self.rate):
            return NodeJumps(
                plugin,
                self,
                bare,
                bare,
                resolution=checks.positive(self.resolution, "meV", "resolution", "energy") or 1.0,
                feels_temperature=self.thermal,
            )
        if self.resolution is not None:
            raise InputError("resolution", "it belongs to a rate that depends on the nodes. Leave it out.")
        bare = np.sqrt(checks.rates(self.rate, (), "rate")) * bare
        return JumpTerm(plugin, self, bare, bare, feels_temperature=self.thermal)


@attrs.frozen(eq=False)
class _Jumps(Term):
    bare: Array  # shape (operators, spin, spin)
    operators: Array  # the same, with their thermal weights if they have any

    conserves = ("population",)

    def in_mean_field(self, hamiltonian: Array, temperature: float) -> Self:
        """L' = Σ_Δ √(1 - tanh(Δ/2kT)) L^Δ, where the part L^Δ adds the energy Δ."""
        if not self.feels_temperature:
            return self
        energies, states = diagonalise(hamiltonian)
        added = np.subtract.outer(energies, energies)  # by the element [final, initial]
        added[np.abs(added) < SAME_ENERGY] = 0
        weights = np.sqrt(1 - np.tanh(added / max(2 * BOLTZMANN * temperature, SAME_ENERGY)))
        weighted = weights * (states.conj().T @ self.bare @ states)
        return attrs.evolve(self, operators=states @ weighted @ states.conj().T)

    def describe(self) -> str:
        return checks.rate_in_words(self.block.rate) + (", thermal" if self.block.thermal else "")

    def why_idle(self, reach: Reach) -> str:
        return reach.why_unfelt(self.bare)


class JumpTerm(_Jumps):
    """Alike at every node. The operators hold √rate, and are in 1/√ps."""

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        return [SpinTerm.of_jumps(np.sqrt(np.ptp(span)) * self.operators)]


class NodeJumps(_Jumps):
    """With a rate for each node. A level honours these only if it lists this class in `accepts`."""

    def rates(self, nodes: Nodes) -> Array:
        with blaming(self.plugin, self.block):
            return checks.rates_at(self.block.rate, nodes)

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        return self.operators, self.rates(nodes)

    def why_idle(self, reach: Reach) -> str:
        return reach.why_zero(self.rates(reach.nodes)) or super().why_idle(reach)

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        return [SpinTerm.of_jumps(np.sqrt(np.ptp(span) * typical(self.rates(nodes))) * self.operators)]
