"""The encoder's search for a plane's quadtrees, modes and transforms, by the cost D + λR.

Costs are in squared steps of the root block. A cheap estimate picks what the trellis then prices in full.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.lanes import LANES, clip, first, load, octaves, spread, store, total
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_video.coefficients import Trellis, quantise
from nnzoo.runtime.tiny_video.context_model import (
    ContextModel,
    code_block_bit,
    qp_of,
    run_block_network,
    start_coefficients,
)
from nnzoo.runtime.tiny_video.contexts import KEY
from nnzoo.runtime.tiny_video.intra import (
    FLAT,
    MODES,
    PLANAR,
    code_mode,
    gather_edges,
    likely_modes,
    predict_intra,
)
from nnzoo.runtime.tiny_video.kept_choices import KeptChoices, keep_choice
from nnzoo.runtime.tiny_video.planes import MARGIN, STEP_BITS, STEPS
from nnzoo.runtime.tiny_video.presets import ResidualEffort
from nnzoo.runtime.tiny_video.residual import (
    IS_CODED,
    IS_EMPTY,
    IS_INTRA,
    IS_SPLIT,
    code_kind,
    reconstruct,
)
from nnzoo.runtime.tiny_video.residual_plane import (
    CELL,
    CHOSEN_MODE,
    COUNT,
    EMPTY,
    INTER,
    KIND,
    SHAPE,
    SPLIT,
    WHOLE,
    ResidualPlane,
    z_order,
)
from nnzoo.runtime.tiny_video.transforms import (
    DEPTHS,
    FIRST_ALIKE_DOWN,
    IDENTITY_KIND,
    ROOT,
    transform_across,
    transform_down,
)
from nnzoo.support.arrays import Float64Array, Int16Array, Int32Array
from nnzoo.support.jit import inner_kernel, kernel

_COST_OF_OCTAVE = 0.8  # a coefficient of c steps is estimated to cost this times log₂(1 + c²)
_BLOCK_BITS = 1  # about, that a block takes besides its coefficients
_LEAST_BITS = 4.5  # that a coefficient takes

_COSINE_SHARE = 0.96  # of its estimated cost, since the cosine transform takes the fewest bits to name
_INFINITE_COST = 1e30
_UNTRIED = 2 * _INFINITE_COST  # as the estimate of an intra mode


class ResidualSearch(Struct):
    model: ContextModel
    plane: ResidualPlane
    trellis: Trellis
    effort: ResidualEffort
    kept: KeptChoices
    source: Annotated[Int16Array, 2]
    offsets: Annotated[Int32Array, 2]  # of each root block
    step: float  # of the current root block, in samples
    plain_cost: float  # the estimate of the errors by the cosine transform
    plain_gain: float  # and the most that coding them so could save
    best: float  # the lowest cost so far of the current node, unsplit
    errors: Annotated[Int32Array, 2]
    halves: Annotated[Int32Array, 3]  # the errors, transformed down by each kind
    spectra: Annotated[Int32Array, 3]  # of the errors, by each kind of transform
    kind_costs: Annotated[Float64Array, 1]  # estimated, for each kind of transform
    estimates: Annotated[Float64Array, 1]  # for each intra mode


@inner_kernel
def _take_errors(search: ResidualSearch, prediction: Int16Array, top: int, left: int, size: int) -> float:
    """Returns their energy."""
    energy = spread(0)
    for y in range(size):
        for x in range(0, size, LANES):
            where = top + y, left + x
            error = first(size, load(search.source, where) - load(prediction, where), 0)
            store(search.errors, (y, x), error)
            energy += error * error
    return total(energy) / search.step**2


@inner_kernel
def _estimate(search: ResidualSearch, depth: int, kind: int) -> tuple[float, float]:
    """Transforms the errors. Returns about what they would cost, and the most that coding them could save.

    The earlier kinds must have been estimated.
    """
    bases, size = search.plane.bases, ROOT >> depth
    spectrum, half = search.spectra[kind], search.halves[FIRST_ALIKE_DOWN[kind]]
    if kind == IDENTITY_KIND:
        for y in range(size):
            for x in range(0, size, LANES):
                store(spectrum, (y, x), load(search.errors, (y, x)))
    else:
        if FIRST_ALIKE_DOWN[kind] == kind:
            transform_down(bases, search.errors, half, depth, kind)
        transform_across(bases, half, spectrum, depth, kind)
    scale, least = int(2**16 / search.step), int(256 * _LEAST_BITS * search.trellis.rate_weight)
    cost = gain = spread(0)
    for y in range(size):
        for x in range(0, size, LANES):
            sixteenths = clip((abs(load(spectrum, (y, x))) * scale) >> 12, 0, 4000)
            cost += octaves(sixteenths * sixteenths + 256) - 8 * 256
            gain += clip(sixteenths * sixteenths - least, 0, 2**20)
    return total(cost) * _COST_OF_OCTAVE / 256, total(gain) / 256


@inner_kernel
def _estimate_plain(search: ResidualSearch, depth: int) -> None:
    search.plain_cost, search.plain_gain = _estimate(search, depth, 0)


@inner_kernel
def _price(search: ResidualSearch, output: int, bit: int) -> float:
    search.plane.coder.bits = 0.0
    code_block_bit(search.model, output, bit)
    return search.trellis.rate_weight * search.plane.coder.bits


@inner_kernel
def _least(costs: Float64Array, start: int, stop: int) -> int:
    """The index of the lowest between these two."""
    best = start
    for index in range(start, stop):
        best = index if costs[index] < costs[best] else best
    return best


@inner_kernel
def _try_coefficients(
    search: ResidualSearch, top: int, left: int, depth: int, mode: int, base: float
) -> None:
    """Tries to code `search.errors`, which cost `base` with all that is sent before the transform's kind.

    It follows `_estimate_plain`.
    """
    plane, model, trellis = search.plane, search.model, search.trellis
    if base - search.plain_gain * search.effort.saving_margin >= search.best:
        return
    costs, kinds = search.kind_costs, search.effort.kinds
    lowest = costs[0] = search.plain_cost * _COSINE_SHARE
    for kind in range(1, kinds):
        costs[kind] = _estimate(search, depth, kind)[0]
        lowest = min(lowest, costs[kind])
    place, most = z_order(top, left), lowest * search.effort.kind_share
    for _ in range(search.effort.priced_kinds):
        kind = _least(costs, 0, kinds)
        if costs[kind] > most:
            break
        costs[kind] = _INFINITE_COST
        plane.coder.bits = 0.0
        code_kind(model, kind)
        cost = base + trellis.rate_weight * plane.coder.bits
        start_coefficients(model, plane, top, left, depth, mode, kind)
        cost += quantise(trellis, model, search.spectra[kind], search.step)
        if cost < search.best:
            _choose(search, depth, place, cost, WHOLE, mode, kind, trellis.count)


@inner_kernel
def _choose(
    search: ResidualSearch, depth: int, place: int, cost: float, shape: int, mode: int, kind: int, count: int
) -> None:
    search.best, choice = cost, search.plane.choices[depth, place]
    choice[SHAPE] = shape
    choice[CHOSEN_MODE] = mode
    choice[KIND] = kind
    choice[COUNT] = count
    for index in range(count):
        search.plane.indices[depth, CELL**2 * place + index] = search.trellis.indices[index]


@inner_kernel
def _start_intra(search: ResidualSearch, top: int, left: int, depth: int, mode: int) -> tuple[float, float]:
    """Returns the errors' energy, and the price of the mode."""
    plane, size = search.plane, ROOT >> depth
    predict_intra(plane, top, left, depth, mode)
    plane.coder.bits = 0.0
    code_mode(plane, top, left, size, mode)
    return _take_errors(search, plane.decoded, top, left, size), search.trellis.rate_weight * plane.coder.bits


