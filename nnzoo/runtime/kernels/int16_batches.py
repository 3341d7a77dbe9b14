"""The products of a layer that learns, in 16-bit integers, over a batch [groups, channels, 16 samples].

That one layout serves the forward pass, the backward pass and the gradient of the weights, so no batch is
ever transposed. Sums are in int32 and wrap on overflow, so every machine gets the same result.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from nnzoo.runtime.kernels.int16_tiles import COLUMNS, SUMS, pair_products
from nnzoo.runtime.kernels.integer_layers import FIXED_ONE, LARGEST, WEIGHT_BITS
from nnzoo.runtime.kernels.llvm import (
    INT16,
    INT32,
    INT64,
    array_argument,
    broadcast,
    call,
    check_bounds,
    intrinsic,
    load_as,
    row_address,
    store_at,
)
from nnzoo.support.arrays import Int16Array, Int32Array
from nnzoo.support.jit import inner_kernel

TILE = 4  # every number of channels is a multiple of it

_SAMPLES = ir.VectorType(INT16, COLUMNS)
_PAIRS = ir.VectorType(INT16, 2 * COLUMNS)
# The order in which x86 unpacks two vectors and packs them again, so that each is one instruction.
_UNPACKED = (0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7, 12, 13, 14, 15)


@inner_kernel
def multiply_group(
    weights: Int16Array, biases: Int16Array, inputs: Int16Array, outputs: Int16Array, least: int
) -> None:
    """outputs [O, 16] = weights [O, I] @ inputs [I, 16] + biases, rounded and clipped from `least` up.

    Weights and biases have WEIGHT_BITS after the binary point, and a bias of 1 adds FIXED_ONE.
    """
    for row in range(0, len(weights), TILE):
        _layer_tile(weights, biases, inputs, outputs, row, least)


@inner_kernel
def correlate(left: Int16Array, right: Int16Array, sums: Int32Array, rows: int, is_triangular: int) -> None:
    """sums [l, r] = the sum over all samples of left's channel l times right's channel r, for l < `rows`.

    `is_triangular` leaves out most of those above the diagonal.
    """
    for row in range(0, rows, TILE):
        for column in range(0, row + TILE if is_triangular else right.shape[1], 2):
            _correlation_tile(left, right, sums, row, column)


def _picked(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(list(lanes)))


@intrinsic
def _layer_tile(
    typing: Any, weights: Any, biases: Any, inputs: Any, outputs: Any, row: Any, least: Any
) -> Any:
    signature = types.void(weights, biases, inputs, outputs, types.int64, types.int64)
    return signature, _emit_layer_tile


def _emit_layer_tile(context: Any, builder: Any, signature: Any, values: Any) -> None:
    weights, biases, inputs, outputs = (
        array_argument(context, builder, signature, values, at) for at in range(4)
    )
    rows = [builder.add(values[4], INT64(each)) for each in range(TILE)]
    depth = builder.extract_value(weights.shape, 1)
    check_bounds(context, builder, inputs, inputs.data, builder.mul(depth, INT64(COLUMNS)))
    check_bounds(context, builder, outputs, row_address(builder, outputs, rows[-1]), INT64(COLUMNS))
    check_bounds(context, builder, biases, builder.gep(biases.data, [rows[-1]]), INT64(1))
    totals = []
    for row in rows:
        bias = builder.mul(builder.sext(load_as(builder, INT16, biases.data, row), INT32), INT32(FIXED_ONE))
        start = builder.add(bias, INT32(1 << WEIGHT_BITS - 1))
        totals.append(cgutils.alloca_once_value(builder, broadcast(builder, start, COLUMNS)))
    row_starts = [row_address(builder, weights, row) for row in rows]
    with cgutils.for_range_slice(builder, INT64(0), depth, INT64(2)) as (at, _):
        both = load_as(builder, _PAIRS, inputs.data, builder.mul(at, INT64(COLUMNS)))
        pairs = _picked(builder, both, both, [lane + half for lane in _UNPACKED for half in (0, COLUMNS)])
        for start, total in zip(row_starts, totals, strict=True):
            weight = builder.bitcast(broadcast(builder, load_as(builder, INT32, start, at), COLUMNS), _PAIRS)
            products = pair_products(context, builder, pairs, weight)
            builder.store(builder.add(builder.load(total), products), total)
    least = broadcast(builder, builder.trunc(values[5], INT16), COLUMNS)
    for row, total in zip(rows, totals, strict=True):
        sums = builder.ashr(builder.load(total), SUMS(WEIGHT_BITS))
        sums = _picked(builder, sums, sums, _UNPACKED)
        sums = call(builder, "llvm.smax.v16i32", SUMS, sums, SUMS(-LARGEST - 1))
        sums = builder.trunc(call(builder, "llvm.smin.v16i32", SUMS, sums, SUMS(LARGEST)), _SAMPLES)
        result = call(builder, "llvm.smax.v16i16", _SAMPLES, sums, least)
        store_at(builder, result, outputs.data, builder.mul(row, INT64(COLUMNS)))


@intrinsic
def _correlation_tile(typing: Any, left: Any, right: Any, sums: Any, row: Any, column: Any) -> Any:
    """Of TILE rows and two columns."""
    return types.void(left, right, sums, types.int64, types.int64), _emit_correlation_tile


def _emit_correlation_tile(context: Any, builder: Any, signature: Any, values: Any) -> None:
    left, right, sums = (array_argument(context, builder, signature, values, at) for at in range(3))
    rows, column = [builder.add(values[3], INT64(each)) for each in range(TILE)], values[4]
    check_bounds(
        context, builder, sums, builder.gep(row_address(builder, sums, rows[-1]), [column]), INT64(2)
    )
    totals = [cgutils.alloca_once_value(builder, SUMS(None)) for _ in rows]
    with cgutils.for_range(builder, builder.extract_value(left.shape, 0)) as loop:
        lefts = builder.gep(row_address(builder, left, loop.index), [builder.mul(rows[0], INT64(COLUMNS))])
        rights = builder.gep(row_address(builder, right, loop.index), [builder.mul(column, INT64(COLUMNS))])
        check_bounds(context, builder, left, lefts, INT64(TILE * COLUMNS))
        check_bounds(context, builder, right, rights, INT64(2 * COLUMNS))
        columns = load_as(builder, _PAIRS, rights, INT64(0))
        for index, total in enumerate(totals):
            samples = load_as(builder, _SAMPLES, lefts, INT64(index * COLUMNS))
            twice = _picked(builder, samples, samples, range(2 * COLUMNS))
            builder.store(
                builder.add(builder.load(total), pair_products(context, builder, twice, columns)), total
            )
    for row, total in zip(rows, totals, strict=True):
        partial = builder.load(total)  # eight partial sums for each column
        for lanes in ((0, 1, 2, 3, 8, 9, 10, 11), (0, 1, 4, 5), (0, 2)):
            far = [lane + len(lanes) // 2 for lane in lanes]
            partial = builder.add(
                _picked(builder, partial, partial, lanes), _picked(builder, partial, partial, far)
            )
        store_at(builder, partial, row_address(builder, sums, row), column)
