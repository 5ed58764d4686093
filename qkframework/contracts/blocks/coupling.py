"""The coupling of a carrier to the impurities."""

from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import match_name
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term
from qkframework.physics.form_factors import SIDES
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class ImpurityCoupling(Block):
    """A contact interaction of the "electron" or "hole" `side` with each impurity: strength Σ_i C_i ⊗ B_i.

    `strength` is a quantity in energy × volume. `carrier` (C) and `impurity` (B) are two matrices, or two
    stacks of equally many, such as `spins.electron` and `spins.impurity`. The sum must be Hermitian.
    """

    side: str
    strength: Any
    carrier: Array
    impurity: Array

    def to_term(self, plugin: str, spins: Spins) -> "Coupling":
        side = SIDES.index(match_name(self.side, SIDES, "side", "side"))
        strength = checks.scalar(self.strength, "meV nm^3", "strength")
        stack = np.shape(self.carrier)[:-2][:1]
        carriers, impurities = (
            checks.numbers(matrices, (*stack, *identity.shape), key).reshape(-1, *identity.shape)
            for matrices, identity, key in (
                (self.carrier, spins.identity, "carrier"),
                (self.impurity, spins.impurity_identity, "impurity"),
            )
        )
        total = sum(np.kron(*pair) for pair in zip(carriers, impurities, strict=True))
        checks.hermitian(total, spins.size * len(spins.impurity_identity), "carrier ⊗ impurity")
        # With X = X' + iX'', the Hermitian sum of C ⊗ B is that of C' ⊗ B' - C'' ⊗ B''.
        pairs = [
            (sign * strength * _hermitian_part(phase * carrier), _hermitian_part(phase * impurity))
            for carrier, impurity in zip(carriers, impurities, strict=True)
            for sign, phase in ((1, 1), (-1, -1j))
        ]
        products = [Product(plugin, side, *pair) for pair in pairs if pair[0].any() and pair[1].any()]
        if SIDES[side] == "hole" and not spins.has_hole:
            products = []
        return Coupling(plugin, self, strength, products)


@attrs.frozen(eq=False)
class Product:
    """One C ⊗ B of an impurity coupling. Both are Hermitian, and C is in meV nm³."""

    plugin: str
    side: int  # index into SIDES
    carrier: Array
    impurity: Array


@attrs.frozen(eq=False)
class Coupling(Term):
    strength: float  # in meV nm³
    products: list[Product]

    has_correlation_energy = True

    def describe(self) -> str:
        return f"{self.block.side} side, {self.strength:.4g} meV nm^3"

    def why_idle(self, reach: Reach) -> str:
        if not reach.has_impurities:
            return "the sample holds no impurities"
        if not self.products:
            return "it is zero, or acts on a hole that is not there"
        return reach.why_unfelt(np.array([product.carrier for product in self.products]))


def _hermitian_part(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2
