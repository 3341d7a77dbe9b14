"""Trellis-coded quantisation (Marcellin and Fischer, 1990), with rate-distortion optimisation.

There are two quantisers: the even one has the points 0, ±2, ±4, … and the odd one 0, ±1, ±3, …. The parity
of each index drives a state machine, whose state selects the next quantiser. The encoder's Viterbi search
gets much of the finer grid's accuracy at the coarser one's rate. More states cost the decoder nothing.

An index is coded with table `scale` under the even quantiser, and `SCALES + scale` under the odd one.
"""

from functools import cache

import numpy as np

from nnzoo.bitstream.rans import LARGEST, pop, token_of
from nnzoo.support.arrays import Float32Array, Int32Array, Int64Array, UInt8Array, UInt32Array
from nnzoo.support.jit import compiled

SCALES = 64
FIRST_IN_TRELLIS = 24  # below this scale nearly all indices are 0: they use the even one, outside the trellis

STATES = 32  # by default
# Ungerboeck's codes (1987, table I), by their number of states: the parity checks h0 and h1.
PARITY_CHECKS = {
    4: (0o5, 0o2),
    8: (0o13, 0o4),
    16: (0o23, 0o4),
    32: (0o45, 0o10),
    64: (0o103, 0o24),
    128: (0o235, 0o126),
    256: (0o515, 0o362),
    512: (0o1033, 0o342),
}

_STAGES_PER_WORD = 16  # of the survivors, which are two bits for each pair of states


@cache
def subsets_of(states: int) -> Int32Array:
    """[states]: twice each state's quantiser, plus the parity that leads to the state 2 s modulo `states`.

    The other parity leads to the state after that one. So the state is a shift register, and the search's
    loop over the states reads and writes consecutive places.
    """
    by_parity, by_quantiser = (
        np.bitwise_count(np.arange(states) & check >> 1) & 1 for check in PARITY_CHECKS[states]
    )
    return (2 * by_quantiser + by_parity).astype(np.int32)


