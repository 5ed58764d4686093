"""Counters through which threads signal to each other inside compiled code.

Whatever a thread wrote before it raised a counter is seen by a thread that has read the new value.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from qkframework.base.constants import Array

_CACHE_LINE = 8  # counters; each gets a line to itself, so that raising one does not disturb the readers of another
_instruction: Any = intrinsic  # compiled code calls these without their first argument


def new_counters(count: int) -> Array:
    return np.zeros((count, _CACHE_LINE), np.int64)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [builder.mul(arguments[1], arguments[1].type(_CACHE_LINE))])


@_instruction
def read(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.intp), emit


@_instruction
def raise_to(typing: Any, counters: Any, index: Any, value: Any) -> Any:
    """Make the counter at least `value`, in one indivisible step. It returns the value before."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("max", _address(context, builder, signature, arguments), arguments[2], "acq_rel")

    return types.int64(counters, types.intp, types.int64), emit
