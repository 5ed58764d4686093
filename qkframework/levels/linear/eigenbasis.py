"""A problem's spin matrices in the basis in which each element has one frequency."""

from functools import cached_property

import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.problem import Problem

SAME_ENERGY = 1e-9  # meV
NEGLIGIBLE = 1e-12


def significant(values: Array) -> Array:
    """Which entries are more than rounding errors of the largest."""
    return np.abs(values) > NEGLIGIBLE * np.abs(values).max(initial=0)


def group_energies(energies: Array) -> tuple[Array, Array]:
    """The distinct values up to rounding, and for each entry the index of its value."""
    ordered = np.sort(energies, axis=None)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > SAME_ENERGY]
    return distinct, np.searchsorted(distinct, energies, "right") - 1


def closure(seeds: Array, links: Array) -> Array:
    """Everything that can be reached from `seeds`, where links[to, from] says what leads where."""
    while not np.array_equal(grown := seeds | links[:, seeds].any(axis=1), seeds):
        seeds = grown
    return seeds


def diagonalise(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors that keep apart what the matrix does not couple, even where it is degenerate."""
    energies, vectors = np.zeros(len(matrix)), np.zeros_like(matrix, dtype=complex)
    links = np.abs(matrix) > NEGLIGIBLE
    for block in {tuple(np.flatnonzero(closure(seed, links))) for seed in np.eye(len(matrix), dtype=bool)}:
        energies[list(block)], vectors[np.ix_(block, block)] = np.linalg.eigh(matrix[np.ix_(block, block)])
    leading = vectors[(np.abs(vectors) > 1e-6).argmax(axis=0), np.arange(len(matrix))]
    return energies, vectors * (np.abs(leading) / leading)  # the same phases on any machine, for checkpoints


class Eigenbasis:
    """The eigenbasis of the mean-field Hamiltonian, and the couplings split into *parts* j.

    Part j has a `side`, a `carrier` matrix C_j and an eigenoperator B_j of the impurity Hamiltonian, which adds the
    energy `quantum[j]`. `moments[j, k]` is ⟨B_j B_k⟩, and `adjoint_moments[j, k]` is ⟨B_j† B_k⟩.
    """

    def __init__(self, problem: Problem) -> None:
        self.size = problem.spins.size
        self.energies, self.vectors = diagonalise(problem.hamiltonian)
        levels, states = diagonalise(problem.impurity_hamiltonian)
        quanta, group = group_energies(np.subtract.outer(levels, levels))
        parts = []
        for product in problem.products if problem.impurity_density else ():
            matrix = states.conj().T @ product.impurity @ states
            matrix = matrix * significant(matrix)
            parts += [(product, quanta[index], matrix * (group == index)) for index in np.unique(group[matrix != 0])]

        self.plugin = np.array([product.plugin for product, _, _ in parts], dtype=str)
        self.side = np.array([product.side for product, _, _ in parts], dtype=int)
        self.quantum = np.array([quantum for _, quantum, _ in parts])
        self.carrier = np.reshape([self.rotate(product.carrier) for product, _, _ in parts], (-1, self.size, self.size))
        impurity = np.reshape([matrix for _, _, matrix in parts], (-1, len(levels), len(levels)))
        weighted = states.conj().T @ problem.impurity_state @ states
        self.moments = np.einsum("jmn,knm->jk", weighted @ impurity, impurity)
        self.adjoint_moments = np.einsum("jnm,knm->jk", impurity.conj(), impurity @ weighted)
        # Whatever is linear in B_j and belongs to j's side lies in the range of this projector.
        sided = np.eye(2)[self.side][:, :, None, None] * impurity[:, None]
        sided = sided.reshape(len(parts), 2 * len(levels) ** 2)
        self.independent = sided @ np.linalg.pinv(sided, 1e-12)

    def rotate(self, matrix: Array) -> Array:
        """A carrier matrix, or a stack of them, in this basis."""
        rotated = self.vectors.conj().T @ matrix @ self.vectors
        return rotated * significant(rotated)

    @property
    def by_form(self) -> Array:
        """Shape (3, j, k): which of F_ee, F_eh and F_hh goes with two parts."""
        return np.add.outer(self.side, self.side) == np.arange(3)[:, None, None]

    @cached_property
    def elements(self) -> Array:
        """An orthonormal basis of the Hermitian matrices, so that a density is a real vector p_i = Tr(E_i P)."""
        units = np.eye(self.size**2).reshape(-1, self.size, self.size)
        row, column = np.indices((self.size, self.size)).reshape(2, -1, 1, 1)
        factor = np.select([row < column, row > column], [1 / np.sqrt(2), 1j / np.sqrt(2)], 0.5)
        return factor * units + factor.conj() * units.transpose(0, 2, 1)

    def coordinates(self, matrices: Array) -> Array:
        """Tr(E_i X) for matrices X of shape (..., size, size), with i as the first axis."""
        return np.tensordot(self.elements, matrices, ((2, 1), (-2, -1)))

    def action(self, generator: Array) -> Array:
        """The real matrix of P → G P + P G† on the coordinates."""
        return 2 * self.coordinates(generator @ self.elements).real
