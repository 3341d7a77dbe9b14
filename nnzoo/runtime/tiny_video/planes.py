"""How the codec holds a frame: int16 planes of 10-bit samples, in whole units and inside a margin.

A place (y, x) in a plane counts the margin, so the picture starts at (MARGIN, MARGIN).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.support.arrays import Int16Array, UInt8Array, VideoPlane, bits_of
from nnzoo.support.jit import kernel
from nnzoo.support.large_arrays import large_empty
from nnzoo.support.threads import thread_count

MARGIN = 32
MOTION_BLOCK = 8  # luma samples along the side of the smallest block of motion, which is called a unit
EXTRA_BITS = 2  # beyond a picture's 8, so that rounding does not add up along a chain of references
PEAK = 255 << EXTRA_BITS  # of a clip of 8 bits
GREY = 128 << EXTRA_BITS

QP_COUNT = 128  # a QP, or quantisation parameter, is under this. The step rises with it, and quality falls
QP_PER_OCTAVE = 12  # of the step
STEP_BITS = 7  # after the binary point
_MANTISSAS = np.array([256, 271, 287, 304, 323, 342, 362, 384, 406, 431, 456, 483])  # 256 × 2 ** (k / 12)
STEPS = _MANTISSAS[np.arange(QP_COUNT) % 12] << np.arange(QP_COUNT) // 12
"""The quantiser's step at each QP, from half a grey level up."""

DEFAULT_QUALITY = 50

_SAMPLES_A_THREAD = 1 << 16

Planes = Sequence[Int16Array]  # Y alone, or Y, U and V


def peak_of(bits: int) -> int:
    """The greatest sample, as the codec holds a clip of 8 or 10 bits."""
    return PEAK if bits == 8 else 2**bits - 1


def qp_at(quality: float) -> float:
    """Of a frame that no other refers to, for a quality from 0 to 100."""
    return 110 - 0.9 * quality


def step_at(qp: Any) -> Any:
    """In samples, for the encoder's estimates. The QP need not be whole."""
    return STEPS[0] * 2 ** (qp / QP_PER_OCTAVE - STEP_BITS)


def picture_shapes(height: int, width: int, count: int) -> list[tuple[int, int]]:
    """Of the `count` planes of a 4:2:0 or grey picture."""
    return [(height, width), *[((height + 1) // 2, (width + 1) // 2)] * (count - 1)]


def padded_shapes(height: int, width: int, count: int) -> list[tuple[int, int]]:
    """Of the same planes as the codec holds them."""
    whole = picture_shapes(height + -height % MOTION_BLOCK, width + -width % MOTION_BLOCK, count)
    return [(rows + 2 * MARGIN, columns + 2 * MARGIN) for rows, columns in whole]


def shape_of(picture: Sequence[NDArray]) -> tuple[int, int, int]:
    """The number of planes, and the height and the width of the first."""
    return len(picture), len(picture[0]), picture[0].shape[1]


def padded(picture: Sequence[VideoPlane]) -> list[Int16Array]:
    """Samples of 8 bits get their extra ones, and those of 10 stay as they are."""
    count, height, width = shape_of(picture)
    planes = [large_empty(shape, np.int16) for shape in padded_shapes(height, width, count)]
    for plane, samples in zip(planes, picture, strict=True):
        rows, columns = samples.shape
        shift = EXTRA_BITS if bits_of(samples) == 8 else 0
        np.left_shift(
            samples, shift, plane[MARGIN : MARGIN + rows, MARGIN : MARGIN + columns], dtype=np.int16
        )
        fill_margin(plane, MARGIN + rows, MARGIN + columns)
    return planes


def cropped(planes: Planes, height: int, width: int, bits: int = 8) -> list[VideoPlane]:
    """The inverse of `padded`, for a picture of so many `bits`."""
    picture = list[VideoPlane]()
    for plane, (rows, columns) in zip(planes, picture_shapes(height, width, len(planes)), strict=True):
        picture.append(samples := large_empty((rows, columns), np.uint8 if bits == 8 else np.uint16))
        if bits == 8:
            _round_into(plane, samples)
        else:
            samples[:] = plane[MARGIN : MARGIN + rows, MARGIN : MARGIN + columns]
    return picture


@kernel
def _round_into(plane: Int16Array, picture: UInt8Array) -> None:
    for y in range(len(picture)):
        source, target = plane[MARGIN + y, MARGIN:], picture[y]
        for x in range(len(target)):
            target[x] = source[x] + (1 << EXTRA_BITS >> 1) >> EXTRA_BITS


def inside(plane: NDArray) -> NDArray:
    return plane[MARGIN:-MARGIN, MARGIN:-MARGIN]


def fill_margin(plane: Int16Array, bottom: int = -MARGIN, right: int = -MARGIN) -> None:
    """Repeats the picture's outermost samples."""
    _fill_margin(plane, bottom % plane.shape[0], right % plane.shape[1])


@kernel
def _fill_margin(plane: Int16Array, bottom: int, right: int) -> None:
    for y in range(len(plane)):
        source, target = plane[min(max(y, MARGIN), bottom - 1)], plane[y]
        first, last = source[MARGIN], source[right - 1]
        for x in range(MARGIN):
            target[x] = first
        for x in range(np.uint64(MARGIN), np.uint64(MARGIN if MARGIN <= y < bottom else right)):
            target[x] = source[x]
        for x in range(np.uint64(right), np.uint64(len(target))):
            target[x] = last


def set_margin(plane: Int16Array, value: int) -> None:
    plane[:, :MARGIN] = plane[:, -MARGIN:] = plane[:MARGIN] = plane[-MARGIN:] = value


def threads_for(samples: int) -> int:
    """For a light loop over a plane. A small one is done before another thread has woken."""
    return max(1, min(thread_count(), samples // _SAMPLES_A_THREAD))


@kernel
def halve_into(plane: Int16Array, result: Int16Array) -> None:
    """The means of each 2×2 inside one padded plane, at the top left of the inside of another."""
    rows, columns = plane.shape[0] // 2 - MARGIN, plane.shape[1] // 2 - MARGIN
    for y in range(rows):
        upper, lower = plane[MARGIN + 2 * y, MARGIN:], plane[MARGIN + 2 * y + 1, MARGIN:]
        target = result[MARGIN + y, MARGIN:]
        for x in range(columns):
            target[x] = np.int16(upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1] + 2) >> 2


def halved(plane: Int16Array) -> Int16Array:
    """The means of each 2×2 of a padded plane. The result's margin is not filled."""
    result = np.empty([side // 2 + MARGIN for side in plane.shape], np.int16)
    halve_into(plane, result)
    return result


def block_sums(values: NDArray, size: int) -> NDArray:
    """Over blocks of `size` × `size`. Those at the bottom and the right may be smaller."""
    rows = np.add.reduceat(values, np.arange(0, len(values), size), 0)
    return np.add.reduceat(rows, np.arange(0, values.shape[1], size), 1)
