"""Sixteen int16 values at once, for an encoder's searches over samples. They are twice as many as in `lanes`.

They have `+`, `-`, `*`, `>>` and `abs`, with each other and with integers, and wrap on overflow.
"""

import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from nnzoo.runtime.kernels.lanes import LANES, LANES_TYPE
from nnzoo.runtime.kernels.llvm import (
    INT16,
    INT32,
    array_argument,
    broadcast,
    call,
    check_bounds,
    has_feature,
    intrinsic,
)

SHORTS = 16
Shorts: TypeAlias = Any  # for annotations. The type exists only inside compiled loops

_VECTOR = ir.VectorType(INT16, SHORTS)


class _ShortsType(types.Type):
    pass


_SHORTS = _ShortsType("Shorts")


@register_model(_ShortsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ShortsType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    """Shorts as they are, or an integer in every lane."""
    return value if value.type == _VECTOR else broadcast(builder, builder.trunc(value, INT16), SHORTS)


def _define_operator(operations: tuple[Any, ...], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))

    for operation in operations:
        type_callable(operation)(lambda _: lambda left, right: _SHORTS if left == _SHORTS else None)
        for right in (_ShortsType, types.Integer):
            lower_builtin(operation, _ShortsType, right)(emit)


_define_operator((operator.add, operator.iadd), "add")
_define_operator((operator.sub, operator.isub), "sub")
_define_operator((operator.mul,), "mul")
_define_operator((operator.rshift,), "ashr")
type_callable(abs)(lambda _: lambda value: _SHORTS if value == _SHORTS else None)


@lower_builtin(abs, _ShortsType)
def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call(builder, "llvm.abs.v16i16", _VECTOR, values[0], ir.IntType(1)(0))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, place: Any, count: int) -> Any:
    """To so many elements of the first argument, from this place in its memory on."""
    array = array_argument(context, builder, signature, values, 0)
    start = builder.gep(array.data, [place])
    check_bounds(context, builder, array, start, place.type(count))
    return builder.bitcast(start, ir.VectorType(start.type.pointee, count).as_pointer())


def _picked(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(list(lanes)))


@intrinsic
def take(typing: Any, array: Any, place: Any) -> Any:
    """`take(array, place)` gives sixteen of uint8 or int16, by their place in the array's memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, values[1], SHORTS)
        return builder.zext(builder.load(pointer, align=1), _VECTOR)

    return _SHORTS(array, types.int64), emit


@intrinsic
def take_rows(typing: Any, array: Any, place: Any, stride: Any) -> Any:
    """`take_rows(array, place, stride)` gives eight from that place, and eight from `stride` further."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        upper, lower = (
            builder.load(_pointer(context, builder, signature, values, place, SHORTS // 2), align=1)
            for place in (values[1], builder.add(values[1], values[2]))
        )
        return builder.zext(_picked(builder, upper, lower, range(SHORTS)), _VECTOR)

    return _SHORTS(array, types.int64, types.int64), emit


@intrinsic
def put(typing: Any, array: Any, place: Any, shorts: Any) -> Any:
    """`put(array, place, shorts)` keeps the low bits that the array's type holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values, values[1], SHORTS)
        builder.store(builder.trunc(values[2], pointer.type.pointee), pointer, align=1)

    return types.void(array, types.int64, _SHORTS), emit


@intrinsic
def limit(typing: Any, shorts: Any, low: Any, high: Any) -> Any:
    """`limit(shorts, low, high)` clips them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raised = call(builder, "llvm.smax.v16i16", _VECTOR, values[0], _spread(builder, values[1]))
        return call(builder, "llvm.smin.v16i16", _VECTOR, raised, _spread(builder, values[2]))

    return _SHORTS(_SHORTS, types.int64, types.int64), emit


@intrinsic
def hadamard(typing: Any, shorts: Any) -> Any:
    """`hadamard(shorts)` is their Walsh-Hadamard transform, which is not scaled down."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for distance in (1, 2, 4, 8):
            partners = _picked(builder, result, result, [lane ^ distance for lane in range(SHORTS)])
            signs = _VECTOR([-1 if lane & distance else 1 for lane in range(SHORTS)])
            result = builder.add(builder.mul(result, signs), partners)
        return result

    return _SHORTS(_SHORTS), emit


@intrinsic
def pair_sums(typing: Any, left: Any, right: Any) -> Any:
    """`pair_sums(left, right)` gives `lanes` that hold the products, summed two by two. `right` may be a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = [_spread(builder, value) for value in values]
        if has_feature(context, "avx2"):
            return call(builder, "llvm.x86.avx2.pmadd.wd", ir.VectorType(INT32, LANES), *factors)
        products = builder.mul(*(builder.sext(each, ir.VectorType(INT32, SHORTS)) for each in factors))
        return builder.add(
            *(_picked(builder, products, products, range(start, SHORTS, 2)) for start in (0, 1))
        )

    return LANES_TYPE(_SHORTS, right), emit
