"""The two linear systems of a driven run, and the same two as one flat f(t, y) for a general stepper."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks.time_dependent import Modulation
from qkframework.solvers.linear_system import LinearSystem, State
from qkframework.solvers.pairs import mix_channels
from qkframework.solvers.series import Recurrence


@attrs.frozen(eq=False)
class Modulated:
    """A term f(t) L of the equations. L is a sparse matrix for each small part, and a dense one on the channels."""

    term: Modulation
    coherence: Any
    density: Any
    channels: Array
    rival_rate: float  # in 1/ps, of the other terms that do not commute with L; infinite if the level cannot tell


@attrs.frozen(eq=False)
class DrivenSystems:
    """With d = drive(t), the coherence c has the source excitation @ d, and the density Σ_k d_k injection[k] @ c."""

    coherence: LinearSystem
    density: LinearSystem
    drive: Callable[[Array], Array]  # (times, k), real
    excitation: Any
    injection: list[Any]
    initial: Array  # of the density's small part
    modulations: Sequence[Modulated] = ()


class FlatSystems:
    """y holds the coherence system, the density system and its pair arrays, in turn. Further entries are ignored."""

    def __init__(self, systems: DrivenSystems, threads: int) -> None:
        self.systems = systems
        self.coherence, self.density = Recurrence(systems.coherence, threads), Recurrence(systems.density, threads)
        self.splits = np.cumsum([systems.coherence.size, systems.density.size, math.prod(systems.density.pair_shape)])
        self.frequency = max(systems.coherence.radius, systems.density.radius)

    def watched(self, size: int) -> Array:
        """The entries whose error sets the step. The pair arrays show in the densities soon enough."""
        watched = np.ones(size, dtype=bool)
        watched[self.splits[1] : self.splits[2]] = False
        return watched

    def join(self, coherence: State, density: State) -> Array:
        return np.concatenate([coherence.small, density.small, density.pairs.ravel()])

    def split(self, state: Array) -> list[State]:
        coherence, density, pairs, _ = np.split(np.ascontiguousarray(state, dtype=float), self.splits)
        return [
            State(coherence, np.zeros(self.systems.coherence.pair_shape)),
            State(density, pairs.reshape(self.systems.density.pair_shape)),
        ]

    def derivative(self, time: float, state: Array) -> Array:
        coherence, density = self.split(state)
        change = self.join(self.coherence.derivative(coherence)[0], self.density.derivative(density)[0])
        coherence_change, density_change = self.split(change)
        [drive] = self.systems.drive(np.array([time]))
        coherence_change.small[...] += self.systems.excitation @ drive
        for amplitude, matrix in zip(drive, self.systems.injection, strict=True):
            if amplitude:
                density_change.small[...] += amplitude * (matrix @ coherence.small)
        for modulated in self.systems.modulations:
            [amplitude] = modulated.term.amplitude(np.array([time]))
            if amplitude:
                coherence_change.small[...] += amplitude * (modulated.coherence @ coherence.small)
                density_change.small[...] += amplitude * (modulated.density @ density.small)
                density_change.pairs[...] += mix_channels(amplitude * modulated.channels, density.pairs)
        return change

    def read(self, state: Array) -> Array:
        """The readings of the two systems, side by side."""
        coherence, density = self.split(state)
        return np.concatenate([self.coherence.derivative(coherence)[1], self.density.derivative(density)[1]])
