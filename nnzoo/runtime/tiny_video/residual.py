"""The syntax of a plane's residual: in each root block, a quadtree of predicted and transformed blocks."""

import numpy as np

from nnzoo.runtime.kernels.lanes import LANES, clip, first, load, spread, store
from nnzoo.runtime.kernels.short_lanes import SHORTS, put, take
from nnzoo.runtime.layers.binary_coder import code_bit, code_golomb, code_plain, has_overrun
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.coefficients import code_coefficients, next_state, point_of
from nnzoo.runtime.tiny_video.context_model import (
    ContextModel,
    code_block_bit,
    companded,
    qp_of,
    run_block_network,
    start_coefficients,
)
from nnzoo.runtime.tiny_video.intra import code_mode, gather_edges, predict_intra
from nnzoo.runtime.tiny_video.planes import MARGIN, STEP_BITS, STEPS
from nnzoo.runtime.tiny_video.residual_plane import (
    CELL,
    CHOSEN_MODE,
    COUNT,
    DENSITY,
    DEPTH,
    EMPTY,
    INTER,
    KIND,
    LARGEST_OFFSET,
    MODE,
    OFFSET,
    SHAPE,
    SPLIT,
    ResidualPlane,
    z_order,
)
from nnzoo.runtime.tiny_video.transforms import DEPTHS, KINDS, ROOT, SCANS, transform
from nnzoo.support.arrays import Int16Array
from nnzoo.support.jit import inner_kernel, kernel

IS_EMPTY, IS_SPLIT, IS_INTRA, IS_CODED, LATER_KIND = range(5)  # the block network's outputs

_LARGEST_COEFFICIENT = 2**15 - 1


