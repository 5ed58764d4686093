"""The exciton's lines in the mean field, which are Lorentzians.

    χ_σσ'(E) = Σ_x |φ_x(0)/φ_1s(0)|² ⟨σ| (E_x + H - iγ_x - E)⁻¹ |σ'⟩

The sum runs over the s states. The matrix γ is the broadening, plus the damping that the blocks give to the coherence.
"""

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import Transitions
from qkframework.contracts.grid import grid_nodes, grid_points
from qkframework.contracts.problem import Problem
from qkframework.physics.nodes import Nodes

UNSEEN = 1e-9  # an oscillator strength that is a rounding error


@attrs.frozen(eq=False)
class Lines:
    """Energies are detunings in meV. They count from the middle of the lines of the problem's lights."""

    hamiltonian: Array  # of the 1s state, shape (spin, spin)
    damping: Array  # γ, shape (s state, spin, spin)
    dipoles: Array  # the |σ⟩ as columns
    offsets: Array  # E_x - E_1s
    amplitudes: Array  # φ_x(0)/φ_1s(0)
    middle: float  # the zero of the detuning, in the problem's frame

    @classmethod
    def of(cls, problem: Problem, broadening: float) -> "Lines":
        nodes, one = Nodes.build(problem.excitons), problem.spins.identity
        rates = problem.jump_rate + problem.total_loss(nodes) + np.multiply.outer(escape_rates(problem), one)
        middle = float(np.mean([light.energy for light in problem.lights]))
        return cls(
            hamiltonian=problem.hamiltonian + problem.wave_vector_hamiltonian(*np.zeros((2, 1)))[0] - middle * one,
            damping=broadening * one + HBAR / 2 * rates,
            dipoles=np.transpose([light.dipole for light in problem.lights]),
            offsets=nodes.energy,
            amplitudes=nodes.oscillator_amplitude,
            middle=middle,
        )

    @property
    def lowest(self) -> int:
        """The place of 1s among the s states."""
        return int(self.offsets.argmin())

    def modes(self, state: int, *, damped: bool = True) -> tuple[Array, Array]:
        """The eigenvalues of E_x + H - iγ for one s state, and its eigenvectors as columns."""
        if damped:
            energies, vectors = np.linalg.eig(self.hamiltonian - 1j * self.damping[state])
        else:
            energies, vectors = np.linalg.eigh(self.hamiltonian)
        return energies + self.offsets[state], vectors

    def poles(self) -> tuple[Array, Array]:
        """The complex energy of each line that the light sees, and its residue, shape (line, σ, σ')."""
        poles, residues = [], []
        for state, amplitude in enumerate(self.amplitudes):
            energies, vectors = self.modes(state)
            out, into = self.dipoles.conj().T @ vectors, np.linalg.solve(vectors, self.dipoles)
            poles.append(energies)
            residues.append(amplitude**2 * np.einsum("sm,mt->mst", out, into))
        seen = np.abs(np.concatenate(residues)).max(axis=(1, 2)) > UNSEEN
        return np.concatenate(poles)[seen], np.concatenate(residues)[seen]

    def susceptibility(self, energies: Array) -> Array:
        """χ in 1/meV, shape (energy, σ, σ')."""
        poles, residues = self.poles()
        return np.tensordot(1 / (poles - energies[:, None]), residues, 1)

    @property
    def half_width(self) -> float:
        """That of the narrowest line."""
        return float(np.min(-self.poles()[0].imag))

    @property
    def mixes(self) -> bool:
        """Whether light of one polarisation gives off the other."""
        chi = self.susceptibility(self.poles()[0].real + 1j)
        return bool(np.abs(chi * (1 - np.eye(chi.shape[1]))).max() > UNSEEN)


def escape_rates(problem: Problem) -> Array:
    """The rate in 1/ps at which Transitions blocks take excitons out of each bright node."""
    has_grid = problem.has(Transitions)
    nodes = grid_nodes(problem, grid_points(problem, phases=False)) if has_grid else Nodes.build(problem.excitons)
    return 2 * problem.coherence_damping(nodes)
