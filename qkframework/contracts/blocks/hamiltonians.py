"""Constant energies of the carrier spins, and of an impurity spin."""

from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class CarrierHamiltonian(Block):
    """A Hermitian matrix on the carrier spins, as a quantity in energy. It is the same at every node."""

    matrix: Any

    def to_term(self, plugin: str, spins: Spins) -> "CarrierEnergy":
        return CarrierEnergy(plugin, self, checks.hamiltonian(self.matrix, spins.size))


@attrs.frozen(eq=False)
class ImpurityHamiltonian(Block):
    """A Hermitian matrix on one impurity spin, as a quantity in energy."""

    matrix: Any

    def to_term(self, plugin: str, spins: Spins) -> "ImpurityEnergy":
        return ImpurityEnergy(plugin, self, checks.hamiltonian(self.matrix, len(spins.impurity_identity)))


@attrs.frozen(eq=False)
class _Energy(Term):
    matrix: Array  # in meV

    def describe(self) -> str:
        levels = np.linalg.eigvalsh(self.matrix)
        return f"levels from {levels[0]:.4g} to {levels[-1]:.4g} meV"


class CarrierEnergy(_Energy):
    def why_idle(self, reach: Reach) -> str:
        return reach.why_unfelt(self.matrix)


class ImpurityEnergy(_Energy):
    def why_idle(self, reach: Reach) -> str:
        if not reach.has_impurities:
            return "the sample holds no impurities"
        acts = reach.has_couplings and self.matrix.any()
        return "" if acts else "it is zero, or nothing couples the excitons to the impurities"
