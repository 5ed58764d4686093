"""Names, shapes and units of the state, and its place in one flat real vector."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import PluginError


def _as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(items)


@attrs.frozen(eq=False)
class Variable:
    """One part of the state. `dtype` is float or complex; `initial` is in `unit`, and broadcasts to `shape`."""

    name: str
    shape: tuple[int, ...] = attrs.field(default=(), converter=_as_tuple)
    unit: str = ""
    dtype: type = float
    doc: str = ""
    initial: Any = attrs.field(default=0.0, repr=False)

    @property
    def size(self) -> int:
        """The number of reals."""
        return math.prod(self.shape) * (2 if self.dtype is complex else 1)


@attrs.frozen(eq=False)
class Layout:
    variables: tuple[Variable, ...] = attrs.field(converter=_as_tuple)

    def __attrs_post_init__(self) -> None:
        names = [variable.name for variable in self.variables]
        for name in names:
            if names.count(name) > 1:
                raise PluginError(f"two state variables are named {name!r}. Rename the plugin's.")

    def __getitem__(self, name: str) -> Variable:
        return {variable.name: variable for variable in self.variables}[name]

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    def unpack(self, state: Array) -> dict[str, Array]:
        """Each variable as a view of the flat real vector `state`."""
        views: dict[str, Array] = {}
        start = 0
        for variable in self.variables:
            views[variable.name] = state[start : start + variable.size].view(variable.dtype).reshape(variable.shape)
            start += variable.size
        return views

    def initial(self) -> Array:
        state = np.zeros(self.size)
        for name, view in self.unpack(state).items():
            view[...] = self[name].initial
        return state
