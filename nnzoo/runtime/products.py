"""A float32 matrix product for numba kernels, which can then work on its result while it is in the cache.

numba's own product calls a BLAS, whose threads and packing cost more than such small matrices do.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from nnzoo.runtime import narrow_products
from nnzoo.runtime.narrow_products import COLUMNS, ROWS
from nnzoo.support.arrays import Float32Array, aligned_zeros
from nnzoo.support.jit import compiled

BATCH = 4 * ROWS  # the rows that a kernel works on at once


def panels_of(weight: NDArray, is_narrow: bool = False) -> NDArray:
    """[outputs, inputs] -> [panels, inputs, 16], filled up with zeros, as `multiply` takes it.

    `is_narrow` asks for `narrow_products`, which take only a multiple of 16 inputs.
    """
    padded = np.zeros((len(weight) + -len(weight) % COLUMNS, weight.shape[1]), np.float32)
    padded[: len(weight)] = weight
    if is_narrow and weight.shape[1] % COLUMNS == 0:
        return narrow_products.packed(padded)
    panels = aligned_zeros((len(padded) // COLUMNS, weight.shape[1], COLUMNS), np.float32)
    panels[:] = padded.reshape(-1, COLUMNS, weight.shape[1]).mT
    return panels


@compiled(inner=True)
def _depth(panels: NDArray) -> int:
    return panels.shape[1] - (panels.itemsize == 2)


@compiled()
def batch_for(panels: NDArray) -> tuple[Float32Array, Float32Array]:
    """Buffers for a product: zeroed inputs [BATCH, depth], and the result [BATCH, 16 × panels]."""
    count, depth = len(panels), _depth(panels)
    inputs = np.empty((BATCH, depth), np.float32)
    for row in range(BATCH):  # np.zeros takes several times as long to compile
        for column in range(depth):
            inputs[row, column] = 0
    return inputs, np.empty((BATCH, count * COLUMNS), np.float32)


@compiled()
def load_rows(source: Float32Array, top: int, stop: int, batch: Float32Array) -> int:
    """Copies the rows from `top` into the batch's first columns, and returns their number."""
    count, width = min(BATCH, stop - top), source.shape[1]
    for row in range(count):
        copy(source, (top + row) * width, batch, row * batch.shape[1], width)
    return count


@compiled()
def multiply(inputs: Float32Array, panels: NDArray, result: Float32Array) -> None:
    """Writes inputs @ weight.T. Both arrays are from `batch_for`."""
    count, depth, columns = len(panels), _depth(panels), panels.shape[2]
    assert columns == COLUMNS and inputs.shape[1] == depth and result.shape[1] == count * columns
    assert len(inputs) == len(result) == BATCH
    _multiply(inputs, panels, result)  # type: ignore[call-arg]


def _copy(typing: Any, source: Any, start: Any, target: Any, place: Any, count: Any) -> Any:
    """`copy(source, start, target, place, count)` copies float32 values, by their places in memory.

    It checks nothing. A slice would, but takes numba seconds to compile.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from_address, to_address = (
            builder.gep(
                context.make_array(signature.args[at])(context, builder, arguments[at]).data,
                [arguments[at + 1]],
            )
            for at in (0, 2)
        )
        cgutils.raw_memcpy(builder, to_address, from_address, arguments[4], 4)

    assert source.dtype == target.dtype == types.float32 and source.layout == target.layout == "C"
    return types.void(source, types.intp, target, types.intp, types.intp), generate


copy: Any = intrinsic(_copy)


@intrinsic
def _multiply(typing: Any, inputs: Any, panels: Any, result: Any) -> Any:
    """In LLVM's portable vector types. Its auto-vectoriser would not keep the sums in registers."""
    matrix, is_narrow = types.float32[:, ::1], panels.dtype == types.int16
    signature = types.void(matrix, (types.int16 if is_narrow else types.float32)[:, :, ::1], matrix)
    return signature, narrow_products.generate_product if is_narrow else _generate_product


def _generate_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    *_, features = context.codegen().magic_tuple()
    spans = (2, 1) if "+avx512f" in features else (1,)  # with one panel, AVX-512 is latency-bound
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]
    count = builder.extract_value(arrays[1].shape, 0)
    whole, start = count.type, count.type(0)
    for span in spans:
        stop = builder.sub(count, builder.urem(count, whole(span)))
        with (
            cgutils.for_range_slice(builder, start, stop, whole(span)) as (panel, _),
            cgutils.for_range_slice(builder, whole(0), whole(BATCH), whole(ROWS)) as (top, _),
        ):
            rows = [builder.add(top, whole(row)) for row in range(ROWS)]
            panels = [builder.add(panel, whole(each)) for each in range(span)]
            _generate_tile(context, builder, arrays, rows, panels)
        start = stop


def _generate_tile(context: Any, builder: Any, arrays: list[Any], rows: list[Any], panels: list[Any]) -> None:
    (inputs, weights, result), whole = arrays, rows[0].type
    vector = ir.VectorType(ir.FloatType(), COLUMNS)
    first_lane = ir.VectorType(ir.IntType(32), COLUMNS)(None)
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{COLUMNS}f32"
    )

    def address(array: Any, *index: Any) -> Any:
        shape, strides = (cgutils.unpack_tuple(builder, each) for each in (array.shape, array.strides))
        return cgutils.get_item_pointer2(context, builder, array.data, shape, strides, "C", index)

    def vector_address(array: Any, *index: Any) -> Any:
        return builder.bitcast(address(array, *index), vector.as_pointer())

    sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in panels] for _ in rows]
    with cgutils.for_range(builder, builder.extract_value(inputs.shape, 1)) as loop:
        places = [vector_address(weights, panel, loop.index, whole(0)) for panel in panels]
        factors = [builder.load(place, align=4) for place in places]
        for row, totals in zip(rows, sums, strict=True):
            value = builder.load(address(inputs, row, loop.index))
            lane = builder.insert_element(vector(None), value, whole(0))
            spread = builder.shuffle_vector(lane, lane, first_lane)
            for factor, total in zip(factors, totals, strict=True):
                builder.store(builder.call(multiply_add, [spread, factor, builder.load(total)]), total)
    for row, totals in zip(rows, sums, strict=True):
        for panel, total in zip(panels, totals, strict=True):
            left = builder.mul(panel, whole(COLUMNS))
            builder.store(builder.load(total), vector_address(result, row, left), align=4)
