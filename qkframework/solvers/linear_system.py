"""Linear equations as the Chebyshev series takes them: sparse matrices for a small part x, and large pair arrays."""

import cmath
import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.pairs import TILE, Pairs, tile_count

# The series' terms may grow by this factor before cancellation starts to cost digits that matter.
_PLANNED_GROWTH = 1e3


@attrs.frozen(eq=False)
class State:
    small: Array
    pairs: Array


@attrs.frozen(eq=False, slots=False)
class LinearSystem:
    """dx/dt = rates @ (x, sums), with the pair arrays driven by sources @ x, and outputs reader @ (x, sums).

    Its eigenvalues have imaginary parts up to `frequency` and real parts down to -`damping`, or to the
    pairs' own damping if that is faster.
    """

    rates: Any
    sources: Any
    reader: Any
    pairs: Pairs
    frequency: float
    damping: float

    @property
    def size(self) -> int:
        return self.rates.shape[0]

    @property
    def pair_shape(self) -> tuple[int, ...]:
        return len(self.pairs.shift), tile_count(self.pairs.nodes), 2, TILE, TILE

    @property
    def work(self) -> int:
        """A measure of one term's cost: about the number of reals that it touches."""
        return 2 * math.prod(self.pair_shape) + 4 * self.rates.nnz + 1

    @cached_property
    def fastest_damping(self) -> float:
        return max(self.damping, self.pairs.fastest_damping)

    @property
    def radius(self) -> float:
        """The smallest ρ to use."""
        return 1.005 * self.frequency + self.fastest_damping + 1e-6

    def growth(self, radius: float) -> float:
        """The logarithm of the factor by which one term may exceed the one before."""
        return abs(cmath.acos(complex(self.frequency, self.fastest_damping) / radius).imag)

    def longest_phase(self, radius: float) -> float:
        """The largest ρt for which damping does not spoil the series."""
        return math.log(_PLANNED_GROWTH) / max(self.growth(radius), 1e-12)

    @cached_property
    def read_sums(self) -> Array:
        """Which sums have any effect, shape (channel, row or column, real or imaginary part)."""
        is_read = np.zeros(self.rates.shape[1], dtype=bool)
        is_read[self.rates.indices] = is_read[self.reader.indices] = True
        return self._in_any_pack(is_read[self.size :], len(self.pairs.shift))

    def fed_sources(self, entries: Array) -> Array:
        """Which sources the marked `entries` of x feed, in the shape of `read_sums`."""
        by_term = self._in_any_pack(abs(self.sources) @ entries > 0, len(self.pairs.form_of_term))
        return np.logical_or.reduceat(by_term, self.pairs.first_term[:-1])

    def driven_channels(self, state: State, forcing: Array | None) -> Array:
        """Which channels can differ from zero, from this state on."""
        entries = (state.small != 0) | (False if forcing is None else forcing.any(axis=0))
        channels = np.asarray(state.pairs.any(axis=(1, 2, 3, 4)))
        while not channels.all():
            channels |= self.fed_sources(entries).any(axis=(1, 2))
            sums = np.repeat(channels, (self.rates.shape[1] - self.size) // len(channels))
            before, entries = entries, entries | (abs(self.rates) @ np.append(entries, sums) > 0)
            if np.array_equal(before, entries):
                break
        return channels

    def _in_any_pack(self, marks: Array, count: int) -> Array:
        """For marks in the order of `Positions.in_packs`."""
        return np.asarray(marks.reshape(count, 2, math.ceil(self.pairs.nodes / TILE), 2, TILE).any(axis=(2, 4)))

    def signature(self) -> list[float]:
        """For each matrix, a number of order one that moves if any entry does."""
        sums = []
        for matrix in (self.rates, self.sources, self.reader):
            left, right = (np.sin(np.arange(1, size + 1) ** 1.5) for size in matrix.shape)
            sums.append(float(left @ (matrix @ right)) / (float(np.linalg.norm(matrix.data)) or 1))
        return sums
