"""Motion between source frames, found coarse to fine. It guides the encoder, and is never sent."""

import numpy as np

from nnzoo.runtime.kernels.lanes import spread, total
from nnzoo.runtime.kernels.short_lanes import pair_sums, take_rows
from nnzoo.runtime.tiny_video.planes import MARGIN, MOTION_BLOCK, fill_margin, halve_into, inside
from nnzoo.support.arrays import Int16Array, Int64Array
from nnzoo.support.jit import inner_kernel, kernel
from nnzoo.support.large_arrays import large_empty

_SMALLEST_SIDE = 48  # of a resolution that is halved again
_DIRECTIONS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
_COARSE_REACH = 6  # samples, searched in full at the coarsest resolution
_CLOSE_ENOUGH = 64 * 16 * 3  # summed errors, under which a unit looks no further: ¾ of a grey level each
_PRICE = 48  # of a quarter sample's difference from a neighbour's vector, in summed errors


def pyramid_of(luma: Int16Array) -> list[Int16Array]:
    """The padded plane, and smaller ones that are padded alike."""
    resolutions = [luma]
    while max(inside(resolutions[-1]).shape) > _SMALLEST_SIDE:
        rows, columns = (side // 2 for side in inside(resolutions[-1]).shape)
        resolution = large_empty(
            [side + -side % MOTION_BLOCK + 2 * MARGIN for side in (rows, columns)], np.int16
        )
        halve_into(resolutions[-1], resolution)
        fill_margin(resolution, MARGIN + rows, MARGIN + columns)
        resolutions.append(resolution)
    return resolutions


def flow_between(frame: list[Int16Array], reference: list[Int16Array]) -> Int64Array:
    """For each unit of a frame, the vector [2, rows, columns] to the reference, in quarter samples."""
    vectors = np.zeros((2, 1, 1), np.int64)
    for resolution in range(len(frame) - 1, -1, -1):
        coarser = vectors
        vectors = np.zeros((2, *(side // MOTION_BLOCK for side in inside(frame[resolution]).shape)), np.int64)
        reach = _COARSE_REACH if resolution == len(frame) - 1 else 0
        _search_resolution(
            frame[resolution],
            reference[resolution],
            coarser,
            vectors,
            reach,
            4 if resolution > 1 else resolution + 1,
        )
    return vectors


@inner_kernel
def _mismatch(frame: Int16Array, reference: Int16Array, top: int, left: int, down: int, across: int) -> int:
    """The summed errors of a unit, in sixteenths of a sample. Bilinear interpolation is enough for this."""
    rows, stride = reference.shape
    own = top * stride + left
    at = min(max(top + (down >> 2), 0), rows - 9) * stride + min(max(left + (across >> 2), 0), stride - 9)
    lower, right = down & 3, across & 3
    sums = spread(0)
    for line in range(0, MOTION_BLOCK * stride, 2 * stride):
        predicted = take_rows(reference, at + line, stride) * ((4 - lower) * (4 - right))
        if lower or right:
            predicted += take_rows(reference, at + line + 1, stride) * ((4 - lower) * right)
            predicted += take_rows(reference, at + line + stride, stride) * (lower * (4 - right))
            predicted += take_rows(reference, at + line + stride + 1, stride) * (lower * right)
        sums += pair_sums(abs(take_rows(frame, own + line, stride) * 16 - predicted), 1)
    return total(sums)


@kernel
def _search_resolution(
    frame: Int16Array,
    reference: Int16Array,
    coarser: Int64Array,
    vectors: Int64Array,
    reach: int,
    finest: int,
) -> None:
    """Each unit starts from the best of its neighbours' vectors, at this resolution and the coarser one."""
    _, rows, columns = vectors.shape
    side = 2 * reach + 1
    for row in range(rows):
        for column in range(columns):
            top = MARGIN + MOTION_BLOCK * row
            left = MARGIN + MOTION_BLOCK * column
            up = max(row - 1, 0)
            before = max(column - 1, 0)
            usual_down = (vectors[0, up, column] + vectors[0, row, before]) >> 1
            usual_across = (vectors[1, up, column] + vectors[1, row, before]) >> 1
            best = 1 << 60
            down = 0
            across = 0
            stride = min(2 * finest, 4) if finest > 1 else 1
            misses = 0
            direction = 0
            last_y = last_x = 0
            for trial in range(side * side + 6 + 24):
                start = trial - side * side
                if start < 0:
                    y, x = 4 * (trial // side - reach), 4 * (trial % side - reach)
                elif start < 2:
                    v, u = (up, column) if start else (row, before)
                    y, x = vectors[0, v, u], vectors[1, v, u]
                elif start < 6:
                    v = min(max((row - 1 + 2 * (start & 1)) >> 1, 0), coarser.shape[1] - 1)
                    u = min(max((column - 1 + (start & 2)) >> 1, 0), coarser.shape[2] - 1)
                    y, x = 2 * coarser[0, v, u], 2 * coarser[1, v, u]
                else:
                    y = down + stride * _DIRECTIONS[direction & 3, 0]
                    x = across + stride * _DIRECTIONS[direction & 3, 1]
                if trial and ((y == down and x == across) or (y == last_y and x == last_x)):
                    continue
                last_y, last_x = y, x
                cost = _mismatch(frame, reference, top, left, y, x)
                cost += _PRICE * min(abs(y - usual_down) + abs(x - usual_across), 32)
                if cost < best:
                    best, down, across, misses = cost, y, x, int(start >= 6)
                elif start >= 6:
                    direction, misses = direction + 1, misses + 1
                if misses >= 4:
                    stride, misses = stride >> 1, 0
                if stride < finest or (start >= 1 and best < _CLOSE_ENOUGH):
                    break
            vectors[0, row, column], vectors[1, row, column] = down, across
