"""The one matrix product in 16-bit integers, of which x86 multiplies twice as many a cycle as of float32.

It sums in int32 and wraps on overflow, so every machine gets the same result. `integer_layers` gives it
fixed-point numbers, and `scaled_products` gives it float32 rows that it has rounded.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from nnzoo.runtime.kernels.llvm import (
    INT16,
    INT32,
    INT64,
    broadcast,
    call,
    has_feature,
    load_as,
    picked,
    rolled_loop,
)

COLUMNS = 16  # the outputs in a panel of weights
SUMS = ir.VectorType(INT32, COLUMNS)

_PAIRS = ir.VectorType(INT16, 2 * COLUMNS)


def interleaved(weight: NDArray) -> NDArray[np.int16]:
    """[outputs in sixteens, inputs in pairs] -> panels [outputs / 16, inputs, 16].

    Two lines of a panel hold a pair of inputs: each output's two weights lie side by side.
    """
    depth = weight.shape[1]
    pairs = weight.astype(np.int16).reshape(-1, COLUMNS, depth // 2, 2).swapaxes(1, 2)
    return pairs.reshape(-1, depth, COLUMNS)


def emit_tile(
    context: Any,
    builder: Any,
    rows: Sequence[Any],
    panels: Sequence[Any],
    biases: Sequence[Any],
    depth: Any,
    pairs: Any = None,
) -> list[list[Any]]:
    """The SUMS [row][panel] of the panel's bias and its products with the row. They stay in registers.

    `rows` and `panels` are the addresses of `depth` inputs, and of their `interleaved` weights.
    If `pairs` is given, it is the address of `depth` / 2 int32: the place of each pair that is multiplied.
    """
    totals = [[cgutils.alloca_once_value(builder, bias) for bias in biases] for _ in rows]
    with rolled_loop(builder, builder.lshr(depth, INT64(1))) as index:
        at = builder.shl(index, INT64(1))
        if pairs is not None:
            at = builder.zext(load_as(builder, INT32, pairs, index), INT64)
        weights = [load_as(builder, _PAIRS, panel, builder.mul(at, INT64(COLUMNS))) for panel in panels]
        for row, row_totals in zip(rows, totals, strict=True):
            pair = builder.bitcast(broadcast(builder, load_as(builder, INT32, row, at), COLUMNS), _PAIRS)
            for weight, total in zip(weights, row_totals, strict=True):
                products = pair_products(context, builder, weight, pair)
                builder.store(builder.add(builder.load(total), products), total)
    return [[builder.load(total) for total in row_totals] for row_totals in totals]


def pair_products(context: Any, builder: Any, left: Any, right: Any) -> Any:
    """The dot product of each two neighbouring lanes: x86's pmaddwd."""

    if has_feature(context, "avx512bw"):
        return call(builder, "llvm.x86.avx512.pmaddw.d.512", SUMS, left, right)
    if has_feature(context, "avx2"):
        half = ir.VectorType(INT32, COLUMNS // 2)
        halves = (
            [picked(builder, each, each, range(start, start + COLUMNS)) for each in (left, right)]
            for start in (0, COLUMNS)
        )
        low, high = (call(builder, "llvm.x86.avx2.pmadd.wd", half, *both) for both in halves)
        return picked(builder, low, high, range(COLUMNS))
    wide = ir.VectorType(INT32, 2 * COLUMNS)
    products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    even, odd = (picked(builder, products, products, range(start, 2 * COLUMNS, 2)) for start in (0, 1))
    return builder.add(even, odd)
