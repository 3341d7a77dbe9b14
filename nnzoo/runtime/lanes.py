"""Eight int32 values at once, for compiled loops. LLVM turns them into the machine's own vectors.

They have `+`, `-`, `*`, `>>` and `abs`, with each other and with integers, and wrap on overflow. So every
machine gets the same result. No index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(_INT, LANES)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    """Lanes as they are, or an integer in every lane."""
    if value.type == _VECTOR:
        return value
    narrow = builder.trunc(value, _INT) if value.type.width > 32 else builder.sext(value, _INT)
    first = builder.insert_element(_VECTOR(None), narrow, _INT(0))
    return builder.shuffle_vector(first, first, _VECTOR(None))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define_operator(operations: tuple[Any, ...], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))

    for operation in operations:
        type_callable(operation)(lambda _: lambda left, right: _LANES if left == _LANES else None)
        for right in (_LanesType, types.Integer):
            lower_builtin(operation, _LanesType, right)(generate)


_define_operator((operator.add, operator.iadd), "add")
_define_operator((operator.sub, operator.isub), "sub")
_define_operator((operator.mul,), "mul")
_define_operator((operator.rshift,), "ashr")
type_callable(abs)(lambda _: lambda value: _LANES if value == _LANES else None)


@lower_builtin(abs, _LanesType)
def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call(builder, "llvm.abs.v8i32", _VECTOR, values[0], ir.IntType(1)(0))


def _address(context: Any, builder: Any, signature: Any, values: Any, element: Any) -> Any:
    """Of `array[index]`, which are the first two arguments, as a pointer to `element`."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    places = [context.cast(builder, place, kind, types.intp) for place, kind in index]
    start = cgutils.get_item_pointer(context, builder, signature.args[0], array, places)
    return builder.bitcast(start, element.as_pointer())


def _stored_type(array: Any) -> Any:
    return ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)


def _intrinsic(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


@_intrinsic
def spread(typing: Any, value: Any) -> Any:
    """`spread(integer)` has it in every lane."""
    return _LANES(types.int64), lambda context, builder, signature, values: _spread(builder, values[0])


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`load(array, (y, x))` gives the eight integers from there on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = builder.load(_address(context, builder, signature, values, _stored_type(array)), align=1)
        return (builder.sext if array.dtype.signed else builder.zext)(stored, _VECTOR)

    return _LANES(array, index), generate


@_intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, (y, x), lanes)` keeps the low bits that the array's type holds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = _stored_type(array)
        builder.store(
            builder.trunc(values[2], kind), _address(context, builder, signature, values, kind), align=1
        )

    return types.void(array, index, _LANES), generate


@_intrinsic
def first(typing: Any, count: Any, lanes: Any, others: Any) -> Any:
    """`first(count, lanes, others)` takes so many from `lanes`, and the rest from `others`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_taken = builder.icmp_signed("<", _VECTOR(list(range(LANES))), _spread(builder, values[0]))
        return builder.select(is_taken, values[1], _spread(builder, values[2]))

    return _LANES(types.int64, _LANES, others), generate


@_intrinsic
def clip(typing: Any, lanes: Any, low: Any, high: Any) -> Any:
    """`clip(lanes, low, high)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raised = _call(builder, "llvm.smax.v8i32", _VECTOR, values[0], _spread(builder, values[1]))
        return _call(builder, "llvm.smin.v8i32", _VECTOR, raised, _spread(builder, values[2]))

    return _LANES(_LANES, types.int64, types.int64), generate


@_intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """`total(lanes)` is their sum, in 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = builder.sext(values[0], ir.VectorType(ir.IntType(64), LANES))
        return _call(builder, "llvm.vector.reduce.add.v8i64", ir.IntType(64), wide)

    return types.int64(_LANES), generate


@_intrinsic
def octaves(typing: Any, lanes: Any) -> Any:
    """`octaves(lanes)` is 256 log2 of each, linear within each octave. It is exact from 1 to 2**24."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.sitofp(values[0], ir.VectorType(ir.FloatType(), LANES)), _VECTOR)
        return builder.sub(builder.ashr(bits, _spread(builder, _INT(15))), _spread(builder, _INT(127 << 8)))

    return _LANES(_LANES), generate


@_intrinsic
def load_pair(typing: Any, array: Any, index: Any) -> Any:
    """`load_pair(array, index)` has two neighbouring int16 values in every lane, for `multiply_pairs`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, values, _INT), align=1))

    assert array.dtype == types.int16
    return _LANES(array, index), generate


@_intrinsic
def multiply_pairs(typing: Any, array: Any, index: Any, pair: Any) -> Any:
    """`multiply_pairs(array, index, pair)`: the dot products of eight pairs of int16 with `pair`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = builder.load(_address(context, builder, signature, values, _PAIRS), align=1)
        pairs = builder.bitcast(values[2], _PAIRS)
        if "+avx2" in context.codegen().magic_tuple()[-1]:
            return _call(builder, "llvm.x86.avx2.pmadd.wd", _VECTOR, factors, pairs)
        wide = ir.VectorType(_INT, 2 * LANES)
        products = builder.mul(builder.sext(factors, wide), builder.sext(pairs, wide))
        halves = (_VECTOR(list(range(start, 2 * LANES, 2))) for start in (0, 1))
        return builder.add(*(builder.shuffle_vector(products, products, half) for half in halves))

    assert array.dtype == types.int16
    return _LANES(array, index, _LANES), generate
