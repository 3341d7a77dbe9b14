"""The encoder's search for a frame's motion, by the costs of `motion_costs`."""

import numpy as np

from nnzoo.runtime.layers.binary_coder import PRICE, WRITE
from nnzoo.runtime.tiny_video.motion import (
    BOTH,
    CANDIDATE,
    FORM,
    HYPOTHESIS_BITS,
    LINKED,
    MERGED,
    MOTION,
    MOTION_DEPTHS,
    MOTION_SLOPES,
    ONE,
    QUARTERS,
    ROOT_UNITS,
    UNKNOWN,
    WHOLE,
    candidate_at,
    fill,
    find_candidates,
    hypothesis,
    linked,
    pair,
    part_of,
    predicted_vector,
    unpack,
)
from nnzoo.runtime.tiny_video.motion_costs import (
    DIRECTIONS,
    MotionSearch,
    consider,
    sample_distortion,
)
from nnzoo.runtime.tiny_video.motion_syntax import code_split, code_tree
from nnzoo.runtime.tiny_video.slope_search import search_slopes
from nnzoo.support.arrays import Int64Array
from nnzoo.support.jit import inner_kernel, kernel

_INFINITE_COST = 1e30
_FIRST = 4  # beside the forms ONE and LINKED: a refinement that moves the first of BOTH's vectors
_SECOND = 5  # and one that moves the second
_GOLOMB_BITS = np.concatenate([[0.7], 2.7 + 1.6 * np.log2(np.arange(1, 256))])  # about, for a vector's part


@inner_kernel
def _refine(search: MotionSearch, candidate: int, motion: int, form: int, stride: int) -> int:
    """Descends from `motion` in strides that halve down to a quarter sample. Sets `search.cost`."""
    field, which = search.field, int(form == _SECOND)
    reference, down, across = unpack(motion, which)
    other, other_down, other_across = unpack(motion, 1 - which)
    from_down, from_across = predicted_vector(field, candidate, which, reference)
    fixed = hypothesis(other, other_down, other_across)
    search.cost = _INFINITE_COST
    direction, misses, moves, y, x = 0, 0, 0, down, across
    while stride:
        moved = hypothesis(reference, y, x)
        second = moved if form == ONE else linked(field, candidate, moved, other) if form == LINKED else fixed
        tried = pair(fixed, moved) if which else pair(moved, second)
        bits = _GOLOMB_BITS[min(abs(y - from_down), 255)] + _GOLOMB_BITS[min(abs(x - from_across), 255)]
        cost = search.rate_weight * bits
        if cost < search.cost:
            cost += sample_distortion(search, tried)
        if cost < search.cost and moves < 32:
            search.cost = cost
            motion = tried
            down = y
            across = x
            misses = min(moves, 1)
            moves = moves + 1
        else:
            direction, misses = direction + 1, misses + 1
        if misses >= 4:
            stride, misses = stride >> 1, 0
        y = down + stride * DIRECTIONS[direction & 3, 0]
        x = across + stride * DIRECTIONS[direction & 3, 1]
    return motion


@inner_kernel
def _search_reference(search: MotionSearch, candidate: int, reference: int, parent: int, rival: float) -> int:
    """The best hypothesis, from the candidate, the seed or the `parent` depth's. Sets `search.cost`."""
    y = search.top + search.height // 2
    x = search.left + search.width // 2
    best = 0
    lowest = _INFINITE_COST
    down, across = predicted_vector(search.field, candidate, 0, reference)
    seeded = hypothesis(reference, search.seeds[reference, 0, y, x], search.seeds[reference, 1, y, x])
    starts = hypothesis(reference, down, across), seeded, search.found[parent, reference]
    for origin in range(3):
        cost = sample_distortion(search, pair(starts[origin], starts[origin])) + search.rate_weight * 4 * min(
            origin, 1
        )
        if cost < lowest:
            best, lowest = starts[origin], cost
    search.cost = lowest
    if lowest < search.effort.rival_share * rival:
        return (
            _refine(search, candidate, pair(best, best), ONE, search.effort.first_stride) >> HYPOTHESIS_BITS
        )
    return best


