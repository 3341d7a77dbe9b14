"""The encoder's search for a block's slopes, once it has its best motion without any."""

from nnzoo.runtime.tiny_video.motion import (
    BOTH,
    CANDIDATE,
    FORM,
    HYPOTHESIS_BITS,
    LINKED,
    MERGED,
    MOTION,
    MOTION_SLOPES,
    ONE,
    ROOT_UNITS,
    candidate_at,
    hypothesis,
    linked,
    pair,
    slopes_toward,
    unpack,
)
from nnzoo.runtime.tiny_video.motion_costs import (
    DIRECTIONS,
    MotionSearch,
    consider,
)
from nnzoo.runtime.tiny_video.slopes import LEAST_SLOPED_UNITS, SLOPES, slope_at, slope_of, with_slope
from nnzoo.support.arrays import Int64Array
from nnzoo.support.jit import inner_kernel


@inner_kernel
def _fitted_slopes(search: MotionSearch, motion: int) -> int:
    """Those of a plane through the block's seeds."""
    reference, slopes = unpack(motion, 0)[0], 0
    for index in range(SLOPES):
        change = way = 0
        for y in range(search.height):
            for x in range(search.width):
                offset = 2 * x + 1 - search.width if index & 1 else 2 * y + 1 - search.height
                change += offset * search.seeds[reference, index >> 1, search.top + y, search.left + x]
                way += offset * offset
        slopes = with_slope(slopes, index, slope_of(change, max(way, 1)))
    return slopes_toward(search.field, slopes, reference, motion)


@inner_kernel
def search_slopes(search: MotionSearch, choice: Int64Array) -> None:
    """From the block's best motion: with its candidate's slopes, with fitted ones, and then by descent."""
    field, index, form = search.field, choice[CANDIDATE], choice[FORM]
    candidate = candidate_at(field, index, search.top, search.left, search.height, search.width)
    motion = candidate if form == MERGED else choice[MOTION]
    if form == MERGED:
        form = BOTH if motion >> HYPOTHESIS_BITS != motion & (1 << HYPOTHESIS_BITS) - 1 else ONE
    inherited = slopes_toward(field, field.candidate_slopes[index], unpack(candidate, 0)[0], motion)
    if inherited and choice[FORM] != MERGED:
        consider(search, choice, motion, form, inherited, index, index + 1)
    if search.height * search.width < LEAST_SLOPED_UNITS:
        return
    fitted = _fitted_slopes(search, motion)
    if fitted:
        consider(search, choice, motion, form, fitted, index, index + 1)
    for _ in range(search.effort.slope_rounds):
        if choice[MOTION_SLOPES] == 0 or not _descend(search, choice, candidate, form, index):
            break


@inner_kernel
def _descend(search: MotionSearch, choice: Int64Array, candidate: int, form: int, index: int) -> bool:
    """Tries a step either way in each slope and each part of the first vector. Returns whether one paid."""
    field, before = search.field, search.best
    for trial in range(2 * SLOPES):
        motion, slopes, at = choice[MOTION], choice[MOTION_SLOPES], trial >> 1
        side = search.width if at & 1 else search.height
        slopes = with_slope(slopes, at, slope_at(slopes, at) + (1 - 2 * (trial & 1)) * (ROOT_UNITS // side))
        consider(
            search,
            choice,
            motion,
            form,
            slopes_toward(field, slopes, unpack(motion, 0)[0], motion),
            index,
            index + 1,
        )
    for direction in range(len(DIRECTIONS)):
        reference, down, across = unpack(choice[MOTION], 0)
        one = hypothesis(reference, down + DIRECTIONS[direction, 0], across + DIRECTIONS[direction, 1])
        other = choice[MOTION] >> HYPOTHESIS_BITS
        if form == LINKED:
            other = linked(field, candidate, one, unpack(choice[MOTION], 1)[0])
        motion = pair(one, one if form == ONE else other)
        consider(
            search,
            choice,
            motion,
            form,
            slopes_toward(field, choice[MOTION_SLOPES], reference, motion),
            index,
            index + 1,
        )
    return search.best < before
