"""Motion compensation with overlapped blocks, so that the prediction has no edges between them."""

import itertools
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.lanes import clip, load, spread, store
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_video.motion import HYPOTHESIS_BITS, unpack
from nnzoo.runtime.tiny_video.planes import MARGIN, MOTION_BLOCK, PEAK
from nnzoo.support.arrays import Int16Array, Int32Array, Int64Array
from nnzoo.support.jit import inner_kernel, kernel

# Windowed sinc filters for each eighth of a sample, times 64. Those of the quarters are close to HEVC's.
TAPS = np.array(
    [
        (0, 0, 0, 64, 0, 0, 0, 0),
        (-1, 2, -5, 62, 8, -3, 1, 0),
        (-1, 4, -10, 58, 17, -5, 1, 0),
        (-1, 3, -9, 47, 31, -10, 4, -1),
        (-1, 4, -11, 40, 40, -11, 4, -1),
        (-1, 4, -10, 31, 47, -9, 3, -1),
        (0, 1, -5, 17, 58, -10, 4, -1),
        (0, 1, -3, 8, 62, -5, 2, -1),
    ],
    np.int32,
)
PATCH_BITS = 4  # the bits that an interpolated patch has beyond a sample's

_TALLEST = 24  # rows of a patch. With the filter's reach they fit a margin, so clamping their place is exact
_RAMPS = np.array([[0, 1, 4, 11, 21, 28, 31, 32], [1, 8, 24, 31, 0, 0, 0, 0]], np.int32)  # luma's, chroma's


class Compensation(Struct):
    """For one plane, and one thread. A square lies between the centres of four units."""

    first: Annotated[Int16Array, 2]  # the references
    second: Annotated[Int16Array, 2]
    third: Annotated[Int16Array, 2]
    fourth: Annotated[Int16Array, 2]
    motions: Annotated[Int64Array, 2]
    is_chroma: int
    peak: int
    macs: int  # so far, as if every vector needed both filters
    prediction: Annotated[Int16Array, 2]
    disagreement: Annotated[Int16Array, 2]
    patches: Annotated[Int32Array, 3]  # [4 corners, rows, 8]
    sums: Annotated[Int32Array, 3]  # [2 hypotheses, 8, 8]


def compensate(
    references: Sequence[Int16Array],
    motions: Int64Array,
    is_chroma: bool,
    prediction: Int16Array,
    disagreement: Int16Array,
    peak: int = PEAK,
    part: tuple[int, int] = (0, 1),
) -> int:
    """Fills the two planes, and a little of their margins. Returns the multiply-accumulates that it took.

    `part` is the number of one thread's share of the rows, and how many shares there are.
    """
    job = Compensation(
        **dict(zip(("first", "second", "third", "fourth"), itertools.cycle(references))),
        motions=motions,
        is_chroma=is_chroma,
        peak=peak,
        prediction=prediction,
        disagreement=disagreement,
        patches=np.empty((4, _TALLEST + 7, MOTION_BLOCK), np.int32),
        sums=np.empty((2, MOTION_BLOCK, MOTION_BLOCK), np.int32),
    )
    _compensate(job, *part)
    return job.macs


@inner_kernel
def interpolate(plane: Int16Array, down: int, across: int, height: int, patch: Int32Array) -> None:
    """Fills `height` rows of `patch`, which has 7 more, from any place in eighths of a sample."""
    top = min(max(down >> 3, 3), plane.shape[0] - 4 - max(height, MOTION_BLOCK))
    left = min(max(across >> 3, 3), plane.shape[1] - 12)
    above, below = (3, 4) if down & 7 else (0, 0)
    for y in range(height + above + below):
        if across & 7:
            sums = spread(2)
            for tap in range(8):
                sums += load(plane, (top + y - above, left + tap - 3)) * TAPS[across & 7, tap]
            store(patch, (y, 0), sums >> 6 - PATCH_BITS)
        else:
            store(patch, (y, 0), load(plane, (top + y - above, left)) * (1 << PATCH_BITS))
    for y in range(height if above else 0):
        sums = spread(32)
        for tap in range(8):
            sums += load(patch, (y + tap, 0)) * TAPS[down & 7, tap]
        store(patch, (y, 0), sums >> 6)


@inner_kernel
def _fetch(job: Compensation, motion: int, which: int, top: int, left: int, height: int, patch: int) -> None:
    """Interpolates one hypothesis for the samples from (top, left) on."""
    reference, y, x = unpack(motion, which)
    plane = (
        job.first
        if reference == 0
        else job.second
        if reference == 1
        else job.third
        if reference == 2
        else job.fourth
    )
    scale = 2 - job.is_chroma
    job.macs += (2 * height + 7) * 8 * (MOTION_BLOCK >> job.is_chroma)
    interpolate(plane, 8 * top + scale * y, 8 * left + scale * x, height, job.patches[patch])


