"""Fleury and Egger's DCT mode, after H.261: linear quantiser, zigzag, run lengths, Huffman code."""

import numpy as np

from nnzoo.bitstream.huffman import Bits, get, get_symbol, huffman_code, put, size_of
from nnzoo.coders.base import CODERS
from nnzoo.coders.planes import Plane
from nnzoo.coders.regions import NO_BITS, SIDE, RegionCoder, Regions
from nnzoo.data.blocks import dct_matrix
from nnzoo.support.arrays import Float64Array, Int64Array
from nnzoo.support.errors import check_range
from nnzoo.support.jit import compiled

_STEPS = 256
# Symbol 0 ends a region. Any other is the size class of a run of zeros, and that of the level after it.
_EVENTS = sorted(((run, level) for run in range(9) for level in range(1, 13)), key=lambda e: e[0] + 2 * e[1])
_SYMBOLS = np.array([(0, 0), *_EVENTS])
_SYMBOL_OF = np.zeros((9, 13), np.int64)
_SYMBOL_OF[*_SYMBOLS.T] = range(len(_SYMBOLS))
_CODE = huffman_code([1 << 12] + [max(1, 1 << 15 >> run * level + level) for run, level in _EVENTS])
_BASES = np.stack([np.pad(dct_matrix(side).double(), (0, SIDE - side)) for side in range(1, SIDE + 1)])
_ZIGZAG = np.array(sorted(np.ndindex(SIDE, SIDE), key=lambda at: (sum(at), at[sum(at) % 2 == 0])))


@CODERS.register("dct")
class DctCoder(RegionCoder):
    """A region is 8 bits of step, 8 of mean, and the other coefficients of its DCT."""

    settings = range(_STEPS, 0, -1)

    def __init__(self, step: int = 32, bpp: float | None = None) -> None:
        check_range("coder.step", step, 1, _STEPS, whole=True)
        super().__init__(step, bpp)

    def search(self, regions: Regions, budgets: Int64Array) -> Int64Array:
        coefficients = region_dct(regions)
        lowest, highest = np.ones_like(budgets), np.full_like(budgets, _STEPS)
        for _ in range(_STEPS.bit_length() - 1):
            middle = (lowest + highest) // 2
            fits = np.diff(_write(coefficients, regions.shapes, middle, NO_BITS), prepend=0) <= budgets
            lowest, highest = np.where(fits, lowest, middle + 1), np.where(fits, middle, highest)
        return highest

    def write(self, regions: Regions, settings: Int64Array, bits: Bits) -> Int64Array:
        return _write(region_dct(regions), regions.shapes, settings, bits)

    def read(self, bits: Bits, shapes: Int64Array) -> tuple[Plane, int]:
        coefficients, used = _read(bits, shapes)
        pixels = _BASES[shapes[:, 0] - 1].mT @ coefficients @ _BASES[shapes[:, 1] - 1]
        return pixels.round().clip(0, 255).astype(np.uint8), used


def region_dct(regions: Regions, dtype: type[np.floating] = np.float64) -> np.ndarray:
    """[n, 16, 16]: each region's orthonormal DCT, with zeros outside the region."""
    bases = _BASES.astype(dtype)
    return bases[regions.shapes[:, 0] - 1] @ regions.pixels @ bases[regions.shapes[:, 1] - 1].mT


@compiled(nogil=True)
def _write(coefficients: Float64Array, shapes: Int64Array, steps: Int64Array, bits: Bits) -> Int64Array:
    ends, position = np.empty(len(shapes), np.int64), 0
    for region in range(len(shapes)):
        (height, width), run = shapes[region], 0
        position = put(bits, position, steps[region] - 1, 8)
        position = put(bits, position, round(coefficients[region, 0, 0] / np.sqrt(height * width)), 8)
        for row, column in _ZIGZAG[1:]:
            if row >= height or column >= width:
                continue
            value = coefficients[region, row, column]
            level = int(abs(value) / steps[region] + 0.4)  # a slight dead zone
            if level == 0:
                run += 1
                continue
            word, length = _CODE[_SYMBOL_OF[size_of(run), size_of(level)]]
            position = put(bits, position, word, length)
            position = put(bits, position, run, max(size_of(run) - 1, 0))  # its top bit is known
            position = put(bits, position, 2 * level + (value < 0), size_of(level))
            run = 0
        position = ends[region] = put(bits, position, _CODE[0, 0], _CODE[0, 1])
    return ends


@compiled(nogil=True)
def _read(bits: Bits, shapes: Int64Array) -> tuple[Float64Array, int]:
    coefficients, position = np.zeros((len(shapes), SIDE, SIDE)), 0
    for region in range(len(shapes)):
        height, width = shapes[region]
        step, position = get(bits, position, 8)
        mean, position = get(bits, position, 8)
        coefficients[region, 0, 0], index = mean * np.sqrt(height * width), 0
        symbol, position = get_symbol(bits, position, _CODE)
        while symbol and position <= len(bits):
            run_size, level_size = _SYMBOLS[symbol]
            run, position = get(bits, position, max(run_size - 1, 0))
            rest, position = get(bits, position, level_size)
            places = run + (1 << run_size >> 1) + 1
            while places and index < len(_ZIGZAG) - 1:
                index += 1
                places -= _ZIGZAG[index, 0] < height and _ZIGZAG[index, 1] < width
            level = ((1 << level_size) + rest >> 1) * (1 - 2 * (rest & 1))
            coefficients[region, _ZIGZAG[index, 0], _ZIGZAG[index, 1]] = level * (step + 1)
            symbol, position = get_symbol(bits, position, _CODE)
    return coefficients, position
