"""Small matrices: which entries matter, which energies are equal, and bases that are the same on any machine."""

import numpy as np
from scipy.linalg import qr

from qkframework.base.constants import Array

SAME_ENERGY = 1e-9  # meV
NEGLIGIBLE = 1e-12


def significant(values: Array) -> Array:
    """Which entries are more than rounding errors of the largest."""
    return np.abs(values) > NEGLIGIBLE * np.abs(values).max(initial=0)


def is_scalar(matrices: Array) -> Array:
    """Whether a matrix, or each of a stack, is a multiple of the identity."""
    return np.abs(matrices - matrices[..., :1, :1] * np.eye(matrices.shape[-1])).max(axis=(-2, -1)) < NEGLIGIBLE


def in_basis(vectors: Array, matrices: Array) -> Array:
    """A matrix or a stack of them in the basis of the columns of `vectors`, with its rounding errors set to zero."""
    rotated = vectors.conj().T @ matrices @ vectors
    return rotated * significant(rotated)


def group_energies(energies: Array) -> tuple[Array, Array]:
    """The distinct values up to rounding, and for each entry the index of its value."""
    ordered = np.sort(energies, axis=None)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > SAME_ENERGY]
    return distinct, np.searchsorted(distinct, energies, "right") - 1


def closure(seeds: Array, links: Array) -> Array:
    """Everything that can be reached from `seeds`, where links[to, from] says what leads where."""
    while not np.array_equal(grown := seeds | (links @ seeds), seeds):
        seeds = grown
    return seeds


def closures(links: Array) -> Array:
    """What can be reached from each start in any number of steps, as [to, from]."""
    return closure(np.eye(len(links), dtype=bool), links)


def diagonalise(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors that keep apart what the matrix does not couple, even where it is degenerate."""
    energies, vectors = np.zeros(len(matrix)), np.zeros_like(matrix, dtype=complex)
    links = np.abs(matrix) > NEGLIGIBLE
    for block in {tuple(np.flatnonzero(closure(seed, links))) for seed in np.eye(len(matrix), dtype=bool)}:
        energies[list(block)], vectors[np.ix_(block, block)] = np.linalg.eigh(matrix[np.ix_(block, block)])
    leading = vectors[(np.abs(vectors) > 1e-6).argmax(axis=0), np.arange(len(matrix))]
    return energies, vectors * (np.abs(leading) / leading)  # the same phases on any machine, for checkpoints


def pivoted_rows(matrix: Array) -> tuple[Array, Array]:
    """The rows of `matrix`, from the one that adds most to the span of those before it, and a triangular factor.

    The factor T gives matrix[order] = Tᵀ Q, where Q has orthonormal rows. Of equally good rows the first is taken,
    so that rounding cannot change the order.
    """
    preference = np.linspace(1, 0.99, len(matrix))
    triangle, order = qr(matrix.T * preference, mode="r", pivoting=True, check_finite=False)
    return order, triangle / preference[order]