@inner_kernel
def reconstruct(
    plane: ResidualPlane, top: int, left: int, depth: int, mode: int, kind: int, count: int
) -> None:
    """Adds `count` of `plane.indices` to the prediction. That of an intra block is in `plane.decoded`."""
    size, nonzeros = ROOT >> depth, 0
    prediction = plane.motion if mode == INTER else plane.decoded
    if count or size < SHORTS:
        nonzeros = _add_residual(plane, prediction, top, left, depth, kind, count)
    else:
        stride = prediction.shape[1]
        for start in range(top * stride + left, (top + size) * stride + left, stride):
            for at in range(start, start + size, SHORTS):
                put(plane.decoded, at, take(prediction, at))
                put(plane.residual, at, take(prediction, at) * 0)
    density, cells = companded((nonzeros << 2 * depth) + 15 >> 4), plane.cells
    for y in range(np.uint64(top // CELL), np.uint64((top + size) // CELL)):
        for x in range(np.uint64(left // CELL), np.uint64((left + size) // CELL)):
            cells[y, x, DEPTH], cells[y, x, MODE] = depth, mode
            cells[y, x, DENSITY], cells[y, x, OFFSET] = density, plane.offset


@inner_kernel
def _add_residual(
    plane: ResidualPlane, prediction: Int16Array, top: int, left: int, depth: int, kind: int, count: int
) -> int:
    """Returns the sum of the indices' magnitudes, each counted up to 3."""
    block = plane.block
    size = ROOT >> depth
    step = STEPS[qp_of(plane)]
    start = CELL**2 * z_order(top, left)
    for y in range(size):
        for x in range(0, size, LANES):
            store(block, (y, x), spread(0))
    state, nonzeros = 0, 0
    for place in range(count):
        index, at = plane.indices[depth, start + place], SCANS[depth, place]
        magnitude = min(
            (abs(point_of(index, state)) * step + (1 << STEP_BITS >> 1)) >> STEP_BITS, _LARGEST_COEFFICIENT
        )
        block[at >> 5, at & 31] = -magnitude if index < 0 else magnitude
        state = next_state(state, index)
        nonzeros = nonzeros + min(abs(index), 3)
    if count:
        transform(plane.bases, block, plane.spare, block, depth, kind, 1)
    for y in range(size):
        for x in range(0, size, LANES):
            where = top + y, left + x
            predicted = load(prediction, where)
            decoded = clip(predicted + load(block, (y, x)), 0, plane.peak)
            store(plane.decoded, where, first(size, decoded, load(plane.decoded, where)))
            store(plane.residual, where, first(size, decoded - predicted, load(plane.residual, where)))
    return nonzeros


@inner_kernel
def code_kind(model: ContextModel, kind: int) -> int:
    coded = 0
    while coded < len(KINDS) - 1 and code_block_bit(model, LATER_KIND + coded, kind > coded):
        coded += 1
    return coded


@inner_kernel
def _code_offset(plane: ResidualPlane, offset: int) -> None:
    coder = plane.coder
    change = offset - plane.offset
    is_chroma = min(plane.component, 1)
    if code_bit(coder, contexts.OFFSET_NONZERO + plane.component, 0, change != 0):
        magnitude = 1 + code_golomb(coder, contexts.OFFSET_MAGNITUDE + 3 * is_chroma, 3, abs(change) - 1)
        offset = plane.offset + (-magnitude if code_plain(coder, 1, change < 0) else magnitude)
        plane.offset = min(max(offset, -LARGEST_OFFSET), LARGEST_OFFSET)


@inner_kernel
def _code_leaf(model: ContextModel, plane: ResidualPlane, top: int, left: int, depth: int) -> None:
    place, size, is_coded = z_order(top, left), ROOT >> depth, True
    choice, mode, kind, count = plane.choices[depth, place], INTER, 0, 0
    if plane.role == contexts.KEY or code_block_bit(model, IS_INTRA, choice[CHOSEN_MODE] != INTER):
        mode = code_mode(plane, top, left, size, choice[CHOSEN_MODE])
        gather_edges(plane, top, left, size)
        predict_intra(plane, top, left, depth, mode)
        run_block_network(model, plane, top, left, depth, mode)
        is_coded = code_block_bit(model, IS_CODED, choice[COUNT] > 0) == 1
    if is_coded:
        kind = code_kind(model, choice[KIND])
        start_coefficients(model, plane, top, left, depth, mode, kind)
        count = code_coefficients(model, plane.indices[depth], CELL**2 * place, choice[COUNT])
    reconstruct(plane, top, left, depth, mode, kind, count)


@inner_kernel
def code_root(model: ContextModel, plane: ResidualPlane, root_top: int, root_left: int, offset: int) -> None:
    """Walks the quadtree in Z order. A node that crosses the picture's edge is split without a word.

    The root's `offset` is sent at its first node that is not empty.
    """
    place, depth, owes_offset = 0, 0, plane.has_offsets
    while place < (ROOT // CELL) ** 2:
        top = root_top + CELL * (place >> 1 & 1 | place >> 2 & 2 | place >> 3 & 4)
        left = root_left + CELL * (place & 1 | place >> 1 & 2 | place >> 2 & 4)
        size, shape = ROOT >> depth, plane.choices[depth, place, SHAPE]
        if top < plane.bottom and left < plane.right:
            if top + size > plane.bottom or left + size > plane.right:
                depth += 1
                continue
            run_block_network(model, plane, top, left, depth, INTER)
            if plane.role != contexts.KEY and code_block_bit(model, IS_EMPTY, shape == EMPTY):
                reconstruct(plane, top, left, depth, INTER, 0, 0)
            else:
                if owes_offset:
                    _code_offset(plane, offset)
                    run_block_network(model, plane, top, left, depth, INTER)
                    owes_offset = 0
                if depth < DEPTHS - 1 and code_block_bit(model, IS_SPLIT, shape == SPLIT):
                    depth += 1
                    continue
                _code_leaf(model, plane, top, left, depth)
        place += (size // CELL) ** 2
        while depth and place % (2 * (ROOT >> depth) // CELL) ** 2 == 0:
            depth -= 1


@kernel
def read_roots(model: ContextModel, plane: ResidualPlane, row: int, start: int, stop: int) -> None:
    """Those of one row, between two columns."""
    for column in range(start, stop):
        if has_overrun(plane.coder):
            return
        code_root(model, plane, MARGIN + ROOT * row, MARGIN + ROOT * column, 0)
