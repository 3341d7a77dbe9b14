"""A float32 matrix product for numba kernels, which can then work on its result while it is in the cache.

numba's own product calls a BLAS, whose threads and packing cost more than such small matrices do.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as F

Floats = NDArray[np.float32]

_ROWS, _COLUMNS = 6, 16  # of a tile, whose sums take 12 of AVX2's 16 registers
BATCH = 4 * _ROWS  # the rows that a kernel works on at once


def panels_of(weight: Tensor) -> Floats:
    """[outputs, inputs] -> [panels, inputs, 16], filled up with zeros, as `multiply` takes it."""
    padded = F.pad(weight.detach(), (0, 0, 0, -len(weight) % _COLUMNS))
    return padded.unflatten(0, (-1, _COLUMNS)).mT.contiguous().numpy()


@numba.njit(cache=True)
def batch_for(panels: Floats) -> tuple[Floats, Floats]:
    """Room for the inputs of a product, and for its result."""
    count, depth, _ = panels.shape
    return np.zeros((BATCH, depth), np.float32), np.empty((BATCH, count * _COLUMNS), np.float32)


@numba.njit(cache=True)
def load_rows(source: Floats, top: int, stop: int, batch: Floats) -> int:
    """Copies the rows from `top` into the batch's first columns, and says how many there were."""
    count = min(BATCH, stop - top)
    for row in range(count):
        for column in range(source.shape[1]):
            batch[row, column] = source[top + row, column]
    return count


@numba.njit(cache=True)
def multiply(inputs: Floats, panels: Floats, result: Floats) -> None:
    """Writes inputs @ weight.T. Both arrays are from `batch_for`."""
    count, depth, columns = panels.shape
    assert columns == _COLUMNS and inputs.shape == (BATCH, depth) and result.shape == (BATCH, count * columns)
    for panel in range(count):
        for top in range(0, BATCH, _ROWS):
            _multiply_tile(inputs, panels, result, top, panel)  # type: ignore[call-arg]


@intrinsic
def _multiply_tile(typing: Any, inputs: Any, panels: Any, result: Any, top: Any, panel: Any) -> Any:
    """In LLVM's own vectors, which suit any CPU. Its vectoriser would not keep the sums in registers."""
    matrix, stack = types.float32[:, ::1], types.float32[:, :, ::1]
    return types.void(matrix, stack, matrix, types.intp, types.intp), _generate_tile


def _generate_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    inputs, panels, result = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
    )
    top, panel = arguments[3:]
    vector, whole = ir.VectorType(ir.FloatType(), _COLUMNS), top.type
    first_lane = ir.VectorType(ir.IntType(32), _COLUMNS)(None)
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_COLUMNS}f32"
    )

    def address(array: Any, *index: Any) -> Any:
        shape, strides = (cgutils.unpack_tuple(builder, each) for each in (array.shape, array.strides))
        return cgutils.get_item_pointer2(context, builder, array.data, shape, strides, "C", index)

    def vector_address(array: Any, *index: Any) -> Any:
        return builder.bitcast(address(array, *index), vector.as_pointer())

    rows = [builder.add(top, whole(row)) for row in range(_ROWS)]
    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, builder.extract_value(inputs.shape, 1)) as loop:
        weights = builder.load(vector_address(panels, panel, loop.index, whole(0)), align=4)
        for row, total in zip(rows, sums, strict=True):
            value = builder.load(address(inputs, row, loop.index))
            lane = builder.insert_element(vector(None), value, whole(0))
            spread = builder.shuffle_vector(lane, lane, first_lane)
            builder.store(builder.call(multiply_add, [spread, weights, builder.load(total)]), total)
    left = builder.mul(panel, whole(_COLUMNS))
    for row, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), vector_address(result, row, left), align=4)
