"""Carrying one frame's motion over to another, as if everything kept its speed."""

import numpy as np

from nnzoo.runtime.tiny_video.motion import (
    REACH,
    UNKNOWN,
    VECTOR_BITS,
    hypothesis,
    pair,
    unpack,
)
from nnzoo.runtime.tiny_video.planes import MOTION_BLOCK
from nnzoo.support.arrays import Int64Array
from nnzoo.support.jit import inner_kernel, kernel

_SPEED_BITS = 8  # a speed is in quarter samples a frame, with so many bits after the binary point


def packed(reference: int, vectors: Int64Array) -> Int64Array:
    """Hypotheses [rows, columns], from vectors [2, rows, columns]."""
    down, across = vectors.clip(1 - REACH, REACH - 1) + REACH
    return (reference << VECTOR_BITS | down) << VECTOR_BITS | across


def speeds_of(motions: Int64Array, distances: Int64Array) -> Int64Array:
    """[2, rows, columns]: between the two references if the frame lies between them, or else to the first."""
    speeds = np.empty((2, *motions.shape), np.int64)
    _find_speeds(motions, distances, speeds)
    return speeds


def projected(speeds: Int64Array, distance: int, distances: Int64Array) -> Int64Array:
    """Motions toward the first two references, from the `speeds` in a frame that is `distance` away."""
    motions = np.empty(speeds.shape[1:], np.int64)
    _project(speeds, distance, distances, motions)
    return motions


@kernel
def _find_speeds(motions: Int64Array, distances: Int64Array, speeds: Int64Array) -> None:
    last, down, across = UNKNOWN, 0, 0
    for row in range(len(motions)):
        for column in range(motions.shape[1]):
            if motions[row, column] != last:  # most units repeat the one before, and division is slow
                last = motions[row, column]
                (one, down, across), (other, other_down, other_across) = unpack(last, 0), unpack(last, 1)
                is_between = distances[one] * distances[other] < 0
                span = distances[one] - is_between * distances[other]
                down = (down - is_between * other_down << _SPEED_BITS) // span
                across = (across - is_between * other_across << _SPEED_BITS) // span
            speeds[0, row, column], speeds[1, row, column] = down, across


@kernel
def _project(speeds: Int64Array, distance: int, distances: Int64Array, motions: Int64Array) -> None:
    rows, columns = motions.shape
    second, half = min(1, len(distances) - 1), 1 << _SPEED_BITS >> 1
    for row in range(rows):
        for column in range(columns):
            y = min(max(row + _in_units(speeds[0, row, column] * distance), 0), rows - 1)
            x = min(max(column + _in_units(speeds[1, row, column] * distance), 0), columns - 1)
            down, across = speeds[0, y, x], speeds[1, y, x]
            near, far = distances[0], distances[second]
            one = hypothesis(0, down * near + half >> _SPEED_BITS, across * near + half >> _SPEED_BITS)
            other = hypothesis(second, down * far + half >> _SPEED_BITS, across * far + half >> _SPEED_BITS)
            motions[row, column] = pair(one, other)


@inner_kernel
def _in_units(way: int) -> int:
    """A speed times a distance, to the nearest unit."""
    return ((way >> _SPEED_BITS) + 2 * MOTION_BLOCK) // (4 * MOTION_BLOCK)
