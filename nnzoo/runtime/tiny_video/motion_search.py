"""The encoder's search for a frame's motion, by the cost D + λR in squared steps.

It looks at luma alone and leaves the overlap out. An error counts as its square while it is small enough to
be left uncoded, and in proportion to its size above that.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.lanes import spread, total
from nnzoo.runtime.kernels.short_lanes import SHORTS, Shorts, hadamard, limit, pair_sums, take, take_rows
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.layers.binary_coder import PRICE, WRITE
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
    QUARTERS,
    ROOT_UNITS,
    UNKNOWN,
    WHOLE,
    MotionField,
    candidate_at,
    code_motion,
    code_slopes,
    code_split,
    code_tree,
    fill,
    find_candidates,
    hypothesis,
    linked,
    motion_at,
    pair,
    part_of,
    predicted_vector,
    slopes_toward,
    unpack,
)
from nnzoo.runtime.tiny_video.planes import MARGIN, MOTION_BLOCK
from nnzoo.runtime.tiny_video.presets import MotionEffort
from nnzoo.runtime.tiny_video.slopes import LEAST_SLOPED_UNITS, SLOPES, slope_at, slope_of, with_slope
from nnzoo.support.arrays import Float64Array, Int16Array, Int64Array, UInt8Array
from nnzoo.support.jit import inner_kernel, kernel

_SAMPLE_KNEE = 0.6  # steps: where the cost of a sample's error stops growing as its square
_SPECTRUM_KNEE = 0.5  # the same for a coefficient's
_SLOPE_SHARE = 0.6  # of the bits of its slopes, that a block is charged. Later blocks take them over for free
_INFINITE_COST = 1e30
_DIRECTIONS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
_FIRST = 4  # beside the forms ONE and LINKED: a refinement that moves the first of BOTH's vectors
_SECOND = 5  # and one that moves the second
_GOLOMB_BITS = np.concatenate([[0.7], 2.7 + 1.6 * np.log2(np.arange(1, 256))])  # about, for a vector's part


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
    """The place in `phases` of what predicts so many samples from (top, left) on. It stays within the plane."""
    reference, down, across = unpack(motion, which)
    _, phases, rows, columns = search.phases.shape
    y = min(max(top + (down >> 2), MOTION_BLOCK), rows - MOTION_BLOCK - height)
    x = min(max(left + (across >> 2), MOTION_BLOCK), columns - MOTION_BLOCK - width)
    plane = search.slots[np.uint64(reference)] * phases + ((down & 3) << 2 | across & 3)
    return (plane * rows + y) * columns + x


@inner_kernel
def _distortion(search: MotionSearch, motion: int) -> float:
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
def _coded_distortion(search: MotionSearch, motion: int, slopes: int, most: float) -> float:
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
            cost += _distortion(search, tried)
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
        y = down + stride * _DIRECTIONS[direction & 3, 0]
        x = across + stride * _DIRECTIONS[direction & 3, 1]
    return motion


@inner_kernel
def _consider(
    search: MotionSearch, choice: Int64Array, motion: int, form: int, slopes: int, first: int, stop: int
) -> bool:
    """Prices the motion from each of the candidates `first` to `stop`. Returns whether `choice` took it."""
    field, distortion, before = (
        search.field,
        _coded_distortion(search, motion, slopes, search.best),
        search.best,
    )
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
    return search.best < before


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
def _search_slopes(search: MotionSearch, choice: Int64Array) -> None:
    """From the block's best motion: with its candidate's slopes, with fitted ones, and then by descent."""
    field, index, form = search.field, choice[CANDIDATE], choice[FORM]
    candidate = candidate_at(field, index, search.top, search.left, search.height, search.width)
    motion = candidate if form == MERGED else choice[MOTION]
    if form == MERGED:
        form = BOTH if motion >> HYPOTHESIS_BITS != motion & (1 << HYPOTHESIS_BITS) - 1 else ONE
    inherited = slopes_toward(field, field.candidate_slopes[index], unpack(candidate, 0)[0], motion)
    if inherited and choice[FORM] != MERGED:
        _consider(search, choice, motion, form, inherited, index, index + 1)
    if search.height * search.width < LEAST_SLOPED_UNITS:
        return
    fitted = _fitted_slopes(search, motion)
    if fitted:
        _consider(search, choice, motion, form, fitted, index, index + 1)
    for _ in range(search.effort.slope_rounds):
        if choice[MOTION_SLOPES] == 0 or not _descend(search, choice, candidate, form, index):
            break


@inner_kernel
def _descend(search: MotionSearch, choice: Int64Array, candidate: int, form: int, index: int) -> bool:
    """Tries a step either way in each slope, and in each part of the first vector. Returns whether one paid."""
    field, before = search.field, search.best
    for trial in range(2 * SLOPES):
        motion, slopes, at = choice[MOTION], choice[MOTION_SLOPES], trial >> 1
        side = search.width if at & 1 else search.height
        slopes = with_slope(slopes, at, slope_at(slopes, at) + (1 - 2 * (trial & 1)) * (ROOT_UNITS // side))
        _consider(
            search,
            choice,
            motion,
            form,
            slopes_toward(field, slopes, unpack(motion, 0)[0], motion),
            index,
            index + 1,
        )
    for direction in range(len(_DIRECTIONS)):
        reference, down, across = unpack(choice[MOTION], 0)
        one = hypothesis(reference, down + _DIRECTIONS[direction, 0], across + _DIRECTIONS[direction, 1])
        other = choice[MOTION] >> HYPOTHESIS_BITS
        if form == LINKED:
            other = linked(field, candidate, one, unpack(choice[MOTION], 1)[0])
        motion = pair(one, one if form == ONE else other)
        _consider(
            search,
            choice,
            motion,
            form,
            slopes_toward(field, choice[MOTION_SLOPES], reference, motion),
            index,
            index + 1,
        )
    return search.best < before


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
        cost = _distortion(search, pair(starts[origin], starts[origin])) + search.rate_weight * 4 * min(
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
    references = len(search.field.distances)
    index = choice[CANDIDATE]
    merged_cost = search.best
    candidate = candidate_at(field, index, search.top, search.left, search.height, search.width)
    best = 0
    runner_up = 0
    best_cost = _INFINITE_COST
    runner_up_cost = _INFINITE_COST
    for reference in range(min(references, search.effort.references)):
        found = _search_reference(search, candidate, reference, max(depth - (split == WHOLE), 0), best_cost)
        if split == WHOLE:
            search.found[depth, reference] = found
        if search.cost < best_cost:
            best, runner_up, best_cost, runner_up_cost = found, best, search.cost, best_cost
        elif search.cost < runner_up_cost:
            runner_up, runner_up_cost = found, search.cost
    _consider(search, choice, pair(best, best), ONE, 0, 0, search.count)

    own, down, across = unpack(candidate, 0)
    other = unpack(candidate, 1)[0]
    if references > 1:
        other = (own + 1) % references if other == own else other
        start = pair(hypothesis(own, down, across), hypothesis(other, 0, 0))
        _consider(search, choice, _refine(search, candidate, start, LINKED, 2), LINKED, 0, index, index + 1)
    if merged_cost > search.effort.both_above * search.rate_weight:
        second = runner_up if references > 1 else best
        is_swapped = unpack(best, 0)[0] == other or unpack(second, 0)[0] == own
        motion = pair(second, best) if is_swapped else pair(best, second)
        if _distortion(search, candidate) < _distortion(search, motion):
            motion = candidate
        motion = _refine(search, candidate, _refine(search, candidate, motion, _SECOND, 2), _FIRST, 1)
        _consider(search, choice, motion, BOTH, 0, 0, search.count)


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
        _consider(
            search, choice, field.candidates[index], MERGED, field.candidate_slopes[index], index, index + 1
        )
    if search.best > search.effort.search_above * search.rate_weight:
        _search_vectors(search, choice, depth, split)
        _search_slopes(search, choice)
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
        for reference in range(len(field.distances)):
            search.found[0, reference] = hypothesis(reference, 0, 0)
        field.coder.mode = PRICE
        _search_tree(search, top, left, np.int64(0))
        fill(field, top, left, ROOT_UNITS, ROOT_UNITS, UNKNOWN, MERGED, 0)
        field.coder.mode = WRITE
        code_tree(field, top, left, np.int64(0))
