"""A linear system, while its terms are collected."""

import attrs

from qkframework.contracts.layout import Layout
from qkframework.solvers.linear_system import LinearSystem
from qkframework.solvers.pairs import Pairs, no_pairs
from qkframework.solvers.sparse import Matrix


@attrs.define(eq=False)
class SystemBuilder:
    """`frequency` and `damping` bound its eigenvalues, in 1/ps."""

    layout: Layout
    rates: Matrix = attrs.field(factory=Matrix)
    sources: Matrix = attrs.field(factory=Matrix)
    reader: Matrix = attrs.field(factory=Matrix)
    pairs: Pairs = attrs.field(factory=no_pairs)
    source_count: int = 0
    sum_count: int = 0
    frequency: float = 0.0
    damping: float = 0.0

    def allow_for_rates(self, fastest: float) -> None:
        """Gershgorin: the eigenvalues of rates that conserve the population lie in a disc around -`fastest`."""
        self.damping += 2 * fastest
        self.frequency += fastest / 2  # the corner of this box covers the disc

    def finish(self, readings: int) -> LinearSystem:
        size, columns = self.layout.size, self.layout.size + self.sum_count
        matrices = self.rates.build(size, columns), self.sources.build(self.source_count, size)
        return LinearSystem(*matrices, self.reader.build(readings, columns), self.pairs, self.frequency, self.damping)
