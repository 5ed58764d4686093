"""A numba type for WIDTH numbers side by side in vector registers, real or complex, in single or double precision.

Code that is written for one number then works on WIDTH independent problems at once. An array of such numbers has the
shape (count, WIDTH), or (count, 2, WIDTH) for the real and the imaginary parts. In a flat array, the index is that of
the first lane. There are no bounds checks. A result has the precision of its first operand that has lanes.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from qkframework.base.constants import Array
from qkframework.solvers.jit import inner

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
        wanted = ir.VectorType(context.get_value_type(precision), WIDTH)
        convert = builder.fpext if precision.bitwidth > kind.precision.bitwidth else builder.fptrunc
        return [convert(builder.extract_value(value, part), wanted) for part in range(kind.parts)]
    scalars = [value]
    if isinstance(kind, types.Complex):
        scalars, kind = [builder.extract_value(value, part) for part in range(2)], kind.underlying_float
    return [_in_all_lanes(builder, context.cast(builder, scalar, kind, precision)) for scalar in scalars]


def _in_all_lanes(builder: Any, number: Any) -> Any:
    empty, first = ir.VectorType(number.type, WIDTH)(ir.Undefined), ir.VectorType(ir.IntType(32), WIDTH)(None)
    return builder.shuffle_vector(builder.insert_element(empty, number, ir.IntType(32)(0)), empty, first)


def _sum_of_lanes(builder: Any, vector: Any) -> Any:
    while (count := vector.type.count // 2) > 0:
        halves = (ir.VectorType(ir.IntType(32), count)(list(range(start, start + count))) for start in (0, count))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _joined(builder: Any, parts: list[Any]) -> Any:
    value = ir.ArrayType(parts[0].type, len(parts))(ir.Undefined)
    for place, part in enumerate(parts):
        value = builder.insert_value(value, part, place)
    return value


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where each part of array[index] begins."""
    kind = signature.args[0]
    number = context.get_value_type(kind.dtype)
    vector = ir.VectorType(number, WIDTH)
    entry = number if kind.ndim == 1 else ir.ArrayType(vector, _part_count(kind))
    data = builder.bitcast(context.make_array(kind)(context, builder, arguments[0]).data, entry.as_pointer())
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.bitcast(builder.gep(data, [index], inbounds=True), vector.as_pointer())
    return [builder.gep(first, [index.type(part)], inbounds=True) for part in range(_part_count(kind))]


def _lane_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    number = context.get_value_type(signature.args[0].dtype).as_pointer()
    addresses = _addresses(context, builder, signature, arguments)
    return [builder.gep(builder.bitcast(address, number), [arguments[2]], inbounds=True) for address in addresses]


def _part_count(array: Any) -> int:
    return 2 if array.ndim == 3 else 1


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _joined(builder, [builder.load(address, align=4) for address in addresses])

    return _Lanes(array.dtype, _part_count(array))(array, index), emit


@_instruction
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, arguments[2], value, array.dtype)
        for part, address in zip(parts, _addresses(context, builder, signature, arguments), strict=True):
            builder.store(part, address, align=4)

    return types.void(array, index, value), emit


@_instruction
def load_lane(typing: Any, array: Any, index: Any, lane: Any) -> Any:
    """One lane of array[index], in all lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [builder.load(address) for address in _lane_addresses(context, builder, signature, arguments)]
        return _joined(builder, [_in_all_lanes(builder, number) for number in numbers])

    return _Lanes(array.dtype, _part_count(array))(array, index, types.intp), emit


@_instruction
def store_sum(typing: Any, array: Any, index: Any, lane: Any, value: Any) -> Any:
    """Write the sum of the lanes of `value` to one lane of array[index]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, arguments[3], value, array.dtype)
        for part, address in zip(parts, _lane_addresses(context, builder, signature, arguments), strict=True):
            builder.store(_sum_of_lanes(builder, part), address)

    return types.void(array, index, types.intp, value), emit


def _one_part(value: Any, place: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, [builder.extract_value(arguments[0], place)])

    return _Lanes(value.precision, 1)(value), emit


@_instruction
def real(typing: Any, value: Any) -> Any:
    return _one_part(value, 0)


@_instruction
def imag(typing: Any, value: Any) -> Any:
    return _one_part(value, 1)


@_instruction
def from_parts(typing: Any, real_part: Any, imaginary_part: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, [builder.extract_value(argument, 0) for argument in arguments])

    return _Lanes(real_part.precision, 2)(real_part, imaginary_part), emit


@_instruction
def add_lanes(typing: Any, value: Any) -> Any:
    """The sum of the lanes of a real number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _sum_of_lanes(builder, builder.extract_value(arguments[0], 0))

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


@inner()
def squared(value: Any) -> Any:
    return real(value) * real(value) + imag(value) * imag(value)


@inner()
def conjugate(value: Any) -> Any:
    return from_parts(real(value), -1.0 * imag(value))


@inner()
def times_i(value: Any, factor: float) -> Any:
    return from_parts(-factor * imag(value), factor * real(value))


def aligned_zeros(shape: tuple[int, ...], precision: Any = float) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, precision)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)


def aligned(values: Array, precision: Any = None) -> Array:
    """The values in an array that starts on a cache line. They are copied only if they must be."""
    if precision in (None, values.dtype) and values.ctypes.data % 64 == 0:
        return values
    copy = aligned_zeros(values.shape, precision or values.dtype)
    copy[...] = values
    return copy
