"""The disorder as a level needs it: a mean field and one covariance, whatever layers and scatterers made them.

    mean field    Σ_j C_j Σ_ℓ n_ℓ ⟨B_j⟩_ℓ ∫_ℓ |u_c(j)|² dz
    covariance    M_jk = Σ_ℓ n_ℓ ⟨B_j B_k⟩_ℓ ∫_ℓ |u_c(j)|² |u_c(k)|² dz

The sums run over the layers ℓ. Scatterers that do not sit on the impurities add to the covariance, with no cross
terms and no mean.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.linalg import block_diag

from qkframework.base.constants import Array
from qkframework.base.matrices import diagonalise, group_energies, in_basis, significant
from qkframework.contracts.blocks.coupling import Product
from qkframework.contracts.blocks.disorder import RandomPotential
from qkframework.physics.excitons import Excitons
from qkframework.physics.form_factors import SIDES, radial_form_factor


@attrs.frozen(eq=False)
class Impurities:
    """The impurities of one layer. Arrays over the carriers c have the electron first, and then the hole."""

    layer: str  # "material" for the well, or "barrier"
    density: float  # n, in 1/nm³
    temperature: float  # in K; infinite where they have no Hamiltonian
    state: Array  # μ
    shares: Array  # ∫|u_c|² dz, shape (2,)
    overlaps: Array  # ∫|u_c|²|u_c'|² dz in 1/nm, shape (2, 2)


def mean_field(products: Sequence[Product], layers: Sequence[Impurities], size: int) -> Array:
    """In meV, as a matrix on the `size` carrier spin states."""
    total = np.zeros((size, size), dtype=complex)
    for product in products:
        for layer in layers:
            mean = np.trace(layer.state @ product.impurity).real
            total += layer.density * layer.shares[product.side] * mean * product.carrier
    return total


def nonmagnetic_shift(products: Sequence[Product], layers: Sequence[Impurities]) -> float:
    """The part of the mean field that depends on no spin, in meV."""
    shift = 0.0
    for product in products:
        scalar = product.carrier.diagonal().mean() * product.impurity.diagonal().mean()
        shift += scalar.real * sum(layer.density * layer.shares[product.side] for layer in layers)
    return float(shift)


@attrs.frozen(eq=False)
class Scattering:
    """The couplings, split into *parts* j. Each is a carrier matrix C_j times a random quantity B_j.

    B_j has one frequency: it adds the energy ν_j to the impurities, [H_Mn, B_j] = ν_j B_j. So it need not be
    Hermitian, but its adjoint is a part too, with the same C_j.
    """

    plugin: Array  # the name of each part's, shape (j,)
    side: Array  # 0 for the electron and 1 for the hole, shape (j,)
    carrier: Array  # C_j in meV nm³, Hermitian, shape (j, spin, spin)
    quantum: Array  # ν_j in meV, shape (j,)
    adjoint: Array  # the index of the part with B_j†, shape (j,)
    on_impurities: Array  # false for the parts of independent scatterers, shape (j,)
    covariance: Array  # M_jk in 1/nm⁴, shape (j, k)
    independent: Array  # the projector onto all that is linear in the B_j of each side, shape (j, k)
    scale: float  # a typical M, in 1/nm⁴. A level may divide by it, to keep its correlations near one.

    def __len__(self) -> int:
        return len(self.side)

    def shift_from_above(self, cutoff: float, excitons: Excitons) -> Array:
        """ΔH = -Σ_jk M_jk C_j C_k ∫ d²K/4π² f_j(K) f_k(K)/(ħ²K²/2M) over all K beyond the cutoff, in meV.

        In u = ln K the integral is (M/πħ²) ∫ f_j f_k du, and the form factors f of 1s end it.
        """
        step, state = 0.02, excitons.state("1s")
        wave_numbers = math.sqrt(cutoff / excitons.dispersion) * np.exp(np.arange(step / 2, 12, step))
        forms = np.array([radial_form_factor(state, state, 0, excitons.lever(side) * wave_numbers) for side in SIDES])
        integrals = step * forms @ forms.T / (2 * math.pi * excitons.dispersion)  # (side, side)
        weights = self.covariance * integrals[np.ix_(self.side, self.side)]  # (j, k)
        shift = -(self.carrier @ np.tensordot(weights, self.carrier, 1)).sum(axis=0)
        return (shift + shift.conj().T) / 2 * significant(shift)

    @classmethod
    def of(
        cls,
        products: Sequence[Product],
        potentials: Sequence[RandomPotential],
        layers: Sequence[Impurities],
        impurity_hamiltonian: Array,
        size: int,
        width: float,
    ) -> "Scattering":
        density = sum(layer.density * layer.shares[0] for layer in layers)
        scale = density / width or 1.0
        groups = [_of_impurities(products if density else (), layers, impurity_hamiltonian, size)]
        groups += [_of_potential(potential, scale) for potential in potentials]
        starts = np.cumsum([0, *map(len, groups)])
        return cls(
            plugin=np.concatenate([group.plugin for group in groups]),
            side=np.concatenate([group.side for group in groups]),
            carrier=np.concatenate([group.carrier for group in groups]),
            quantum=np.concatenate([group.quantum for group in groups]),
            adjoint=np.concatenate([start + group.adjoint for start, group in zip(starts, groups, strict=False)]),
            on_impurities=np.concatenate([group.on_impurities for group in groups]),
            covariance=block_diag(*(group.covariance for group in groups)),
            independent=block_diag(*(group.independent for group in groups)),
            scale=scale,
        )


def _of_impurities(
    products: Sequence[Product], layers: Sequence[Impurities], hamiltonian: Array, size: int
) -> Scattering:
    """In the eigenbasis of H_Mn, a part keeps those elements of a product's B that add the same energy."""
    levels, states = diagonalise(hamiltonian)
    quanta, group = group_energies(np.subtract.outer(levels, levels))
    owners: list[Product] = []
    indices, matrices, adjoint = [], [], []
    for product in products:
        matrix = in_basis(states, product.impurity)
        present = np.unique(group[matrix != 0])
        # B is Hermitian, so its energies come as ±ν. They are sorted, so the adjoints stand in reverse order.
        adjoint += list(len(owners) + np.arange(len(present))[::-1])
        for index in present:
            owners.append(product)
            indices.append(index)
            matrices.append(matrix * (group == index))
    count = len(owners)
    side = np.array([product.side for product in owners], dtype=int)
    operators = np.reshape(matrices, (count, len(levels), len(levels)))

    covariance = np.zeros((count, count), dtype=complex)
    for layer in layers:
        state = states.conj().T @ layer.state @ states
        mean_products = np.einsum("jmn,knm->jk", state @ operators, operators)  # ⟨B_j B_k⟩ = Tr(μ B_j B_k)
        covariance += layer.density * layer.overlaps[np.ix_(side, side)] * mean_products

    # One row for each part: its B, in the first half for the electron and in the second for the hole.
    sided = (np.eye(2)[side][:, :, None, None] * operators[:, None]).reshape(count, 2 * len(levels) ** 2)
    return Scattering(
        plugin=np.array([product.plugin for product in owners], dtype=str),
        side=side,
        carrier=np.reshape([product.carrier for product in owners], (count, size, size)),
        quantum=quanta[np.array(indices, dtype=int)],
        adjoint=np.array(adjoint, dtype=int),
        on_impurities=np.ones(count, dtype=bool),
        covariance=covariance,
        independent=sided @ np.linalg.pinv(sided, 1e-12),
        scale=1.0,
    )


def _of_potential(potential: RandomPotential, scale: float) -> Scattering:
    """One static part for each carrier that feels the potential. Its strength goes into C_j, so that M_jj = scale."""
    side = np.flatnonzero(potential.covariance.diagonal())
    strength = np.sqrt(potential.covariance.diagonal()[side] / scale)
    return Scattering(
        plugin=np.full(len(side), potential.plugin),
        side=side,
        carrier=strength[:, None, None] * potential.operators[side],
        quantum=np.zeros(len(side)),
        adjoint=np.arange(len(side)),
        on_impurities=np.zeros(len(side), dtype=bool),
        covariance=potential.covariance[np.ix_(side, side)] / np.outer(strength, strength),
        independent=np.eye(len(side)),
        scale=scale,
    )
