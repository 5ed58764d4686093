"""The split step: free motion among the plane waves, and a kick by the potential on the mesh."""

import math

import attrs
import numpy as np
from scipy import fft

from qkframework.constants import HBAR, Array
from qkframework.levels.sampled import kernels
from qkframework.levels.sampled.fields import Fields


@attrs.frozen(eq=False)
class Pairing:
    """The potential as a sum of 2 × 2 matrices, and the order in which a kick applies them (see `kernels`)."""

    pairs: Array
    order: Array
    shares: Array  # of the step, for each turn in `order`
    amplitudes: Array  # (plugin, 4 × pair, field): the real part of amplitude × exp(iνt) multiplies the field

    @classmethod
    def of(cls, fields: Fields) -> "Pairing":
        coupled = np.triu((fields.cosine != 0).any(axis=(0, 1)) | (fields.sine != 0).any(axis=(0, 1)), 1)
        alone = ~(coupled | coupled.T).any(axis=0)
        pairs = np.argwhere(coupled | np.diag(alone))
        # Pairs that have no state in common commute. The other layers go in halves around the first, for second order.
        layers: list[list[int]] = [[]]
        for index, pair in enumerate(pairs):
            if all(np.isin(pair, pairs[layer]).any() for layer in layers):
                layers.append([])
            next(layer for layer in layers if not np.isin(pair, pairs[layer]).any()).append(index)
        outer = [index for layer in layers[1:] for index in layer]
        shares = [0.5] * len(outer) + [1.0] * len(layers[0]) + [0.5] * len(outer)

        i, j = pairs.T
        memberships = np.bincount(pairs.ravel()) - alone

        def reals(matrices: Array) -> Array:
            upper, lower = (matrices[..., k, k].real / memberships[k] for k in (i, j))
            parts = [upper, *((i != j) * part for part in (lower, matrices[..., i, j].real, matrices[..., i, j].imag))]
            return np.stack(parts, axis=-1).reshape(*matrices.shape[:2], 4 * len(pairs)).swapaxes(1, 2)

        order = np.array(outer[::-1] + layers[0] + outer)
        return cls(np.ascontiguousarray(pairs), order, np.array(shares), reals(fields.cosine) - 1j * reals(fields.sine))


class Propagator:
    """The spinor in one sample of the fields. Between calls, `state` holds the amplitudes of its plane waves."""

    def __init__(self, kinetic: Array, hamiltonian: Array, pairing: Pairing, frequency: Array, values: Array) -> None:
        """`kinetic` is each plane wave's energy, and `values` has the shape (field, points²)."""
        self.state = np.zeros((len(hamiltonian), *kinetic.shape), dtype=complex)
        self._kinetic, self._hamiltonian = kinetic, hamiltonian
        self._pairing, self._frequency, self._values = pairing, frequency, values
        self._amplitudes, self._precessing = pairing.amplitudes.sum(axis=0), frequency.any()
        self._potential = np.empty((len(pairing.pairs), 4, kinetic.size))
        self._conjugates = np.empty_like(self._potential)
        self._turn_fields(0.0)

    def set_step(self, step: float) -> None:
        self._step, self._scales = step, self._pairing.shares * step / (2 * HBAR)
        self._half, self._whole = (self._free_motion(duration) for duration in (step / 2, step))

    def advance(self, start: float, steps: int, gains: Array | None = None) -> None:
        """Take `steps` steps. `gains` is what the light adds at K = 0 in each half of each."""
        for index in range(steps + 1):
            # The half steps of free motion between two kicks are one pass.
            phases, mixing, _ = self._whole if 0 < index < steps else self._half
            self.state *= phases
            if mixing is not None:
                self.state = np.tensordot(mixing, self.state, 1)
            if gains is not None:
                halves = gains[max(2 * index - 1, 0) : 2 * index + 1]
                self.state[:, 0, 0] += halves[-1] + (self._half[2] @ halves[0] if len(halves) == 2 else 0)
            if index < steps:
                self._kick(start + (index + 0.5) * self._step)

    def energies(self, time: float) -> tuple[Array, float]:
        """⟨V⟩ of each plugin, and the power -⟨∂V/∂t⟩ that goes to the impurities."""
        kernels.conjugates(_reals(fft.ifft2(self.state, norm="forward")), self._pairing.pairs, self._conjugates)
        moments = self._conjugates.reshape(-1, self._kinetic.size) @ self._values.T / self._kinetic.size
        terms = (self._pairing.amplitudes * moments).sum(axis=1) * np.exp(1j * self._frequency * time)
        return terms.real.sum(axis=1), (terms.imag @ self._frequency).sum()

    def _kick(self, time: float) -> None:
        if self._precessing:
            self._turn_fields(time)
        on_mesh = fft.ifft2(self.state, norm="forward", overwrite_x=True)
        kernels.kick(_reals(on_mesh), self._potential, self._pairing.pairs, self._pairing.order, self._scales)
        self.state = fft.fft2(on_mesh, norm="forward", overwrite_x=True)

    def _turn_fields(self, time: float) -> None:
        weights = np.ascontiguousarray((self._amplitudes * np.exp(1j * self._frequency * time)).real)
        np.matmul(weights, self._values, out=self._potential.reshape(-1, self._kinetic.size))

    def _free_motion(self, duration: float) -> tuple[Array, Array | None, Array]:
        """Phases for the state, a spin matrix unless they already hold it, and that matrix in any case."""
        energies, basis = np.linalg.eigh(self._hamiltonian)
        spin = (basis * np.exp(-1j * energies * duration / HBAR)) @ basis.conj().T
        phases = np.exp(-1j * self._kinetic * duration / HBAR)
        if np.triu(self._hamiltonian, 1).any():
            return phases, spin, spin
        return np.multiply.outer(spin.diagonal(), phases), None, spin


def _reals(spinor: Array) -> Array:
    return spinor.reshape(len(spinor), math.prod(spinor.shape[1:])).view(float)
