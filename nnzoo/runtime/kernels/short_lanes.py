"""Sixteen int16 values at once, for compiled loops over samples. They are twice as many as in `lanes`.

They have `+`, `-`, `*`, `>>` and `abs`, with each other and with integers, and wrap on overflow.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types

from nnzoo.runtime.kernels.integer_vectors import IntegerVector
from nnzoo.runtime.kernels.lanes import LANES, LANES_TYPE
from nnzoo.runtime.kernels.llvm import (
    INT32,
    array_argument,
    call,
    check_bounds,
    has_feature,
    intrinsic,
    picked,
)

SHORTS = 16
Shorts: TypeAlias = Any  # for annotations. The type exists only inside compiled loops

_SHORTS = IntegerVector(16, SHORTS)
_VECTOR, _spread = _SHORTS.vector, _SHORTS.spread


def _pointer(context: Any, builder: Any, signature: Any, values: Any, place: Any, count: int) -> Any:
    """To so many elements of the first argument, from this place in its memory on."""
    array = array_argument(context, builder, signature, values, 0)
    start = builder.gep(array.data, [place])
    check_bounds(context, builder, array, start, place.type(count))
    return builder.bitcast(start, ir.VectorType(start.type.pointee, count).as_pointer())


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
        return builder.zext(picked(builder, upper, lower, range(SHORTS)), _VECTOR)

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
        return _SHORTS.clipped(builder, *values)

    return _SHORTS(_SHORTS, types.int64, types.int64), emit


@intrinsic
def hadamard(typing: Any, shorts: Any) -> Any:
    """`hadamard(shorts)` is their Walsh-Hadamard transform, which is not scaled down."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for distance in (1, 2, 4, 8):
            partners = picked(builder, result, result, [lane ^ distance for lane in range(SHORTS)])
            signs = _VECTOR([-1 if lane & distance else 1 for lane in range(SHORTS)])
            result = builder.add(builder.mul(result, signs), partners)
        return result

    return _SHORTS(_SHORTS), emit


@intrinsic
def pair_sums(typing: Any, left: Any, right: Any) -> Any:
    """`pair_sums(left, right)` gives the products as `lanes`, summed two by two. `right` may be a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = [_spread(builder, value) for value in values]
        if has_feature(context, "avx2"):
            return call(builder, "llvm.x86.avx2.pmadd.wd", ir.VectorType(INT32, LANES), *factors)
        products = builder.mul(*(builder.sext(each, ir.VectorType(INT32, SHORTS)) for each in factors))
        return builder.add(
            *(picked(builder, products, products, range(start, SHORTS, 2)) for start in (0, 1))
        )

    return LANES_TYPE(_SHORTS, right), emit
