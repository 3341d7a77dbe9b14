"""Sixteen float32 values at once, for compiled loops whose results must be the same on every machine.

They have `+`, `-`, `*`, `/` and `abs`, with each other and with numbers. Each is one operation of IEEE 754,
which fixes its result to the bit: nothing is fused or reordered, and no library is called. A loop must
still keep clear of NaN, and of subnormal numbers, which a thread can be set to flush to zero.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from nnzoo.runtime.kernels.llvm import FLOAT32, INT32, broadcast, call, intrinsic, vector_address

WIDTH = 16
Floats: TypeAlias = Any  # for annotations. The type exists only inside compiled loops

_VECTOR = ir.VectorType(FLOAT32, WIDTH)
_BITS = ir.VectorType(INT32, WIDTH)
_FRACTION_BITS = 23
_EXPONENT_BIAS = 127
_ROUNDER = 1.5 * 2**_FRACTION_BITS  # adding it rounds a value within ±2**22 to an integer
_POWER_SERIES = (0.0555, 0.2426, 0.6932, 1.0)  # of 2**x from -0.5 to 0.5, highest power first


class _FloatsType(types.Type):
    pass


_FLOATS = _FloatsType("Floats")


@register_model(_FloatsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _FloatsType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Each as a vector: a number stands in every lane."""

    def vector(value: Any, kind: Any) -> Any:
        if kind == _FLOATS:
            return value
        return broadcast(builder, context.cast(builder, value, kind, types.float32), WIDTH)

    return [vector(value, kind) for value, kind in zip(values, signature.args, strict=True)]


def _define_operator(operations: tuple[Any, ...], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_arguments(context, builder, signature, values))

    for operation in operations:
        type_callable(operation)(lambda _: lambda left, right: _FLOATS if _FLOATS in (left, right) else None)
        for kinds in ((_FloatsType, _FloatsType), (_FloatsType, types.Number), (types.Number, _FloatsType)):
            lower_builtin(operation, *kinds)(emit)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")
type_callable(abs)(lambda _: lambda value: _FLOATS if value == _FLOATS else None)


@lower_builtin(abs, _FloatsType)
def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call(builder, "llvm.fabs.v16f32", _VECTOR, values[0])


def _of_vectors(kinds: tuple[Any, ...], emit: Any) -> Any:
    """What an intrinsic returns, for `emit(builder, *vectors)`."""
    return _FLOATS(*kinds), lambda *given: emit(given[1], *_arguments(*given))


def _selected(builder: Any, comparison: str, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _clamped(builder: Any, values: Any, low: Any, high: Any) -> Any:
    return _selected(builder, "<", _selected(builder, ">", values, low), high)


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """`filled(number)` has it in every lane."""
    return _of_vectors((value,), lambda builder, vector: vector)


@intrinsic
def read(typing: Any, array: Any, index: Any) -> Any:
    """`read(array, (y, x))` gives the sixteen values from there on, of float32, int16 or int32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = builder.load(vector_address(context, builder, signature, values, WIDTH), align=1)
        return stored if array.dtype == types.float32 else builder.sitofp(stored, _VECTOR)

    return _FLOATS(array, index), emit


@intrinsic
def write(typing: Any, array: Any, index: Any, floats: Any) -> Any:
    """`write(array, (y, x), floats)`. For int16 they are rounded, and must fit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stored = values[2]
        if array.dtype == types.int16:
            bits = builder.bitcast(builder.fadd(stored, _VECTOR(_ROUNDER)), _BITS)
            stored = builder.trunc(bits, ir.VectorType(ir.IntType(16), WIDTH))
        builder.store(stored, vector_address(context, builder, signature, values, WIDTH), align=1)

    return types.void(array, index, _FLOATS), emit


@intrinsic
def lesser(typing: Any, left: Any, right: Any) -> Any:
    """`lesser(left, right)`, lane by lane."""
    return _of_vectors((left, right), lambda builder, *both: _selected(builder, "<", *both))


@intrinsic
def greater(typing: Any, left: Any, right: Any) -> Any:
    """`greater(left, right)`, lane by lane."""
    return _of_vectors((left, right), lambda builder, *both: _selected(builder, ">", *both))


@intrinsic
def clamp(typing: Any, floats: Any, low: Any, high: Any) -> Any:
    """`clamp(floats, low, high)`."""
    return _of_vectors((floats, low, high), _clamped)


@intrinsic
def rounded(typing: Any, floats: Any) -> Any:
    """`rounded(floats)` is the nearest integer to each, within ±2**22."""
    rounder = _VECTOR(_ROUNDER)
    return _of_vectors((floats,), lambda builder, each: builder.fsub(builder.fadd(each, rounder), rounder))


@intrinsic
def root(typing: Any, floats: Any) -> Any:
    """`root(floats)` is the square root of each."""
    return _of_vectors((floats,), lambda builder, each: call(builder, "llvm.sqrt.v16f32", _VECTOR, each))


@intrinsic
def log2(typing: Any, floats: Any) -> Any:
    """`log2(floats)` of positive values, linear within each octave."""

    def emit(builder: Any, each: Any) -> Any:
        bits = builder.sub(builder.bitcast(each, _BITS), _BITS(_EXPONENT_BIAS << _FRACTION_BITS))
        return builder.fmul(builder.sitofp(bits, _VECTOR), _VECTOR(2.0**-_FRACTION_BITS))

    return _of_vectors((floats,), emit)


@intrinsic
def exp2(typing: Any, floats: Any) -> Any:
    """`exp2(floats)` of values within ±120, to two parts in 10,000."""

    def emit(builder: Any, each: Any) -> Any:
        raised = builder.fadd(each, _VECTOR(_ROUNDER))
        fraction = builder.fsub(each, builder.fsub(raised, _VECTOR(_ROUNDER)))
        power = _VECTOR(_POWER_SERIES[0])
        for factor in _POWER_SERIES[1:]:
            power = builder.fadd(builder.fmul(power, fraction), _VECTOR(factor))
        exponent = builder.shl(builder.bitcast(raised, _BITS), _BITS(_FRACTION_BITS))
        return builder.bitcast(builder.add(builder.bitcast(power, _BITS), exponent), _VECTOR)

    return _of_vectors((floats,), emit)
