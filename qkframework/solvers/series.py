"""The solution of dX/dt = L X + S(t) as a Chebyshev series.

    X(t) = Σ_n c_n(ρt) φ_n        φ_{n+1} = φ_{n-1} + (2/ρ)(L φ_n + s_n)

with φ_0 = X(0), φ_{-1} = 0 and S(t) = Σ_n c_n(ρt) s_n. The c_n are in bessel.py. With ρ above L's fastest
frequency it takes about one term per radian, and one set of terms gives X at every time of the segment.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.solvers.bessel import term_count, weights
from qkframework.solvers.kernel import EVEN, ODD, Batch
from qkframework.solvers.linear_system import LinearSystem, State
from qkframework.solvers.workspace import Workspace

_RUNAWAY_GROWTH = 1e7
_WORK_PER_CALL = 10**8  # about a tenth of a second, after which Python sees Ctrl-C
_NO_FORCING = np.zeros((0, 0))


class Runaway(Exception):
    """The terms grew too much: L has eigenvalues outside the region that the series was planned for."""


class Recurrence:
    """Makes the terms of one system's series."""

    def __init__(self, system: LinearSystem, threads: int, precision: Any = float) -> None:
        self.system, self.workspace = system, Workspace(system, threads, precision)

    def expand(
        self,
        state: State,
        radius: float,
        phase: float,
        forcing: Array | None = None,
        *,
        channels: Array | None = None,
        keep_terms: bool = False,
        final: bool = False,
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> tuple[Array, Array, State]:
        """The terms of the readings, those of x if they are to be kept, and the state at ρt = `phase`.

        `forcing` holds the s_n. A `final` segment leaves out that state, which saves a third of the time.
        If `channels` marks some, the others count as zero.
        """
        system, workspace, growth = self.system, self.workspace, self.system.growth(radius)
        count = int(term_count(phase, growth, 1e-8 if workspace.precision is np.float32 and forcing is None else 1e-14))
        [at_end] = weights(np.array([phase]), count, growth)
        forcing = _NO_FORCING if forcing is None else np.ascontiguousarray(forcing)
        limit = _RUNAWAY_GROWTH * max(1, np.abs(state.small).max(initial=0), np.linalg.norm(forcing))

        per_call = 2 * max(1, min(64, _WORK_PER_CALL // system.work))
        readings = np.zeros((count, workspace.reading_room))
        terms = np.empty((count if keep_terms else per_call, system.size if keep_terms or not final else 0))
        small_end, pairs_end = np.zeros(system.size), None if final else workspace.new_total()
        workspace.begin(state, channels)
        for first in range(0, count, per_call):
            last = min(first + per_call, count)
            now, made = slice(first, last), terms[first:last] if keep_terms else terms[: last - first]
            workspace.advance(Batch(2 / radius, at_end[now], forcing[now], readings[now], made), pairs_end)
            if not final:
                small_end += at_end[now] @ made
            # With damping, the terms beyond ρt go on growing, which is harmless as their weights fall faster.
            if not workspace.largest_entry < limit * math.exp(growth * max(0, last - phase)):
                raise Runaway
            progress(last / count)
        end = State(small_end, np.empty(0) if final else workspace.as_tiles(pairs_end))
        return readings[:, : system.reader.shape[0]], terms, end

    def derivative(self, state: State) -> tuple[State, Array]:
        """L X, and the readings of X. With ρ = 2 the series' second term is L X."""
        readings, terms = np.zeros((2, self.workspace.reading_room)), np.empty((2, self.system.size))
        self.workspace.begin(state)
        self.workspace.advance(Batch(1.0, np.zeros(2), _NO_FORCING, readings, terms))
        return State(terms[ODD], self.workspace.as_tiles()), readings[EVEN, : self.system.reader.shape[0]]
