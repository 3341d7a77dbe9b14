"""The syntax of a frame's motion: in each root block, a tree of blocks with their vectors and slopes."""

import numpy as np

from nnzoo.runtime.layers.binary_coder import code_bit, code_golomb, code_plain, code_unary
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.motion import (
    BOTH,
    CANDIDATE,
    CANDIDATES,
    FORM,
    LINKED,
    MERGED,
    MOTION,
    MOTION_SLOPES,
    ONE,
    QUARTERS,
    ROOT_UNITS,
    SIDE_BY_SIDE,
    STACKED,
    WHOLE,
    MotionField,
    candidate_at,
    fill,
    find_candidates,
    hypothesis,
    linked,
    pair,
    part_of,
    predicted_vector,
    slopes_toward,
    unpack,
)
from nnzoo.runtime.tiny_video.slopes import LEAST_SLOPED_UNITS, SLOPES, slope_at, with_slope
from nnzoo.support.jit import inner_kernel, kernel


@inner_kernel
def _code_vector(
    field: MotionField, candidate: int, which: int, reference: int, motion: int, context: int
) -> int:
    coder, (_, down, across) = field.coder, unpack(motion, which)
    from_down, from_across = predicted_vector(field, candidate, which, reference)
    changes = (across - from_across, down - from_down)
    is_far = abs(field.distances[reference]) > 2
    first_is_zero = 0
    for axis in range(2):
        change = 0
        if code_bit(
            coder, contexts.VECTOR_NONZERO + 3 * context + axis + first_is_zero, 0, changes[axis] != 0
        ):
            change = 1 + code_golomb(
                coder, contexts.VECTOR_MAGNITUDE + 12 * axis + 6 * is_far, 6, abs(changes[axis]) - 1
            )
            change = -change if code_plain(coder, 1, changes[axis] < 0) else change
        from_across, from_down = (
            (from_across, from_down + change) if axis else (from_across + change, from_down)
        )
        first_is_zero = int(change == 0)
    return hypothesis(reference, from_down, from_across)


@inner_kernel
def code_motion(
    field: MotionField,
    top: int,
    left: int,
    height: int,
    width: int,
    count: int,
    motion: int,
    form: int,
    index: int,
) -> tuple[int, int, int]:
    """One block's motion, form and candidate, after `find_candidates` has found `count`."""
    coder, last_reference = field.coder, len(field.distances) - 1
    sending = (top > 0 and field.forms[top - 1, left] > 0) + (left > 0 and field.forms[top, left - 1] > 0)
    size_class = (height + width > 3) + (height + width > 7)
    is_sent = code_bit(coder, contexts.MOTION_SENT + 3 * size_class + sending, 0, form != MERGED)
    index = code_unary(coder, contexts.CANDIDATE + (CANDIDATES - 1) * is_sent, count - 1, index)
    if not is_sent:
        return field.candidates[index], MERGED, index
    candidate = candidate_at(field, index, top, left, height, width)
    own, other = unpack(candidate, 0)[0], unpack(candidate, 1)[0]
    if code_bit(coder, contexts.TWO_REFERENCES + (own != other), 0, form != ONE):
        form = LINKED + code_bit(coder, contexts.TWO_VECTORS + size_class, 0, form == BOTH)
    else:
        form = ONE
    # A reference is sent as its difference from the candidate's, modulo their number.
    turn = (unpack(motion, 0)[0] - own) % (last_reference + 1)
    turn = code_unary(coder, contexts.FIRST_REFERENCE + 3 * (form - ONE), last_reference, turn)
    reference = (own + turn) % (last_reference + 1)
    one = _code_vector(field, candidate, 0, reference, motion, 0)
    if form == ONE:
        return pair(one, one), form, index
    other = reference + 1 if other == reference else other
    turn = code_unary(
        coder,
        contexts.SECOND_REFERENCE,
        last_reference,
        (unpack(motion, 1)[0] - other) % (last_reference + 1),
    )
    reference = (other + turn) % (last_reference + 1)
    if form == LINKED:
        return pair(one, linked(field, candidate, one, reference)), form, index
    return pair(one, _code_vector(field, candidate, 1, reference, motion, 1)), form, index


@inner_kernel
def code_slopes(
    field: MotionField, height: int, width: int, motion: int, form: int, index: int, slopes: int
) -> int:
    """After `code_motion`. A merged block has its candidate's; another has none, or sends how they differ."""
    coder, inherited = field.coder, field.candidate_slopes[index]
    if form == MERGED:
        return inherited
    if not field.has_slopes or (height * width < LEAST_SLOPED_UNITS and not inherited):
        return 0
    size_class = (height * width >= LEAST_SLOPED_UNITS) + (height * width >= 4 * LEAST_SLOPED_UNITS)
    if not code_bit(coder, contexts.HAS_SLOPES + 2 * size_class + (inherited != 0), 0, slopes != 0):
        return 0
    coded, has_changed = slopes_toward(field, inherited, unpack(field.candidates[index], 0)[0], motion), 0
    for at in range(SLOPES if size_class else 0):
        change = slope_at(slopes, at) - slope_at(coded, at)
        if code_bit(coder, contexts.SLOPE_NONZERO + 2 * (inherited != 0) + has_changed, 0, change != 0):
            magnitude = 1 + code_golomb(coder, contexts.SLOPE_MAGNITUDE, 6, abs(change) - 1)
            coded = with_slope(
                coded,
                at,
                slope_at(coded, at) + (-magnitude if code_plain(coder, 1, change < 0) else magnitude),
            )
            has_changed = 1
    return slopes_toward(field, coded, unpack(motion, 0)[0], motion)


@inner_kernel
def code_split(field: MotionField, top: int, left: int, depth: int, split: int) -> int:
    coder, size = field.coder, ROOT_UNITS >> depth
    if size == 1:
        return WHOLE
    smaller = (top > 0 and field.sizes[top - 1, left] < 2 * size) + (
        left > 0 and field.sizes[top, left - 1] < 2 * size
    )
    if not code_bit(coder, contexts.MOTION_SPLIT + 3 * depth + smaller, 0, split != WHOLE):
        return WHOLE
    if code_bit(coder, contexts.MOTION_QUARTERS + depth, 0, split == QUARTERS):
        return QUARTERS
    return STACKED + code_bit(coder, contexts.MOTION_SIDEWAYS + depth, 0, split == SIDE_BY_SIDE)


@inner_kernel
def code_tree(field: MotionField, top: int, left: int, depth: int) -> int:
    """The motion of a block whose units are UNKNOWN. Returns how it is split."""
    split = code_split(field, top, left, depth, field.splits[depth, top, left])
    for part in range(4):
        y, x, height, width = part_of(field, top, left, ROOT_UNITS >> depth, split, part)
        if min(height, width) > 0 and split == QUARTERS:
            code_tree(field, y, x, depth + 1)
        elif min(height, width) > 0:
            choice = field.choices[depth, split, y, x]
            count = find_candidates(field, y, x, height, width)
            motion, form, index = code_motion(
                field, y, x, height, width, count, choice[MOTION], choice[FORM], choice[CANDIDATE]
            )
            slopes = code_slopes(field, height, width, motion, form, index, choice[MOTION_SLOPES])
            fill(field, y, x, height, width, motion, form, slopes)
    return split


@kernel
def code_field(field: MotionField) -> None:
    """All its units are UNKNOWN."""
    rows, columns = field.motions.shape
    for top in range(0, rows, ROOT_UNITS):
        for left in range(0, columns, ROOT_UNITS):
            code_tree(field, top, left, np.int64(0))
