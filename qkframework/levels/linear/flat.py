"""A linear level as one flat f(t, y), with any Custom blocks added."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown, suggest
from qkframework.base.units import Quantity, parse_unit, to_quantity
from qkframework.contracts import terms
from qkframework.contracts.blocks import Custom
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Series
from qkframework.levels.linear.subspace import trial_nodes
from qkframework.physics.nodes import Nodes
from qkframework.solvers.series import Recurrence, State

if TYPE_CHECKING:
    from qkframework.levels.linear.equations import LinearEquations


def custom_variables(problem: Problem) -> list[Variable]:
    """The Custom blocks' own variables. Each block is tried once here, so that it fails before any step."""
    variables: list[Variable] = []
    for plugin, block in problem.blocks_of(Custom):
        with terms.blaming(plugin, block):
            for variable in block.variables:
                if not isinstance(variable, Variable) or variable.dtype not in (float, complex):
                    raise InputError("variables", f"expected float or complex Variables, got {shown(variable)}.")
            _unit_factors(block)
        variables += block.variables
    nodes, size, own = trial_nodes(problem), problem.spins.size, Layout(variables)
    state = own.unpack(own.initial()) | {"coherence": np.zeros((nodes.bright_count, size), dtype=complex)}
    _custom_terms(problem, problem.start, state | {"density": np.zeros((len(nodes), size, size), complex)}, nodes)
    return variables


def _unit_factors(block: Custom) -> dict[str, float]:
    """What turns each array that a block adds into its variable's unit per ps."""
    units = {"coherence": "", "density": ""} | {variable.name: variable.unit for variable in block.variables}
    for name in block.adds:
        if name not in units:
            raise InputError("adds", f"this level lets no block add to {name!r}. {suggest(name, units)}")
    return {
        name: to_quantity(Quantity(1.0, parse_unit(unit)), f"{units[name] or 1}/ps", f"adds.{name}").magnitude
        for name, unit in block.adds.items()
    }


def _custom_terms(problem: Problem, time: float, state: dict[str, Array], nodes: Nodes) -> list[dict[str, Array]]:
    state = {name: values.view() for name, values in (state | {"impurity_state": problem.impurity_state}).items()}
    for values in state.values():
        values.flags.writeable = False
    added = []
    for plugin, block in problem.blocks_of(Custom):
        with terms.blaming(plugin, block):
            added.append(terms.derivatives(block, time, state, nodes))
    return added


class FlatEquations:
    def __init__(self, equations: LinearEquations, threads: int) -> None:
        self.equations, self.problem, self.systems = equations, equations.problem, equations.systems
        self.coherence, self.density = (Recurrence(s, threads) for s in (self.systems.coherence, self.systems.density))
        customs = [block for _, block in self.problem.blocks_of(Custom)]
        self.own = Layout([variable for block in customs for variable in block.variables])
        self.factors = [_unit_factors(block) for block in customs]
        sizes = [self.systems.coherence.size, self.systems.density.size, math.prod(self.systems.density.pair_shape)]
        self.splits = np.cumsum(sizes)

    def right_hand_side(self) -> RightHandSide:
        initial = self.equations.layout.initial()
        initial[self.splits[0] : self.splits[1]] = self.systems.initial
        max_step = min((light.time_scale for light in self.problem.lights), default=np.inf)

        def observe(state: Array) -> dict[str, Array]:
            return {name: series.values[0] for name, series in self._series(self._read(state)[None]).items()}

        return RightHandSide(self._derivative, initial, self.problem.start, max_step, self.equations.layout, observe)

    def solve(self, times: Array, control: Control) -> tuple[dict[str, Series], float]:
        from qkframework.solvers import general  # scipy.integrate is slow to import, and few runs need it

        equations = self.right_hand_side()
        watched = np.ones(len(equations.initial), dtype=bool)
        watched[self.splits[1] : self.splits[2]] = False
        frequency = max(self.systems.coherence.radius, self.systems.density.radius)
        readings, step = general.solve(equations, self.problem, times, control, self._read, watched, frequency)
        readings[times < self.problem.start, readings.shape[1] - self.own.size :] = self.own.initial()
        return self._series(readings), step

    def _linear(self, state: Array) -> tuple[tuple[State, Array], tuple[State, Array]]:
        coherence, density, pairs, _ = np.split(state, self.splits)
        return (
            self.coherence.derivative(State(coherence, np.zeros(self.systems.coherence.pair_shape))),
            self.density.derivative(State(density, pairs.reshape(self.systems.density.pair_shape))),
        )

    def _derivative(self, time: float, state: Array) -> Array:
        state = np.ascontiguousarray(state, dtype=float)
        (coherence, _), (density, _) = self._linear(state)
        [drive] = self.systems.drive(np.array([time]))
        coherence.small[...] += self.systems.excitation @ drive
        for amplitude, matrix in zip(drive, self.systems.injection, strict=True):
            if amplitude:
                density.small[...] += amplitude * (matrix @ state[: self.splits[0]])
        change = np.concatenate([coherence.small, density.small, density.pairs.ravel(), np.zeros(self.own.size)])
        if self.factors:
            self._add_custom(time, state, change)
        return change

    def _add_custom(self, time: float, state: Array, change: Array) -> None:
        """Blocks see the carrier basis of `Spins`; with one of them, the state holds every element."""
        layout, basis = self.equations.layout, self.equations.basis
        values, changes = layout.unpack(state), layout.unpack(change)
        elements = basis.vectors @ basis.elements @ basis.vectors.conj().T
        shown_state = {variable.name: values[variable.name] for variable in self.own.variables}
        shown_state["coherence"] = values["coherence"] @ basis.vectors.T
        shown_state["density"] = np.tensordot(values["density"].T, elements, 1)
        added = _custom_terms(self.problem, time, shown_state, self.equations.nodes)
        for terms_of_block, factors in zip(added, self.factors, strict=True):
            for name, term in terms_of_block.items():
                if name == "coherence":
                    term = term @ basis.vectors.conj()
                elif name == "density":
                    term = np.tensordot(elements, term, ((2, 1), (1, 2))).real
                changes[name] += factors[name] * term

    def _read(self, state: Array) -> Array:
        (_, coherence), (_, density) = self._linear(np.ascontiguousarray(state, dtype=float))
        return np.concatenate([coherence, density, state[self.splits[2] :]])

    def _series(self, readings: Array) -> dict[str, Series]:
        widths = [system.reader.shape[0] for system in (self.systems.coherence, self.systems.density)]
        coherence, density, own = np.hsplit(readings, np.cumsum(widths))
        series = self.equations.series(coherence, density)
        rows = [self.own.unpack(row.copy()) for row in own]
        for variable in self.own.variables:
            name, values = variable.name, np.array([row[variable.name] for row in rows])
            dims = ("time", *(f"{name}_{axis}" for axis in range(len(variable.shape))))
            parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
            for label, part in (parts if variable.dtype is complex else {name: values}).items():
                series[label] = Series(part, dims, variable.unit, variable.doc or label)
        return series
