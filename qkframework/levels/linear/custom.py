"""Custom blocks, for any solver: their own variables, what they add, and the steps that they allow."""

import dis
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.contracts.blocks.custom import CustomTerm
from qkframework.contracts.layout import Layout
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.physics.nodes import Nodes

# In ps. The stepper looks at least every 0.27 steps, so it meets any feature that lasts 15 fs.
SAFE_STEP = 0.05


class CustomTerms:
    """All Custom blocks of a problem. Each is tried once here, so that it fails before any step."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.terms = problem, problem.terms_of(CustomTerm)
        self.longest_step = min(map(_longest_step, self.terms), default=math.inf)
        self.layout = Layout(variable for term in self.terms for variable in term.block.variables)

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
        for term in self.terms:
            yield from term.derivatives(time, visible, nodes).items()

    def series(self, states: Array, times: Array | float) -> dict[str, Series]:
        """The blocks' variables for a result, from their flat values at each time. Before the start they wait."""
        is_early = np.reshape(times, (-1, 1)) < self.problem.start
        series, found = {}, self.layout.unpack(np.where(is_early, self.layout.initial(), states))
        for variable in self.layout.variables:
            name, values = variable.name, found[variable.name]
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
    for term in problem.terms_of(CustomTerm):
        if changed := " and ".join(term.changed):
            warn(
                f"model.interactions: the Custom block of the plugin {term.plugin!r} changes the {changed}, "
                f"but at the level {level!r} it cannot act on {out_of_reach}, so its effect is incomplete. These "
                "blocks act on everything: CarrierHamiltonian or TimeDependentHamiltonian for a Hamiltonian, "
                "JumpOperators for spin relaxation, Loss for decay, and Transitions for scattering between nodes."
            )


def _longest_step(term: CustomTerm) -> float:
    return term.time_scale or (math.inf if _ignores_time(term.block.function) else SAFE_STEP)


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