@inner_kernel
def _try_intra(
    search: ResidualSearch, top: int, left: int, depth: int, base: float, inter_energy: float
) -> None:
    """Estimates some of the directions and then those about the best, and tries the best modes in full."""
    plane, effort, estimates, size = search.plane, search.effort, search.estimates, ROOT >> depth
    gather_edges(plane, top, left, size)
    one, other = likely_modes(plane, top, left, size)
    for mode in range(MODES):
        estimates[mode] = _UNTRIED
    for distance in range(3, 0, -1):
        centre = _least(estimates, FLAT + 1, MODES)
        if distance < 3 and estimates[centre] >= _INFINITE_COST:
            break
        for mode in range(MODES):
            is_first = mode <= FLAT or (mode - 2) % effort.direction_step == 0 or mode in (one, other)
            if estimates[mode] == _UNTRIED and (
                is_first if distance == 3 else abs(mode - centre) == distance
            ):
                energy, price = _start_intra(search, top, left, depth, mode)
                if mode == PLANAR and energy > effort.planar_share * inter_energy:
                    return
                is_close = energy < effort.intra_share * inter_energy
                estimates[mode] = _estimate(search, depth, 0)[0] + price if is_close else _INFINITE_COST
    for _ in range(effort.key_modes if plane.role == KEY else effort.other_modes):
        mode = _least(estimates, PLANAR, MODES)
        if estimates[mode] >= _INFINITE_COST:
            break
        estimates[mode] = _INFINITE_COST
        energy, price = _start_intra(search, top, left, depth, mode)
        run_block_network(search.model, plane, top, left, depth, mode)
        uncoded = base + energy + price + _price(search, IS_CODED, 0)
        if uncoded < search.best:
            _choose(search, depth, z_order(top, left), uncoded, WHOLE, mode, 0, 0)
        _estimate_plain(search, depth)
        _try_coefficients(search, top, left, depth, mode, base + energy + price + _price(search, IS_CODED, 1))


