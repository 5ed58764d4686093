"""A problem's spin matrices in the basis in which each element has one frequency."""

from functools import cached_property

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import diagonalise, in_basis, significant
from qkframework.contracts.blocks.jumps import NodeJumps
from qkframework.contracts.problem import Problem
from qkframework.physics.spin_terms import SpinTerm


class Eigenbasis:
    """The eigenbasis of the mean-field Hamiltonian, with the parts j of `problem.scattering` written in it.

    `covariance[j, k]` is M_jk over `scale`, and `adjoint_covariance[j, k]` is the same for B_j† and B_k.
    """

    def __init__(self, problem: Problem) -> None:
        self.size = problem.spins.size
        self.energies, self.vectors = diagonalise(problem.hamiltonian)
        parts = problem.scattering
        self.plugin, self.side, self.quantum = parts.plugin, parts.side, parts.quantum
        self.carrier = np.reshape([self.rotate(carrier) for carrier in parts.carrier], (-1, self.size, self.size))
        self.scale, self.independent = parts.scale, parts.independent
        self.covariance = parts.covariance / parts.scale
        self.adjoint_covariance = self.covariance[parts.adjoint]
        self.sources = np.tensordot(self.by_form * self.covariance, self.carrier, 1)  # Σ_k M_jk C_k: (f, j, m, n)
        self.relaxation = SpinTerm.of(-self.rotate(problem.jump_rate) / 2, self.rotate(problem.jump_operators))
        # Jump operators whose rate depends on the node, as that rate and the term for a rate of one.
        self.node_jumps = [
            (term.rates, SpinTerm.of_jumps(self.rotate(term.operators))) for term in problem.terms_of(NodeJumps)
        ]
        # Each time-dependent Hamiltonian f(t) A that is on at some time of the run, as the term for f = 1.
        self.modulations = [
            SpinTerm.of(self.rotate(term.matrix) / (1j * HBAR))
            for term in problem.modulations_between(problem.start, problem.stop)
        ]

    def rotate(self, matrix: Array) -> Array:
        """A carrier matrix, or a stack of them, in this basis."""
        return in_basis(self.vectors, matrix)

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

    def action_of(self, term: SpinTerm) -> Array:
        """The real matrix of a spin term on the coordinates."""
        changes = self.elements.reshape(self.size**2, -1) @ term.on_matrices.T
        action = self.coordinates(changes.reshape(self.elements.shape)).real
        return action * significant(action)
