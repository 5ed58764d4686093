"""The spinors of `equations`, for WIDTH samples at once: each sample has one lane of the vector registers."""

import math
from functools import lru_cache, partial
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.sampled import kernels
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.solvers import fourier
from qkframework.solvers.simd import WIDTH, aligned, aligned_zeros

_LANES = np.arange(WIDTH)[:, None]


class FastSpinors:
    """It has the methods of `equations.Spinors`, and works in the precision of `values`."""

    def __init__(
        self, motion: FreeMotion, fields: Fields, values: Array, psi: Array, sectors: Array | None = None
    ) -> None:
        (_, self._size, self._points), self._real = psi.shape, values.dtype
        self._given, self._sectors = (motion, fields), np.arange(self._size)[None] if sectors is None else sectors
        self._psi, self._spare = self._in_lanes(psi), aligned_zeros((psi[0].size, 2, WIDTH), self._real)
        self._free_motion = lru_cache(3)(partial(_free_motion, motion, self._real))
        self._oversize = 1  # a kick leaves the spinors too large by this factor, and the next `move` makes up for it

        # The shape is (cosine or sine, plugin, field, sector, state, state).
        blocks = np.array([fields.cosine, fields.sine])[..., self._sectors[:, :, None], self._sectors[:, None]]
        pairs, halved = _pairs(np.abs(blocks).sum(axis=(0, 1, 2, 3)))
        cosine, sine = _rows(blocks, pairs, halved)
        amplitudes = (cosine - 1j * sine).transpose(2, 0, 3, 1)  # (sector, plugin, row, field)
        row, field = np.nonzero(amplitudes.any(axis=(0, 1)))
        # A term's weight is Re(amplitude × exp(iνt)). These have the shape (sector, plugin, term).
        self._amplitudes, self._frequency = amplitudes[..., row, field], fields.frequency[field]
        self._kick_share = np.where(row // 4 < halved, 0.5, 1) / (2 * HBAR)
        self._enter(np.zeros(WIDTH, dtype=int))
        self._potential = kernels.Potential(
            pairs=pairs,
            order=np.array([*range(len(pairs)), *reversed(range(halved))]),
            first_term=np.searchsorted(row, np.arange(4 * len(pairs) + 1)),
            field_of_term=np.ascontiguousarray(field),
            fields=aligned(np.ascontiguousarray(values.reshape(WIDTH, -1).T)),
            weights=aligned_zeros((len(field), WIDTH), self._real),
            rows=aligned_zeros((4 * kernels.CHUNK, WIDTH), self._real),
            frequency=self._frequency,
            to_mesh=fourier.plan(math.isqrt(self._points), 1.0, self._real),
            to_waves=fourier.plan(math.isqrt(self._points), -1.0, self._real),
        )

    def move(self, duration: float) -> None:
        kernels.multiply(self._psi, *self._free_motion(duration, self._oversize), self._spare)
        self._psi, self._spare, self._oversize = self._spare, self._psi, 1

    def kick(self, time: float, duration: float) -> None:
        kernels.kick(self._psi, self._potential, self._in_kicks, time, duration)
        self._oversize = self._points

    def add_at_rest(self, spinors: Array) -> None:
        self._psi[:: self._points] += np.stack([spinors.real.T, spinors.imag.T], axis=1)

    def mix(self, matrices: Array) -> None:
        in_lanes = self._in_lanes(np.broadcast_to(matrices, (WIDTH, self._size, self._size)))
        kernels.mix(self._psi, self._size, in_lanes, self._spare)
        self._psi, self._spare = self._spare, self._psi

    def confined(self, sectors: Array, sector: Array) -> "ConfinedSpinors":
        psi = (self._psi[:, 0] + 1j * self._psi[:, 1]).T.reshape(WIDTH, self._size, self._points)
        values = self._potential.fields.T.reshape(WIDTH, -1, self._points)
        return ConfinedSpinors(*self._given, values, psi, sectors, sector)

    def spin_density(self) -> Array:
        sums = self.densities(np.arange(self._points), np.array([0, self._points]))[:, :, 0]
        return (sums[:, :, 0] + 1j * sums[:, :, 1]).transpose(2, 0, 1)

    def at_rest(self) -> Array:
        return self._psi[:: self._points].transpose(2, 0, 1).astype(float, order="C").view(complex)[..., 0]

    def densities(self, waves: Array, bounds: Array) -> Array:
        sums = np.zeros((self._sectors.size, self._sectors.size, len(bounds) - 1, 2, WIDTH), self._real)
        kernels.densities(self._psi, self._sectors, self._is_in, waves, bounds, sums.reshape(-1, 2, WIDTH))
        return sums

    def mean_of(self, matrices: Array) -> Array:
        kernels.multiply(self._psi, *_by_element(matrices, self._real), self._spare)
        return np.einsum("ipl,ipl->l", self._psi, self._spare)

    def energies(self, time: float) -> tuple[Array, Array]:
        sums = np.empty((len(self._frequency), WIDTH), self._real)
        kernels.overlaps(self._psi, self._spare, self._potential, sums)
        found = np.einsum("plt,tl->lp", (self._in_energies * np.exp(1j * self._frequency * time)).real, sums)
        return found[:, :-1], found[:, -1]

    def _enter(self, sector: Array) -> None:
        """Give each lane the potential of its sector."""
        self._sector, self._is_in = sector, (sector == np.arange(len(self._sectors))[:, None]).astype(self._real)
        amplitudes = self._amplitudes[sector].transpose(1, 0, 2)  # (plugin, lane, term)
        self._in_kicks = np.ascontiguousarray((amplitudes.sum(axis=0) * self._kick_share).T)
        self._in_energies = np.array([*amplitudes, -1j * self._frequency * amplitudes.sum(axis=0)]) / self._points

    def _in_lanes(self, values: Array) -> Array:
        """From complex numbers of shape (sample, ...) to the shape (number, Re or Im, sample)."""
        flat = values.reshape(WIDTH, -1).T
        return aligned(np.ascontiguousarray(np.stack([flat.real, flat.imag], axis=1)), self._real)


class ConfinedSpinors(FastSpinors):
    """Each sample holds only the spin states of its own sector (see `sectors`). From outside they seem to have all."""

    def __init__(
        self, motion: FreeMotion, fields: Fields, values: Array, psi: Array, sectors: Array, sector: Array
    ) -> None:
        self._first = ..., sectors[0, :, None], sectors[0]  # all sectors move as this one does
        motion = attrs.evolve(motion, matrices=motion.matrices[self._first])
        super().__init__(motion, fields, values, psi[_LANES, sectors[sector]], sectors)
        self._enter(sector)

    def mix(self, matrices: Array) -> None:
        columns = matrices.swapaxes(1, 2)[_LANES, self._sectors[self._sector]].swapaxes(1, 2)
        blocks = columns[:, self._sectors]  # into each sector; only one is not zero
        self._enter(np.abs(blocks).sum(axis=(2, 3)).argmax(axis=1))
        super().mix(blocks[_LANES[:, 0], self._sector])

    def at_rest(self) -> Array:
        spinors = np.zeros((WIDTH, self._sectors.size), dtype=complex)
        spinors[_LANES, self._sectors[self._sector]] = super().at_rest()
        return spinors

    def mean_of(self, matrices: Array) -> Array:
        return super().mean_of(matrices[self._first])


def _free_motion(motion: FreeMotion, precision: Any, duration: float, oversize: int) -> tuple[Array, Array]:
    return _by_element(motion.over(duration) / oversize, precision)


def _by_element(matrices: Array, precision: Any) -> tuple[Array, Array]:
    """Matrices of shape (wave, state, state), as `kernels.multiply` takes them."""
    elements = np.ascontiguousarray(np.argwhere(matrices.any(axis=0) | np.eye(matrices.shape[1], dtype=bool)))
    return elements, np.ascontiguousarray(matrices[:, *elements.T].T, np.result_type(precision, np.complex64))


def _pairs(coupled: Array) -> tuple[Array, int]:
    """The pairs of states that a kick turns, and how many of the first ones it turns in two halves.

    The middle of a kick turns each state once, with the diagonal of V. Other flips go in halves before and after it.
    """
    middle, halved, free = list[Any](), list[Any](), set(range(len(coupled)))
    for pair in np.argwhere(np.triu(coupled, 1)).tolist():
        (middle if free.issuperset(pair) else halved).append(pair)
        free -= {state for pair in middle for state in pair}
    return np.array([*halved, *middle, *([state, state] for state in sorted(free))]), len(halved)


def _rows(matrices: Array, pairs: Array, halved: int) -> Array:
    """From the shape (..., state, state) to (..., row), with four rows for each pair."""
    (i, j), in_middle = pairs.T, np.arange(len(pairs)) >= halved
    diagonal = matrices[..., i, i].real * in_middle, matrices[..., j, j].real * (in_middle & (i != j))
    flip = matrices[..., i, j] * (i != j)
    rows = np.stack([*diagonal, flip.real, flip.imag], axis=-1)
    return rows.reshape(*matrices.shape[:-2], 4 * len(pairs))