@inner_kernel
def _search_unsplit(search: ResidualSearch, top: int, left: int, depth: int) -> float:
    """Sets `search.best` and the node's choice. Returns the price of saying that it is split instead."""
    plane = search.plane
    energy = _INFINITE_COST
    filled = 0.0
    search.best = _INFINITE_COST
    if plane.role != KEY:
        energy = _take_errors(search, plane.motion, top, left, ROOT >> depth)
    is_empty = energy < search.effort.empty_below * search.trellis.rate_weight
    if is_empty and depth == 0:  # nothing is compared with its cost, so it needs no prices
        _choose(search, depth, 0, energy, EMPTY, INTER, 0, 0)
        return _INFINITE_COST
    run_block_network(search.model, plane, top, left, depth, INTER)
    if plane.role != KEY:
        filled = _price(search, IS_EMPTY, 0)
        _choose(search, depth, z_order(top, left), energy + _price(search, IS_EMPTY, 1), EMPTY, INTER, 0, 0)
        if is_empty:
            return _INFINITE_COST
    split, whole = _INFINITE_COST, filled
    if depth < DEPTHS - 1:
        split = filled + _price(search, IS_SPLIT, 1)
        whole = filled + _price(search, IS_SPLIT, 0)
    may_split = plane.role == KEY or depth < search.effort.deepest
    if plane.role != KEY and may_split:
        ratio = _split_ratio(search, top, left, depth)
        if ratio < search.effort.only_split_below:
            return split
        may_split = ratio < search.effort.only_whole_from
    elif plane.role != KEY:
        _estimate_plain(search, depth)
    if plane.role != KEY:
        inter = whole + _price(search, IS_INTRA, 0)
        whole = whole + _price(search, IS_INTRA, 1)
        _try_coefficients(search, top, left, depth, INTER, inter + energy)
    if plane.role == KEY or plane.choices[depth, z_order(top, left), SHAPE] != EMPTY:
        _try_intra(search, top, left, depth, whole, energy)
    return split if may_split and _may_gain_by_splitting(search, top, left, depth) else _INFINITE_COST


