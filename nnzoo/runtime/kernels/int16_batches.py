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
    picked,
    rolled_loop,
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
_EVEN_LANES = (0, 2, 8, 10, 4, 6, 12, 14)
_ODD_LANES = tuple(lane + 1 for lane in _EVEN_LANES)


@inner_kernel
def multiply_group(
    weights: Int16Array, biases: Int16Array, inputs: Int16Array, outputs: Int16Array, least: int
) -> None:
    """outputs [O, 16] = weights [O, I] @ inputs [I, 16] + biases, rounded and clipped from `least` up.

    Weights and biases have WEIGHT_BITS after the binary point, and a bias of 1 adds FIXED_ONE.
    """
    for row in range(0, len(weights), TILE):
        _forward_tile(weights, biases, inputs, outputs, row, least)


@inner_kernel
def propagate_group(
    transposed: Int16Array, gradients: Int16Array, inputs: Int16Array, result: Int16Array
) -> None:
    """result [I, 16] = transposed [I, O] @ gradients [O, 16] where `inputs` [I, 16] > 0, and else 0."""
    for row in range(0, len(transposed), TILE):
        _backward_tile(transposed, gradients, inputs, result, row)


@inner_kernel
def correlate(left: Int16Array, right: Int16Array, sums: Int32Array, rows: int, is_triangular: int) -> None:
    """sums [l, r] = the sum over all samples of left's channel l times right's channel r, for l < `rows`.

    `is_triangular` leaves out most of those above the diagonal.
    """
    for row in range(0, rows, TILE):
        for column in range(0, row + TILE if is_triangular else right.shape[1], 2):
            _correlation_tile(left, right, sums, row, column)


def _tile_rows(first: Any, builder: Any) -> list[Any]:
    return [builder.add(first, INT64(each)) for each in range(TILE)]


def _add_products(context: Any, builder: Any, total: Any, left: Any, right: Any) -> None:
    builder.store(builder.add(builder.load(total), pair_products(context, builder, left, right)), total)


def _products(
    context: Any, builder: Any, weights: Any, inputs: Any, rows: list[Any], starts: list[Any]
) -> list[Any]:
    """Of these rows of `weights` with the `inputs`, each added to its start, and then rounded to 16 bits."""
    depth = builder.extract_value(weights.shape, 1)
    check_bounds(context, builder, inputs, inputs.data, builder.mul(depth, INT64(COLUMNS)))
    check_bounds(context, builder, weights, row_address(builder, weights, rows[-1]), depth)
    half = INT32(1 << WEIGHT_BITS - 1)
    totals = [
        cgutils.alloca_once_value(builder, broadcast(builder, builder.add(each, half), COLUMNS))
        for each in starts
    ]
    addresses = [row_address(builder, weights, row) for row in rows]
    with rolled_loop(builder, builder.lshr(depth, INT64(1))) as pair:
        at = builder.shl(pair, INT64(1))
        both = load_as(builder, _PAIRS, inputs.data, builder.mul(at, INT64(COLUMNS)))
        pairs = picked(builder, both, both, [lane + second for lane in _UNPACKED for second in (0, COLUMNS)])
        for address, total in zip(addresses, totals, strict=True):
            weight = broadcast(builder, load_as(builder, INT32, address, at), COLUMNS)
            _add_products(context, builder, total, pairs, builder.bitcast(weight, _PAIRS))
    results = []
    for total in totals:
        sums = builder.ashr(builder.load(total), SUMS(WEIGHT_BITS))
        sums = picked(builder, sums, sums, _UNPACKED)
        sums = call(builder, "llvm.smax.v16i32", SUMS, sums, SUMS(-LARGEST - 1))
        results.append(builder.trunc(call(builder, "llvm.smin.v16i32", SUMS, sums, SUMS(LARGEST)), _SAMPLES))
    return results


def _samples_at(context: Any, builder: Any, array: Any, row: Any) -> Any:
    """A pointer to one row of an array [channels, 16]."""
    start = builder.gep(array.data, [builder.mul(row, INT64(COLUMNS))])
    check_bounds(context, builder, array, start, INT64(COLUMNS))
    return builder.bitcast(start, _SAMPLES.as_pointer())


