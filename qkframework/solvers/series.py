"""The solution of dX/dt = L X + S(t) as a Chebyshev series.

    X(t) = Σ_n c_n(ρt) φ_n        c_n(x) = 2(n+1) J_{n+1}(x)/x        φ_{n+1} = φ_{n-1} + (2/ρ)(L φ_n + s_n)

with φ_0 = X(0), φ_{-1} = 0 and S(t) = Σ_n c_n(ρt) s_n. With ρ above L's fastest frequency it takes about one term
per radian, and one set of terms gives X at every time of the segment.
"""

import cmath
import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numba
import numpy as np

from qkframework.base.constants import Array
from qkframework.execution.threads import available_cores
from qkframework.solvers import kernel
from qkframework.solvers.pairs import TILE, Pairs, copy_between, places_in_strips, tile_count
from qkframework.solvers.simd import WIDTH, aligned_zeros

# Terms may grow by this factor before cancellation starts to cost digits that matter.
_PLANNED_GROWTH = 1e3
_RUNAWAY_GROWTH = 1e7
_TRUNCATION = 1e-14
_PAIRS_PER_PART = 100_000  # fewer are not worth waking a thread for
_MOST_PARTS = 16
_ROW_COST = 7  # starting and ending a row takes as long as so many strips
_WORK_PER_CALL = 10**8  # about a tenth of a second, after which Python sees Ctrl-C
_ONE_AT_A_TIME = threading.Lock()  # numba's fallback thread pool aborts if two threads enter it


class Runaway(Exception):
    """The terms grew too much: L has eigenvalues outside the region that the series was planned for."""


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

    def signature(self) -> list[float]:
        """For each matrix, a number of order one that moves if any entry does."""
        sums = []
        for matrix in (self.rates, self.sources, self.reader):
            left, right = (np.sin(np.arange(1, size + 1) ** 1.5) for size in matrix.shape)
            sums.append(float(left @ (matrix @ right)) / (float(np.linalg.norm(matrix.data)) or 1))
        return sums

    @cached_property
    def dense_reader(self) -> tuple[Array, Array]:
        """The readings that sum over much of x, and their factors. BLAS is faster at those than the kernel."""
        on_small_part = self.reader[:, : self.size]
        width = on_small_part.indices.max(initial=-1) + 1
        rows = np.flatnonzero(np.diff(on_small_part.indptr) > width / 8)
        return rows, on_small_part[rows][:, :width].toarray()

    @cached_property
    def arrays(self) -> tuple[tuple[Array, Array, Array], ...]:
        """The three matrices as the kernel takes them.

        By columns, so that an addition seldom waits for the last. Unsigned indices spare a check for negative ones.
        """
        rates, sources, reader = (matrix.tocsc().tocoo() for matrix in (self.rates, self.sources, self.reader))
        kept = ~(np.isin(reader.row, self.dense_reader[0]) & (reader.col < self.dense_reader[1].shape[1]))

        def with_sums(columns: Array) -> Array:
            return np.where(columns < self.size, columns, self.size + places_in_strips(columns - self.size, nodes))

        nodes = self.pairs.nodes
        entries = (
            (rates.row, with_sums(rates.col), rates.data),
            (places_in_strips(sources.row, nodes), sources.col, sources.data),
            (reader.row[kept], with_sums(reader.col[kept]), reader.data[kept]),
        )
        return tuple((rows.astype(np.uint32), columns.astype(np.uint32), data) for rows, columns, data in entries)


@attrs.frozen(eq=False)
class State:
    small: Array
    pairs: Array


def term_count(phase: Any, growth: float = 0.0) -> Any:
    """How many terms matter up to ρt = `phase`: an even number, from Debye's bound on Bessel functions."""
    phase = np.maximum(phase, 1e-14)
    count = phase * math.exp(growth + 0.5) + 40
    for _ in range(8):  # Newton's method, from above, on a convex function
        slope = np.arccosh(count / phase) - growth
        count -= (count * slope - np.sqrt(count**2 - phase**2) + math.log(_TRUNCATION)) / slope
    return 2 * np.ceil(count / 2).astype(int) + 2


def weights(phases: Array, count: int, growth: float = 0.0) -> Array:
    """c_n at each phase, shape (phases, count); zero where the term no longer matters."""
    out = np.empty((count, len(phases)))
    kernel.series_weights(phases, np.minimum(term_count(phases, growth), count), out)
    return out.T


def evaluate(terms: Array, phases: Array, growth: float, out: Array) -> None:
    """Sum the series at rising phases, a few at a time so that many outputs need no more memory."""
    counts = np.minimum(term_count(phases, growth), len(terms))
    for start in range(0, len(phases), 64):
        batch = slice(start, start + 64)
        factors = np.empty((counts[batch].max(), len(phases[batch])))
        kernel.series_weights(phases[batch], counts[batch], factors)
        out[batch] = factors.T @ terms[: len(factors)]


