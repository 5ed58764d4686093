"""A numba type for a tile of LANES × LANES numbers, real or complex, that lives in vector registers.

The kernel has too many arrays for LLVM to prove that its loop may be vectorised, so it says so itself.
An array of tiles ends in the axes (LANES, LANES), and an array of packs, a tile's edges, in (LANES,). If it is
complex, an axis for the real and the imaginary part comes before those. There are no bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
_AREA = LANES**2
_CACHE_LINE, _AHEAD = 64, 32  # in bytes, and in tiles


class _Tile(types.Type):
    def __init__(self, parts: int) -> None:
        super().__init__(name=f"Tile({parts})")
        self.parts = parts


@register_model(_Tile)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Tile) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.parts * _AREA))


def _instruction(signature: Callable[..., Any], arity: int) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits LLVM code callable from compiled code. `signature` follows from the arguments."""
    typers: dict[int, Any] = {
        1: lambda emit: lambda typing, a: (signature(a), emit),
        2: lambda emit: lambda typing, a, b: (signature(a, b), emit),
        3: lambda emit: lambda typing, a, b, c: (signature(a, b, c), emit),
    }
    return lambda emit: intrinsic(typers[arity](emit))


def _reads(axes: int) -> Callable[..., Any]:
    """The signature of f(array, index), where a real array[index] has that many `axes`."""
    return lambda array, index: _Tile(array.ndim - len(index) - axes + 1)(array, index)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, size: int) -> Any:
    """Where array[index] begins in a C-contiguous array whose remaining axes hold `size` reals."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    offset = context.get_constant(types.intp, 0)
    for length, kind, index in zip(shape, signature.args[1], cgutils.unpack_tuple(builder, arguments[1]), strict=False):
        offset = builder.add(builder.mul(offset, length), context.cast(builder, index, kind, types.intp))
    return builder.gep(builder.bitcast(array.data, ir.VectorType(ir.DoubleType(), size).as_pointer()), [offset])


def _pick(builder: Any, vector: Any, order: Any, second: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), np.size(order)), np.ravel(order).tolist())
    return builder.shuffle_vector(vector, vector if second is None else second, mask)


@_instruction(_reads(2), 2)
def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """load(array, index): the tile array[index]. The tiles after it are sent for, as they will be next."""
    size = signature.return_type.parts * _AREA
    address = _address(context, builder, signature, arguments, size)
    start = builder.bitcast(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [start.type, *[cgutils.int32_t] * 3])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for offset in range(_AHEAD * 8 * size, (_AHEAD + 1) * 8 * size, _CACHE_LINE):
        # To be read, into the second cache, as data. Past the array's end it does nothing.
        builder.call(prefetch, [builder.gep(start, [cgutils.intp_t(offset)]), *map(cgutils.int32_t, (0, 2, 1))])
    return builder.load(address, align=8)


@_instruction(types.void, 3)
def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """store(array, index, tile): array[index] = tile."""
    builder.store(arguments[2], _address(context, builder, signature, arguments, arguments[2].type.count), align=8)


def _edge(axis: int) -> tuple[Any, Any]:
    """The two ways between a tile and a pack that runs along its `axis`."""

    @_instruction(_reads(1), 2)
    def spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part, *lanes = np.indices((signature.return_type.parts, LANES, LANES))
        pack = builder.load(_address(context, builder, signature, arguments, len(part) * LANES), align=8)
        return _pick(builder, pack, part * LANES + lanes[axis])

    @_instruction(types.void, 3)
    def collect(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        total, shape = arguments[2], (signature.args[2].parts, LANES, LANES)
        while shape[2 - axis] > 1:
            halves = np.split(np.arange(total.type.count).reshape(shape), 2, 2 - axis)
            total, shape = builder.fadd(*(_pick(builder, total, half) for half in halves)), halves[0].shape
        address = _address(context, builder, signature, arguments, total.type.count)
        builder.store(builder.fadd(builder.load(address, align=8), total), address, align=8)

    return spread, collect


# by_row(array, index) is the tile[a, b] = array[index][a]; add_by_row(array, index, tile) adds Σ_b tile[a, b] there.
by_row, add_by_row = _edge(0)
by_column, add_by_column = _edge(1)


@_instruction(_Tile(2), 1)
def times_minus_i(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    order = np.arange(_AREA, 3 * _AREA)
    return _pick(builder, arguments[0], order, builder.fneg(arguments[0]))


def _define(instruction: str, *symbols: Any) -> None:
    """Entry by entry and part by part. A real tile or a float stands for each part, as suits a factor."""

    @_instruction(lambda *kinds: _Tile(max(getattr(kind, "parts", 1) for kind in kinds))(*kinds), 2)
    def apply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = []
        for value in arguments:
            if not isinstance(value.type, ir.VectorType):
                value = builder.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, cgutils.int32_t(0))
            operands.append(_pick(builder, value, np.arange(signature.return_type.parts * _AREA) % value.type.count))
        return getattr(builder, instruction)(*operands, flags=("contract",))

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if isinstance(right, _Tile) else None

    choose.__annotations__.clear()  # numba wants the same signature as the lambda's
    for symbol in symbols:
        overload(symbol)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
