"""The split step: free motion among the plane waves, and a kick by the potential on the mesh."""

from typing import Any

import attrs
import numpy as np
from scipy.linalg import expm

from qkframework.base.constants import HBAR, Array
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.sampled import kernels
from qkframework.solvers import fourier
from qkframework.solvers.simd import WIDTH, aligned_zeros


@attrs.frozen(eq=False)
class Pairing:
    """The potential as a sum of 2 × 2 matrices, and the order in which a kick applies them (see `kernels`)."""

    pairs: Array
    order: Array
    shares: Array  # of the step that one turn of each row covers
    amplitudes: Array  # (plugin, row, field): the weight is the real part of amplitude × exp(iνt)

    @classmethod
    def of(cls, fields: Fields) -> "Pairing":
        """The middle of a kick turns each state once, with the diagonal. Other flips go in halves around it."""
        coupled = np.triu(np.abs(fields.cosine).sum(axis=(0, 1)) + np.abs(fields.sine).sum(axis=(0, 1)), 1)
        middle, outer, free = [], [], set(range(len(coupled)))
        for pair in np.argwhere(coupled).tolist():
            if free.issuperset(pair):
                middle.append(pair)
                free.difference_update(pair)
            else:
                outer.append(pair)
        pairs = np.array([*outer, *middle, *([state, state] for state in sorted(free))])
        (i, j), inner = pairs.T, np.arange(len(pairs)) >= len(outer)
        kept = np.stack([inner, inner & (i != j), i != j, i != j], axis=-1)

        def rows(v: Array) -> Array:
            parts = np.stack([v[..., i, i].real, v[..., j, j].real, v[..., i, j].real, v[..., i, j].imag], axis=-1)
            return (parts * kept).reshape(*v.shape[:2], kept.size).swapaxes(1, 2)

        order = np.array([*range(len(pairs)), *reversed(range(len(outer)))])
        return cls(pairs, order, np.repeat(np.where(inner, 1, 0.5), 4), rows(fields.cosine) - 1j * rows(fields.sine))


@attrs.frozen(eq=False)
class FreeMotion:
    """All that acts on each plane wave by itself, on the spin states that the run reaches."""

    kinetic: Array  # of each plane wave
    matrices: Array  # the different H + H(K) - iħΓ(K)/2 that there are, shape (kind, state, state)
    kind: Array  # of each plane wave

    def over(self, duration: float) -> tuple[Array, Array]:
        """exp(-i(e + H) duration/ħ), as the indices of its elements and their values for each plane wave."""
        evolution = expm(-1j * duration / HBAR * self.matrices)
        elements = np.argwhere(evolution.any(axis=0) | np.eye(evolution.shape[1], dtype=bool))
        phases = np.exp(-1j * duration / HBAR * self.kinetic)
        return np.ascontiguousarray(elements), evolution[:, *elements.T].T[:, self.kind] * phases


