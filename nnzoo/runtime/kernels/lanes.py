"""Eight int32 values at once, for compiled loops. LLVM turns them into the machine's own vectors.

They have `+`, `-`, `*`, `>>` and `abs`, with each other and with integers, and wrap on overflow. So every
machine gets the same result. Indices are checked only under NUMBA_BOUNDSCHECK.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from nnzoo.runtime.kernels.llvm import (
    FLOAT32,
    INT32,
    INT64,
    array_argument,
    broadcast,
    call,
    check_bounds,
    intrinsic,
)

LANES = 8
Lanes: TypeAlias = Any  # for annotations. The type exists only inside compiled loops

_VECTOR = ir.VectorType(INT32, LANES)


class _LanesType(types.Type):
    pass


LANES_TYPE = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    """Lanes as they are, or an integer in every lane."""
    if value.type == _VECTOR:
        return value
    value = builder.trunc(value, INT32) if value.type.width > 32 else builder.sext(value, INT32)
    return broadcast(builder, value, LANES)


def _define_operator(operations: tuple[Any, ...], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))

    for operation in operations:
        type_callable(operation)(lambda _: lambda left, right: LANES_TYPE if left == LANES_TYPE else None)
        for right in (_LanesType, types.Integer):
            lower_builtin(operation, _LanesType, right)(emit)


_define_operator((operator.add, operator.iadd), "add")
_define_operator((operator.sub, operator.isub), "sub")
_define_operator((operator.mul,), "mul")
_define_operator((operator.rshift,), "ashr")
type_callable(abs)(lambda _: lambda value: LANES_TYPE if value == LANES_TYPE else None)


@lower_builtin(abs, _LanesType)
def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call(builder, "llvm.abs.v8i32", _VECTOR, values[0], ir.IntType(1)(0))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of `array[index]`, which are the first two arguments, as a pointer to eight elements."""
    array_type = signature.args[0]
    array = array_argument(context, builder, signature, values, 0)
    index = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    places = [context.cast(builder, place, kind, types.intp) for place, kind in index]
    start = cgutils.get_item_pointer(context, builder, array_type, array, places)
    check_bounds(context, builder, array, start, INT64(LANES))
    return builder.bitcast(start, _stored_type(array_type).as_pointer())


def _stored_type(array: Any) -> Any:
    return ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """`spread(integer)` has it in every lane."""
    return LANES_TYPE(types.int64), lambda context, builder, signature, values: _spread(builder, values[0])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`load(array, (y, x))` gives the eight integers from there on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = builder.load(_address(context, builder, signature, values), align=1)
        return (builder.sext if array.dtype.signed else builder.zext)(stored, _VECTOR)

    return LANES_TYPE(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, (y, x), lanes)` keeps the low bits that the array's type holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = _stored_type(array)
        builder.store(builder.trunc(values[2], kind), _address(context, builder, signature, values), align=1)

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
        raised = call(builder, "llvm.smax.v8i32", _VECTOR, values[0], _spread(builder, values[1]))
        return call(builder, "llvm.smin.v8i32", _VECTOR, raised, _spread(builder, values[2]))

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