@intrinsic
def _forward_tile(
    typing: Any, weights: Any, biases: Any, inputs: Any, outputs: Any, row: Any, least: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        weights, biases, inputs, outputs = (
            array_argument(context, builder, signature, values, at) for at in range(4)
        )
        rows = _tile_rows(values[4], builder)
        check_bounds(context, builder, biases, builder.gep(biases.data, [rows[-1]]), INT64(1))
        starts = [
            builder.mul(builder.sext(load_as(builder, INT16, biases.data, row), INT32), INT32(FIXED_ONE))
            for row in rows
        ]
        least = broadcast(builder, builder.trunc(values[5], INT16), COLUMNS)
        for row, sums in zip(rows, _products(context, builder, weights, inputs, rows, starts), strict=True):
            raised = call(builder, "llvm.smax.v16i16", _SAMPLES, sums, least)
            builder.store(raised, _samples_at(context, builder, outputs, row), align=1)

    return types.void(weights, biases, inputs, outputs, types.int64, types.int64), emit


@intrinsic
def _backward_tile(typing: Any, transposed: Any, gradients: Any, inputs: Any, result: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        weights, gradients, inputs, result = (
            array_argument(context, builder, signature, values, at) for at in range(4)
        )
        rows = _tile_rows(values[4], builder)
        products = _products(context, builder, weights, gradients, rows, [INT32(0)] * TILE)
        for row, sums in zip(rows, products, strict=True):
            activations = builder.load(_samples_at(context, builder, inputs, row), align=1)
            passed = builder.select(builder.icmp_signed(">", activations, _SAMPLES(0)), sums, _SAMPLES(0))
            builder.store(passed, _samples_at(context, builder, result, row), align=1)

    return types.void(transposed, gradients, inputs, result, types.int64), emit


@intrinsic
def _correlation_tile(typing: Any, left: Any, right: Any, sums: Any, row: Any, column: Any) -> Any:
    """Of TILE rows and two columns."""
    return types.void(left, right, sums, types.int64, types.int64), _emit_correlation_tile


def _emit_correlation_tile(context: Any, builder: Any, signature: Any, values: Any) -> None:
    left, right, sums = (array_argument(context, builder, signature, values, at) for at in range(3))
    rows, column = _tile_rows(values[3], builder), values[4]
    last_pair = builder.gep(row_address(builder, sums, rows[-1]), [column])
    check_bounds(context, builder, sums, last_pair, INT64(2))
    totals = [cgutils.alloca_once_value(builder, SUMS(None)) for _ in rows]
    with rolled_loop(builder, builder.extract_value(left.shape, 0)) as group:
        lefts = builder.gep(row_address(builder, left, group), [builder.mul(rows[0], INT64(COLUMNS))])
        rights = builder.gep(row_address(builder, right, group), [builder.mul(column, INT64(COLUMNS))])
        check_bounds(context, builder, left, lefts, INT64(TILE * COLUMNS))
        check_bounds(context, builder, right, rights, INT64(2 * COLUMNS))
        columns = load_as(builder, _PAIRS, rights, INT64(0))
        for index, total in enumerate(totals):
            samples = load_as(builder, _SAMPLES, lefts, INT64(index * COLUMNS))
            twice = picked(builder, samples, samples, range(2 * COLUMNS))
            _add_products(context, builder, total, twice, columns)
    # Each sum is in eight parts. Adding neighbouring lanes of two vectors at once is one instruction of x86.
    parts = [
        picked(builder, whole, whole, range(start, start + COLUMNS // 2))
        for whole in map(builder.load, totals)
        for start in (0, COLUMNS // 2)
    ]
    while len(parts) > TILE // 2:
        parts = [
            builder.add(picked(builder, one, other, _EVEN_LANES), picked(builder, one, other, _ODD_LANES))
            for one, other in zip(parts[::2], parts[1::2], strict=True)
        ]
    for index, row in enumerate(rows):
        part, first = parts[index // 2], 2 * (index % 2)
        halves = (picked(builder, part, part, (at, at + 1)) for at in (first, first + 4))
        store_at(builder, builder.add(*halves), row_address(builder, sums, row), column)