@inner_kernel
def _split_ratio(search: ResidualSearch, top: int, left: int, depth: int) -> float:
    """The estimated cost of the motion's errors in four quarters, over that in the whole block.

    It leaves the whole block's in `search.errors`, with their plain estimate. It is no guide in a key frame,
    where small blocks pay by predicting edges.
    """
    half, overhead = ROOT >> depth + 1, _BLOCK_BITS * search.trellis.rate_weight
    quarters = 0.0
    for quarter in range(4):
        _take_errors(search, search.plane.motion, top + quarter // 2 * half, left + quarter % 2 * half, half)
        quarters += _estimate(search, depth + 1, 0)[0] + overhead
    _take_errors(search, search.plane.motion, top, left, 2 * half)
    _estimate_plain(search, depth)
    return quarters / (search.plain_cost + overhead)


@inner_kernel
def _may_gain_by_splitting(search: ResidualSearch, top: int, left: int, depth: int) -> bool:
    effort, choice = search.effort, search.plane.choices[depth, z_order(top, left)]
    if choice[SHAPE] == EMPTY:
        return _worst_cell(search, top, left, depth) > effort.worst_cell * search.trellis.rate_weight
    nonzeros = 0
    for index in range(choice[COUNT]):
        nonzeros += search.plane.indices[depth, CELL**2 * z_order(top, left) + index] != 0
    return nonzeros >= effort.least_nonzeros


@inner_kernel
def _worst_cell(search: ResidualSearch, top: int, left: int, depth: int) -> float:
    """The greatest energy of the motion's errors in any 8×8 samples of the block."""
    worst, size = 0, ROOT >> depth
    for y in range(top, top + size, LANES):
        for x in range(left, left + size, LANES):
            energy = spread(0)
            for line in range(y, y + LANES):
                error = load(search.source, (line, x)) - load(search.plane.motion, (line, x))
                energy += error * error
            worst = max(worst, total(energy))
    return worst / search.step**2


@inner_kernel
def _search_node(search: ResidualSearch, top: int, left: int, depth: int) -> float:
    """Leaves the node's best choice decoded, for its neighbours to see, and returns its cost."""
    plane, size = search.plane, ROOT >> depth
    if top >= plane.bottom or left >= plane.right:
        return 0.0
    unsplit, split = _INFINITE_COST, 0.0
    if top + size <= plane.bottom and left + size <= plane.right:
        split = _search_unsplit(search, top, left, depth)
        unsplit = search.best
    for quarter in range(4):
        if split < unsplit:
            split += _search_node(
                search, top + quarter // 2 * size // 2, left + quarter % 2 * size // 2, depth + 1
            )
    choice = plane.choices[depth, z_order(top, left)]
    if split < unsplit:
        choice[SHAPE] = SPLIT
        return split
    if choice[CHOSEN_MODE] != INTER:
        gather_edges(plane, top, left, size)
        predict_intra(plane, top, left, depth, choice[CHOSEN_MODE])
    reconstruct(plane, top, left, depth, choice[CHOSEN_MODE], choice[KIND], choice[COUNT])
    keep_choice(search.kept, plane, top, left, depth)
    return unsplit


@kernel
def search_roots(search: ResidualSearch, row: int, start: int, stop: int) -> None:
    """Those of one row, between two columns. The prices are those of the contexts as the plane begins."""
    plane = search.plane
    for column in range(start, stop):
        plane.offset = search.offsets[row, column]
        search.step = STEPS[qp_of(plane)] / (1 << STEP_BITS)
        _search_node(search, MARGIN + ROOT * row, MARGIN + ROOT * column, np.int64(0))
