"""Custom blocks, for any solver: their own variables, what they add, and the steps that they allow."""

import dis
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown, suggest, warn
from qkframework.base.units import Quantity, parse_unit, to_quantity
from qkframework.contracts import terms
from qkframework.contracts.blocks import Custom
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.subspace import trial_nodes
from qkframework.physics.nodes import Nodes

# In ps. The stepper looks at least every 0.27 steps, so it meets any feature that lasts 15 fs.
SAFE_STEP = 0.05


class CustomTerms:
    """All Custom blocks of a problem. Each is tried once here, so that it fails before any step."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.blocks = problem, problem.blocks_of(Custom)
        self.unit_factors: list[dict[str, float]] = []
        self.longest_step = math.inf
        for plugin, block in self.blocks:
            with terms.blaming(plugin, block):
                self.unit_factors.append(_unit_factors(block))
                self.longest_step = min(self.longest_step, _longest_step(block))
        self.layout = Layout(variable for _, block in self.blocks for variable in block.variables)

        nodes, size = trial_nodes(problem), problem.spins.size
        state = self.layout.unpack(self.layout.initial())
        state["coherence"] = np.zeros((nodes.bright_count, size), dtype=complex)
        state["density"] = np.zeros((len(nodes), size, size), dtype=complex)
        list(self.derivatives(problem.start, state, nodes))

    def derivatives(self, time: float, state: Mapping[str, Array], nodes: Nodes) -> Iterator[tuple[str, Array]]:
        """Each term with the name of the variable that it adds to, in that variable's unit per ps."""
        names = ["coherence", "density", *(variable.name for variable in self.layout.variables)]
        visible = {name: _read_only(state[name]) for name in names}
        visible["impurity_state"] = _read_only(self.problem.impurity_state)
        for (plugin, block), factors in zip(self.blocks, self.unit_factors, strict=True):
            with terms.blaming(plugin, block):
                added = terms.derivatives(block, time, visible, nodes)
            for name, term in added.items():
                yield name, factors[name] * term

    def fill_before_start(self, readings: Array, times: Array) -> None:
        """The blocks' variables, which are the last columns of `readings`, wait at their initial values."""
        readings[times < self.problem.start, readings.shape[1] - self.layout.size :] = self.layout.initial()

    def series(self, readings: Array) -> dict[str, Series]:
        """The blocks' variables for a result, from their flat values at each time."""
        series, rows = {}, [self.layout.unpack(row.copy()) for row in readings]
        for variable in self.layout.variables:
            name, values = variable.name, np.array([row[variable.name] for row in rows])
            dims = ("time", *(f"{name}_{axis}" for axis in range(len(variable.shape))))
            if variable.dtype is complex:
                parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
            else:
                parts = {name: values}
            for label, part in parts.items():
                series[label] = Series(part, dims, variable.unit, variable.doc or label)
        return series


def warn_if_incomplete(problem: Problem, level: str, out_of_reach: str) -> None:
    """A term that moves the excitons' spins also belongs in the scattering, where a Custom block cannot put it."""
    if not len(problem.scattering):
        return
    for plugin, block in problem.blocks_of(Custom):
        if changed := [name for name in ("coherence", "density") if name in block.adds]:
            warn(
                f"model.interactions: the Custom block of the plugin {plugin!r} changes the {' and '.join(changed)}, "
                f"but at the level {level!r} it cannot act on {out_of_reach}, so its effect is incomplete. These "
                "blocks act on everything: CarrierHamiltonian or TimeDependentHamiltonian for a Hamiltonian, "
                "JumpOperators for spin relaxation, Loss for decay, and Transitions for scattering between nodes."
            )


def _unit_factors(block: Custom) -> dict[str, float]:
    """What turns each array that a block adds into its variable's unit per ps."""
    for variable in block.variables:
        if not isinstance(variable, Variable) or variable.dtype not in (float, complex):
            raise InputError("variables", f"expected float or complex Variables, got {shown(variable)}.")
    units = {"coherence": "", "density": ""} | {variable.name: variable.unit for variable in block.variables}
    factors = {}
    for name, unit in block.adds.items():
        if name not in units:
            raise InputError("adds", f"this level lets no block add to {name!r}. {suggest(name, units)}")
        given = Quantity(1.0, parse_unit(unit))
        factors[name] = to_quantity(given, f"{units[name] or 1}/ps", f"adds.{name}").magnitude
    return factors


def _longest_step(block: Custom) -> float:
    if block.time_scale is None:
        return math.inf if _ignores_time(block.function) else SAFE_STEP
    time_scale = terms.to_quantity(block.time_scale, "ps", "time_scale").magnitude
    if time_scale <= 0:
        raise InputError("time_scale", f"expected a positive time, got {shown(block.time_scale)}.")
    return time_scale


def _ignores_time(function: Callable[..., Any]) -> bool:
    """Whether a function's code never mentions its first argument. In any doubt, the answer is no."""
    if not (inspect.isfunction(function) or inspect.ismethod(function)) or not hasattr(function, "__code__"):
        return False
    time, *_ = inspect.signature(function, follow_wrapped=False).parameters or [""]
    mentioned = " ".join(str(instruction.argval) for instruction in dis.get_instructions(function.__code__))
    return not any(word in mentioned for word in (time, "locals", "vars"))


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view
