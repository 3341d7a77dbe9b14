"""How the encoder chooses the Wiener filter's taps: by least squares, where that pays for their bits."""

import math
from functools import partial

import numpy as np

from nnzoo.runtime.kernels.int16_batches import correlate
from nnzoo.runtime.kernels.lanes import LANES, clip, load, store
from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.tiny_video.contexts import WIENER_CLASSES, WIENER_TAPS
from nnzoo.runtime.tiny_video.planes import MARGIN
from nnzoo.runtime.tiny_video.wiener import (
    BLOCK_ROWS,
    GROUPS,
    LARGEST_TAP,
    TAP_BITS,
    Choice,
    WienerPlane,
    class_of,
    inputs_at,
    unused,
)
from nnzoo.support.arrays import Float64Array, Int16Array, Int32Array, Int64Array
from nnzoo.support.jit import inner_kernel, kernel

_CHANNELS = WIENER_TAPS + 1  # the inputs, and then the error
_BLOCKS_AT_ONCE = 8  # of a class. With inputs within _LARGEST_INPUT, their sums of products fit 32 bits
_LARGEST_INPUT = 2800
_SCALE_BITS = 3  # after the binary point of a root block's weight
_ROWS_A_PART = 64  # of blocks, for one thread
_GROUP_BITS = 12.0  # about, for a group that changes, besides its changes that are not zero
_FRAME_BITS = 10.0  # and for a plane in which any does
_USE_BITS = 4.0  # that the filter must save, for the decoder's time
_MOST_MOVES = 60  # in the descent for a group
_LONGEST_MOVE = 64.0
_LEAST_SAVING = 0.01  # bits


def correlations(plane: WienerPlane, source: Int16Array, steps: Float64Array, stride: int) -> Float64Array:
    """[classes, inputs and error, the same]: their sums of products, over the square of each root's step.

    They are estimated from one block in `stride`.
    """
    middle = float(np.median(steps))
    scales = np.rint(2**_SCALE_BITS * middle / steps).clip(1, 1 << 2 * _SCALE_BITS).astype(np.int64)
    rows = (len(source) - 2 * MARGIN) // BLOCK_ROWS
    of_part = partial(_correlations_from, plane, source, scales, stride, rows)
    lower = np.tril(np.sum(parallel_map(of_part, range(0, rows, _ROWS_A_PART)), 0))
    return (lower + np.tril(lower, -1).mT) * (stride / middle**2)


def choose(products: Float64Array, kept: np.ndarray, bit_price: float) -> Choice:
    """From the `correlations` divided by λ, and the taps that the role has kept.

    `bit_price` is under 1 where later frames will share the changes.
    """
    gram = np.ascontiguousarray(products[:, :-1, :-1]) / 4**TAP_BITS
    targets = products[:, -1, :-1] / 2**TAP_BITS
    best, most = unused(), _USE_BITS
    for is_fresh in (False, True) if kept.any() else (False,):
        start = kept.astype(np.int64) * (not is_fresh)
        gradients = targets - np.einsum("cij,cj->ci", gram, start)
        saving, changes = float(((targets + gradients) * start).sum()), unused().changes
        gain = _fit_changes(
            gram, gradients, GROUPS, bit_price, changes, np.empty((2, WIENER_TAPS, WIENER_TAPS))
        )
        gain -= bit_price * _FRAME_BITS
        if gain <= 0 or np.abs(start + GROUPS.T @ changes).max() > LARGEST_TAP:
            gain, changes = 0, unused().changes
        if saving + gain > most:
            best, most = Choice(True, is_fresh, changes), saving + gain
    return best


