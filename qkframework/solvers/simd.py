"""A numba type for WIDTH numbers side by side in vector registers, real or complex, in single or double precision.

Code that is written for one number then works on WIDTH independent problems at once. An array of such numbers has the
shape (count, WIDTH), or (count, 2, WIDTH) for the real and the imaginary parts. There are no bounds checks.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from qkframework.base.constants import Array

WIDTH = 8
_FUSED = ("contract",)
_instruction: Any = intrinsic  # compiled code calls these without their first argument


class _Lanes(types.Type):
    def __init__(self, precision: Any, parts: int) -> None:
        super().__init__(name=f"Lanes({precision}, {parts})")
        self.precision, self.parts = precision, parts


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """The real part, and then the imaginary part if there is one."""

    def __init__(self, manager: Any, kind: _Lanes) -> None:
        vector = ir.VectorType(manager[kind.precision].get_value_type(), WIDTH)
        super().__init__(manager, kind, ir.ArrayType(vector, kind.parts))


def _parts(context: Any, builder: Any, value: Any, kind: Any, precision: Any) -> list[Any]:
    """One vector for each part. A plain number is the same in all lanes."""
    if isinstance(kind, _Lanes):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    scalars = [value]
    if isinstance(kind, types.Complex):
        scalars, kind = [builder.extract_value(value, part) for part in range(2)], kind.underlying_float
    empty = ir.VectorType(context.get_value_type(precision), WIDTH)(ir.Undefined)
    first = ir.VectorType(ir.IntType(32), WIDTH)(None)
    vectors = [
        builder.insert_element(empty, context.cast(builder, x, kind, precision), ir.IntType(32)(0)) for x in scalars
    ]
    return [builder.shuffle_vector(vector, empty, first) for vector in vectors]


def _joined(builder: Any, parts: list[Any]) -> Any:
    value = ir.ArrayType(parts[0].type, len(parts))(ir.Undefined)
    for place, part in enumerate(parts):
        value = builder.insert_value(value, part, place)
    return value


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where each part of array[index] begins."""
    kind = signature.args[0]
    vector = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    data = builder.bitcast(context.make_array(kind)(context, builder, arguments[0]).data, vector.as_pointer())
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.mul(index, index.type(kind.ndim - 1))
    return [builder.gep(data, [builder.add(first, index.type(part))]) for part in range(kind.ndim - 1)]


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(
            builder, [builder.load(at, align=4) for at in _addresses(context, builder, signature, arguments)]
        )

    return _Lanes(array.dtype, array.ndim - 1)(array, index), emit


@_instruction
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for part, address in enumerate(_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_value(arguments[2], part), address, align=4)

    return types.void(array, index, _Lanes(array.dtype, array.ndim - 1)), emit


@_instruction
def real(typing: Any, value: Any) -> Any:
    return _Lanes(value.precision, 1)(value), lambda _, builder, __, v: _joined(
        builder, [builder.extract_value(v[0], 0)]
    )


@_instruction
def imag(typing: Any, value: Any) -> Any:
    return _Lanes(value.precision, 1)(value), lambda _, builder, __, v: _joined(
        builder, [builder.extract_value(v[0], 1)]
    )


@_instruction
def from_parts(typing: Any, real_part: Any, imaginary_part: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, [builder.extract_value(argument, 0) for argument in arguments])

    return _Lanes(real_part.precision, 2)(real_part, imaginary_part), emit


@_instruction
def add_lanes(typing: Any, value: Any) -> Any:
    """The sum of the lanes of a real number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.extract_value(arguments[0], 0)
        while (count := vector.type.count // 2) > 0:
            halves = (ir.VectorType(ir.IntType(32), count)(list(range(start, start + count))) for start in (0, count))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.precision(value), emit


def _product(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(first, second, flags=_FUSED) for first in left for second in right]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSED), builder.fadd(terms[1], terms[2], flags=_FUSED)]


def _part_by_part(instruction: str) -> Any:
    """For two real or two complex operands."""
    return lambda builder, left, right: [
        getattr(builder, instruction)(first, second, flags=_FUSED) for first, second in zip(left, right, strict=True)
    ]


def _define(combine: Any, *symbols: Any) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        precision = (left if isinstance(left, _Lanes) else right).precision
        is_complex = any(isinstance(kind, types.Complex) or getattr(kind, "parts", 1) == 2 for kind in (left, right))

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (
                _parts(context, builder, *pair, precision) for pair in zip(arguments, (left, right), strict=True)
            )
            return _joined(builder, combine(builder, *operands))

        return _Lanes(precision, 2 if is_complex else 1)(left, right), emit

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _Lanes in (type(left), type(right)) else None  # type: ignore[call-arg]

    choose.__annotations__.clear()  # numba wants the same signature as the lambda's
    for symbol in symbols:
        overload(symbol)(choose)


_define(_part_by_part("fadd"), operator.add, operator.iadd)
_define(_part_by_part("fsub"), operator.sub, operator.isub)
_define(_part_by_part("fdiv"), operator.truediv)
_define(_product, operator.mul)


def aligned_zeros(shape: tuple[int, ...], precision: Any = float) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, precision)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)
