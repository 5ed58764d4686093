"""A numba type for a pack of LANES complex numbers that lives in vector registers.

The kernel has too many arrays for LLVM to prove that its loop may be vectorised, so it says so itself.
A pack is its real parts followed by its imaginary parts, as are the last two axes of an array of packs.
+, - and * act part by part, so a pack that holds a real factor holds it twice. There are no bounds checks.
"""

import operator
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


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index], of shape (2, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _WHOLE), align=8)

    return _pack(array, index), generate


@intrinsic
def load_factor(typing: Any, array: Any, index: Any) -> Any:
    """The real factors array[index], of shape (LANES,)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = builder.load(_address(context, builder, signature, arguments, _HALF), align=8)
        return _shuffle(builder, half, half, 2 * list(range(LANES)))

    return _pack(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, _WHOLE), align=8)

    return types.void(array, index, pack), generate


@intrinsic
def spread(typing: Any, real: Any, imag: Any) -> Any:
    """One complex number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = ir.Constant(ir.IntType(32), 0)
        parts = [builder.insert_element(ir.Constant(_HALF, ir.Undefined), part, first) for part in arguments]
        return _shuffle(builder, parts[0], parts[1], [0] * LANES + [LANES] * LANES)

    return _pack(types.float64, types.float64), generate


@intrinsic
def times_minus_i(typing: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = [list(range(LANES)), list(range(LANES, 2 * LANES))]
        real, imag = (_shuffle(builder, arguments[0], arguments[0], half) for half in halves)
        return _shuffle(builder, imag, builder.fneg(real), list(range(2 * LANES)))

    return _pack(pack), generate


@intrinsic
def total(typing: Any, pack: Any) -> Any:
    """The sum over the lanes, as (real, imaginary)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], ir.Constant(ir.IntType(32), i)) for i in range(2 * LANES)]
        while len(values) > 2:
            values = [builder.fadd(*pair) for pair in zip(values[::2], values[1::2], strict=True)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 2)(pack), generate


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=_FUSE)

        return _pack(left, right), generate

    def implementation(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda left, right: apply(left, right)) if left == right == _pack else None

    for symbol in operators:
        overload(symbol)(implementation)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
