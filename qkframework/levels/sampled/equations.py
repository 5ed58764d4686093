"""The equation of the level `sampled` as it is written. `solver = "plain"` runs it, and `fast` is tested against it.

    iħ dψ/dt = [E(K) + H + H(K) - iħΓ(K)/2] ψ + V(R, t) ψ - D(t)          V(R, t) = Σ_f M_f(t) field_f(R)

ψ is the spinor of the exciton's centre of mass. The bracket acts on each plane wave K by itself, the potential V on
each point R of the mesh, and the light D on K = 0 alone. `ensemble.fields` gives the spin matrices M_f, and draws the
fields of each sample. A time step is half a free motion under the bracket, a kick by V, and half a free motion.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import attrs
import numpy as np
from scipy import fft
from scipy.linalg import expm

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import WaveVectorHamiltonian
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields


@attrs.frozen(eq=False)
class FreeMotion:
    """The bracket, on the spin states that the run reaches. Many plane waves share one spin matrix."""

    kinetic: Array  # E(K), shape (wave,)
    matrices: Array  # the different H + H(K) - iħΓ(K)/2 that there are, shape (kind, state, state)
    kind: Array  # of each wave

    @classmethod
    def of(cls, problem: Problem, box: Box, states: Array) -> "FreeMotion":
        node = box.cells() + 1  # a plane wave has the loss of its cell, and K = 0 that of the bright node
        node[0] = 0
        at_nodes = problem.hamiltonian - 0.5j * HBAR * problem.total_loss(box.nodes(problem.excitons))
        matrices, kind = np.unique(at_nodes, axis=0, return_inverse=True)
        kind = kind.ravel()[node]
        if problem.has(WaveVectorHamiltonian):
            matrices, kind = matrices[kind] + problem.wave_vector_hamiltonian(*box.wave_vectors()), np.arange(len(kind))
        return cls(box.kinetic_energy().ravel(), matrices[:, states[:, None], states], kind)

    @property
    def at_rest(self) -> Array:
        """The spin matrix of K = 0."""
        return self.matrices[self.kind[0]]

    def over(self, duration: float) -> Array:
        """exp(-i [..] duration/ħ), shape (wave, state, state)."""
        phases = np.exp(-1j * duration / HBAR * self.kinetic)
        return phases[:, None, None] * expm(-1j * duration / HBAR * self.matrices)[self.kind]


class Spinors:
    """The spinors of several samples. ψ(R) = Σ_K psi[sample, state, K] exp(iK·R), so Σ|psi|² is the population."""

    def __init__(self, motion: FreeMotion, fields: Fields, values: Array, psi: Array) -> None:
        """`values` holds each sample's fields on the mesh, shape (sample, field, point)."""
        self.fields, self.values, self.psi = fields, values, psi
        self._free_motion = lru_cache(2)(motion.over)

    def move(self, duration: float) -> None:
        """ψ(K) ← exp(-i [..] duration/ħ) ψ(K)"""
        self.psi = np.einsum("kmn,snk->smk", self._free_motion(duration), self.psi)

    def kick(self, time: float, duration: float) -> None:
        """ψ(R) ← exp(-i V(R, time) duration/ħ) ψ(R), as the power series."""
        potential = np.einsum("fmn,sfr->smnr", self.fields.matrices(time).sum(axis=0), self.values, optimize=True)
        term = total = _transformed(fft.ifft2, self.psi)
        order = 0
        while np.abs(term).max() > 1e-14:
            order += 1
            term = -1j * duration / HBAR / order * np.einsum("smnr,snr->smr", potential, term)
            total = total + term
        self.psi = _transformed(fft.fft2, total)

    def add_at_rest(self, spinors: Array) -> None:
        """What the light gives to K = 0, shape (sample, state)."""
        self.psi[:, :, 0] += spinors

    def mix(self, matrices: Array) -> None:
        """A spin matrix for each sample, or one for all: a jump, or a turn by a time-dependent Hamiltonian."""
        self.psi = matrices @ self.psi

    def confined(self, sectors: Array, sector: Array) -> "Spinors":
        """Each sample is now in one of the `sectors` of spin states. This solver makes no use of that."""
        return self

    def spin_density(self) -> Array:
        """P = Σ_K ψ ψ†, shape (sample, state, state)."""
        return self.psi @ self.psi.conj().swapaxes(1, 2)

    def at_rest(self) -> Array:
        """ψ(K = 0), whose mean is the coherence Y, shape (sample, state)."""
        return self.psi[:, :, 0].copy()

    def densities(self, waves: Array, bounds: Array) -> Array:
        """P_mn = Σ ψ_m ψ_n* over each cell waves[bounds[c] : bounds[c + 1]], shape (m, n, cell, Re or Im, sample)."""
        psi = self.psi[:, :, waves]
        sums = np.add.reduceat(np.einsum("smk,snk->mnks", psi, psi.conj()), bounds[:-1], axis=2)
        return np.stack([sums.real, sums.imag], axis=3)

    def mean_of(self, matrices: Array) -> Array:
        """Σ_K ψ† M(K) ψ of each sample, for M of shape (wave, state, state)."""
        return np.einsum("smk,kmn,snk->s", self.psi.conj(), matrices, self.psi).real

    def energies(self, time: float) -> tuple[Array, Array]:
        """⟨V⟩, shape (sample, coupling plugin), and the power -⟨∂V/∂t⟩ that goes to the impurities."""
        psi = _transformed(fft.ifft2, self.psi)
        overlaps = np.einsum("smr,snr,sfr->sfmn", psi.conj(), psi, self.values, optimize=True) / psi.shape[2]
        energies = np.einsum("pfmn,sfmn->sp", self.fields.matrices(time), overlaps)
        return energies.real, -np.einsum("pfmn,sfmn->s", self.fields.slopes(time), overlaps).real


def _transformed(transform: Callable[..., Array], psi: Array) -> Array:
    """`fft.ifft2` goes from the plane waves to the mesh, and `fft.fft2` goes back."""
    side = math.isqrt(psi.shape[-1])
    return transform(psi.reshape(-1, side, side), norm="forward").reshape(psi.shape)
