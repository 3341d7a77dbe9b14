"""Eight int32 values at once, for compiled loops. LLVM turns them into the machine's own vectors.

They have `+`, `-`, `*`, `>>` and `abs`, with each other and with integers, and wrap on overflow. So every
machine gets the same result. Indices are checked only under NUMBA_BOUNDSCHECK.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types

from nnzoo.runtime.kernels.integer_vectors import IntegerVector
from nnzoo.runtime.kernels.llvm import (
    FLOAT32,
    INT32,
    INT64,
    call,
    intrinsic,
    vector_address,
)

LANES = 8
Lanes: TypeAlias = Any  # for annotations. The type exists only inside compiled loops

LANES_TYPE = IntegerVector(32, LANES)

_VECTOR, _spread = LANES_TYPE.vector, LANES_TYPE.spread


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """`spread(integer)` has it in every lane."""
    return LANES_TYPE(types.int64), lambda context, builder, signature, values: _spread(builder, values[0])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`load(array, (y, x))` gives the eight integers from there on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = builder.load(vector_address(context, builder, signature, values, LANES), align=1)
        return (builder.sext if array.dtype.signed else builder.zext)(stored, _VECTOR)

    return LANES_TYPE(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, (y, x), lanes)` keeps the low bits that the array's type holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = vector_address(context, builder, signature, values, LANES)
        builder.store(builder.trunc(values[2], pointer.type.pointee), pointer, align=1)

    return types.void(array, index, LANES_TYPE), emit


@intrinsic
def first(typing: Any, count: Any, lanes: Any, others: Any) -> Any:
    """`first(count, lanes, others)` takes so many from `lanes`, and the rest from `others`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_taken = builder.icmp_signed("<", _VECTOR(list(range(LANES))), _spread(builder, values[0]))
        return builder.select(is_taken, values[1], _spread(builder, values[2]))

    return LANES_TYPE(types.int64, LANES_TYPE, others), emit


@intrinsic
def clip(typing: Any, lanes: Any, low: Any, high: Any) -> Any:
    """`clip(lanes, low, high)`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return LANES_TYPE.clipped(builder, *values)

    return LANES_TYPE(LANES_TYPE, types.int64, types.int64), emit


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """`total(lanes)` is their sum, in 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = builder.sext(values[0], ir.VectorType(INT64, LANES))
        return call(builder, "llvm.vector.reduce.add.v8i64", INT64, wide)

    return types.int64(LANES_TYPE), emit


@intrinsic
def octaves(typing: Any, lanes: Any) -> Any:
    """`octaves(lanes)` is 256 log2 of each, linear within each octave. It is exact from 1 to 2**24."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.sitofp(values[0], ir.VectorType(FLOAT32, LANES)), _VECTOR)
        return builder.sub(builder.ashr(bits, _spread(builder, INT32(15))), _spread(builder, INT32(127 << 8)))

    return LANES_TYPE(LANES_TYPE), emit
