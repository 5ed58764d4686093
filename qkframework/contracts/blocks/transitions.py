"""Scattering that changes the kinetic energy."""

from collections.abc import Callable
from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Term, blaming
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class Transitions(Block):
    """Incoherent scattering between nodes that keeps the spins: dP_b/dt = Σ_a (W_ba P_a - W_ab P_b).

    `rates(nodes)` gives W as a quantity of shape (nodes, nodes), with the final node first and its weight
    included. `resolution` is the energy over which W changes, as a quantity; grids resolve it.
    """

    rates: Callable[[Nodes], Any]
    resolution: Any

    def to_term(self, plugin: str, spins: Spins) -> "Transfer":
        return Transfer(plugin, self, abs(checks.scalar(self.resolution, "meV", "resolution")))


@attrs.frozen(eq=False)
class Transfer(Term):
    resolution: float  # in meV

    conserves = ("population",)

    def rates(self, nodes: Nodes) -> Array:
        """In 1/ps, shape (final node, initial node)."""
        with blaming(self.plugin, self.block):
            return checks.rates(self.block.rates(nodes), (len(nodes), len(nodes)), "rates")

    def describe(self) -> str:
        return f"resolved to {self.resolution:.3g} meV"

    def numbers(self, nodes: Nodes, times: Array) -> Array:
        return self.rates(nodes)

    def fills(self, nodes: Nodes) -> Array:
        return ~nodes.bright

    def energy_scale(self) -> float:
        return self.resolution
