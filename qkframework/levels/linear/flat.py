"""A linear level as one flat f(t, y), with any Custom blocks added."""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.solvers import general
from qkframework.solvers.systems import DrivenSystems, FlatSystems


@attrs.define(eq=False, kw_only=True, slots=False)
class FlatEquations:
    """y holds the coherence system, the density system, its pair arrays and the Custom blocks' variables, in turn."""

    problem: Problem
    systems: DrivenSystems
    layout: Layout
    basis: Eigenbasis
    readout: Readout
    custom: CustomTerms
    record: Layout  # of what is read from the two systems
    threads: int

    @cached_property
    def flat(self) -> FlatSystems:
        return FlatSystems(self.systems, self.threads)

    def right_hand_side(self) -> RightHandSide:
        initial = self.layout.initial()
        self.flat.split(initial)[1].small[...] = self.systems.initial
        max_step = min(self.custom.longest_step, general.pulse_step(self.problem))

        def observe(state: Array) -> dict[str, Array]:
            return {name: series.values[0] for name, series in self._series(self._read(state)[None], np.inf).items()}

        return RightHandSide(self._derivative, initial, self.problem.start, max_step, self.layout, observe)

    def solve(self, times: Array, control: Control) -> tuple[dict[str, Series], float]:
        """The result's variables, and the longest step taken."""
        stepper = general.Stepper(
            function=self._derivative,
            read=self._read,
            watched=self.flat.watched(self.layout.size),
            frequency=self.flat.frequency,
            problem=self.problem,
            control=control,
            longest_step=self.custom.longest_step,
        )
        readings, step = stepper.solve(self.right_hand_side().initial, times)
        return self._series(readings, times), step

    def _derivative(self, time: float, state: Array) -> Array:
        change = self.flat.derivative(time, state)
        if self.custom.terms:
            change = np.concatenate([change, np.zeros(self.custom.layout.size)])
            self._add_custom(time, state, change)
        return change

    def _add_custom(self, time: float, state: Array, change: Array) -> None:
        """Blocks see the carrier basis of `Spins`; with one of them, the state holds every element."""
        values, changes, vectors = self.layout.unpack(state), self.layout.unpack(change), self.basis.vectors
        elements = vectors @ self.basis.elements @ vectors.conj().T
        values["coherence"] = values["coherence"] @ vectors.T
        values["density"] = np.tensordot(values["density"].T, elements, 1)
        for name, term in self.custom.derivatives(time, values, self.readout.nodes):
            if name == "coherence":
                changes[name] += term @ vectors.conj()
            elif name == "density":
                changes[name] += np.einsum("imn,anm->ia", elements, term).real
            else:
                changes[name] += term

    def _read(self, state: Array) -> Array:
        return np.concatenate([self.flat.read(state), state[self.flat.splits[-1] :]])

    def _series(self, records: Array, times: Array | float) -> dict[str, Series]:
        """The Custom blocks' variables follow each record."""
        return self.readout.series(**self.record.unpack(records)) | self.custom.series(
            records[:, self.record.size :], times
        )