@inner_kernel
def _blend(job: Compensation, row: int, column: int, which: int) -> None:
    """One hypothesis over a square. Equal vectors share one patch."""
    rows, columns = job.motions.shape
    size = MOTION_BLOCK >> job.is_chroma
    ramp = _RAMPS[job.is_chroma]
    top = MARGIN + row * size - size // 2
    left = MARGIN + column * size - size // 2
    up = max(row - 1, 0)
    down = min(row, rows - 1)
    before = max(column - 1, 0)
    after = min(column, columns - 1)
    corners = (
        job.motions[up, before],
        job.motions[up, after],
        job.motions[down, before],
        job.motions[down, after],
    )
    sources = 0  # two bits for each corner
    for corner in range(4):
        source = 0
        while (corners[source] ^ corners[corner]) >> HYPOTHESIS_BITS * which & (1 << HYPOTHESIS_BITS) - 1:
            source += 1
        sources |= source << 2 * corner
        if source == corner:
            _fetch(job, corners[corner], which, top, left, size, corner)
    job.macs += 6 * size * size
    across = load(ramp, (0,))
    for y in range(size):
        a = load(job.patches, (0, y, 0))
        b = load(job.patches, (sources >> 2 & 3, y, 0))
        c = load(job.patches, (sources >> 4 & 3, y, 0))
        d = load(job.patches, (sources >> 6, y, 0))
        upper, lower = a * 32 + (b - a) * across, c * 32 + (d - c) * across
        store(job.sums, (which, y, 0), upper * 32 + (lower - upper) * ramp[y])


@inner_kernel
def _blend_square(job: Compensation, row: int, column: int) -> None:
    size, shift = MOTION_BLOCK >> job.is_chroma, 10 + PATCH_BITS
    rows, columns = job.motions.shape
    has_two = False
    for y in range(max(row - 1, 0), min(row + 1, rows)):
        for x in range(max(column - 1, 0), min(column + 1, columns)):
            has_two |= _has_two(job.motions[y, x])
    for which in range(1 + has_two):
        _blend(job, row, column, which)
    for y in range(size):
        where = MARGIN + row * size - size // 2 + y, MARGIN + column * size - size // 2
        one, other = load(job.sums, (0, y, 0)), load(job.sums, (int(has_two), y, 0))
        store(job.prediction, where, clip((one + other + (1 << shift)) >> shift + 1, 0, job.peak))
        store(job.disagreement, where, (one - other + (1 << shift >> 1)) >> shift)


@inner_kernel
def _has_two(motion: int) -> bool:
    return motion >> HYPOTHESIS_BITS != motion & (1 << HYPOTHESIS_BITS) - 1


@inner_kernel
def _even_squares(job: Compensation, row: int, stop: int, column: int) -> int:
    """How many from `row` down, and above `stop`, have one motion at all their corners."""
    rows, columns = job.motions.shape
    before, after = max(column - 1, 0), min(column, columns - 1)
    motion = job.motions[max(row - 1, 0), before]
    for count in range(stop - row + 1):
        y = min(max(row - 1 + count, 0), rows - 1)
        if job.motions[y, before] != motion or job.motions[y, after] != motion:
            return max(count - 1, 0)
    return stop - row


@inner_kernel
def _copy_squares(job: Compensation, row: int, count: int, column: int) -> None:
    """What `_blend_square` gives for so many even squares, with nothing to blend. It fills eight columns."""
    size = MOTION_BLOCK >> job.is_chroma
    top, left = MARGIN + row * size - size // 2, MARGIN + column * size - size // 2
    motion = job.motions[max(row - 1, 0), max(column - 1, 0)]
    second = int(_has_two(motion))
    for which in range(1 + second):
        _fetch(job, motion, which, top, left, count * size, which)
    for y in range(count * size):
        one, other = load(job.patches, (0, y, 0)), load(job.patches, (second, y, 0))
        store(
            job.prediction,
            (top + y, left),
            clip((one + other + (1 << PATCH_BITS)) >> PATCH_BITS + 1, 0, job.peak),
        )
        store(job.disagreement, (top + y, left), (one - other + (1 << PATCH_BITS >> 1)) >> PATCH_BITS)


@kernel
def _compensate(job: Compensation, part: int, parts: int) -> None:
    rows, columns = job.motions.shape
    together = _TALLEST // (MOTION_BLOCK >> job.is_chroma)
    for first in range(part * together, rows + 1, parts * together):
        stop = min(first + together, rows + 1)
        is_filled = False  # a square of chroma is four wide, so its left neighbour may have filled it
        for column in range(columns + 1):
            is_even = _even_squares(job, first, stop, column) == stop - first
            row = stop if is_filled and is_even else first
            is_filled = job.is_chroma == 1 and is_even and not is_filled
            while row < stop:
                count = stop - first if is_even else _even_squares(job, row, stop, column)
                if count:
                    _copy_squares(job, row, count, column)
                else:
                    _blend_square(job, row, column)
                row += max(count, 1)
