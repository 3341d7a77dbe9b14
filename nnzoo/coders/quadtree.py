"""The quadtree coder of He and Chen's VFEM paper, section 3, after Shusterman and Feder."""

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import Cursor, varints
from nnzoo.bitstream.range_coding import RangeReader, RangeWriter
from nnzoo.coders.base import CODERS
from nnzoo.coders.planes import Plane, PlaneCoder
from nnzoo.support.arrays import Float32Array
from nnzoo.support.errors import check_range

Mask = NDArray[np.bool_]

_DISTORTION = 0.01  # D of (5), as a share of T²
_LLOYD_ROUNDS = 8


@CODERS.register("quadtree")
class Quadtree(PlaneCoder):
    """Blocks merge from the bottom up while they are homogeneous, and each leaf is sent as its mean.

    Level 0 is the pixels. The bytes are each level's quantiser, one bit for each node of the tree from the
    root down, and each level's leaves in raster order, in B bits each.
    """

    settings = tuple(2 ** (11 - step / 64) for step in range(13 * 64))

    def __init__(self, threshold: float = 32, bpp: float | None = None) -> None:
        check_range("coder.threshold", threshold, 0, 1e6)
        super().__init__(threshold, bpp)

    def encode_plane(self, plane: Plane, setting: float) -> bytes:
        means, merged = decompose(plane, setting)
        writer, leaves = RangeWriter(), []
        alive = np.ones((1, 1), bool)
        for level in reversed(range(len(means))):
            alive = _children(alive, means[level].shape)
            if level:
                writer.write_uniform(merged[level][alive], 2)
            leaves.append(means[level][alive & merged[level]])
            alive &= ~merged[level]

        leaves.reverse()
        tables = b""
        for values, bits in zip(
            leaves, allocate_bits(leaves, plane.size, _DISTORTION * setting**2), strict=True
        ):
            table, symbols = _quantise(values, round(2**bits))
            tables += varints(len(table)) + table.tobytes()
            writer.write_uniform(symbols, len(table))
        return tables + writer.finish()

    def decode_plane(self, cursor: Cursor, height: int, width: int) -> Plane:
        shapes = [(height, width)]
        while shapes[-1] != (1, 1):
            shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
        tables = [
            np.frombuffer(cursor.take(cursor.varint("a table's size", 1, 256)), np.uint8) for _ in shapes
        ]
        reader, leaves = RangeReader(cursor.rest()), []
        alive = np.ones((1, 1), bool)
        for level in reversed(range(len(shapes))):
            alive = _children(alive, shapes[level])
            is_leaf = alive.copy()
            if level:
                is_leaf[alive] = reader.read_uniform(int(alive.sum()), 2)
            leaves.append(is_leaf)
            alive &= ~is_leaf

        values = [
            t[reader.read_uniform(int(m.sum()), len(t))] for t, m in zip(tables, leaves[::-1], strict=True)
        ]
        picture = np.zeros((1, 1), np.uint8)
        for is_leaf, value in zip(leaves, values[::-1], strict=True):
            picture = _children(picture, is_leaf.shape)
            picture[is_leaf] = value
        return picture


def decompose(plane: Plane, threshold: float) -> tuple[list[Float32Array], list[Mask]]:
    """Steps 1 to 3. For each level from the pixels up: the blocks' means, and which are homogeneous."""
    means, merged = [plane.astype(np.float32)], [np.ones(plane.shape, bool)]
    while means[-1].size > 1:
        a, b, c, d = _quadrants(means[-1])
        mean = (a + b + c + d) / 4  # (4)
        highest = np.maximum(np.maximum(a, b), np.maximum(c, d))
        lowest = np.minimum(np.minimum(a, b), np.minimum(c, d))
        is_homogeneous = np.maximum(highest - mean, mean - lowest) <= threshold  # (3)
        means.append(mean)
        merged.append(is_homogeneous & np.logical_and.reduce(_quadrants(merged[-1])))
        threshold /= 2
    return means, merged


def allocate_bits(leaves: list[Float32Array], pixels: int, distortion: float) -> list[float]:
    """Equation (5) for the leaves of each level from the pixels up, kept within 0 and 8 bits."""
    variances = np.array([values.var() if len(values) else 0.0 for values in leaves])
    blocks_of_level = pixels / 4.0 ** np.arange(len(leaves))  # 4^(N - i)
    ratios = variances * sum(map(len, leaves)) / (blocks_of_level * max(distortion, 1e-12))
    return (np.log2(ratios.clip(1, 4**8)) / 2).tolist()


def _quantise(values: Float32Array, levels: int) -> tuple[Plane, NDArray[np.intp]]:
    """Lloyd and Max's quantiser with at most `levels` grey levels: those levels, and each value's index."""
    rounded = np.rint(values).astype(np.intp)
    counts, greys = np.bincount(rounded, minlength=256), np.arange(256)
    table = np.flatnonzero(counts) if len(values) else greys[:1]
    if len(table) > levels:
        density = np.cbrt(counts).cumsum()  # the optimum for many levels, as a start
        centres = np.interp((np.arange(levels) + 0.5) / levels * density[-1], density, greys + 0.5)
        for _ in range(_LLOYD_ROUNDS):
            cells = np.searchsorted((centres[1:] + centres[:-1]) / 2, greys)
            members = np.bincount(cells, counts, levels)
            centres = np.divide(
                np.bincount(cells, counts * greys, levels), members, centres, where=members > 0
            )
        table = np.unique(np.rint(centres).clip(0, 255))
    return table.astype(np.uint8), np.searchsorted((table[1:] + table[:-1]) / 2, greys)[rounded]


def _quadrants(level: NDArray) -> list[NDArray]:
    """The four children of each block of the level above. An odd last row or column counts twice."""
    if level.shape[0] % 2 or level.shape[1] % 2:
        level = np.pad(level, [(0, side % 2) for side in level.shape], "edge")
    return [level[row::2, column::2] for row in (0, 1) for column in (0, 1)]


def _children(level: NDArray, shape: tuple[int, ...]) -> NDArray:
    return level.repeat(2, 1).repeat(2, 0)[: shape[0], : shape[1]]
