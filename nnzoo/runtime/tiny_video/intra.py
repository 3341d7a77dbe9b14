"""Predicting a block from the samples above and left of it: planar, flat, or in one of 33 directions."""

import numpy as np

from nnzoo.runtime.kernels.lanes import LANES, clip, load, spread, store
from nnzoo.runtime.layers.binary_coder import code_bit, code_unary
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.planes import GREY, MARGIN
from nnzoo.runtime.tiny_video.residual_plane import CELL, MODE, ResidualPlane, z_order
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.jit import inner_kernel

# The modes, numbered as in HEVC. Those after FLAT are the directions.
PLANAR = 0
FLAT = 1
HORIZONTAL = 10
DIAGONAL = 18
VERTICAL = 26
MODES = 35

CORNER = ROOT + 2  # its place in `edges`, whose rows are: above, left, and both again, smoothed
EDGES = 4, CORNER + 2 * ROOT + 2 * LANES

_SLOPES = np.array([-32, -26, -21, -17, -13, -9, -5, -2, 0, 2, 5, 9, 13, 17, 21, 26, 32])  # in 1/32
_PLACES = np.arange(ROOT, dtype=np.int32)
# Toward an edge's sample from so far away, times 64: in large blocks, and in small ones.
_PULLS = np.array([32 >> np.minimum(decay * _PLACES, 6) for decay in (1, 2)], np.int32)
_T = np.arange(32)[:, None]
# Catmull and Rom's cubic at each 1/32 of a sample, times 65536.
_CUBIC = _T**3 * [-1, 3, -3, 1] + 32 * _T**2 * [2, -5, 4, -1] + 1024 * _T * [-1, 0, 1, 0] + [0, 65536, 0, 0]


@inner_kernel
def _is_decoded(plane: ResidualPlane, y: int, x: int, top: int, left: int) -> bool:
    """Whether (y, x) is in the picture, and is coded before the block at (top, left)."""
    if y < MARGIN or x < MARGIN or y >= plane.bottom or x >= plane.right:
        return False
    roots = ((y >> 5) - (top >> 5)) * 4 + (x >> 5) - (left >> 5)
    return roots < 0 if roots else z_order(y, x) < z_order(top, left)


@inner_kernel
def gather_edges(plane: ResidualPlane, top: int, left: int, size: int) -> None:
    """The samples that the block is predicted from. One that is not decoded repeats the one before it."""
    decoded, edges = plane.decoded, plane.edges
    corner = decoded[max(top - 1, MARGIN), max(left - 1, MARGIN)] if max(top, left) > MARGIN else GREY
    for edge in range(2):
        edges[edge, CORNER] = value = np.int64(corner)
        is_known = True
        for along in range(2 * size + 2):
            y, x = (top + along, left - 1) if edge else (top - 1, left + along)
            if along % CELL == 0:
                is_known = is_known and _is_decoded(plane, y, x, top, left)
            if is_known:
                value = decoded[y, x]
            edges[edge, CORNER + 1 + along] = value
    for edge in range(2):
        edges[edge, CORNER - 1] = edges[1 - edge, CORNER + 1]
        for at in range(CORNER, CORNER + 2 * size + 3, LANES):
            around = load(edges, (edge, at - 1)) + load(edges, (edge, at)) * 2 + load(edges, (edge, at + 1))
            store(edges, (2 + edge, at), (around + 2) >> 2)
        edges[2 + edge, CORNER + 2 * size + 2] = edges[edge, CORNER + 2 * size + 2]


