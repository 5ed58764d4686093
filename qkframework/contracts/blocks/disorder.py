"""Scatterers that are not the impurities."""

from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Term
from qkframework.physics.form_factors import SIDES
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class Disorder(Block):
    """A static random potential of mean zero, independent of the impurities and of any other such block.

    The electron feels V_e and the hole V_h, with ⟨V_c(R) V_c'(R')⟩ = covariance[c, c'] δ(R - R'). `covariance` is a
    2 × 2 quantity in energy² × area. V_e multiplies the Hermitian matrix `electron` on the carrier spins, and V_h
    multiplies `hole`; both are the identity unless they are given.
    """

    covariance: Any
    electron: Array | None = None
    hole: Array | None = None

    def to_term(self, plugin: str, spins: Spins) -> "RandomPotential":
        covariance = checks.numbers(checks.to_array(self.covariance, "meV^2 nm^2", "covariance"), (2, 2), "covariance")
        rounding = checks.ROUNDING * np.abs(covariance).max()
        if np.abs(covariance - covariance.real.T).max() > rounding or np.linalg.eigvalsh(covariance)[0] < -rounding:
            raise InputError("covariance", "expected a real, symmetric matrix with no negative eigenvalue.")
        operators = [
            checks.hermitian(spins.identity if matrix is None else matrix, spins.size, side)
            for side, matrix in zip(SIDES, (self.electron, self.hole), strict=True)
        ]
        present = np.array([True, spins.has_hole])
        return RandomPotential(plugin, self, covariance.real * np.outer(present, present), np.array(operators))


@attrs.frozen(eq=False)
class RandomPotential(Term):
    """Both arrays run over the electron and then the hole."""

    covariance: Array  # in meV² nm², shape (2, 2)
    operators: Array  # shape (2, spin, spin)

    has_correlation_energy = True

    def describe(self) -> str:
        electron, hole = np.sqrt(self.covariance.diagonal())
        return f"{electron:.4g} meV nm for the electron, {hole:.4g} meV nm for the hole"

    def why_idle(self, reach: Reach) -> str:
        if not reach.scatters:
            return "this level has no scattering"
        return "" if self.covariance.any() else "it is zero"
