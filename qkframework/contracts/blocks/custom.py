"""Any other term, as a function of the state."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown, suggest
from qkframework.base.units import Quantity, parse_unit, to_quantity
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Term, blaming
from qkframework.contracts.layout import Variable
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False)
class Custom(Block):
    """Any other term, with state variables of its own, which appear in the result.

    `function(time, state, nodes)` returns a plain array for each name in `adds`, which is added to that
    variable's derivative; `adds` gives the unit of each array. `time` is in ps, and `state` holds the block's
    `variables`, "coherence" (bright nodes, spin), "density" (nodes, spin, spin) and "impurity_state".

    If the term depends on time, say when. No step passes over one of the `breaks`, and none misses a feature as
    long as `time_scale`. If it depends on the kinetic energy, `resolution` is the energy over which it changes. Grids
    resolve it. All three are quantities.
    """

    function: Callable[[float, Mapping[str, Array], Nodes], Mapping[str, Array]]
    adds: Mapping[str, str]
    variables: Sequence[Variable] = ()
    breaks: Any = ()
    time_scale: Any = None
    resolution: Any = None

    def to_term(self, plugin: str, spins: Spins) -> "CustomTerm":
        for variable in self.variables:
            if not isinstance(variable, Variable) or variable.dtype not in (float, complex):
                raise InputError("variables", f"expected float or complex Variables, got {shown(variable)}.")
        units = {"coherence": "", "density": ""} | {variable.name: variable.unit for variable in self.variables}
        factors = {}
        for name, unit in self.adds.items():
            if name not in units:
                raise InputError("adds", f"this level lets no block add to {name!r}. {suggest(name, units)}")
            factors[name] = to_quantity(Quantity(1.0, parse_unit(unit)), f"{units[name] or 1}/ps", f"adds.{name}").m
        changed = [name for name in ("coherence", "density") if name in factors]
        return CustomTerm(
            plugin,
            self,
            spins.size,
            factors,
            changed,
            checks.positive(self.time_scale, "ps", "time_scale", "time"),
            breaks=checks.listed(self.breaks, "ps", "breaks"),
            resolution=checks.positive(self.resolution, "meV", "resolution", "energy") or np.inf,
            outputs=[variable.name for variable in self.variables],
            fills_bright_nodes=bool(changed),
            fills_other_nodes=bool(changed),
        )


@attrs.frozen(eq=False)
class CustomTerm(Term):
    size: int  # of the carrier spin space
    factors: dict[str, float]  # turn each array that it adds into its variable's unit per ps
    changed: Sequence[str]  # those of the excitons' own variables that it adds to
    time_scale: float | None

    conserves = ()

    def derivatives(self, time: float, state: Mapping[str, Array], nodes: Nodes) -> dict[str, Array]:
        """What it adds to each variable, in that variable's unit per ps."""
        with blaming(self.plugin, self.block):
            added = self.block.function(time, state, nodes)
            if not isinstance(added, Mapping) or set(added) != set(self.factors):
                raise InputError("function", f"expected a dict with the keys {list(self.factors)}, got {shown(added)}.")
            return {name: self.factors[name] * _like(state[name], added[name], name) for name in added}

    def describe(self) -> str:
        return f"adds to {', '.join(self.factors)}"

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        """It is too general to be tried out, so its code stands for it."""
        return self.block.function

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        """It may take the spins anywhere. This matrix has no zero in any basis that a run is likely to use."""
        anywhere = 10 * np.exp(1j * np.arange(self.size**2) ** 2).reshape(self.size, self.size)
        return [SpinTerm.of(anywhere)] if self.changed else []


def _like(variable: Array, added: Any, name: str) -> Array:
    if np.iscomplexobj(variable):
        return checks.numbers(added, variable.shape, name)
    return checks.real_numbers(added, variable.shape, name, "Declare the variable with dtype=complex.")