def _correlations_from(
    plane: WienerPlane, source: Int16Array, scales: Int64Array, stride: int, rows: int, start: int
) -> Int64Array:
    batches = np.empty((WIENER_CLASSES, _BLOCKS_AT_ONCE * BLOCK_ROWS // 2, _CHANNELS, 2 * LANES), np.int16)
    counts, sums = np.zeros(WIENER_CLASSES, np.int64), np.zeros((_CHANNELS, _CHANNELS), np.int32)
    totals = np.zeros((WIENER_CLASSES, _CHANNELS, _CHANNELS), np.int64)
    _add_rows(
        plane, source, scales, stride, start, min(start + _ROWS_A_PART, rows), batches, counts, sums, totals
    )
    return totals


@kernel
def _add_rows(
    plane: WienerPlane,
    source: Int16Array,
    scales: Int64Array,
    stride: int,
    start: int,
    stop: int,
    batches: Int16Array,
    counts: Int64Array,
    sums: Int32Array,
    totals: Int64Array,
) -> None:
    """Blocks gather in a batch for each class, which is multiplied out when it is full."""
    for row in range(start, stop):
        top = MARGIN + BLOCK_ROWS * row
        for left in range(MARGIN + LANES * (row % stride), source.shape[1] - MARGIN, LANES * stride):
            root = BLOCK_ROWS * row // plane.root, (left - MARGIN) // plane.root
            if not plane.is_filtered[root]:
                continue
            kind = class_of(plane, top, left)
            for line in range(BLOCK_ROWS):
                inputs = inputs_at(plane, top + line, left)
                error = load(source, (top + line, left)) - load(plane.samples, (top + line, left))
                group, half = divmod(counts[kind] * BLOCK_ROWS + line, 2)
                for channel in range(_CHANNELS):
                    value = inputs[channel] if channel < WIENER_TAPS else error
                    scaled = value * scales[root] + (1 << _SCALE_BITS - 1) >> _SCALE_BITS
                    store(
                        batches,
                        (kind, group, channel, LANES * half),
                        clip(scaled, -_LARGEST_INPUT, _LARGEST_INPUT),
                    )
            counts[kind] += 1
            if counts[kind] == _BLOCKS_AT_ONCE:
                _add_batch(batches[kind], sums, totals[kind])
                counts[kind] = 0
    for kind in range(WIENER_CLASSES):
        _add_batch(batches[kind, : counts[kind] * BLOCK_ROWS // 2], sums, totals[kind])


@inner_kernel
def _add_batch(batch: Int16Array, sums: Int32Array, totals: Int64Array) -> None:
    if len(batch):
        correlate(batch, batch, sums, _CHANNELS, 1)
        for row in range(_CHANNELS):
            for column in range(row + 1):
                totals[row, column] += sums[row, column]


@inner_kernel
def _bits_of(change: float) -> float:
    """About, beyond those of a zero."""
    return 2.5 + 1.6 * math.log2(abs(change)) if change else 0.0


@kernel
def _fit_changes(
    gram: Float64Array,
    gradients: Float64Array,
    groups: Int64Array,
    bit_price: float,
    changes: Int64Array,
    room: Float64Array,
) -> float:
    """Fills `changes`, a group at a time, and returns the bits that they save. It uses up `gradients`."""
    own_gram, gradient, trial = room[0], room[1, 0], room[1, 1]
    saved = 0.0
    for group in range(len(groups)):
        for row in range(WIENER_TAPS):
            gradient[row] = trial[row] = 0
            for column in range(WIENER_TAPS):
                own_gram[row, column] = 0
            for kind in range(WIENER_CLASSES):
                if groups[group, kind]:
                    gradient[row] += gradients[kind, row]
                    for column in range(WIENER_TAPS):
                        own_gram[row, column] += gram[kind, row, column]
        gain = _descend(own_gram, gradient, bit_price, trial) - bit_price * _GROUP_BITS
        if gain > 0:
            saved += gain
            for tap in range(WIENER_TAPS):
                changes[group, tap] = trial[tap]
                for kind in range(WIENER_CLASSES):
                    for row in range(WIENER_TAPS * groups[group, kind]):
                        gradients[kind, row] -= gram[kind, row, tap] * trial[tap]
    return saved


@inner_kernel
def _descend(gram: Float64Array, gradient: Float64Array, bit_price: float, trial: Float64Array) -> float:
    """Moves whichever tap saves most, to a whole number, until none saves any. Returns the bits saved."""
    saved = 0.0
    for _ in range(_MOST_MOVES):
        best, best_move, most = 0, 0.0, _LEAST_SAVING
        for tap in range(WIENER_TAPS):
            ideal = np.rint(gradient[tap] / (gram[tap, tap] + 1e-9))
            for move in (min(max(ideal, -_LONGEST_MOVE), _LONGEST_MOVE), -trial[tap]):
                more_bits = _bits_of(trial[tap] + move) - _bits_of(trial[tap])
                saving = move * (2 * gradient[tap] - move * gram[tap, tap]) - bit_price * more_bits
                if saving > most:
                    best, best_move, most = tap, move, saving
        if not best_move:
            break
        saved += most
        trial[best] += best_move
        for tap in range(WIENER_TAPS):
            gradient[tap] -= gram[tap, best] * best_move
    return saved
