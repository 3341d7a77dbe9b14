"""What the loop filter is shown of a frame, and how far each plane and each root block takes its changes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nnzoo.runtime.kernels.integer_layers import FIXED_ONE
from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.layers.binary_coder import WRITE, Coder, code_bit, code_unary, price
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.features import FILTER_INPUTS, FilterFeature
from nnzoo.runtime.tiny_video.loop_filter import CHANGE_BITS, FilterInputs
from nnzoo.runtime.tiny_video.planes import MARGIN, QP_COUNT, STEPS, Planes, fill_margin, threads_for
from nnzoo.runtime.tiny_video.residual_plane import (
    CELL,
    DENSITY,
    DEPTH,
    INTER,
    MODE,
    OFFSET,
    QP_PER_OFFSET,
    ResidualPlane,
    roots_of,
)
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Float64Array, Int16Array, Int32Array, Int64Array
from nnzoo.support.jit import kernel
from nnzoo.support.large_arrays import large_empty, large_full, sparse_zeros

GAIN_BITS = 2  # after the binary point of the gain by which a plane takes its changes
LARGEST_GAIN = 7
CELLS_PER_ROOT = ROOT // CELL

_STARTS = np.array([0, CELL**2, CELL**2 + (CELL // 2) ** 2])  # of each plane's changes, among a cell's
_FEATURES_OF_PLANE = np.array(
    [
        (FilterFeature.Y_DENSITY, FilterFeature.Y_IS_INTRA, FilterFeature.Y_DEPTH),
        (FilterFeature.U_DENSITY, FilterFeature.U_IS_INTRA, FilterFeature.U_DEPTH),
        (FilterFeature.V_DENSITY, FilterFeature.V_IS_INTRA, FilterFeature.V_DEPTH),
    ]
)
_EDGE = MARGIN // CELL  # cells
_VAST_PLANE = 6 * 10**6  # samples


def enlarged(values: NDArray, factor: int) -> NDArray:
    return values.repeat(factor, 0).repeat(factor, 1)


def filter_inputs(planes: Sequence[ResidualPlane], luma: Int16Array, chroma: Int16Array) -> FilterInputs:
    """`luma` and `chroma` are the stacks that hold the planes' samples."""
    first = planes[0]
    shape = [side - 2 * _EDGE for side in first.cells.shape[:2]]
    side_info, strengths = large_full((*shape, FILTER_INPUTS), 0, np.int16), np.empty(shape, np.int32)
    steps = [partial(_describe_cells, plane, side_info, strengths) for plane in planes]
    parallel_for(steps, len(strengths), _rows_a_thread(first) // CELL)
    return FilterInputs(luma, chroma, side_info, strengths, first.role, first.frame_qp)


def _rows_a_thread(plane: ResidualPlane) -> int:
    """In whole root blocks."""
    return ROOT * -(-roots_of(plane)[0] // threads_for(plane.decoded.size))


@kernel
def _describe_cells(
    plane: ResidualPlane, side_info: Int16Array, strengths: Int32Array, start: int, stop: int
) -> None:
    """What one plane tells of these rows of luma's cells."""
    density, is_intra, depth = _FEATURES_OF_PLANE[plane.component]
    shift = min(plane.component, 1)
    for y in range(start, stop):
        cells = plane.cells[_EDGE + (y >> shift), _EDGE:]
        for x in range(side_info.shape[1]):
            cell, features = cells[x >> shift], side_info[y, x]
            is_sent = cell[MODE] != INTER or cell[DENSITY] > 0  # it is more than the motion's prediction
            if is_sent:
                features[density] = cell[DENSITY]
                features[is_intra] = (cell[MODE] != INTER) * FIXED_ONE
                features[depth] = (cell[DEPTH] + 1) * (FIXED_ONE // 2)
            if plane.component:
                continue
            qp = min(max(plane.frame_qp + QP_PER_OFFSET * cell[OFFSET], 0), QP_COUNT - 1)
            strengths[y, x] = STEPS[4 * qp // 5] * 7 >> 4  # 3 × step ** 0.8, in grey levels
            features[FilterFeature.QP_OFFSET] = cell[OFFSET] * 64
            features[FilterFeature.QP_CHANGE] = (qp - plane.reference_qp) * 24
            features[FilterFeature.MOTION_SIZE] = plane.motion_sizes[y >> 1, x >> 1] * 16
            if is_sent:
                last = (CELLS_PER_ROOT >> cell[DEPTH]) - 1
                features[FilterFeature.IS_TOP_EDGE] = FIXED_ONE * (y & last == 0)
                features[FilterFeature.IS_BOTTOM_EDGE] = FIXED_ONE * (y & last == last)
                features[FilterFeature.IS_LEFT_EDGE] = FIXED_ONE * (x & last == 0)
                features[FilterFeature.IS_RIGHT_EDGE] = FIXED_ONE * (x & last == last)


def coded_roots(plane: ResidualPlane) -> Int64Array:
    """1 for each root block that has coefficients."""
    is_coded = np.zeros(roots_of(plane), np.int64)
    _mark_coded(plane.cells, is_coded)
    return is_coded


@kernel
def _mark_coded(cells: Int16Array, is_coded: Int64Array) -> None:
    for y in range(len(cells) - 2 * _EDGE):
        for x in range(cells.shape[1] - 2 * _EDGE):
            if cells[_EDGE + y, _EDGE + x, DENSITY]:
                is_coded[y // CELLS_PER_ROOT, x // CELLS_PER_ROOT] = 1


def coded_residual(plane: ResidualPlane) -> Int16Array:
    """A copy of its residual. In a vast frame, empty rows of root blocks take no memory."""
    if plane.residual.size < _VAST_PLANE:
        return large_full(plane.residual.shape, plane.residual, np.int16)
    copy = sparse_zeros(plane.residual.shape, np.int16)
    for row in np.flatnonzero(coded_roots(plane).any(1)).tolist():
        rows = slice(MARGIN + ROOT * row, MARGIN + ROOT * (row + 1))
        copy[rows] = plane.residual[rows]
    return copy


def planes_of(changes: Int16Array) -> list[Int16Array]:
    """[rows, columns, 24] -> Y, U and V, without margins."""
    rows, columns, _ = changes.shape
    return [
        changes[..., start : start + side**2]
        .reshape(rows, columns, side, side)
        .swapaxes(1, 2)
        .reshape(rows * side, -1)
        for start, side in zip(_STARTS, (CELL, CELL // 2, CELL // 2), strict=True)
    ]


def with_changes(
    planes: Sequence[ResidualPlane], changes: Int16Array, gains: Int64Array, is_filtered: Int64Array
) -> list[Int16Array]:
    """New padded planes. `is_filtered` is for each root block of luma."""
    results = [large_empty(plane.decoded.shape, np.int16) for plane in planes]
    steps = [
        partial(_apply_changes, plane, changes, gain, is_filtered, result)
        for plane, gain, result in zip(planes, gains.tolist(), results, strict=True)
    ]
    parallel_for(steps, len(changes), _rows_a_thread(planes[0]) // CELL)
    for result in results:
        fill_margin(result)
    return results


@kernel
def _apply_changes(
    plane: ResidualPlane,
    changes: Int16Array,
    gain: int,
    is_filtered: Int64Array,
    result: Int16Array,
    start: int,
    stop: int,
) -> None:
    """To these rows of cells."""
    side, first, shift = CELL >> min(plane.component, 1), _STARTS[plane.component], CHANGE_BITS + GAIN_BITS
    for y in range(MARGIN + side * start, MARGIN + side * stop):
        source, target = plane.decoded[y], result[y]
        for x in range(len(source)):
            target[x] = source[x]
        row, line = (y - MARGIN) // side, (y - MARGIN) % side
        for root in range(is_filtered.shape[1] if gain else 0):
            if is_filtered[row // CELLS_PER_ROOT, root]:
                for column in range(
                    root * CELLS_PER_ROOT, min((root + 1) * CELLS_PER_ROOT, changes.shape[1])
                ):
                    cell = changes[np.uint64(row), np.uint64(column)]
                    for step in range(side):
                        at = np.uint64(MARGIN + side * column + step)
                        change = (
                            cell[np.uint64(first + side * line + step)] * gain + (1 << shift >> 1) >> shift
                        )
                        target[at] = min(max(source[at] + change, 0), plane.peak)


def fit_of_changes(
    planes: Sequence[ResidualPlane], sources: Planes, changes: Int16Array, is_tried: Int64Array
) -> Float64Array:
    """[planes, 2, rows, columns]: each root block's changes times its errors, and times themselves."""
    sums = np.zeros((len(planes), 2, *is_tried.shape), np.int64)
    steps = [
        partial(_sum_products, plane, source, changes, is_tried, own)
        for plane, source, own in zip(planes, sources, sums, strict=True)
    ]
    parallel_for(steps, len(changes), _rows_a_thread(planes[0]) // CELL)
    return sums * 2.0 ** (-CHANGE_BITS * np.array([1, 2]))[:, None, None]


@kernel
def _sum_products(
    plane: ResidualPlane,
    source: Int16Array,
    changes: Int16Array,
    is_tried: Int64Array,
    sums: Int64Array,
    start: int,
    stop: int,
) -> None:
    side, first = CELL >> min(plane.component, 1), _STARTS[plane.component]
    for row in range(start, stop):
        for root in range(is_tried.shape[1]):
            if is_tried[row // CELLS_PER_ROOT, root]:
                agreement = energy = 0
                for column in range(
                    root * CELLS_PER_ROOT, min((root + 1) * CELLS_PER_ROOT, changes.shape[1])
                ):
                    cell = changes[np.uint64(row), np.uint64(column)]
                    for line in range(side):
                        for step in range(side):
                            at = (
                                np.uint64(MARGIN + side * row + line),
                                np.uint64(MARGIN + side * column + step),
                            )
                            change = cell[np.uint64(first + side * line + step)]
                            agreement += change * (source[at] - plane.decoded[at])
                            energy += change * change
                sums[0, row // CELLS_PER_ROOT, root] += agreement
                sums[1, row // CELLS_PER_ROOT, root] += energy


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
