"""A further output."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.units import parse_unit
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Term, blaming
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class Observable(Block):
    """An output Σ_a weight_a Tr(operator P_a), in `unit`. It changes no equation.

    `operator` is a Hermitian matrix on the carrier spins; `weight(nodes)` gives a number for each node.
    """

    name: str
    operator: Array
    weight: Callable[[Nodes], Array] | None = None
    unit: str = ""
    long_name: str = ""

    def to_term(self, plugin: str, spins: Spins) -> "Output":
        parse_unit("" if self.unit == "1" else self.unit)
        return Output(plugin, self, checks.hermitian(self.operator, spins.size, "operator"), outputs=[self.name])


@attrs.frozen(eq=False)
class Output(Term):
    operator: Array

    def weights(self, nodes: Nodes) -> Array:
        with blaming(self.plugin, self.block):
            given = np.ones(len(nodes)) if self.block.weight is None else self.block.weight(nodes)
            return checks.real_numbers(given, (len(nodes),), "weight")

    def describe(self) -> str:
        return f"{self.block.name} ({self.block.unit or '1'})"

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        return self.weights(nodes), self.operator
