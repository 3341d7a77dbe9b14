"""What the loop filter is shown of a frame, and how far each plane and each root block takes its changes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.binary_coder import WRITE, Coder, code_bit, code_unary, price
from nnzoo.runtime.integer_layers import UNIT
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.loop_filter import CHANGE_BITS, SIDE_INPUTS, FilterInputs
from nnzoo.runtime.tiny_video.planes import LEVELS, MARGIN, PEAK, STEPS, inside
from nnzoo.runtime.tiny_video.residual_plane import (
    CELL,
    DENSITY,
    DEPTH,
    INTER,
    MODE,
    OFFSET,
    OFFSET_LEVELS,
    ResidualPlane,
)
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Float64Array, Int16Array, Int64Array
from nnzoo.support.jit import kernel

GAIN_BITS, LARGEST_GAIN = 2, 7  # a plane takes its changes times its gain, in quarters
CELLS_PER_ROOT = ROOT // CELL


def cells_of(plane: ResidualPlane) -> Int16Array:
    """[rows, columns, 4], for each cell of luma."""
    edge = MARGIN // CELL
    cells = plane.cells[edge:-edge, edge:-edge]
    return enlarged(cells, 2) if plane.component else cells


def enlarged(values: NDArray, factor: int) -> NDArray:
    return values.repeat(factor, 0).repeat(factor, 1)


def filter_inputs(planes: Sequence[ResidualPlane], luma: Int16Array, chroma: Int16Array) -> FilterInputs:
    """`luma` and `chroma` are the stacks that hold the planes' samples."""
    first, cells = planes[0], cells_of(planes[0])
    levels = (first.frame_level + OFFSET_LEVELS * cells[..., OFFSET]).clip(0, LEVELS - 1)
    sides = np.zeros((*levels.shape, SIDE_INPUTS), np.int16)
    sides[..., 0], sides[..., 1] = cells[..., OFFSET] * 64, (levels - first.reference_level) * 24
    sides[..., 2] = enlarged(first.motion_sizes, 2).astype(np.int16) * 16
    for plane, at in zip(planes, (3, 10, 13), strict=False):
        cells = cells_of(plane)
        is_intra = cells[..., MODE] != INTER
        is_sent = is_intra | (cells[..., DENSITY] > 0)
        sides[..., at], sides[..., at + 1] = cells[..., DENSITY], is_intra * UNIT
        sides[..., at + 2] = is_sent * (cells[..., DEPTH] + 1) * (UNIT // 2)
        if plane is first:  # which of the cell's four sides is a block's edge
            last = (CELLS_PER_ROOT >> cells[..., DEPTH]) - 1
            for axis, places in enumerate((np.arange(len(levels))[:, None], np.arange(levels.shape[1]))):
                sides[..., 6 + 2 * axis] = (is_sent & (places & last == 0)) * UNIT
                sides[..., 7 + 2 * axis] = (is_sent & (places & last == last)) * UNIT
    strengths = (STEPS[4 * levels // 5] * 7 >> 4).astype(np.int32)  # 3 × step ** 0.8, in grey levels
    return FilterInputs(luma, chroma, sides, strengths, first.role, first.frame_level)


def planes_of(changes: Int16Array) -> list[Int16Array]:
    """[rows, columns, 24] -> Y, U and V, without margins."""
    rows, columns, _ = changes.shape
    return [
        changes[..., start : start + side**2]
        .reshape(rows, columns, side, side)
        .swapaxes(1, 2)
        .reshape(rows * side, -1)
        for start, side in ((0, 4), (16, 2), (20, 2))
    ]


def apply_changes(
    decoded: Int16Array, changes: Int16Array, gain: int, is_filtered: NDArray[np.bool_], side: int
) -> None:
    """In place. `is_filtered` is for each root block, which has this `side` in the plane."""
    samples, shift = inside(decoded), CHANGE_BITS + GAIN_BITS
    gains = enlarged(is_filtered * np.int16(gain), side)[: len(samples), : samples.shape[1]]
    samples += (changes * gains + (1 << shift >> 1)) >> shift
    samples.clip(0, PEAK, samples)


@kernel
def code_filtering(
    coder: Coder, gains: Int64Array, is_coded: Int64Array, savings: Float64Array, is_filtered: Int64Array
) -> None:
    """Each plane's gain, and each root block's flag. A writer sets one if its saving, in bits, pays."""
    total = 0
    for plane in range(len(gains)):
        gains[plane] = code_unary(
            coder, contexts.FILTER_GAIN + LARGEST_GAIN * plane, LARGEST_GAIN, gains[plane]
        )
        total += gains[plane]
    for y in range(len(is_filtered) if total else 0):
        for x in range(is_filtered.shape[1]):
            before = is_filtered[y, x - 1] if x else is_filtered[y - 1, x] if y else 1
            context = (
                contexts.FILTERED + 3 * is_coded[y, x] + before + (is_filtered[y - 1, x] if y else before)
            )
            pays = coder.mode == WRITE and savings[y, x] > price(coder, context, 0, 1) - price(
                coder, context, 0, 0
            )
            is_filtered[y, x] = code_bit(coder, context, 0, pays)