class Propagator:
    """The spinors of WIDTH samples, each in its own fields. Between calls they are amplitudes of plane waves."""

    def __init__(self, motion: FreeMotion, pairing: Pairing, frequency: Array, fields: Array) -> None:
        """`fields` has the shape (field, point, sample), and the precision of the whole calculation."""
        self.size, self.points, self._motion = motion.matrices.shape[1], len(motion.kinetic), motion
        self._real, self._complex = fields.dtype, np.result_type(fields.dtype, np.complex64)
        self._psi, self._spare = (self._zeros(self.size * self.points, 2) for _ in range(2))
        side = round(self.points**0.5)
        transforms = (fourier.plan(side, sign, self._real) for sign in (1.0, -1.0))

        row, field = np.nonzero(pairing.amplitudes.any(axis=0))
        self._amplitudes, self._shares = pairing.amplitudes[:, row, field], pairing.shares[row]  # (plugin, term)
        self._frequency = frequency[field]
        first_term = np.searchsorted(row, np.arange(len(pairing.shares) + 1))
        arrays = first_term, np.ascontiguousarray(field), fields.reshape(-1, WIDTH), self._zeros(4 * kernels.CHUNK)
        self._potential = kernels.Potential(pairing.pairs, pairing.order, *arrays, self._frequency, *transforms)
        self._moments = self._zeros(len(field))

    def _zeros(self, *shape: int) -> Array:
        return aligned_zeros((*shape, WIDTH), self._real)

    @property
    def amplitudes(self) -> Array:
        """A view of the spinors, shape (state, plane wave, real or imaginary part, sample)."""
        return self._psi.reshape(self.size, self.points, 2, WIDTH)

    def set_step(self, step: float) -> None:
        self._kick_amplitudes = self._amplitudes.sum(axis=0) * self._shares * step / (2 * HBAR)
        self._free = {}
        for share in (0.5, 1.0):
            elements, values = self._motion.over(share * step)
            # Free motion that follows a kick also makes up for the factor that the two transforms leave.
            for after_kick in (False, True):
                scale = 1 / self.points if after_kick else 1
                self._free[share, after_kick] = elements, np.ascontiguousarray(scale * values, self._complex)

    def move(self, share: float, after_kick: bool) -> None:
        """Free motion for half a step or a whole one."""
        kernels.multiply(self._psi, *self._free[share, after_kick], self._spare)
        self._psi, self._spare = self._spare, self._psi

    def kick(self, time: float) -> None:
        """The potential acts for one step. The spinors stay too large by the number of points, until `move`."""
        kernels.kick(self._psi, self._potential, self._kick_amplitudes, time)

    def mix(self, matrices: Any) -> None:
        """Apply one spin matrix to each sample, shape (sample, state, state), or the same one to all."""
        flat = np.broadcast_to(matrices, (WIDTH, self.size, self.size)).reshape(WIDTH, -1).T
        in_lanes = np.ascontiguousarray(np.stack([flat.real, flat.imag], axis=1), self._real)
        kernels.mix(self._psi, self.size, in_lanes, self._spare)
        self._psi, self._spare = self._spare, self._psi

    def add_at_rest(self, spinor: Array) -> None:
        self.amplitudes[:, 0] += np.stack([spinor.real, spinor.imag], axis=1)[..., None]

    def densities(self, waves: Array, bounds: Array) -> Array:
        """Σ ψ_m ψ_n* over each cell of plane waves, shape (m × n × cell, real or imaginary part, sample)."""
        sums = np.empty((self.size**2 * (len(bounds) - 1), 2, WIDTH), self._real)
        kernels.densities(self._psi, self.size, waves, bounds, sums)
        return sums

    def spin_density(self) -> Array:
        """Σ ψ ψ† over all plane waves, shape (sample, state, state)."""
        sums = self.densities(np.arange(self.points), np.array([0, self.points]))
        return (sums[:, 0] + 1j * sums[:, 1]).T.reshape(WIDTH, self.size, self.size)

    def mean_of(self, matrices: Array) -> Array:
        """Σ ψ† M ψ over the plane waves for each sample, for M of shape (plane wave, state, state)."""
        elements = np.ascontiguousarray(np.argwhere(np.ones((self.size, self.size))))
        values = np.ascontiguousarray(matrices.reshape(self.points, -1).T, self._complex)
        kernels.multiply(self._psi, elements, values, self._spare)
        return np.einsum("ipl,ipl->l", self._psi, self._spare)

    def energies(self, time: float) -> Array:
        """⟨V⟩ of each plugin, and then the power -⟨∂V/∂t⟩ that goes to the impurities, shape (plugin + 1, sample)."""
        kernels.moments(self._psi, self._spare, self._potential, self._moments)
        weights = self._amplitudes * np.exp(1j * self._frequency * time) / self.points
        power = self._frequency * weights.imag.sum(axis=0)
        return np.concatenate([weights.real, power[None]]) @ self._moments