def search(
    targets: Float32Array, scales: UInt8Array, prices: Float32Array, states: int = STATES
) -> tuple[Int32Array, UInt8Array, Int32Array]:
    """The indices, their tables and their points that minimise squared error plus λ times rate.

    `prices` [tables, tokens] is λ times the bits of each token.
    """
    # The arrays are allocated here, because each type that numba allocates adds to its compile time.
    count, stages = len(targets), np.count_nonzero(scales >= FIRST_IN_TRELLIS)
    chosen = np.zeros(count, np.int32), scales.copy(), np.zeros(count, np.int32)
    survivors = np.zeros((stages // _STAGES_PER_WORD + 1, states // 2), np.uint32)
    path = np.empty(stages + 1, np.int32), np.empty((stages + 1, 4), np.int16), survivors
    totals = np.full((2, states), 1e30, np.float32)
    _viterbi(targets, scales, prices, subsets_of(states), chosen, path, totals, np.empty(4, np.float32))
    return chosen


def read(
    cursor: Int64Array, words: UInt32Array, cdf: Int32Array, scales: UInt8Array, states: int = STATES
) -> Int32Array:
    """The points that `search` chose, from a `rans.Decoder`."""
    return _read(cursor, words, cdf, scales, subsets_of(states))


@compiled(inner=True)
def _point(index: int, is_odd: int) -> int:
    return 2 * index - is_odd * ((index > 0) - (index < 0))


@compiled(nogil=True, _nrt=False)
def _viterbi(
    targets: Float32Array,
    scales: UInt8Array,
    prices: Float32Array,
    subsets: Int32Array,
    result: tuple,
    path: tuple,
    totals: Float32Array,
    costs: Float32Array,
) -> None:
    """For each coefficient in the trellis, `path` holds its place, its best magnitude in each subset, and a
    bit for each state that says which of the two branches into it survives."""
    indices, tables, points = result
    places, best, survivors = path
    stages, half = 0, len(subsets) // 2
    totals[0, 0] = 0

    for place in range(len(targets)):
        target = min(abs(targets[place]), np.float32(2 * LARGEST - 4))
        scale = scales[place]
        is_outside = scale < FIRST_IN_TRELLIS
        if not target > 1 and is_outside:
            continue
        for is_odd in range(2):
            below = int(target + is_odd) // 2 if target > 0 else 0
            table, even = is_odd * SCALES + scale, 2 * is_odd
            for index in range(below, below + 2):
                error = target - _point(index, is_odd)
                costs[even + (index & 1)] = error**2 + prices[table, token_of(index)]
                best[stages, even + (index & 1)] = index
            if target**2 + prices[table, 0] < costs[even]:
                costs[even] = target**2 + prices[table, 0]
                best[stages, even] = 0
        if is_outside:
            parity = 1 if costs[1] < costs[0] else 0
            indices[place] = best[stages, parity] * (-1 if targets[place] < 0 else 1)
            points[place] = 2 * indices[place]
            continue
        word, bit = stages // _STAGES_PER_WORD, np.uint32(1 << 2 * (stages % _STAGES_PER_WORD))
        before, after = totals[stages & 1], totals[~stages & 1]
        _advance(before[:half], before[half:], costs, subsets, after, survivors[word], bit)
        places[stages] = place
        stages += 1

    state = 0
    for other in range(len(subsets)):
        state = other if totals[stages & 1, other] < totals[stages & 1, state] else state
    for stage in range(stages - 1, -1, -1):
        place, branch = places[stage], state & 1
        shift = 2 * (stage % _STAGES_PER_WORD) + branch
        is_upper = survivors[stage // _STAGES_PER_WORD, state // 2] >> shift & 1
        state = state // 2 + is_upper * half
        subset = subsets[state] ^ branch
        indices[place] = best[stage, subset] * (-1 if targets[place] < 0 else 1)
        tables[place] += SCALES * (subset >> 1)
        points[place] = _point(indices[place], subset >> 1)


@compiled(inner=True, _nrt=False)
def _advance(
    lower: Float32Array,
    upper: Float32Array,
    costs: Float32Array,
    subsets: Int32Array,
    after: Float32Array,
    survivors: UInt32Array,
    bit: np.uint32,
) -> None:
    """One stage, from the totals of the `lower` and the `upper` half of the states to those `after` it.

    State s of either half leads to 2 s and 2 s + 1. Where the upper one survives, `bit` or the next is set.
    """
    # Less the total of state 0, so that the totals stay small enough for float32.
    first, second = costs[0] - lower[0], costs[1] - lower[0]
    third, fourth = costs[2] - lower[0], costs[3] - lower[0]
    next_bit, no_bit = np.uint32(bit << 1), np.uint32(0)
    for state in range(len(lower)):
        even, odd = (third, fourth) if subsets[state] > 1 else (first, second)
        straight, crossed = (odd, even) if subsets[state] & 1 else (even, odd)
        to_even = lower[state] + straight, upper[state] + crossed
        to_odd = lower[state] + crossed, upper[state] + straight
        after[2 * state] = to_even[1] if to_even[1] < to_even[0] else to_even[0]
        after[2 * state + 1] = to_odd[1] if to_odd[1] < to_odd[0] else to_odd[0]
        survivors[state] |= (bit if to_even[1] < to_even[0] else no_bit) | (
            next_bit if to_odd[1] < to_odd[0] else no_bit
        )


@compiled(nogil=True)
def _read(
    cursor: Int64Array, words: UInt32Array, cdf: Int32Array, scales: UInt8Array, subsets: Int32Array
) -> Int32Array:
    points = np.empty(len(scales), np.int32)
    coder, word, state = cursor[0], cursor[1], 0
    for place in range(len(scales)):
        is_inside, subset = scales[place] >= FIRST_IN_TRELLIS, subsets[np.uint64(state)]
        is_odd = subset >> 1 if is_inside else 0
        index, coder, word = pop(coder, word, words, cdf, is_odd * SCALES + scales[place])
        points[place] = _point(index, is_odd)
        if is_inside:
            state = 2 * state + ((index ^ subset) & 1) & len(subsets) - 1
    cursor[0], cursor[1] = coder, word
    return points
