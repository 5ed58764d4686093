"""The decay of excitons."""

from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term, blaming, typical
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class Loss(Block):
    """Adds -iħ rate operator / 2 to the Hamiltonian, so that populations decay at `rate`.

    `rate` is a quantity, or a function of the nodes that gives one value for each. `operator` is a positive
    matrix on the carrier spins, by default the identity. `edges` is a quantity that lists the kinetic energies at
    which the rate jumps; a grid ends a cell at each. A `radiative` loss turns excitons into light, and the result
    then holds the emission in σ+ and σ-.
    """

    rate: Any
    operator: Array | None = None
    edges: Any = ()
    radiative: bool = False

    def to_term(self, plugin: str, spins: Spins) -> "LossTerm":
        operator = checks.hermitian(spins.identity if self.operator is None else self.operator, spins.size, "operator")
        if np.linalg.eigvalsh(operator)[0] < -checks.ROUNDING:
            raise InputError("operator", "expected no negative eigenvalue, which would be a gain.")
        if self.radiative and not np.allclose((spins.circular @ operator @ spins.circular).sum(axis=0), operator):
            expected = "a matrix on the states with s_z + J_z = +1, plus one on those with -1"
            raise InputError("operator", f"expected {expected}, since a radiative loss emits σ+ and σ-.")
        return LossTerm(plugin, self, operator, bool(self.radiative), edges=checks.listed(self.edges, "meV", "edges"))


@attrs.frozen(eq=False)
class LossTerm(Term):
    operator: Array
    radiative: bool

    conserves = ()

    def rates(self, nodes: Nodes) -> Array:
        """At each node, in 1/ps."""
        with blaming(self.plugin, self.block):
            return checks.rates_at(self.block.rate, nodes)

    def describe(self) -> str:
        return checks.rate_in_words(self.block.rate)

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        return self.rates(nodes), self.operator, self.edges, self.radiative

    def why_idle(self, reach: Reach) -> str:
        rates = self.rates(reach.nodes)
        if not reach.occupied[reach.nodes.bright].any() and rates.any() and not rates[~reach.nodes.bright].any():
            return "it acts only at K = 0, which light alone can fill. Radiative decay needs a refractive_index here"
        return reach.why_zero(rates) or reach.why_unfelt(self.operator)

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        return [SpinTerm.of(-np.ptp(span) * typical(self.rates(nodes)) * self.operator / 2)]
