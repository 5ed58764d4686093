"""The coherence Y in the Laplace domain.

q^j_xb(t) = (1/iħ) ∫ exp(-i(e_b + φ)τ/ħ) Σ_f F_f(b,x) to_q[f, j] Y_x(t - τ) dτ, summed over a few *modes*. Each mode
has φ = λ - ν_j, with an eigenvalue λ of H - (iħ/2)(Γ_b + Σ L†L), and f picks F_ee, F_eh or F_hh.
"""

import math

import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.contracts import blocks
from qkframework.contracts.grid import even_cells
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.quantum_kinetic.channels import eigenvectors
from qkframework.levels.quantum_kinetic.laplace.grid import PanelGrid
from qkframework.levels.quantum_kinetic.laplace.light import LitTimes

_PERIOD = 1.6  # of the Fourier series, over the duration
_NEIGHBOURS = np.arange(-2, 4)  # among which it is interpolated


def obstacle(problem: Problem) -> str:
    """Why the Laplace domain does not suit a problem's equations; empty if it does."""
    if problem.has(blocks.Custom) or problem.modulations_between(problem.start, problem.stop):
        return "a term depends on time, or is a Custom block"
    if problem.grid_points or problem.time_step:
        return "numerics.grid_points or numerics.time_step is set, and it has neither a grid nor steps"
    grid = PanelGrid.coarse(problem, np.empty(0), smallest=1e-3, order=4)
    by_panel = grid.losses[grid.nodes.bright_count :].reshape(len(grid.panels), grid.order, -1)
    if np.abs(by_panel - by_panel[:, :1]).max() > 1e-9:
        return "a loss changes with the kinetic energy, other than at its edges"
    return ""


def damped_hamiltonian(basis: Eigenbasis, loss: Array) -> Array:
    """H - (iħ/2)(Γ + Σ L†L) in the eigenbasis, for Γ in the basis of `Spins`."""
    return np.diag(basis.energies) + 1j * HBAR * (basis.relaxation.on_spinors - basis.rotate(loss) / 2)


def modes(basis: Eigenbasis, loss: Array) -> tuple[Array, Array]:
    """Each mode's φ, and its to_q of shape (mode, f, j, m, n)."""
    levels, right = eigenvectors(damped_hamiltonian(basis, loss))
    projectors = np.einsum("ml,ln->lmn", right, np.linalg.inv(right))
    shifts, mode = np.unique(np.subtract.outer(levels, basis.quantum).round(10), return_inverse=True)
    belongs = mode.reshape(len(levels), -1) == np.arange(len(shifts))[:, None, None]  # (mode, λ, j)
    return shifts, np.einsum("ulj,lmk,fjkn->ufjmn", belongs, projectors, basis.sources, optimize=True)


