"""A linear system and its state, rearranged for the compiled kernel and shared out among threads."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qkframework.base.constants import Array
from qkframework.execution.threads import Crew
from qkframework.solvers import kernel
from qkframework.solvers.counters import new_counters
from qkframework.solvers.linear_system import LinearSystem, State
from qkframework.solvers.pairs import copy_between, places_in_strips
from qkframework.solvers.products import in_runs, with_room
from qkframework.solvers.simd import WIDTH, aligned_zeros

_PAIRS_PER_PART = 100_000  # fewer are not worth waking a thread for
_ROWS_PER_PART = 100  # each part makes all sources for itself, which fewer rows would not repay
_MOST_PARTS = 16
_ROW_COST = 3  # starting and ending a row takes as long as so many strips


class Workspace:
    def __init__(self, system: LinearSystem, threads: int, precision: Any) -> None:
        """`precision` is that of the pair arrays while they are worked on. The small part is always double."""
        self.system, self.precision = system, precision
        self.pairs = system.pairs.in_precision(precision)
        channels, terms = len(self.pairs.shift), len(self.pairs.form_of_term)
        nodes, strips = self.pairs.nodes, len(self.pairs.weight)

        # The parts do not depend on the threads, so neither does the order of any sum.
        most = min(channels * nodes**2 // _PAIRS_PER_PART, max(nodes // _ROWS_PER_PART, 2), _MOST_PARTS)
        parts = 2 ** int(math.log2(max(most, 1)))
        self.crew = Crew(min(threads, parts))
        cost = self.pairs.first_strip + _ROW_COST * np.arange(nodes + 1)  # of the rows before each

        # One matrix gives all effects of the sums: first on the readings, then on x.
        self.reading_room = with_room(system.reader.shape[0])
        spare_rows = sparse.csr_array((self.reading_room - system.reader.shape[0], system.reader.shape[1]))
        feedback = sparse.vstack([system.reader, spare_rows, system.rates], "csr")[:, system.size :].tocoo()
        rates, reader = (matrix[:, : system.size].tocoo() for matrix in (system.rates, system.reader))
        drive = system.sources.tocoo()
        self._matrices = (
            in_runs(rates.row, rates.col, rates.data),
            in_runs(reader.row, reader.col, reader.data),
            in_runs(places_in_strips(drive.row, nodes), drive.col, drive.data, precision),
            in_runs(feedback.row, places_in_strips(feedback.col, nodes), feedback.data, precision),
        )

        # The kernel has a shorter loop for channels that belong to spins along z, if nothing is damped.
        real_sources = system.fed_sources(np.ones(system.size))[..., 0].any(axis=1)
        self.only_imaginary = ~(self.pairs.damped | real_sources | system.read_sums[:, kernel.COLUMN, 0])

        affected = max(self.reading_room, feedback.row.max(initial=0) + 1)
        self._strips = aligned_zeros((channels, self.pairs.first_strip[-1], 2, 2, WIDTH), precision)
        self._work = kernel.Work(
            is_swept=np.ones(channels, dtype=bool),
            only_imaginary=self.only_imaginary,
            small=aligned_zeros((2, with_room(system.size))),
            pairs=self._strips.reshape(-1, 2, WIDTH),
            first_row=np.searchsorted(cost, np.linspace(0, cost[-1], parts + 1)),
            shared=aligned_zeros((2, with_room(drive.col.max(initial=-1) + 1)), precision),
            sources=aligned_zeros((parts, terms * 2 * strips * 2, 2, WIDTH), precision),
            sums=aligned_zeros((parts, channels * 2 * strips * 2 + 1, 2, WIDTH), precision),  # the last is room
            effects=aligned_zeros((parts, 2, with_room(affected)), precision),
        )

    def begin(self, state: State, channels: Array | None = None) -> None:
        """Make `state` the term 0. With Z[-2] = Z[0] and nothing at -1, the first pass needs no special case.

        If `channels` marks some, the others count as zero.
        """
        self._work.is_swept[...] = True if channels is None else channels
        self._work.small[...] = 0
        self._work.small[kernel.EVEN, : self.system.size] = state.small
        self._strips[...] = 0
        copy_between(np.asarray(state.pairs, float), self._strips, kernel.EVEN, self.pairs.first_strip, True)

    def advance(self, batch: kernel.Batch, total: Array | None = None) -> None:
        """Make a batch of terms. Those of the pair arrays are added to `total`, with the batch's weights."""
        result = np.zeros((0, 2, WIDTH), self.precision) if total is None else total.reshape(-1, 2, WIDTH)
        parts = len(self._work.sums)
        passes = kernel.Passes(begun=new_counters(1), taken=new_counters(parts), done=new_counters(parts))

        def release() -> None:
            """If thread 0 is interrupted, the others find all passes begun and taken."""
            passes.taken[...] = passes.begun[...] = len(batch.weights)

        pairs = self.pairs.scaled(batch.scale)
        self.crew.run(partial(kernel.advance, *self._matrices, pairs, self._work, batch, result, passes), release)

    @property
    def largest_entry(self) -> float:
        """Of the latest odd term of x."""
        return float(np.abs(self._work.small[kernel.ODD]).max())

    def new_total(self) -> Array:
        return aligned_zeros((*self._strips.shape[:2], 1, 2, WIDTH), self.precision)

    def as_tiles(self, total: Array | None = None) -> Array:
        """The pair arrays in `total`, or else their latest odd term, as a State holds them."""
        strips, slot = (self._strips, kernel.ODD) if total is None else (total, 0)
        tiles = np.zeros(self.system.pair_shape)
        copy_between(tiles, strips, slot, self.pairs.first_strip, False)
        return tiles