class Recurrence:
    """Makes the terms of one system's series."""

    def __init__(self, system: LinearSystem, threads: int, precision: Any = float) -> None:
        """`precision` is that of the pair arrays while they are worked on. The small part is always double."""
        self.system, self.precision = system, precision
        self.pairs = system.pairs.in_precision(precision)
        channels, strips, nodes = len(self.pairs.shift), len(self.pairs.weight), self.pairs.nodes
        # The parts do not depend on the threads, so neither does the order of any sum.
        parts = 2 ** int(math.log2(min(max(channels * nodes**2 // _PAIRS_PER_PART, 1), _MOST_PARTS)))
        self.threads = min(threads, available_cores(), parts)
        cost = self.pairs.first_strip + _ROW_COST * np.arange(nodes + 1)  # of the rows before each
        self._strips = aligned_zeros((channels, self.pairs.first_strip[-1], 2, 2, WIDTH), precision)
        self.work = kernel.Work(
            np.zeros((2, system.size + channels * 2 * strips * 2 * WIDTH)),
            self._strips.reshape(-1, 2, WIDTH),
            aligned_zeros((parts, 2 * len(self.pairs.form_of_term) * 2 * strips, 2, WIDTH), precision),
            aligned_zeros((parts, 2 * channels * 2 * strips, 2, WIDTH), precision),
            np.zeros((2, system.sources.indices.max(initial=0) + 1)),
            np.searchsorted(cost, np.linspace(0, cost[-1], parts + 1)),
        )
        self._no_result = np.zeros((0, 0, 1, 2, WIDTH), precision)

    def expand(
        self,
        state: State,
        radius: float,
        phase: float,
        forcing: Array | None = None,
        *,
        keep_terms: bool = False,
        final: bool = False,
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> tuple[Array, Array, State]:
        """The terms of the readings, those of x if they are to be kept, and the state at ρt = `phase`.

        `forcing` holds the s_n. A `final` segment leaves out the pair arrays, which saves a third of the traffic.
        """
        system = self.system
        count = int(term_count(phase, system.growth(radius)))
        [at_end] = weights(np.array([phase]), count, system.growth(radius))
        readings = np.zeros((count, system.reader.shape[0]))
        forcing = np.zeros((0, 0)) if forcing is None else forcing
        forcing = np.pad(forcing, ((0, count - len(forcing)), (0, 0))).copy(order="C")
        limit = _RUNAWAY_GROWTH * max(1, np.abs(state.small).max(initial=0), np.abs(forcing).sum(0).max(initial=0))
        small_end, pairs_end = np.zeros(system.size), self._no_result
        if not final:
            pairs_end = aligned_zeros((*self._strips.shape[:2], 1, 2, WIDTH), self.precision)
        batch = 2 * max(1, min(64, _WORK_PER_CALL // system.work))
        terms = np.empty((count if keep_terms else batch, system.size))
        self._begin(state)
        for first in range(0, count, batch):
            last = min(first + batch, count)
            now, made = slice(first, last), terms[first:last] if keep_terms else terms[: last - first]
            self._advance(2 / radius, kernel.Batch(at_end[now], forcing[now], readings[now], made), pairs_end)
            small_end += at_end[now] @ made
            # With damping, the terms beyond ρt go on growing, which is harmless as their weights fall faster.
            planned = math.exp(system.growth(radius) * max(0, last - phase))
            if not np.abs(made[-1]).max(initial=0) < limit * planned:
                raise Runaway
            progress(last / count)
        return readings, terms, State(small_end, self._as_tiles(pairs_end, 0))

    def derivative(self, state: State) -> tuple[State, Array]:
        """L X, and the readings of X. With ρ = 2 the series' second term is L X."""
        readings, terms = np.zeros((2, self.system.reader.shape[0])), np.empty((2, self.system.size))
        self._begin(state)
        self._advance(1.0, kernel.Batch(np.zeros(2), np.zeros((2, 0)), readings, terms), self._no_result)
        return State(terms[kernel.ODD], self._as_tiles(self._strips, kernel.ODD)), readings[kernel.EVEN]

    def _begin(self, state: State) -> None:
        """With Z[-2] = Z[0] and nothing at -1, the first pass needs no special case."""
        self.work.small[...] = 0
        self.work.small[kernel.EVEN, : self.system.size] = state.small
        self._strips[...] = 0
        copy_between(np.asarray(state.pairs, float), self._strips, kernel.EVEN, self.pairs.first_strip, True)

    def _as_tiles(self, strips: Array, slot: int) -> Array:
        tiles = np.zeros((len(strips), *self.system.pair_shape[1:]))
        copy_between(tiles, strips, slot, self.pairs.first_strip, False)
        return tiles

    def _advance(self, scale: float, batch: kernel.Batch, result: Array) -> None:
        arguments = (self.system.arrays, self.pairs, self.work, scale, batch, result.reshape(-1, 2, WIDTH))
        if self.threads <= 1:
            kernel.advance(*arguments)
        else:
            self._advance_in_parallel(arguments)
        rows, factors = self.system.dense_reader
        batch.readings[:, rows] += batch.terms[:, : factors.shape[1]] @ factors.T

    def _advance_in_parallel(self, arguments: tuple[Any, ...]) -> None:
        with _ONE_AT_A_TIME:
            before = numba.get_num_threads()
            numba.set_num_threads(min(self.threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
            try:
                kernel.advance_in_parallel(*arguments)
            finally:
                numba.set_num_threads(before)
