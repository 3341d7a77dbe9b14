"""Motion: its form, and the candidates that a block may take over from its neighbours.

A hypothesis is a reference and a vector in quarter samples, packed in 30 bits. A motion is two of them in an
int64, and predicts by their mean. With one reference, the two are equal.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.layers.binary_coder import Coder
from nnzoo.runtime.tiny_video.slopes import SLOPES, change_over, slope_at, with_slope
from nnzoo.support.arrays import Int64Array, UInt8Array
from nnzoo.support.jit import inner_kernel

ROOT_UNITS = 8  # along the side of the largest block
MOTION_DEPTHS = 4  # a block at depth d has a side of ROOT_UNITS >> d units
CANDIDATES = 7  # the most motions that a block may choose from without sending a vector
MOST_REFERENCES = 4
VECTOR_BITS = 14  # of each part of a vector
HYPOTHESIS_BITS = 30
REACH = 2 ** (VECTOR_BITS - 1)  # a vector's parts are smaller than this
UNKNOWN = -1  # in place of a motion that is not coded yet
PROJECTED = -2  # in place of the motions in `projected`, unit by unit

_VECTOR_MASK, _NO_VECTOR = (1 << 2 * VECTOR_BITS) - 1, REACH << VECTOR_BITS | REACH
STILL_BITS = _VECTOR_MASK << HYPOTHESIS_BITS | _VECTOR_MASK  # those of a motion that hold its vectors
STILL = _NO_VECTOR << HYPOTHESIS_BITS | _NO_VECTOR  # and what they are if both are zero

WHOLE, STACKED, SIDE_BY_SIDE, QUARTERS = range(4)  # how a block is split
MERGED, ONE, LINKED, BOTH = range(4)  # which vectors it sends. A LINKED second one moves with the first
MOTION, FORM, CANDIDATE, MOTION_SLOPES = range(4)  # what the encoder chose for a block

# Where candidates come from: the share of the block's height and the units beyond it, and the same across.
_NEIGHBOURS = np.array(
    [
        (1, -1, 0, -1),
        (0, -1, 1, -1),
        (0, 0, 0, 0),  # stands for PROJECTED
        (0, -1, 1, 0),
        (1, 0, 0, -1),
        (0, -1, 0, -1),
        (0, 0, 0, -3),
        (0, -3, 0, 0),
        (0, -3, 1, 2),
        (1, -1, 0, -6),
        (0, -6, 1, -1),
    ]
)
_PROJECTED_PLACE = 2  # among those


class MotionField(Struct):
    coder: Coder
    distances: Annotated[Int64Array, 1]  # from this frame to each reference, in frames
    motions: Annotated[Int64Array, 2]  # of each unit
    projected: Annotated[Int64Array, 2]  # an earlier frame's motion, carried over to this one
    sizes: Annotated[UInt8Array, 2]  # the sum of the sides of each unit's block
    forms: Annotated[UInt8Array, 2]
    slopes: Annotated[Int64Array, 2]  # of each unit's block
    has_slopes: int  # whether a block may send them, as it may from revision 1 on
    candidates: Annotated[Int64Array, 1]  # of the current block, at its centre
    candidate_slopes: Annotated[Int64Array, 1]

    # The encoder's choices, by depth and by the unit at a block's top left. A decoder's are zeros.
    splits: Annotated[Int64Array, 3]
    choices: Annotated[Int64Array, 5]  # [depth, split, y, x, 4]


@inner_kernel
def hypothesis(reference: int, down: int, across: int) -> int:
    down = min(max(down, 1 - REACH), REACH - 1)
    across = min(max(across, 1 - REACH), REACH - 1)
    return (reference << VECTOR_BITS | down + REACH) << VECTOR_BITS | across + REACH


@inner_kernel
def pair(one: int, other: int) -> int:
    return other << HYPOTHESIS_BITS | one


@inner_kernel
def unpack(motion: int, which: int) -> tuple[int, int, int]:
    """The reference and the vector of hypothesis 0 or 1."""
    bits, mask = motion >> HYPOTHESIS_BITS * which, 2 * REACH - 1
    return bits >> 2 * VECTOR_BITS & 3, (bits >> VECTOR_BITS & mask) - REACH, (bits & mask) - REACH


@inner_kernel
def scaled(field: MotionField, value: int, source: int, target: int) -> int:
    """A vector's part toward the reference `source`, carried on at its speed to `target`."""
    product = value * field.distances[target] * (1 if field.distances[source] > 0 else -1)
    distance = abs(field.distances[source])
    return (2 * abs(product) + distance - 1) // (2 * distance) * (1 if product > 0 else -1)


@inner_kernel
def predicted_vector(field: MotionField, motion: int, which: int, reference: int) -> tuple[int, int]:
    """What a candidate says of the vector toward `reference`."""
    source, down, across = unpack(motion, which)
    if source != reference:
        other, other_down, other_across = unpack(motion, 1 - which)
        if other == reference:
            return other_down, other_across
        return scaled(field, down, source, reference), scaled(field, across, source, reference)
    return down, across


