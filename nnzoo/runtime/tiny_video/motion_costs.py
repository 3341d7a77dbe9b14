"""What a motion costs a block: D + λR, in squared steps.

It looks at luma alone and leaves the overlap out. An error counts as its square while it is small enough to
be left uncoded, and in proportion to its size above that.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.lanes import spread, total
from nnzoo.runtime.kernels.short_lanes import SHORTS, Shorts, hadamard, limit, pair_sums, take, take_rows
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_video.motion import (
    CANDIDATE,
    FORM,
    MOTION,
    MOTION_SLOPES,
    MotionField,
    motion_at,
    unpack,
)
from nnzoo.runtime.tiny_video.motion_syntax import code_motion, code_slopes
from nnzoo.runtime.tiny_video.planes import MARGIN, MOTION_BLOCK
from nnzoo.runtime.tiny_video.presets import MotionEffort
from nnzoo.support.arrays import Float64Array, Int16Array, Int64Array, UInt8Array
from nnzoo.support.jit import inner_kernel

_SAMPLE_KNEE = 0.6  # steps: where the cost of a sample's error stops growing as its square
_SPECTRUM_KNEE = 0.5  # the same for a coefficient's
_SLOPE_SHARE = 0.6  # of the bits of its slopes, that a block is charged. Later blocks take them over for free
DIRECTIONS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])


class MotionSearch(Struct):
    field: MotionField
    effort: MotionEffort
    source: Annotated[Int16Array, 2]
    phases: Annotated[UInt8Array, 4]  # [slot, phase, y, x], in 8 bits
    slots: Annotated[Int64Array, 1]  # of each reference
    seeds: Annotated[Int64Array, 4]  # [reference, 2, y, x]: vectors that a coarse search found
    steps: Annotated[Float64Array, 2]  # the quantiser's, at each unit
    rate_weight: float
    # [depth, reference]: the best single hypothesis of the latest whole block.
    found: Annotated[Int64Array, 2]

    # The current block.
    top: int
    left: int
    height: int
    width: int
    count: int  # of its candidates
    step: float
    cost: float  # of the last refinement
    best: float


@inner_kernel
def _locate(
    search: MotionSearch, motion: int, which: int, top: int, left: int, height: int, width: int
) -> int:
    """The place in `phases` of what predicts so many samples from (top, left) on, kept within the plane."""
    reference, down, across = unpack(motion, which)
    _, phases, rows, columns = search.phases.shape
    y = min(max(top + (down >> 2), MOTION_BLOCK), rows - MOTION_BLOCK - height)
    x = min(max(left + (across >> 2), MOTION_BLOCK), columns - MOTION_BLOCK - width)
    plane = search.slots[np.uint64(reference)] * phases + ((down & 3) << 2 | across & 3)
    return (plane * rows + y) * columns + x


@inner_kernel
def sample_distortion(search: MotionSearch, motion: int) -> float:
    """Of the current block, from its samples. A large one is judged by every other row."""
    phases, source, stride = search.phases, search.source, search.source.shape[1]
    top, left = MARGIN + MOTION_BLOCK * search.top, MARGIN + MOTION_BLOCK * search.left
    height, width = MOTION_BLOCK * search.height, MOTION_BLOCK * search.width
    own, knee = top * stride + left, int(search.step * _SAMPLE_KNEE) + 1
    one, other = (
        _locate(search, motion, 0, top, left, height, width),
        _locate(search, motion, 1, top, left, height, width),
    )
    sums, rows_apart = spread(0), 2 if search.height * search.width >= search.effort.sampled_from else 1
    if width % SHORTS:
        for x in range(0, width, MOTION_BLOCK):
            for at in range(x, height * stride, 2 * stride):
                predicted = take_rows(phases, one + at, stride) + take_rows(phases, other + at, stride)
                error = abs(take_rows(source, own + at, stride) - predicted - predicted)
                sums += pair_sums(error, limit(error, 0, knee))
        return total(sums) / search.step**2
    for x in range(0, width, SHORTS):
        for at in range(x, height * stride, rows_apart * stride):
            predicted = take(phases, one + at) + take(phases, other + at)
            error = abs(take(source, own + at) - predicted - predicted)
            sums += pair_sums(error, limit(error, 0, knee))
    return rows_apart * total(sums) / search.step**2


@inner_kernel
def _errors(search: MotionSearch, own: int, one: int, other: int, line: int) -> Shorts:
    """Of two rows of a unit, from its places in the source and in the phases."""
    stride = search.source.shape[1]
    at = line * stride
    predicted = take_rows(search.phases, one + at, stride) + take_rows(search.phases, other + at, stride)
    return limit(take_rows(search.source, own + at, stride) - predicted - predicted, -511, 511)


@inner_kernel
def coded_distortion(search: MotionSearch, motion: int, slopes: int, most: float) -> float:
    """The same, from the Hadamard transform of each unit. It stops once it is past `most`."""
    cost, knee, unit = 0, int(4 * search.step * _SPECTRUM_KNEE) + 1, (4 * search.step) ** 2
    for row in range(search.top, search.top + search.height):
        for column in range(search.left, search.left + search.width):
            top, left = MARGIN + MOTION_BLOCK * row, MARGIN + MOTION_BLOCK * column
            down, across = (
                2 * (row - search.top) + 1 - search.height,
                2 * (column - search.left) + 1 - search.width,
            )
            moved = motion_at(search.field, motion, slopes, row, column, down, across)
            own = top * search.source.shape[1] + left
            one = _locate(search, moved, 0, top, left, MOTION_BLOCK, MOTION_BLOCK)
            other = _locate(search, moved, 1, top, left, MOTION_BLOCK, MOTION_BLOCK)
            a, b = _errors(search, own, one, other, 0), _errors(search, own, one, other, 2)
            c, d = _errors(search, own, one, other, 4), _errors(search, own, one, other, 6)
            a, b, c, d = a + b, a - b, c + d, c - d
            sums = spread(0)
            for lines in (a + c, a - c, b + d, b - d):
                magnitudes = abs(hadamard(lines)) >> 1  # four times those of an orthonormal transform
                sums += pair_sums(magnitudes, limit(magnitudes, 0, knee))
            cost += total(sums)
        if cost > most * unit:
            break
    return cost / unit


@inner_kernel
def consider(
    search: MotionSearch, choice: Int64Array, motion: int, form: int, slopes: int, first: int, stop: int
) -> None:
    """Prices the motion from each of the candidates `first` to `stop`, and keeps the best in `choice`."""
    field, distortion = search.field, coded_distortion(search, motion, slopes, search.best)
    for index in range(first, stop if distortion < search.best else first):
        field.coder.bits = 0.0
        code_motion(
            field, search.top, search.left, search.height, search.width, search.count, motion, form, index
        )
        bits, field.coder.bits = field.coder.bits, 0.0
        code_slopes(field, search.height, search.width, motion, form, index, slopes)
        cost = distortion + search.rate_weight * (bits + _SLOPE_SHARE * field.coder.bits)
        if cost < search.best:
            search.best = cost
            choice[MOTION] = motion
            choice[FORM] = form
            choice[CANDIDATE] = index
            choice[MOTION_SLOPES] = slopes
