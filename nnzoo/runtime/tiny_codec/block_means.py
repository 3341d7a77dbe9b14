"""The blocks' means, each predicted from those above it and to its left. They are coded before all else.

The offsets of the blocks' steps, where a stream has them, follow in the same way.
"""

from typing import NamedTuple

import numpy as np

from nnzoo.bitstream.rans import pop
from nnzoo.runtime.tiny_codec.trellis import SCALES
from nnzoo.support.arrays import Float32Array, Int32Array, Int64Array, UInt8Array, UInt32Array
from nnzoo.support.jit import compiled

STEP = 1.75  # in the trellis's steps
TABLES = 32
FIRST_TABLE = 2 * SCALES
LARGEST = 2**13  # no picture has a larger mean, and differences then stay within `rans.LARGEST`


class Predictor(NamedTuple):
    """The first of the TABLES for one kind of value, and the weights of its neighbours in sixteenths."""

    first_table: int
    north: int
    west: int
    north_west: int
    north_east: int


MEANS = Predictor(FIRST_TABLE, north=10, west=12, north_west=-7, north_east=1)
OFFSETS = Predictor(FIRST_TABLE + TABLES, north=7, west=8, north_west=-1, north_east=2)


@compiled(inner=True)
def _context(
    means: Int32Array, errors: Int32Array, kind: Predictor, plane: int, row: int, column: int
) -> tuple[int, int]:
    """The prediction of a mean, and the table of its error, from the errors near it."""
    if row == 0 and column == 0:
        return 0, kind.first_table + TABLES - 1
    # A missing neighbour is replaced by the nearest one.
    up = (row - 1, column) if row else (0, column - 1)
    left = (row, column - 1) if column else (row - 1, 0)
    corner = (row - 1, column - 1) if row and column else up
    ahead = (row - 1, column + 1) if row and column + 1 < means.shape[2] else up
    north, west = means[plane, up[0], up[1]], means[plane, left[0], left[1]]
    north_west = means[plane, corner[0], corner[1]]
    north_east = means[plane, ahead[0], ahead[1]]
    weighted = (
        kind.north * north + kind.west * west + kind.north_west * north_west + kind.north_east * north_east
    )
    prediction = (weighted + 8) >> 4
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
    return prediction, kind.first_table + table


def quantise(targets: Float32Array) -> tuple[Int32Array, Int32Array, UInt8Array]:
    """The nearest means to `targets` [planes, rows, columns], which are in STEP, and their `errors_of`."""
    means = np.nan_to_num(np.rint(targets)).clip(-LARGEST, LARGEST).astype(np.int32)
    return means, *errors_of(means)


def errors_of(means: Int32Array, kind: Predictor = MEANS) -> tuple[Int32Array, UInt8Array]:
    """Means [planes, rows, columns] -> their prediction errors and the table of each, both flattened."""
    errors = np.empty(means.shape, np.int32)
    tables = np.empty(means.shape, np.uint8)
    _predict_all(means, kind, errors, tables)
    return errors.ravel(), tables.ravel()


@compiled(nogil=True)
def _predict_all(means: Int32Array, kind: Predictor, errors: Int32Array, tables: UInt8Array) -> None:
    for plane, row, column in np.ndindex(means.shape):
        prediction, tables[plane, row, column] = _context(means, errors, kind, plane, row, column)
        errors[plane, row, column] = means[plane, row, column] - prediction


@compiled(nogil=True)
def read(
    cursor: Int64Array, words: UInt32Array, cdf: Int32Array, shape: tuple[int, int, int], kind: Predictor
) -> Int32Array:
    """The MEANS or the OFFSETS, from a `rans.Decoder`."""
    means, errors = np.empty(shape, np.int32), np.empty(shape, np.int32)
    for plane, row, column in np.ndindex(shape):
        prediction, table = _context(means, errors, kind, plane, row, column)
        errors[plane, row, column], cursor[0], cursor[1] = pop(cursor[0], cursor[1], words, cdf, table)
        means[plane, row, column] = max(-LARGEST, min(prediction + int(errors[plane, row, column]), LARGEST))
    return means
