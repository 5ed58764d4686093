"""Scattering that changes the kinetic energy."""

from collections.abc import Callable
from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.base.units import Quantity
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Term, blaming
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class Transitions(Block):
    """Incoherent scattering between nodes that keeps the spins: dP_b/dt = Σ_a (W_ba P_a - W_ab P_b).

    `rates(nodes)` gives W as a quantity of shape (nodes, nodes), with the final node first and its weight
    included. `resolution` is the energy over which W changes, as a quantity; grids resolve it.

    The level `localized` has no nodes, and needs the `spectrum` S(Q, ε) of the 1s state: the rate for each d²Q/4π² at
    which an exciton hands over the wave number Q and loses the energy ε. It gets two quantities of one shape, and
    returns one in area/time. With a `speed` u, S is asked for only below Q = |ε|/ħu, and may diverge there as 1/√.
    """

    rates: Callable[[Nodes], Any]
    resolution: Any
    spectrum: Callable[[Any, Any], Any] | None = attrs.field(default=None, kw_only=True)
    speed: Any = attrs.field(default=None, kw_only=True)

    def to_term(self, plugin: str, spins: Spins) -> "Transfer":
        speed = checks.positive(self.speed, "nm/ps", "speed", "speed")
        resolution = abs(checks.scalar(self.resolution, "meV", "resolution"))
        return Transfer(plugin, self, speed, resolution=resolution, fills_other_nodes=True)


@attrs.frozen(eq=False)
class Transfer(Term):
    speed: float | None  # in nm/ps

    conserves = ("population",)

    def rates(self, nodes: Nodes) -> Array:
        """In 1/ps, shape (final node, initial node)."""
        with blaming(self.plugin, self.block):
            return checks.rates(self.block.rates(nodes), (len(nodes), len(nodes)), "rates")

    def spectrum(self, transfers: Array, energies: Array) -> Array:
        """S(Q, ε) in nm²/ps, for Q in 1/nm and ε in meV."""
        with blaming(self.plugin, self.block):
            given = self.block.spectrum(Quantity(transfers, "1/nm"), Quantity(energies, "meV"))
            per_area = Quantity(checks.to_array(given, "nm^2/ps", "spectrum"), "1/ps")
            return checks.rates(per_area, transfers.shape, "spectrum")

    def describe(self) -> str:
        return f"resolved to {self.resolution:.3g} meV"

    def numbers(self, nodes: Nodes, times: Array) -> Array:
        return self.rates(nodes)