class Coherence:
    """Y_x(z) = G_x(z) i D_x(z)/ħ, where 1/G_x = z + γ_x + i H_x/ħ + Σ_x(z).

    Transitions out of the node x give γ_x, and the correlations give

    Σ_x(z) = (1/ħ²) Σ_b w_b Σ_modes Σ_fj F_f(b,x) C_j to_q[f, j] / (z + i(e_b + φ)/ħ)
    """

    def __init__(self, problem: Problem, basis: Eigenbasis) -> None:
        self.problem, self.basis = problem, basis
        self.grid = PanelGrid.coarse(problem, np.empty(0), smallest=1.0, order=8)  # enough for the form factors
        nodes = self.grid.nodes
        self.weighted_forms = nodes.form_factors()[:, nodes.bright] * nodes.weight  # (f, x, b)
        self.damping = problem.coherence_damping(even_cells(problem) if problem.has(blocks.Transitions) else nodes)

    def response(self, z: Array, dipoles: Array) -> Array:
        """Y for the drives D = `dipoles`, of shape (z, spin). The shape is (z, bright node, spin)."""
        basis, nodes = self.basis, self.grid.nodes
        bright, identity = nodes.bright_count, np.eye(basis.size)
        inverse = np.zeros((len(z), bright, basis.size, basis.size), dtype=complex)
        for x in range(bright):
            hamiltonian = nodes.energy[x] * identity + damped_hamiltonian(basis, self.grid.losses[x])
            inverse[:, x] = np.multiply.outer(z + self.damping[x], identity) + 1j * hamiltonian / HBAR
        for group in self.grid.groups:
            if group.panels is None:
                continue
            forms = self.weighted_forms[:, :, group.nodes]
            for shift, to_q in zip(*modes(basis, group.loss), strict=True):
                sums = np.tensordot(group.panels.means(1j * HBAR * z - shift), forms, (1, 2))  # (z, f, x)
                feedback = np.einsum("jlm,fjmn->fln", basis.carrier, to_q)
                inverse += basis.scale / (1j * HBAR) * np.tensordot(sums, feedback, (1, 0))
        drives = nodes.oscillator_amplitude[:, None] * (dipoles @ basis.vectors.conj())[:, None]
        return np.linalg.solve(inverse, 1j * drives[..., None] / HBAR)[..., 0] @ basis.vectors.T

    def susceptibility(self, energies: Array, dipole: Array) -> Array:
        """Σ_x D_x† Y_x for the drive `dipole`, at complex energies above the real axis."""
        coherence = self.response(-1j * energies / HBAR, np.tile(dipole, (len(energies), 1)))
        return coherence @ dipole.conj() @ self.grid.nodes.oscillator_amplitude

    def at(self, times: Array, lit: LitTimes) -> Array:
        """Y at times well after the light, as a Fourier series in all the frequencies that it can hold."""
        from scipy.signal import czt  # slow to import

        problem = self.problem
        period, (lowest, highest, margin) = _PERIOD * problem.duration, _band(problem)
        damping = math.log(100 / problem.tolerance) / period  # so that little is left of Y after one period
        spacing = 2 * math.pi / period
        energy = np.arange(lowest, highest, HBAR * spacing)
        z = damping - 1j * energy / HBAR

        # D(z) = Σ_t exp(-zt) D(t) dt, with t counted from the start, for evenly spaced z.
        ratio, first = np.exp(1j * spacing * lit.step), np.exp(z[0] * lit.step)
        drives = lit.step * czt(problem.drive(lit.times), len(z), ratio, first, axis=0)
        window = _smooth_step((energy - lowest) / margin) * _smooth_step((highest - energy) / margin)
        batches = np.array_split(np.arange(len(z)), len(z) // 2000 + 1)
        spectrum = np.concatenate([self.response(z[batch], drives[batch] * window[batch, None]) for batch in batches])

        # The sum is taken at even times. Without its middle frequency, it varies slowly enough to be interpolated.
        count, middle, delays = fft.next_fast_len(6 * len(z)), len(z) // 2, times - problem.start
        before, share = np.divmod(delays * count / period, 1)
        near = before.astype(int)[:, None] + _NEIGHBOURS  # (time, neighbour)
        lagrange = np.vander(share, len(_NEIGHBOURS)) @ np.linalg.inv(np.vander(_NEIGHBOURS))
        weights = lagrange * np.exp(2j * math.pi * middle * near / count + z[middle] * delays[:, None]) / period
        found = np.zeros((len(times), *spectrum.shape[1:]), dtype=complex)
        for x, spin in np.argwhere(spectrum.any(axis=0)):
            found[:, x, spin] = (weights * fft.fft(spectrum[:, x, spin], count)[near]).sum(axis=1)
        return found


def memory_for_coherence(problem: Problem) -> int:
    """The bytes that `Coherence.at` takes: for each frequency, the transforms of each spin state and a long FFT."""
    lowest, highest, _ = _band(problem)
    frequencies = (highest - lowest) * _PERIOD * problem.duration / (2 * math.pi * HBAR)
    return int(frequencies * (400 + problem.spins.size * (30 + 32 * len(problem.excitons.names))))


def _band(problem: Problem) -> tuple[float, float, float]:
    """The lowest and the highest energy in Y, and the margin for states that the coupling pushes out of the band."""
    energies = np.add.outer(problem.excitons.offsets, np.linalg.eigvalsh(problem.hamiltonian))
    margin = 10 + problem.cutoff / 4
    return energies.min() - 2 * margin, energies.max() + problem.cutoff + 2 * margin, margin


def _smooth_step(x: Array) -> Array:
    return (1 + np.tanh(12 * (x - 0.5))) / 2
