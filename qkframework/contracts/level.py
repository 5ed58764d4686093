"""What a level is: a rule that turns a Problem into equations that can be solved."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, PluginError
from qkframework.base.parameters import Parameter
from qkframework.contracts import blocks
from qkframework.contracts.control import Control
from qkframework.contracts.layout import Layout
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem

ALWAYS_ACCEPTED = (
    blocks.CarrierHamiltonian,
    blocks.ImpurityHamiltonian,
    blocks.ImpurityCoupling,
    blocks.Drive,
    blocks.Observable,
)


@attrs.frozen(eq=False)
class RightHandSide:
    """dy/dt = f(t, y) for a flat real vector y and t in ps, as scipy's solvers take it.

    Start from `initial` at `start`. `layout.unpack(y)` names the parts of a state, and `observe(y)` gives the
    variables of a result. Keep steps below `max_step` while a pulse is on, or a solver may pass over it.
    """

    function: Callable[[float, Array], Array]
    initial: Array
    start: float
    max_step: float
    layout: Layout
    observe: Callable[[Array], dict[str, Array]]

    def __call__(self, time: float, state: Array) -> Array:
        return self.function(time, state)


class Equations(ABC):
    """One problem at one level. Making it allocates nothing large, so that a run can be refused by size."""

    layout: Layout
    memory: int  # bytes that `solve` needs, without its output
    memory_per_time: int = 0  # further bytes for each output time, if the level's outputs are large
    discretisation: dict[str, Any]  # numbers and text for the result's attributes; `solve` may add to it
    unused: tuple[str, ...] = ()  # dotted keys of inputs that have no effect here
    seconds: float | None = None  # about how long `solve` takes on one core of today, if the level can tell
    cores_used: float = 1.0  # how many cores `solve` can keep busy at most; may be infinite
    outputs: tuple[str, ...] = ()  # the variables that `solve` gives beyond those of a Readout
    scatters: bool = True  # whether the couplings do more than give a mean field
    scatters_coherence: bool = True  # whether they also do that for Y, so that a line is no Lorentzian
    expands_correlations: bool = False  # whether it truncates them, and so misses that slow excitons are localised
    # A level that averages over samples offers (times, control, indices) -> each one's Y, of shape (time, spin).
    coherence_samples: Any = None

    @abstractmethod
    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        """The result's variables at rising `times`. All is zero before `problem.start`."""

    def signature(self) -> list[float]:
        """Numbers that change with the meaning of the state. A checkpoint with other ones is refused."""
        return [variable.size for variable in self.layout.variables]

    def susceptibility(self, energies: Array, dipole: Array) -> Array | None:
        """χ in 1/meV at complex energies in the rotating frame, if the level can give it without a run."""
        return None

    def right_hand_side(self) -> RightHandSide:
        raise InputError("model.level", "this level offers no plain right-hand side. Choose another level.")


@attrs.frozen(eq=False)
class Level:
    """What `qk_levels` returns. A run sets `options` under `[levels.NAME]`.

    Every level must honour the blocks in ALWAYS_ACCEPTED. `accepts` lists the other kinds that it honours, and
    `finite_barriers` says whether it honours those. A run that needs more is refused. A level that `traps_excitons`
    lets them sink into the random potential, at rates that depend on the lattice's temperature.
    """

    name: str
    assemble: Callable[[Problem], Equations]
    doc: str = ""
    accepts: tuple[type, ...] = ()
    options: tuple[Parameter, ...] = ()
    finite_barriers: bool = False
    traps_excitons: bool = False
    reserved_names: str = ""  # a regular expression for the outputs of its own, which no plugin may give

    def honours(self, block: blocks.Block) -> bool:
        return issubclass(block.kind, (*ALWAYS_ACCEPTED, *self.accepts))

    def check(self, problem: Problem, others: Iterable["Level"] = ()) -> None:
        """Refuse what this level would ignore. The message names those of the `others` that would not."""
        if len(problem.layers) > 1 and not self.finite_barriers:
            raise InputError(
                "barrier",
                f"the level {self.name!r} cannot honour finite barriers. Leave them out, or choose another level.",
            )
        for term in problem.terms:
            plugin, block = term.plugin, term.block
            if not self.honours(block):
                able = " or ".join(repr(level.name) for level in others if level.honours(block))
                remedy = f"choose the level {able}" if able else "choose another level"
                detail = f" ({term.describe()})" if isinstance(block, self.accepts) else ""
                raise InputError(
                    "model.interactions",
                    f"the level {self.name!r} cannot honour the {type(block).__name__} block of the plugin "
                    f"{plugin!r}{detail}. Leave that plugin out, or {remedy}.",
                )
            for name in term.outputs:
                if re.fullmatch(self.reserved_names, name):
                    clash = f"the level {self.name!r} takes the name {name!r} for an output of its own"
                    raise PluginError(f"plugin {plugin!r}: {clash}. Choose another.")
