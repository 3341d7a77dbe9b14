"""The order in which a block's coefficients are coded: the means, then bands of rising frequency.

A band holds a range of diagonals of the brightness, and the range before it of both colour differences, so
that a colour coefficient can be predicted from the brightness at the same frequency. Training can
reorder the transform's functions, as it did tiny-codec's: the order is then no longer by frequency.
"""

import itertools

import numpy as np

from nnzoo.support.arrays import Float32Array

BLOCK = 16

_EDGES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 15, 18, 22, 31)
_AREA = BLOCK * BLOCK
_DIAGONALS = [
    [place for place in range(_AREA) if low <= sum(divmod(place, BLOCK)) < high]
    for low, high in itertools.pairwise(_EDGES)
]
_BANDS = [
    luma + [plane * _AREA + place for plane in (1, 2) for place in colour]
    for luma, colour in zip([*_DIAGONALS, []], [[], *_DIAGONALS], strict=True)
]

ORDER = np.array([0, _AREA, 2 * _AREA, *itertools.chain(*_BANDS)])  # of a block's 768 coefficients, as coded
PLACES = ORDER.argsort()  # and where each of them is in that order
SIZES = [len(band) for band in _BANDS]
LUMA_SIZES = [*map(len, _DIAGONALS), 0]
LUMA_ORDER = ORDER[ORDER < _AREA]
_LUMA_PLACES = LUMA_ORDER.argsort()
_LUMA_PART_SIZES = [1, *LUMA_SIZES]
# [16, 16]: the band of each coefficient of the brightness, and -1 for the mean.
LUMA_BANDS = np.arange(-1, len(SIZES)).repeat(_LUMA_PART_SIZES)[_LUMA_PLACES].reshape(BLOCK, BLOCK)


def split(coefficients: Float32Array) -> list[Float32Array]:
    """[h, w, 3, 16, 16] -> the means [h, w, 3], then each band [h, w, size]."""
    ordered = coefficients.reshape(*coefficients.shape[:2], -1).take(ORDER, -1, mode="wrap")
    return np.split(ordered, np.cumsum([3, *SIZES[:-1]]), -1)


def join(parts: list[Float32Array]) -> Float32Array:
    """The inverse of `split`."""
    ordered = np.concatenate(parts, -1)
    return ordered.take(PLACES, -1, mode="wrap").reshape(*ordered.shape[:2], 3, BLOCK, BLOCK)


def split_luma(luma: Float32Array) -> list[Float32Array]:
    """As `split`, for the brightness alone [h, w, 1, 16, 16]."""
    ordered = luma.reshape(*luma.shape[:2], -1).take(LUMA_ORDER, -1, mode="wrap")
    return np.split(ordered, np.cumsum(_LUMA_PART_SIZES[:-1]), -1)


def join_luma(parts: list[Float32Array]) -> Float32Array:
    """The brightness [h, w, 1, 16, 16] of the first few `parts`. The bands after them are 0."""
    grid = parts[0].shape[:2]
    known = [part[..., :size] for part, size in zip(parts, _LUMA_PART_SIZES, strict=False)]
    missing = np.zeros((*grid, sum(_LUMA_PART_SIZES[len(parts) :])), np.float32)
    ordered = np.concatenate([*known, missing], -1)
    return ordered.take(_LUMA_PLACES, -1, mode="wrap").reshape(*grid, 1, BLOCK, BLOCK)
