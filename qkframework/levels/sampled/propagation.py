"""The split step: free motion among the plane waves, and a kick by the potential on the mesh."""

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.levels.sampled import kernels
from qkframework.levels.sampled.fields import Fields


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


class Propagator:
    """The spinor in one sample of the fields. Between calls, `state` holds the amplitudes of its plane waves."""

    def __init__(self, kinetic: Array, hamiltonian: Array, pairing: Pairing, frequency: Array, values: Array) -> None:
        """`kinetic` is each plane wave's energy, and `values` has the shape (field, points²)."""
        self.state = np.zeros((len(hamiltonian), *kinetic.shape), dtype=complex)
        self._spare = np.empty_like(self.state)
        self._kinetic, self._hamiltonian = kinetic, hamiltonian
        self._pairing, self._frequency, self._values = pairing, frequency, values.astype(np.float32)
        self._wanted = np.ascontiguousarray(pairing.amplitudes.any(axis=0))

    def set_step(self, step: float) -> None:
        self._step = step
        self._amplitudes = self._pairing.amplitudes.sum(axis=0) * self._pairing.shares[:, None] * step / (2 * HBAR)
        self._half, self._whole = (self._free_motion(duration) for duration in (step / 2, step))

    def advance(self, start: float, steps: int, gains: Array | None = None) -> None:
        """Take `steps` steps. `gains` is what the light adds at K = 0 in each half of each."""
        for index in range(steps + 1):
            # The half steps of free motion between two kicks are one pass.
            phases, mixing, _ = self._whole if 0 < index < steps else self._half
            self.state *= phases
            if mixing is not None:
                np.matmul(mixing, self.state.reshape(len(mixing), -1), out=self._spare.reshape(len(mixing), -1))
                self.state, self._spare = self._spare, self.state
            if gains is not None:
                halves = gains[max(2 * index - 1, 0) : 2 * index + 1]
                self.state[:, 0, 0] += halves[-1] + (self._half[2] @ halves[0] if len(halves) == 2 else 0)
            if index < steps:
                self._kick(start + (index + 0.5) * self._step)

    def energies(self, time: float) -> tuple[Array, float]:
        """⟨V⟩ of each plugin, and the power -⟨∂V/∂t⟩ that goes to the impurities."""
        on_mesh = _reals(fft.ifft2(self.state, norm="forward"))
        moments = kernels.moments(on_mesh, self._values, self._wanted, self._pairing.pairs) / self._kinetic.size
        terms = (self._pairing.amplitudes * moments).sum(axis=1) * np.exp(1j * self._frequency * time)
        return terms.real.sum(axis=1), (terms.imag @ self._frequency).sum()

    def _kick(self, time: float) -> None:
        weights = (self._amplitudes * np.exp(1j * self._frequency * time)).real.astype(np.float32, order="C")
        on_mesh = fft.ifft2(self.state, norm="forward", overwrite_x=True)
        kernels.kick(_reals(on_mesh), self._values, weights, self._pairing.pairs, self._pairing.order)
        self.state = fft.fft2(on_mesh, norm="forward", overwrite_x=True)

    def _free_motion(self, duration: float) -> tuple[Array, Array | None, Array]:
        """Phases for the state, a spin matrix unless they already hold it, and that matrix in any case."""
        energies, basis = np.linalg.eigh(self._hamiltonian)
        spin = (basis * np.exp(-1j * energies * duration / HBAR)) @ basis.conj().T
        phases = np.exp(-1j * self._kinetic * duration / HBAR)
        if np.triu(self._hamiltonian, 1).any():
            return phases, spin, spin
        return np.multiply.outer(spin.diagonal(), phases), None, spin


def _reals(spinor: Array) -> Array:
    return spinor.reshape(len(spinor), -1).view(float)