@inner_kernel
def linked(field: MotionField, candidate: int, one: int, reference: int) -> int:
    """The second hypothesis, if it changes from the candidate's as the first one does."""
    source, down, across = unpack(one, 0)
    from_down, from_across = predicted_vector(field, candidate, 0, source)
    to_down, to_across = predicted_vector(field, candidate, 1, reference)
    to_down += scaled(field, down - from_down, source, reference)
    return hypothesis(reference, to_down, to_across + scaled(field, across - from_across, source, reference))


@inner_kernel
def moved_along(motion: int, slopes: int, down: int, across: int) -> int:
    """What a motion with these slopes is, so many half units away."""
    reference, y, x = unpack(motion, 0)
    other, v, u = unpack(motion, 1)
    (dy, dx), (dv, du) = change_over(slopes, 0, down, across), change_over(slopes, 1, down, across)
    return pair(hypothesis(reference, y + dy, x + dx), hypothesis(other, v + dv, u + du))


@inner_kernel
def slopes_toward(field: MotionField, slopes: int, source: int, motion: int) -> int:
    """Those of both hypotheses of `motion`, from the first four of `slopes`, which go toward `source`."""
    result = 0
    for index in range(2 * SLOPES if slopes else 0):
        reference = unpack(motion, index // SLOPES)[0]
        result = with_slope(result, index, scaled(field, slope_at(slopes, index % SLOPES), source, reference))
    return result


@inner_kernel
def find_candidates(field: MotionField, top: int, left: int, height: int, width: int) -> int:
    """Fills `field.candidates` with different motions, the likeliest first, and returns their number."""
    (rows, columns), count = field.motions.shape, 0
    for index in range(len(_NEIGHBOURS) + 2):
        slopes = 0
        if index < len(_NEIGHBOURS):
            y = top + _NEIGHBOURS[index, 0] * height + _NEIGHBOURS[index, 1]
            x = left + _NEIGHBOURS[index, 2] * width + _NEIGHBOURS[index, 3]
            motion = field.motions[y, x] if 0 <= y < rows and 0 <= x < columns else UNKNOWN
            if index == _PROJECTED_PLACE:
                motion = PROJECTED
            elif motion != UNKNOWN and field.slopes[y, x]:
                slopes = field.slopes[y, x]
                motion = moved_along(motion, slopes, 2 * (top - y) + height - 1, 2 * (left - x) + width - 1)
        else:
            second = min(len(_NEIGHBOURS) + 1 - index, len(field.distances) - 1)
            motion = pair(hypothesis(0, 0, 0), hypothesis(second, 0, 0))
        for earlier in range(count):
            # Two neighbours with the same slopes differ only by rounding.
            if field.candidate_slopes[earlier] == slopes and (slopes or field.candidates[earlier] == motion):
                motion = UNKNOWN
        if motion != UNKNOWN and count < CANDIDATES:
            field.candidates[count], field.candidate_slopes[count] = motion, slopes
            count += 1
    return count


@inner_kernel
def candidate_at(field: MotionField, index: int, top: int, left: int, height: int, width: int) -> int:
    """As one motion for the whole block."""
    motion = field.candidates[index]
    return field.projected[top + height // 2, left + width // 2] if motion == PROJECTED else motion


@inner_kernel
def motion_at(field: MotionField, motion: int, slopes: int, y: int, x: int, down: int, across: int) -> int:
    """That of the unit (y, x), which lies so many half units from the centre of its block."""
    if motion == PROJECTED:
        return field.projected[y, x]
    return moved_along(motion, slopes, down, across) if slopes else motion


@inner_kernel
def fill(
    field: MotionField, top: int, left: int, height: int, width: int, motion: int, form: int, slopes: int
) -> None:
    rows, columns = field.motions.shape
    for y in range(top, min(top + height, rows)):
        for x in range(left, min(left + width, columns)):
            down, across = 2 * (y - top) + 1 - height, 2 * (x - left) + 1 - width
            field.motions[y, x], field.slopes[y, x] = (
                motion_at(field, motion, slopes, y, x, down, across),
                slopes,
            )
            field.sizes[y, x], field.forms[y, x] = height + width, form


@inner_kernel
def part_of(
    field: MotionField, top: int, left: int, size: int, split: int, part: int
) -> tuple[int, int, int, int]:
    """The top, left, height and width of a part, cut to the picture. A side may be 0 or less."""
    height, width = size >> (split & 1), size >> (split >> 1)
    across = size // width
    y, x = top + part // across * height, left + part % across * width
    rows, columns = field.motions.shape
    return y, x, min(height, min(top + size, rows) - y), min(width, columns - x)
