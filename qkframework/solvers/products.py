"""Products of a sparse matrix with a vector, WIDTH entries at a time.

The equations treat all nodes alike. So most entries of their matrices lie in *runs*: along a diagonal where each node
acts on itself, down a column where one variable acts on all nodes, or along a row where all nodes act on one variable.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.jit import inner
from qkframework.solvers.simd import WIDTH, add_lanes, aligned, load, store

_SHORTEST_RUN = 3  # fewer entries are multiplied faster one by one


class Runs(NamedTuple):
    """A sparse matrix as its runs along rows, down columns and along diagonals, and then its single entries."""

    rows: Array  # where each run or single entry begins. Unsigned numbers index faster.
    columns: Array
    ends: Array  # of each of the three kinds of run
    strips: Array  # the values of the runs, shape (runs, WIDTH)
    singles: Array


def with_room(length: int) -> int:
    """A vector's length with spare places, which the last runs touch but do not change. It is a multiple of WIDTH."""
    return (math.ceil(length / WIDTH) + 1) * WIDTH


def in_runs(rows: Array, columns: Array, values: Array, precision: Any = float) -> Runs:
    """The matrix with these entries. Its vectors must have the length `with_room`."""
    rows, columns, width = rows.astype(int), columns.astype(int), int(columns.max(initial=0)) + 1 + WIDTH
    beginnings, strips = [], []
    for down, across in ((0, 1), (1, 0), (1, 1)):
        # Each entry's lane in the run that would hold it, and the place at which that run begins.
        lane = (rows if down else columns) % WIDTH
        beginning = (rows - down * lane) * width + (columns - across * lane)
        candidates, run, length = np.unique(beginning, return_inverse=True, return_counts=True)
        begins_inside = candidates % width < width - WIDTH  # a diagonal could begin left of the matrix
        is_kept = begins_inside & (length >= _SHORTEST_RUN)
        taken = is_kept[run]
        strips.append(np.zeros((is_kept.sum(), WIDTH)))
        strips[-1][np.cumsum(is_kept)[run[taken]] - 1, lane[taken]] = values[taken]
        beginnings.append(candidates[is_kept])
        rows, columns, values = rows[~taken], columns[~taken], values[~taken]

    order = np.argsort(columns, kind="stable")  # so that an addition seldom waits for the one before
    beginnings.append((rows * width + columns)[order])
    first_rows, first_columns = np.array(np.divmod(np.concatenate(beginnings), width), dtype=np.uint32)
    ends = np.cumsum([len(kind) for kind in strips]).astype(np.uint32)
    return Runs(first_rows, first_columns, ends, aligned(np.vstack(strips), precision), values[order].astype(precision))


@inner(fastmath={"contract"})
def add_product(matrix: Runs, vector: Array, scale: float, out: Array) -> None:
    """out += scale · matrix @ vector"""
    rows, columns, ends, strips, singles = matrix
    total = zero = 0.0 * load(vector, 0)
    for run in range(ends[0]):  # along a row
        total += load(strips, run) * load(vector, columns[run])
        if run + 1 == ends[0] or rows[run + 1] != rows[run]:
            out[rows[run]] += scale * add_lanes(total)
            total = zero
    for run in range(ends[0], ends[1]):  # down a column
        row = rows[run]
        store(out, row, load(out, row) + load(strips, run) * (scale * vector[columns[run]]))
    for run in range(ends[1], ends[2]):  # along a diagonal
        row = rows[run]
        store(out, row, load(out, row) + scale * load(strips, run) * load(vector, columns[run]))
    rows, columns = rows[ends[2] :], columns[ends[2] :]
    for entry in range(len(singles)):
        out[rows[entry]] += scale * singles[entry] * vector[columns[entry]]
