"""Fleury and Egger's N-level mode: fuzzy c-means on the grey levels, run lengths, Huffman codes."""

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.huffman import Bits, get, get_symbol, huffman_code, put, size_of
from nnzoo.coders.base import CODERS
from nnzoo.coders.planes import Plane
from nnzoo.coders.regions import NO_BITS, SIDE, RegionCoder, Regions
from nnzoo.support.arrays import Int64Array
from nnzoo.support.errors import check_range
from nnzoo.support.jit import compiled

_MOST_LEVELS = 16
_ROUNDS, _TOLERANCE = 30, 0.05
_RUN_CODE = huffman_code([16, 16, 12, 8, 4, 2, 1, 1, 1])  # by the size class of the run


def _change_code(levels: int) -> Int64Array:
    """For a move of 1 to `levels` − 1 places up the sorted levels, with wrapping. Near moves are likelier."""
    weights = [1 << 16 >> 2 * min(move, levels - move) for move in range(1, levels)]
    return np.pad(huffman_code(weights), ((0, _MOST_LEVELS - len(weights)), (0, 0)))


_CHANGE_CODES = np.stack([_change_code(levels) for levels in range(_MOST_LEVELS + 1)])


@CODERS.register("nlevel")
class NLevelCoder(RegionCoder):
    """A region is 4 bits of n, 8 for each level, and runs of one level in serpentine scan order."""

    settings = range(1, _MOST_LEVELS + 1)

    def __init__(self, levels: int = 3, bpp: float | None = None) -> None:
        check_range("coder.levels", levels, 1, _MOST_LEVELS, whole=True)
        super().__init__(levels, bpp)

    def search(self, regions: Regions, budgets: Int64Array) -> Int64Array:
        """The rate is not monotonic in n, so n is lowered from its maximum until the region fits."""
        levels = ((budgets - 4) // 8).clip(1, _MOST_LEVELS)
        left = np.flatnonzero(levels > 1)
        while len(left):
            sizes = np.diff(
                _write(regions.pixels[left], regions.shapes[left], levels[left], NO_BITS), prepend=0
            )
            left = left[sizes > budgets[left]]
            levels[left] -= 1
            left = left[levels[left] > 1]
        return levels

    def write(self, regions: Regions, settings: Int64Array, bits: Bits) -> Int64Array:
        return _write(regions.pixels, regions.shapes, settings, bits)

    def read(self, bits: Bits, shapes: Int64Array) -> tuple[Plane, int]:
        return _read(bits, shapes)


@compiled(nogil=True, error_model="numpy")
def fuzzy_c_means(pixels: Plane, count: int) -> NDArray[np.float64]:
    """The sorted centres of at most `count` clusters, with fuzziness 2. It works on the histogram."""
    counts = np.bincount(pixels.ravel())
    greys = np.flatnonzero(counts)
    if len(greys) <= count:
        return greys.astype(np.float64)
    centres = greys[0] + (np.arange(count) + 0.5) / count * (greys[-1] - greys[0])
    nearness, sums, weights = np.empty(count), np.empty(count), np.empty(count)
    for _ in range(_ROUNDS):
        sums[:], weights[:] = 0, 0
        for grey in greys:
            for cluster in range(count):
                nearness[cluster] = 1 / ((grey - centres[cluster]) ** 2 + 1e-9)
            scale = counts[grey] / nearness.sum() ** 2
            for cluster in range(count):
                weights[cluster] += scale * nearness[cluster] ** 2  # the membership, squared
                sums[cluster] += scale * nearness[cluster] ** 2 * grey
        moved = np.abs(sums / weights - centres).max()
        centres = sums / weights
        if moved < _TOLERANCE:
            break
    return np.sort(centres)


@compiled(nogil=True)
def _place(index: int, width: int) -> tuple[int, int]:
    row, column = divmod(index, width)
    return row, width - 1 - column if row % 2 else column


@compiled(nogil=True)
def _write(pixels: Plane, shapes: Int64Array, counts: Int64Array, bits: Bits) -> Int64Array:
    ends, position = np.empty(len(shapes), np.int64), 0
    for region in range(len(shapes)):
        height, width = shapes[region]
        levels = np.unique(np.rint(fuzzy_c_means(pixels[region, :height, :width], counts[region])))
        position = put(bits, position, len(levels) - 1, 4)
        for level in levels:
            position = put(bits, position, int(level), 8)
        if len(levels) > 1:
            labels = np.searchsorted((levels[1:] + levels[:-1]) / 2, pixels[region].astype(np.float64))
            position = _write_runs(bits, position, labels, height, width, len(levels))
        ends[region] = position
    return ends


@compiled(nogil=True)
def _write_runs(bits: Bits, position: int, labels: Int64Array, height: int, width: int, levels: int) -> int:
    label, run = labels[0, 0], 0
    position = put(bits, position, label, size_of(levels - 1))
    for index in range(1, height * width + 1):
        run += 1
        following = labels[_place(index, width)] if index < height * width else -1
        if following != label:
            word, length = _RUN_CODE[size_of(run) - 1]
            position = put(bits, put(bits, position, word, length), run, size_of(run) - 1)
            if following >= 0:
                word, length = _CHANGE_CODES[levels, (following - label) % levels - 1]
                position = put(bits, position, word, length)
            label, run = following, 0
    return position


@compiled(nogil=True)
def _read(bits: Bits, shapes: Int64Array) -> tuple[Plane, int]:
    pixels, position = np.zeros((len(shapes), SIDE, SIDE), np.uint8), 0
    greys = np.zeros(_MOST_LEVELS, np.uint8)
    for region in range(len(shapes)):
        height, width = shapes[region]
        top, position = get(bits, position, 4)
        for label in range(top + 1):
            greys[label], position = get(bits, position, 8)
        label, position = get(bits, position, size_of(top))
        index = 0
        while index < height * width:
            run = height * width
            if top:
                size, position = get_symbol(bits, position, _RUN_CODE)
                run, position = get(bits, position, size)
                run += 1 << size
            for step in range(index, min(index + run, height * width)):
                pixels[region][_place(step, width)] = greys[label]
            index += run
            if index < height * width:
                move, position = get_symbol(bits, position, _CHANGE_CODES[top + 1])
                label = (label + move + 1) % (top + 1)
    return pixels, position
