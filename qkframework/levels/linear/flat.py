"""A linear level as one flat f(t, y), with any Custom blocks added."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.physics.nodes import Nodes
from qkframework.solvers import general
from qkframework.solvers.driven import DrivenSystems
from qkframework.solvers.series import Recurrence, State


@attrs.define(eq=False, kw_only=True, slots=False)
class FlatEquations:
    """y holds the coherence system, the density system, its pair arrays and the Custom blocks' variables, in turn."""

    problem: Problem
    systems: DrivenSystems
    layout: Layout
    basis: Eigenbasis
    nodes: Nodes
    custom: CustomTerms
    series: Callable[[Array, Array], dict[str, Series]]  # from the readings of the two systems
    threads: int

    def __attrs_post_init__(self) -> None:
        coherence, density = self.systems.coherence, self.systems.density
        self.coherence, self.density = Recurrence(coherence, self.threads), Recurrence(density, self.threads)
        self.splits = np.cumsum([coherence.size, density.size, math.prod(density.pair_shape)])

    def right_hand_side(self) -> RightHandSide:
        initial = self.layout.initial()
        initial[self.splits[0] : self.splits[1]] = self.systems.initial
        max_step = min(self.custom.longest_step, general.pulse_step(self.problem))

        def observe(state: Array) -> dict[str, Array]:
            return {name: series.values[0] for name, series in self._series(self._read(state)[None]).items()}

        return RightHandSide(self._derivative, initial, self.problem.start, max_step, self.layout, observe)

    def solve(self, times: Array, control: Control) -> tuple[dict[str, Series], float]:
        """The result's variables, and the longest step taken."""
        watched = np.ones(self.layout.size, dtype=bool)
        watched[self.splits[1] : self.splits[2]] = False
        readings, step = general.solve(
            self.right_hand_side(),
            self.problem,
            times,
            control,
            read=self._read,
            watched=watched,
            frequency=max(self.systems.coherence.radius, self.systems.density.radius),
            longest_step=self.custom.longest_step,
        )
        self.custom.fill_before_start(readings, times)
        return self._series(readings), step

    def _states(self, state: Array) -> tuple[State, State]:
        coherence, density, pairs, _ = np.split(np.ascontiguousarray(state, dtype=float), self.splits)
        return (
            State(coherence, np.zeros(self.systems.coherence.pair_shape)),
            State(density, pairs.reshape(self.systems.density.pair_shape)),
        )

    def _derivative(self, time: float, state: Array) -> Array:
        coherence, density = self._states(state)
        coherence_change, _ = self.coherence.derivative(coherence)
        density_change, _ = self.density.derivative(density)

        [drive] = self.systems.drive(np.array([time]))
        coherence_change.small[...] += self.systems.excitation @ drive
        for amplitude, matrix in zip(drive, self.systems.injection, strict=True):
            if amplitude:
                density_change.small[...] += amplitude * (matrix @ coherence.small)

        own = np.zeros(self.custom.layout.size)
        change = np.concatenate([coherence_change.small, density_change.small, density_change.pairs.ravel(), own])
        if self.custom.blocks:
            self._add_custom(time, np.ascontiguousarray(state, dtype=float), change)
        return change

    def _add_custom(self, time: float, state: Array, change: Array) -> None:
        """Blocks see the carrier basis of `Spins`; with one of them, the state holds every element."""
        values, changes, vectors = self.layout.unpack(state), self.layout.unpack(change), self.basis.vectors
        elements = vectors @ self.basis.elements @ vectors.conj().T
        values["coherence"] = values["coherence"] @ vectors.T
        values["density"] = np.tensordot(values["density"].T, elements, 1)
        for name, term in self.custom.derivatives(time, values, self.nodes):
            if name == "coherence":
                changes[name] += term @ vectors.conj()
            elif name == "density":
                changes[name] += np.einsum("imn,anm->ia", elements, term).real
            else:
                changes[name] += term

    def _read(self, state: Array) -> Array:
        coherence, density = self._states(state)
        _, coherence_readings = self.coherence.derivative(coherence)
        _, density_readings = self.density.derivative(density)
        return np.concatenate([coherence_readings, density_readings, state[self.splits[2] :]])

    def _series(self, readings: Array) -> dict[str, Series]:
        widths = [system.reader.shape[0] for system in (self.systems.coherence, self.systems.density)]
        coherence, density, own = np.hsplit(readings, np.cumsum(widths))
        return self.series(coherence, density) | self.custom.series(own)
