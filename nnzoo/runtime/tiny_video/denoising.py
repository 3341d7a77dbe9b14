"""Averaging a frame that many others refer to with its neighbours. Its own noise predicts none of them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nnzoo.runtime.kernels.lanes import clip, first, load, spread, store, total
from nnzoo.runtime.kernels.parallel import parallel_for, parallel_map
from nnzoo.runtime.tiny_video.lookahead import Source, unit_side
from nnzoo.runtime.tiny_video.planes import MARGIN, fill_margin, threads_for
from nnzoo.support.arrays import Float32Array, Int16Array, Int32Array
from nnzoo.support.jit import kernel
from nnzoo.support.large_arrays import large_full

_MATCH = 0.2  # squared steps of error, at which a neighbour's weight has fallen to 1/e
_LARGEST_NOISE = 1.0  # steps; a sample that differs by more has changed, however well its unit matches
_OWN_WEIGHT = 512  # of the frame itself. A neighbour has half of it at most


def denoised(frame: Source, neighbours: Sequence[Source], steps: Sequence[float]) -> list[Int16Array]:
    """The frame, averaged with its neighbours where they match it.

    A unit must match in every plane, by that plane's quantiser step in `steps`. No sample moves by a step.
    """
    planes, rows = frame.planes, frame.units[0]
    sides, grain = [unit_side(each) for each in range(len(planes))], -(-rows // threads_for(planes[0].size))
    sums = [large_full(plane.shape, 0, np.int32) for plane in planes]
    totals = np.full(frame.units, _OWN_WEIGHT, np.int32)
    parallel_map(frame.flow_to, neighbours)
    for other in neighbours:
        moved, mismatches = frame.moved_from(other), np.zeros(frame.units, np.float32)
        each_plane = list(zip(planes, moved, sides, steps, sums, strict=False))
        finding = [
            partial(_find_mismatches, *each[:3], _MATCH * each[3] ** 2, mismatches) for each in each_plane
        ]
        parallel_for(finding, rows, grain)
        weights = np.rint(np.exp(-mismatches) * (_OWN_WEIGHT / 2)).astype(np.int32)
        totals += weights
        adding = [
            partial(_add_errors, *each[:3], int(_LARGEST_NOISE * each[3]), weights, each[4])
            for each in each_plane
        ]
        parallel_for(adding, rows, grain)
        del moved, each_plane, finding, adding  # so that the next neighbour gets their memory
    results = [large_full(plane.shape, plane, np.int16) for plane in planes]
    parallel_for(
        [partial(_add_means, *each, totals) for each in zip(results, sums, sides, strict=True)], rows, grain
    )
    for result in results:
        fill_margin(result)
    return results


@kernel
def _find_mismatches(
    plane: Int16Array,
    moved: Int16Array,
    side: int,
    match: float,
    mismatches: Float32Array,
    start: int,
    stop: int,
) -> None:
    """Raises each unit's to its mean squared error in this plane, over `match`."""
    for row in range(start, stop):
        for column in range(mismatches.shape[1]):
            energy = spread(0)
            for y in range(MARGIN + side * row, MARGIN + side * (row + 1)):
                where = y, MARGIN + side * column
                error = first(side, load(moved, where) - load(plane, where), 0)
                energy += error * error
            mismatches[row, column] = max(mismatches[row, column], total(energy) / (side * side * match))


@kernel
def _add_errors(
    plane: Int16Array,
    moved: Int16Array,
    side: int,
    largest: int,
    weights: Int32Array,
    sums: Int32Array,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        for column in range(weights.shape[1]):
            for y in range(MARGIN + side * row, MARGIN + side * (row + 1) if weights[row, column] else 0):
                where = y, MARGIN + side * column
                error = first(side, load(moved, where) - load(plane, where), 0)
                is_noise = clip(spread(largest + 1) - abs(error), 0, 1)
                store(sums, where, load(sums, where) + error * is_noise * weights[row, column])


@kernel
def _add_means(
    plane: Int16Array, sums: Int32Array, side: int, totals: Int32Array, start: int, stop: int
) -> None:
    for row in range(start, stop):
        for column in range(totals.shape[1]):
            inverse = (1 << 20) // totals[row, column]
            for y in range(MARGIN + side * row, MARGIN + side * (row + 1)):
                where = y, MARGIN + side * column
                mean = load(sums, where) * inverse + (1 << 19) >> 20
                store(plane, where, load(plane, where) + first(side, mean, 0))
