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
from qkframework.solvers.pairs import Pairs, aligned_zeros
from qkframework.solvers.simd import LANES

# Terms may grow by this factor before cancellation starts to cost digits that matter.
_PLANNED_GROWTH = 1e3
_RUNAWAY_GROWTH = 1e7
_TRUNCATION = 1e-14
_TILES_PER_THREAD = 1000  # fewer are not worth waking a thread for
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
        return len(self.pairs.shift), self.pairs.forms.shape[1], 2, LANES, LANES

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
    def arrays(self) -> tuple[tuple[Array, Array, Array], ...]:
        """The three matrices as the kernel takes them.

        By columns, so that an addition seldom waits for the last. Unsigned indices spare a check for negative ones.
        """
        matrices = (matrix.tocsc().tocoo() for matrix in (self.rates, self.sources, self.reader))
        return tuple((m.row.astype(np.uint32), m.col.astype(np.uint32), m.data.astype(float)) for m in matrices)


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
    out = np.zeros((len(phases), count))
    kernel.series_weights(phases, np.minimum(term_count(phases, growth), count), out)
    return out


def evaluate(terms: Array, phases: Array, growth: float, out: Array) -> None:
    """Sum the series at rising phases, a few at a time so that many outputs need no more memory."""
    for start in range(0, len(phases), 64):
        batch = phases[start : start + 64]
        count = min(int(term_count(batch[-1], growth)), len(terms))
        out[start : start + 64] = weights(batch, count, growth) @ terms[:count]


class Recurrence:
    """Makes the terms of one system's series."""

    def __init__(self, system: LinearSystem, threads: int) -> None:
        self.system = system
        channels, tiles, *tile = system.pair_shape
        blocks, pairs = len(system.pairs.weight), system.pairs
        threads = max(1, min(threads, available_cores(), channels * tiles // _TILES_PER_THREAD))
        self.work = kernel.Work(
            np.zeros((2, system.rates.shape[1])),
            aligned_zeros((channels, tiles, 2, *tile)),
            aligned_zeros((threads, 2, len(pairs.form_of_term), 2, blocks, 2, LANES)),
            aligned_zeros((threads, 2, channels, 2, blocks, 2, LANES)),
            np.rint(blocks * np.sqrt(np.linspace(0, 1, threads + 1))).astype(int),
        )
        self._no_result = np.zeros((0, 0, *tile))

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
        end = State(np.zeros(system.size), self._no_result if final else aligned_zeros(system.pair_shape))

        batch = 2 * max(1, min(32, _WORK_PER_CALL // system.work))
        terms = np.empty((count if keep_terms else batch, system.size))
        self._begin(state)
        for first in range(0, count, batch):
            last = min(first + batch, count)
            now, made = slice(first, last), terms[first:last] if keep_terms else terms[: last - first]
            self._advance(2 / radius, at_end[now], forcing[now], readings[now], made, end.pairs)
            end.small[...] += at_end[now] @ made
            # With damping, the terms beyond ρt go on growing, which is harmless as their weights fall faster.
            planned = math.exp(system.growth(radius) * max(0, last - phase))
            if not np.abs(made[-1]).max(initial=0) < limit * planned:
                raise Runaway
            progress(last / count)
        return readings, terms, end

    def derivative(self, state: State) -> tuple[State, Array]:
        """L X, and the readings of X. With ρ = 2 the series' second term is L X."""
        readings, terms = np.zeros((2, self.system.reader.shape[0])), np.empty((2, self.system.size))
        self._begin(state)
        self._advance(1.0, np.zeros(2), np.zeros((2, 0)), readings, terms, self._no_result)
        return State(terms[kernel.ODD], self.work.pairs[:, :, kernel.ODD]), readings[kernel.EVEN]

    def _begin(self, state: State) -> None:
        """With Z[-2] = Z[0] and nothing at -1, the first pass needs no special case."""
        self.work.small[...] = 0
        self.work.small[kernel.EVEN, : self.system.size] = state.small
        self.work.pairs[:, :, kernel.EVEN] = state.pairs
        self.work.pairs[:, :, kernel.ODD] = 0

    def _advance(self, scale: float, *arrays: Array) -> None:
        arguments = (self.system.arrays, self.system.pairs, self.work, scale, *arrays)
        if len(self.work.sums) == 1:
            kernel.advance(*arguments)
            return
        with _ONE_AT_A_TIME:
            numba.set_num_threads(len(self.work.sums))
            kernel.advance(*arguments)
