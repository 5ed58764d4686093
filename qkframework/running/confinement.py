"""Warns where finite barriers are too low for one subband of each carrier, the same for all spins."""

import numpy as np

from qkframework.base.errors import warn
from qkframework.contracts.disorder import Impurities
from qkframework.contracts.problem import Problem
from qkframework.physics.form_factors import SIDES

_LARGEST_SHIFT = 0.25  # of the offset
_SMALLEST_OFFSET = 1.5  # binding energies


def check_confinement(problem: Problem) -> None:
    if len(problem.layers) == 1:
        return
    binding = -problem.excitons.state("1s").energy
    for side, (carrier, offset) in enumerate(zip(SIDES, problem.excitons.well.offsets, strict=True)):
        if carrier == "hole" and not problem.spins.has_hole:
            continue
        shift = max(_exchange_shift(problem, layer, side) for layer in problem.layers)
        if shift > _LARGEST_SHIFT * offset:
            warn(
                f"barrier: exchange shifts the {carrier}'s band edge by {shift:.3g} meV, which is not small against "
                f"its offset of {offset:.3g} meV. Its envelope then depends on its spin, and this run leaves that out."
            )
        if offset < _SMALLEST_OFFSET * binding:
            warn(
                f"barrier: the {carrier}'s offset of {offset:.3g} meV is not large against the binding energy of "
                f"{binding:.3g} meV. The other carrier then pulls at its envelope, and this run leaves that out."
            )


def _exchange_shift(problem: Problem, layer: Impurities, side: int) -> float:
    """How far n Σ_j ⟨B_j⟩ C_j moves a carrier's outermost spin state from the centre, in meV."""
    field = 0j * problem.spins.identity
    for product in problem.products:
        if product.side == side:
            field += layer.density * np.trace(layer.state @ product.impurity) * product.carrier
    return np.ptp(np.linalg.eigvalsh(field)) / 2