@inner_kernel
def _predict_direction(plane: ResidualPlane, size: int, slope: int, main: int) -> None:
    """From row `main` of the edges, as if it lay above the block."""
    edges = plane.edges
    for back in range(1, 2 - (size * slope >> 5) if slope < 0 else 0):
        edges[main, CORNER - back] = edges[
            main ^ 1, CORNER + min((back * 32 - slope // 2) // -slope, 2 * size)
        ]
    for y in range(size):
        start, phase = CORNER + ((y + 1) * slope >> 5), (y + 1) * slope & 31
        for x in range(0, size, LANES):
            sums = load(edges, (main, start + x)) * _CUBIC[phase, 0] + 32768
            for tap in range(1, 4):
                sums += load(edges, (main, start + x + tap)) * _CUBIC[phase, tap]
            store(plane.block, (y, x), sums >> 16)


@inner_kernel
def _predict_smooth(plane: ResidualPlane, depth: int, mode: int, main: int) -> None:
    """PLANAR or FLAT, pulled toward the nearest edge samples."""
    above, beside, pulls = plane.edges[main], plane.edges[main ^ 1], _PULLS[int(depth >= 2)]
    mean = size = ROOT >> depth
    for along in range(size if mode == FLAT else 0):
        mean += above[CORNER + 1 + along] + beside[CORNER + 1 + along]
    right, below = above[CORNER + 1 + size], beside[CORNER + 1 + size]
    for y in range(size):
        nearest = beside[CORNER + 1 + y]
        for x in range(0, size, LANES):
            over = load(above, (CORNER + 1 + x,))
            ramps = load(_PLACES, (x,)) * (right - nearest) + over * (size - 1 - y)
            ramps += (size - 1) * nearest + right + (y + 1) * below + size
            value = (spread(mean) if mode == FLAT else ramps) >> 6 - depth
            pull = (spread(nearest) - value) * load(pulls, (x,)) + (over - value) * pulls[y]
            store(plane.block, (y, x), value + ((pull + 32) >> 6))


@inner_kernel
def predict_intra(plane: ResidualPlane, top: int, left: int, depth: int, mode: int) -> None:
    """Writes the prediction where the block will be decoded. `gather_edges` comes first."""
    edges = plane.edges
    block = plane.block
    size = ROOT >> depth
    is_sideways = FLAT < mode < DIAGONAL
    slope = _SLOPES[DIAGONAL - mode if is_sideways else max(mode - DIAGONAL, 0)]
    is_smoothed = depth < 3 if mode == PLANAR else mode > FLAT and slope != 0 and depth < 2
    main = 2 * is_smoothed + is_sideways
    above, beside, pulls = edges[main], edges[main ^ 1], _PULLS[int(depth >= 2)]
    if mode > FLAT:
        _predict_direction(plane, size, slope, main)
    else:
        _predict_smooth(plane, depth, mode, main)
    for x in range(min(size, 6) if mode > FLAT and slope >= 0 else 0):
        reach = (x + 1) * 32 // slope if slope else 0
        for y in range(size):
            if slope == 0:
                block[y, x] += (pulls[x] * (beside[CORNER + 1 + y] - above[CORNER]) + 32) >> 6
            elif y + reach < 2 * size:
                block[y, x] += (pulls[x] * (beside[CORNER + 1 + y + reach] - block[y, x]) + 32) >> 6

    if is_sideways or size < LANES:
        for y in range(np.uint64(size)):
            for x in range(np.uint64(size)):
                value = block[x, y] if is_sideways else block[y, x]
                plane.decoded[np.uint64(top) + y, np.uint64(left) + x] = min(max(value, 0), plane.peak)
        return
    for line in range(size):
        for start in range(0, size, LANES):
            store(plane.decoded, (top + line, left + start), clip(load(block, (line, start)), 0, plane.peak))


@inner_kernel
def likely_modes(plane: ResidualPlane, top: int, left: int, size: int) -> tuple[int, int]:
    """Two modes other than planar, from the neighbours. Chroma looks first at its luma."""
    cells = plane.cells
    one = cells[(top + size - 1) >> 2, (left - 1) >> 2, MODE]
    other = cells[(top - 1) >> 2, (left + size - 1) >> 2, MODE]
    if plane.component:
        luma = plane.luma_cells[(2 * top - MARGIN + size) >> 2, (2 * left - MARGIN + size) >> 2, MODE]
        one, other = luma, one if one > PLANAR else other
    if one <= PLANAR:
        one = other if other > PLANAR else VERTICAL
    if other <= PLANAR or other == one:
        other = HORIZONTAL if one == VERTICAL else VERTICAL
    return one, other


@inner_kernel
def code_mode(plane: ResidualPlane, top: int, left: int, size: int, mode: int) -> int:
    """One of the three likely modes, or else the mode's place among the other 32."""
    coder = plane.coder
    one, other = likely_modes(plane, top, left, size)
    is_chroma = min(plane.component, 1)
    rank = 0 if mode == PLANAR else 1 if mode == one else 2 if mode == other else 3
    rank = code_unary(coder, contexts.LIKELY_MODE + 3 * is_chroma, 3, rank)
    if rank < 3:
        return PLANAR if rank == 0 else one if rank == 1 else other
    place, node = mode - 1 - (mode > one) - (mode > other), 1
    for bit in range(4, -1, -1):
        node = 2 * node + code_bit(coder, contexts.OTHER_MODE + 32 * is_chroma + node, 0, place >> bit & 1)
    mode = node - 32 + 1
    mode += mode >= min(one, other)
    return mode + (mode >= max(one, other))
