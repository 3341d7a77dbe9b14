"""The blocks' means, each predicted from those above it and to its left. They are coded before all else.

The offsets of the blocks' steps, where a stream has them, follow in the same way.
"""

import numpy as np

from nnzoo.bitstream.rans import pop
from nnzoo.runtime.trellis import SCALES
from nnzoo.support.arrays import Int32Array, Int64Array, UInt8Array, UInt32Array
from nnzoo.support.jit import compiled

STEP = 1.75  # in the trellis's steps
TABLES = 32
FIRST_TABLE = 2 * SCALES
# The first of the TABLES, and the weights of north, west, north-west and north-east in sixteenths.
MEANS = (FIRST_TABLE, 10, 12, -7, 1)
OFFSETS = (FIRST_TABLE + TABLES, 7, 8, -1, 2)
LARGEST = 2**13  # no picture has a larger mean, and differences then stay within `rans.LARGEST`


@compiled(inner=True)
def _context(
    means: Int32Array, errors: Int32Array, kind: tuple, plane: int, row: int, column: int
) -> tuple[int, int]:
    """The prediction of a mean, and the table of its error, from the errors near it."""
    if row == 0 and column == 0:
        return 0, kind[0] + TABLES - 1
    # A missing neighbour is replaced by the nearest one.
    up, left = (row - 1, column) if row else (0, column - 1), (row, column - 1) if column else (row - 1, 0)
    corner = (row - 1, column - 1) if row and column else up
    ahead = (row - 1, column + 1) if row and column + 1 < means.shape[2] else up
    north, west = means[plane, up[0], up[1]], means[plane, left[0], left[1]]
    north_west, north_east = means[plane, corner[0], corner[1]], means[plane, ahead[0], ahead[1]]
    prediction = (kind[1] * north + kind[2] * west + kind[3] * north_west + kind[4] * north_east + 8) >> 4
    activity = (
        3 * (abs(errors[plane, up[0], up[1]]) + abs(errors[plane, left[0], left[1]]))
        + 2 * abs(errors[plane, ahead[0], ahead[1]])
        + abs(errors[plane, corner[0], corner[1]])
        + abs(north - north_west)
        + abs(west - north_west)
        + abs(north - north_east)
    )
    if plane:
        activity += abs(errors[plane - 1, row, column]) * 3 * plane // 4
    table = 0
    while activity > 0 and table < TABLES - 1:
        activity, table = activity * 3 // 4, table + 1
    return prediction, kind[0] + table


def errors_of(means: Int32Array, kind: tuple[int, ...] = MEANS) -> tuple[Int32Array, UInt8Array]:
    """Means [planes, rows, columns] -> their prediction errors and the table of each, both flattened."""
    errors, tables = np.empty(means.shape, np.int32), np.empty(means.shape, np.uint8)
    _predict_all(means, kind, errors, tables)
    return errors.ravel(), tables.ravel()


@compiled(nogil=True)
def _predict_all(means: Int32Array, kind: tuple, errors: Int32Array, tables: UInt8Array) -> None:
    for plane, row, column in np.ndindex(means.shape):
        prediction, tables[plane, row, column] = _context(means, errors, kind, plane, row, column)
        errors[plane, row, column] = means[plane, row, column] - prediction


@compiled(nogil=True)
def read(
    cursor: Int64Array, words: UInt32Array, cdf: Int32Array, shape: tuple[int, int, int], kind: tuple = MEANS
) -> Int32Array:
    """The MEANS or the OFFSETS, from a `rans.Decoder`."""
    means, errors = np.empty(shape, np.int32), np.empty(shape, np.int32)
    for plane, row, column in np.ndindex(shape):
        prediction, table = _context(means, errors, kind, plane, row, column)
        errors[plane, row, column], cursor[0], cursor[1] = pop(cursor[0], cursor[1], words, cdf, table)
        means[plane, row, column] = max(-LARGEST, min(prediction + int(errors[plane, row, column]), LARGEST))
    return means