@inner_kernel
def _search_vectors(search: MotionSearch, choice: Int64Array, depth: int, split: int) -> None:
    """Tries each form that sends a vector, from the best candidate, which is in `choice`."""
    field = search.field
    references = min(len(field.distances), search.effort.references)
    index = choice[CANDIDATE]
    merged_cost = search.best
    candidate = candidate_at(field, index, search.top, search.left, search.height, search.width)
    best = 0
    runner_up = 0
    best_cost = _INFINITE_COST
    runner_up_cost = _INFINITE_COST
    for reference in range(references):
        found = _search_reference(search, candidate, reference, max(depth - (split == WHOLE), 0), best_cost)
        if split == WHOLE:
            search.found[depth, reference] = found
        if search.cost < best_cost:
            best, runner_up, best_cost, runner_up_cost = found, best, search.cost, best_cost
        elif search.cost < runner_up_cost:
            runner_up, runner_up_cost = found, search.cost
    consider(search, choice, pair(best, best), ONE, 0, 0, search.count)

    own, down, across = unpack(candidate, 0)
    other = unpack(candidate, 1)[0]
    if references > 1:
        other = (own + 1) % references if other == own else other
        start = pair(hypothesis(own, down, across), hypothesis(other, 0, 0))
        consider(search, choice, _refine(search, candidate, start, LINKED, 2), LINKED, 0, index, index + 1)
    if merged_cost > search.effort.both_above * search.rate_weight:
        second = runner_up if references > 1 else best
        is_swapped = unpack(best, 0)[0] == other or unpack(second, 0)[0] == own
        motion = pair(second, best) if is_swapped else pair(best, second)
        if sample_distortion(search, candidate) < sample_distortion(search, motion):
            motion = candidate
        motion = _refine(search, candidate, _refine(search, candidate, motion, _SECOND, 2), _FIRST, 1)
        consider(search, choice, motion, BOTH, 0, 0, search.count)


@inner_kernel
def _search_block(
    search: MotionSearch, top: int, left: int, height: int, width: int, depth: int, split: int
) -> float:
    """Fills the block with its best motion, and returns the cost."""
    field = search.field
    choice = field.choices[depth, split, top, left]
    search.top = top
    search.left = left
    search.height = height
    search.width = width
    search.count = find_candidates(field, top, left, height, width)
    search.best = _INFINITE_COST
    search.step = search.steps[top + height // 2, left + width // 2]
    for index in range(search.count):
        consider(
            search, choice, field.candidates[index], MERGED, field.candidate_slopes[index], index, index + 1
        )
    if search.best > search.effort.search_above * search.rate_weight:
        _search_vectors(search, choice, depth, split)
        search_slopes(search, choice)
    fill(field, top, left, height, width, choice[MOTION], choice[FORM], choice[MOTION_SLOPES])
    return search.best


@inner_kernel
def _search_tree(search: MotionSearch, top: int, left: int, depth: int) -> float:
    """Tries the whole block, its quarters and then its halves. Leaves the best in the field."""
    field = search.field
    size = ROOT_UNITS >> depth
    best = _INFINITE_COST
    chosen = WHOLE
    whole = _INFINITE_COST
    quartered = _INFINITE_COST
    if size == 1:
        return _search_block(search, top, left, 1, 1, depth, WHOLE)
    for turn in range(4):
        split = QUARTERS if turn == 1 else max(turn - 1, 0)
        if turn and (
            best
            < (search.effort.split_above + search.effort.split_above_a_unit * size * size)
            * search.rate_weight
            or (turn > 1 and quartered > whole + search.effort.halves_within * search.rate_weight)
        ):
            break
        fill(field, top, left, size, size, UNKNOWN, MERGED, 0)
        field.coder.bits = 0.0
        code_split(field, top, left, depth, split)
        cost = search.rate_weight * field.coder.bits
        for part in range(4):
            y, x, height, width = part_of(field, top, left, size, split, part)
            if (
                min(height, width) > 0
                and split == QUARTERS
                and cost < best + search.effort.halves_within * search.rate_weight
            ):
                cost += _search_tree(search, y, x, depth + 1)
            elif min(height, width) > 0 and split != QUARTERS and cost < best:
                cost += _search_block(search, y, x, height, width, depth, split)
        whole = cost if turn == 0 else whole
        quartered = cost if turn == 1 else quartered
        if cost < best:
            best, chosen = cost, split
    field.splits[depth, top, left] = chosen
    fill(field, top, left, size, size, UNKNOWN, MERGED, 0)
    code_tree(field, top, left, depth)
    return best


@kernel
def search_motion(search: MotionSearch, row: int, start: int, stop: int) -> None:
    """Of the root blocks between two columns. Each is then written into nothing, so that the prices adapt."""
    field, top = search.field, ROOT_UNITS * row
    for left in range(ROOT_UNITS * start, ROOT_UNITS * stop, ROOT_UNITS):
        # At every depth, or a block could start from what this thread had found in some other row.
        for depth in range(MOTION_DEPTHS):
            for reference in range(len(field.distances)):
                search.found[depth, reference] = hypothesis(reference, 0, 0)
        field.coder.mode = PRICE
        _search_tree(search, top, left, np.int64(0))
        fill(field, top, left, ROOT_UNITS, ROOT_UNITS, UNKNOWN, MERGED, 0)
        field.coder.mode = WRITE
        code_tree(field, top, left, np.int64(0))
