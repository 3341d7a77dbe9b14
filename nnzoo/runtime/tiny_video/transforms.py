"""Separable integer transforms of square blocks, from 4×4 to 32×32. They are orthonormal but for rounding.

A block is the top left corner of an int32 array [ROOT, ROOT].
"""

import numpy as np

from nnzoo.runtime.kernels.lanes import LANES, first, load, spread, store, total
from nnzoo.support.arrays import Float64Array, Int16Array, Int32Array
from nnzoo.support.jit import inner_kernel

ROOT = 32  # samples along the side of the largest block
DEPTHS = 4  # a block at depth d of the quadtree has a side of ROOT >> d
BASIS_BITS = 11

_COSINE, _RISING, _FALLING, _IDENTITY = range(4)
KINDS = np.array(
    [
        (_COSINE, _COSINE),
        (_RISING, _RISING),
        (_FALLING, _FALLING),
        (_RISING, _FALLING),
        (_FALLING, _RISING),
        (_IDENTITY, _IDENTITY),
    ]
)
"""The basis down and across. The sines suit an error that grows toward one side, and the identity text."""
IDENTITY_KIND = len(KINDS) - 1
FIRST_ALIKE_DOWN = np.argmax(KINDS[:, :1] == KINDS[:, 0], 1)  # the first kind that has each one's basis down


def real_bases() -> Float64Array:
    """[basis, depth, frequency, place]: DCT-II, DST-VII, that mirrored, and the identity."""
    bases = np.zeros((4, DEPTHS, ROOT, ROOT))
    for depth in range(DEPTHS):
        size = ROOT >> depth
        frequency, place = np.indices((size, size))
        cosine = np.cos(np.pi * frequency * (place + 0.5) / size) * np.sqrt((2 - (frequency == 0)) / size)
        sine = np.sin(np.pi * (2 * frequency + 1) * (place + 1) / (2 * size + 1)) * np.sqrt(
            4 / (2 * size + 1)
        )
        bases[:, depth, :size, :size] = cosine, sine, sine[:, ::-1], np.eye(size)
    return bases


_ROUNDED = np.rint(real_bases() * 2**BASIS_BITS).astype(np.int32)
BASES = np.ascontiguousarray([_ROUNDED, _ROUNDED.mT])  # [is transposed, basis, depth, ROOT, ROOT]


def _scans() -> Int32Array:
    scans = np.zeros((DEPTHS, ROOT**2), np.int32)
    for depth in range(DEPTHS):
        y, x = np.indices((ROOT >> depth, ROOT >> depth)).reshape(2, -1)
        scans[depth, : len(y)] = (y * ROOT + x)[np.lexsort((x, y + x))]
    return scans


SCANS = _scans()  # [depth, index] -> y × ROOT + x, diagonal by diagonal from the lowest frequency


@inner_kernel
def _product(left: Int32Array, right: Int32Array, result: Int32Array, size: int, shift: int) -> None:
    for y in range(0, size, 4):
        for x in range(0, size, LANES):
            a = b = c = d = spread(1 << shift >> 1)
            for k in range(size):
                row, at = load(right, (k, x)), np.uint64(k)
                a = a + row * left[np.uint64(y), at]
                b = b + row * left[np.uint64(y + 1), at]
                c = c + row * left[np.uint64(y + 2), at]
                d = d + row * left[np.uint64(y + 3), at]
            store(result, (y, x), a >> shift)
            store(result, (y + 1, x), b >> shift)
            store(result, (y + 2, x), c >> shift)
            store(result, (y + 3, x), d >> shift)


@inner_kernel
def transform_down(bases: Int32Array, block: Int32Array, half: Int32Array, depth: int, kind: int) -> None:
    """The first half of a forward `transform`. Kinds with the same basis down may share it."""
    _product(bases[0, KINDS[kind, 0], depth], block, half, ROOT >> depth, BASIS_BITS - 3)


@inner_kernel
def transform_across(bases: Int32Array, half: Int32Array, result: Int32Array, depth: int, kind: int) -> None:
    """The second half."""
    _product(half, bases[1, KINDS[kind, 1], depth], result, ROOT >> depth, BASIS_BITS + 3)


@inner_kernel
def transform(
    bases: Int32Array,
    block: Int32Array,
    spare: Int32Array,
    result: Int32Array,
    depth: int,
    kind: int,
    is_inverse: int,
) -> None:
    """`result` may be `block`. Beside a block of 4×4, it gets four columns of zeros."""
    _product(bases[is_inverse, KINDS[kind, 0], depth], block, spare, ROOT >> depth, BASIS_BITS - 3)
    _product(spare, bases[1 - is_inverse, KINDS[kind, 1], depth], result, ROOT >> depth, BASIS_BITS + 3)


@inner_kernel
def take_block(plane: Int16Array, top: int, left: int, size: int, block: Int32Array) -> bool:
    """Returns whether any of its samples is not zero."""
    magnitudes = spread(0)
    for y in range(size):
        for x in range(0, size, LANES):
            samples = first(size, load(plane, (top + y, left + x)), 0)
            store(block, (y, x), samples)
            magnitudes += abs(samples)
    return total(magnitudes) > 0
