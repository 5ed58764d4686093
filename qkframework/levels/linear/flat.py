"""A linear level as one flat f(t, y), with any Custom blocks added."""

import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.linear.shared_terms import SharedTerms
from qkframework.solvers import general
from qkframework.solvers.systems import DrivenSystems, FlatSystems


class FlatEquations:
    """y holds the coherence system, the density system, its pair arrays and the Custom blocks' variables, in turn."""

    def __init__(self, level: SharedTerms, systems: DrivenSystems, custom: CustomTerms, threads: int) -> None:
        self.level, self.problem, self.layout = level, level.problem, level.layout
        self.custom, self.flat = custom, FlatSystems(systems, threads)
        self.record = Layout([*level.records[0].variables, *level.records[1].variables])

    def right_hand_side(self) -> RightHandSide:
        initial = self.layout.initial()
        self.flat.split(initial)[1].small[...] = self.flat.systems.initial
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
        values, changes, vectors = self.layout.unpack(state), self.layout.unpack(change), self.level.basis.vectors
        elements = vectors @ self.level.basis.elements @ vectors.conj().T
        values["coherence"] = values["coherence"] @ vectors.T
        values["density"] = np.tensordot(values["density"].T, elements, 1)
        for name, term in self.custom.derivatives(time, values, self.level.nodes):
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
        return self.level.readout.series(**self.record.unpack(records)) | self.custom.series(
            records[:, self.record.size :], times
        )
