"""Real sparse matrices, written as complex equations between named variables."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from qkframework.base.constants import Array
from qkframework.contracts.layout import Layout
from qkframework.solvers.pairs import TILE


@attrs.frozen(eq=False)
class Positions:
    """Where the entries of an array sit in a flat real vector. The imaginary parts, if any, are `gap` further."""

    index: Array
    gap: int = 0

    def __getitem__(self, key: Any) -> "Positions":
        return Positions(self.index[key], self.gap)

    def __iter__(self) -> Iterator["Positions"]:
        return (Positions(index, self.gap) for index in self.index)

    @classmethod
    def of(cls, layout: Layout) -> dict[str, "Positions"]:
        views = layout.unpack(np.arange(layout.size, dtype=float))
        return {name: cls(view.real.astype(int), int(np.iscomplexobj(view))) for name, view in views.items()}

    @classmethod
    def in_packs(cls, count: int, nodes: int, start: int = 0) -> tuple["Positions", int]:
        """The kernel's sources or sums, shape (count, row or column, nodes), and how many reals they take."""
        blocks = math.ceil(nodes / TILE)
        packs = np.arange(count * 2 * blocks * 2 * TILE).reshape(count, 2, blocks, 2, TILE)
        return cls(start + packs[..., 0, :].reshape(count, 2, blocks * TILE)[..., :nodes], TILE), packs.size


class Matrix:
    """Collects the terms `target += value · source`. A real target takes the real part."""

    def __init__(self) -> None:
        self._entries = [(np.empty(0, int), np.empty(0, int), np.empty(0))]

    def add(self, target: Positions, source: Positions, values: Any) -> None:
        """All three broadcast against each other; terms with the same target and source are summed."""
        rows, columns, values = (a.ravel() for a in np.broadcast_arrays(target.index, source.index, values))
        parts = [[values.real, -values.imag], [values.imag, values.real]]  # to and from a real or an imaginary part
        for to, origin in np.ndindex(2 if target.gap else 1, 2 if source.gap else 1):
            kept = np.flatnonzero(np.abs(parts[to][origin]) > 1e-14 * np.abs(values))
            self._entries.append(
                (rows[kept] + to * target.gap, columns[kept] + origin * source.gap, parts[to][origin][kept])
            )

    def couple(self, target: Positions, source: Positions, matrix: Array, factor: Any = 1.0) -> None:
        """target[i] += matrix[i, j] · factor · source[j], where the three broadcast along a last axis."""
        rows, columns = np.nonzero(np.abs(matrix) > 1e-13 * np.abs(matrix).max(initial=0))
        self.add(target[rows], source[columns], matrix[rows, columns, None] * factor)

    def build(self, rows: int, columns: int) -> sparse.csr_array:
        down, across, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (down, across)), shape=(rows, columns))
        matrix.sum_duplicates()  # SciPy 1.13.0 does not do so by itself
        matrix.eliminate_zeros()
        return matrix
