"""Names, shapes and units of a state or of a record of outputs, and their place in one flat real vector."""

import math
from collections.abc import Iterable, Mapping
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
        """Each variable as a view of the flat real vector `state`. Further axes in front, such as time, are kept."""
        views: dict[str, Array] = {}
        state = np.ascontiguousarray(state, dtype=float)
        start = 0
        for variable in self.variables:
            own: Array = state[..., start : start + variable.size].view(variable.dtype)
            views[variable.name] = own.reshape((*state.shape[:-1], *variable.shape))
            start += variable.size
        return views

    def pack(self, values: Mapping[str, Any]) -> Array:
        """The flat real vector that holds each variable's values."""
        state = np.zeros(self.size)
        for name, view in self.unpack(state).items():
            view[...] = values[name]
        return state

    def initial(self) -> Array:
        return self.pack({variable.name: variable.initial for variable in self.variables})
