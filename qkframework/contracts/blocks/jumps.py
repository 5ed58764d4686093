"""Relaxation of the carrier spins."""

from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class JumpOperators(Block):
    """Relaxation of the carrier spins: dP/dt gains rate Σ_L (L P L† - ½{L†L, P}), alike at every K.

    `rate` is a quantity. `operators` is one matrix L on the carrier spins, or a stack of them.
    """

    rate: Any
    operators: Array

    def to_term(self, plugin: str, spins: Spins) -> "JumpTerm":
        stack = np.shape(self.operators)[:-2][:1]
        operators = checks.numbers(self.operators, (*stack, spins.size, spins.size), "operators")
        scale = np.sqrt(checks.rates(self.rate, (), "rate"))
        return JumpTerm(plugin, self, scale * operators.reshape(-1, spins.size, spins.size))


@attrs.frozen(eq=False)
class JumpTerm(Term):
    operators: Array  # √rate L in 1/√ps, shape (operators, spin, spin)

    conserves = ("population",)

    def describe(self) -> str:
        return checks.rate_in_words(self.block.rate)

    def numbers(self, nodes: Nodes, times: Array) -> Array:
        return self.operators

    def why_idle(self, reach: Reach) -> str:
        return reach.why_unfelt(self.operators)

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        return [SpinTerm.of_jumps(np.sqrt(np.ptp(span)) * self.operators)]
