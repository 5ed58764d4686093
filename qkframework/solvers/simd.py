"""A numba type for a pack of LANES complex numbers that lives in vector registers.

The kernel has too many arrays for LLVM to prove that its loop may be vectorised, so it says so itself.
A pack is its real parts followed by its imaginary parts, as are the last two axes of an array of packs.
+, - and * act part by part, so a pack that holds a real factor holds it twice. There are no bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
_HALF, _WHOLE = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.DoubleType(), 2 * LANES)
_FUSE = ("contract",)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_pack = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WHOLE)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Where array[index] begins in a C-contiguous array whose remaining axes hold one `vector`."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    offset = context.get_constant(types.intp, 0)
    for length, kind, index in zip(shape, signature.args[1], cgutils.unpack_tuple(builder, arguments[1]), strict=False):
        offset = builder.add(builder.mul(offset, length), context.cast(builder, index, kind, types.intp))
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [offset])


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _repeat(builder: Any, real: Any, imag: Any) -> Any:
    first = ir.Constant(ir.IntType(32), 0)
    parts = [builder.insert_element(ir.Constant(_HALF, ir.Undefined), part, first) for part in (real, imag)]
    return _shuffle(builder, parts[0], parts[1], [0] * LANES + [LANES] * LANES)


def _lane_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pack = builder.bitcast(_address(context, builder, signature, arguments, _WHOLE), ir.DoubleType().as_pointer())
    real = builder.gep(pack, [arguments[2]])
    return [real, builder.gep(real, [context.get_constant(types.intp, LANES)])]


def _instruction(returns: Any, arity: int) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits LLVM code callable from compiled code, with `arity` arguments of any type."""
    typers: dict[int, Any] = {
        1: lambda emit: lambda typing, a: (returns(a), emit),
        2: lambda emit: lambda typing, a, b: (returns(a, b), emit),
        3: lambda emit: lambda typing, a, b, c: (returns(a, b, c), emit),
        4: lambda emit: lambda typing, a, b, c, d: (returns(a, b, c, d), emit),
    }
    return lambda emit: intrinsic(typers[arity](emit))


@_instruction(_pack, 2)
def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """load(array, index): the pack array[index]."""
    return builder.load(_address(context, builder, signature, arguments, _WHOLE), align=8)


@_instruction(_pack, 2)
def load_factor(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """load_factor(array, index): the LANES real factors array[index]."""
    half = builder.load(_address(context, builder, signature, arguments, _HALF), align=8)
    return _shuffle(builder, half, half, 2 * list(range(LANES)))


@_instruction(_pack, 3)
def load_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """load_lane(array, index, lane): one number of the pack array[index], in every lane."""
    return _repeat(builder, *map(builder.load, _lane_addresses(context, builder, signature, arguments)))


@_instruction(_pack, 1)
def factor(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """factor(value): one real factor, in every lane."""
    return _repeat(builder, arguments[0], arguments[0])


@_instruction(_pack, 1)
def times_minus_i(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    halves = [list(range(LANES)), list(range(LANES, 2 * LANES))]
    real, imag = (_shuffle(builder, arguments[0], arguments[0], half) for half in halves)
    return _shuffle(builder, imag, builder.fneg(real), list(range(2 * LANES)))


@_instruction(types.void, 3)
def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """store(array, index, pack): array[index] = pack."""
    builder.store(arguments[2], _address(context, builder, signature, arguments, _WHOLE), align=8)


@_instruction(types.void, 3)
def add(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """add(array, index, pack): array[index] += pack."""
    address = _address(context, builder, signature, arguments, _WHOLE)
    builder.store(builder.fadd(builder.load(address, align=8), arguments[2], flags=_FUSE), address, align=8)


@_instruction(types.void, 4)
def store_total(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """store_total(array, index, lane, pack): set one number of array[index] to the sum over the pack's lanes."""
    pack = arguments[3]
    for width in (2 * LANES >> level for level in range(LANES.bit_length() - 1)):
        pack = builder.fadd(*(_shuffle(builder, pack, pack, list(range(first, width, 2))) for first in (0, 1)))
    for part, address in enumerate(_lane_addresses(context, builder, signature, arguments)):
        builder.store(builder.extract_element(pack, ir.Constant(ir.IntType(32), part)), address)


def _define(instruction: str, *operators: Any) -> None:
    @_instruction(_pack, 2)
    def apply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=_FUSE)

    for symbol in operators:
        overload(symbol)(lambda left, right: (lambda left, right: apply(left, right)) if left == _pack else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
