"""The blocks' means, by a predictor that is fitted to the picture while it is coded.

A mean is predicted from six neighbours, and from how the planes before it differ from a fixed prediction.
The weights are those of least squares over the blocks nearby. What is quantised is the prediction's error,
so a smooth gradient costs almost nothing. The tables are those of `block_means`.

Every machine finds the same predictions: each operation is a single +, −, × or ÷ in float64.
"""

import numpy as np

from nnzoo.bitstream.rans import pop, token_of
from nnzoo.runtime.tiny_codec.block_means import FIRST_TABLE, LARGEST, STEP, TABLES
from nnzoo.support.arrays import Float32Array, Float64Array, Int32Array, Int64Array, UInt8Array, UInt32Array
from nnzoo.support.jit import compiled

_GRID = 16  # a mean is a whole number of sixteenths of `block_means.STEP`
_ERROR_STEP = 14 / _GRID  # of the quantiser, in `block_means.STEP`
_PRICE_SHARE = 0.5  # of λ. A rougher mean also predicts its neighbours worse

# The inputs: north less west; north-west, north-east, two to the west and two to the north, each less the
# mean of north and west; and what the fixed prediction missed in each plane before.
_FIXED_WEIGHTS = np.array([-0.05, -0.4, 0.1, 0, 0, 0, 0])
_RIDGES = np.array([4, 1, 1, 2, 2, 0.2, 0.2])  # how firmly each weight is held to its fixed value
_INPUTS = len(_FIXED_WEIGHTS)
_WEST_SHARE, _NORTH_SHARE, _NORTH_EAST_SHARE = 0.36, 0.24, 0.2  # of those blocks' covariances
_SWEEPS = 2  # of Gauss and Seidel, from the weights of the block before
_TABLE_RATIO = 1.28  # between the activities of one table and the next

_MEAN, _SIZE, _MISS = range(3)  # the maps: a mean, its index's magnitude, and the fixed prediction's error


def quantise(targets: Float32Array, prices: Float32Array) -> tuple[Float32Array, Int32Array, UInt8Array]:
    """The means as they are decoded, and their indices and tables, both flattened.

    `targets` [planes, rows, columns] and the means are in `block_means.STEP`. `prices` are as the trellis's.
    """
    nothing = np.zeros(2, np.int64), np.zeros(0, np.uint32), np.zeros((0, 0), np.int32)
    return _coded(np.nan_to_num(targets).clip(-LARGEST, LARGEST), prices, *nothing)


def read(cursor: Int64Array, words: UInt32Array, cdf: Int32Array, shape: tuple[int, ...]) -> Float32Array:
    """The means that `quantise` gave, from a `rans.Decoder`."""
    return _coded(np.zeros(shape, np.float32), np.zeros((0, 0), np.float32), cursor, words, cdf)[0]


def _coded(
    targets: Float32Array, prices: Float32Array, cursor: Int64Array, words: UInt32Array, cdf: Int32Array
) -> tuple[Float32Array, Int32Array, UInt8Array]:
    maps = np.zeros((3, *targets.shape))
    indices, tables = np.zeros(targets.shape, np.int32), np.zeros(targets.shape, np.uint8)
    for plane in range(len(targets)):
        covariances = np.zeros((targets.shape[2], _INPUTS * (_INPUTS + 1)))
        fit = covariances, np.zeros(covariances.shape[1]), np.zeros(_INPUTS), np.zeros(_INPUTS + 1)
        own = np.ascontiguousarray(targets[plane], np.float32)
        _code_plane(own, prices, (cursor, words, cdf), plane, maps, fit, indices[plane], tables[plane])
    return maps[_MEAN].astype(np.float32), indices.ravel(), tables.ravel()


@compiled(nogil=True, _nrt=False, error_model="numpy")
def _code_plane(
    targets: Float32Array,
    prices: Float32Array,
    decoder: tuple,
    plane: int,
    maps: Float64Array,
    fit: tuple,
    indices: Int32Array,
    tables: UInt8Array,
) -> None:
    """One loop for both directions, so that they cannot differ. Without `prices`, it reads the indices."""
    cursor, words, cdf = decoder
    covariances, nearby, weights, inputs = fit
    rows, columns = targets.shape
    for row in range(rows):
        for column in range(columns):
            base, activity = _gather(maps, plane, row, column, inputs)
            west, north_east = covariances[max(column - 1, 0)], covariances[min(column + 1, columns - 1)]
            for entry in range(len(nearby)):
                above = _NORTH_SHARE * covariances[column, entry] + _NORTH_EAST_SHARE * north_east[entry]
                nearby[entry] = _WEST_SHARE * west[entry] + above
            _solve(nearby, weights)
            fixed, correction = base, 0.0
            for index in range(_INPUTS):
                fixed += _FIXED_WEIGHTS[index] * inputs[index]
                correction += weights[index] * inputs[index]
            prediction = _bounded(np.rint((fixed + correction) * _GRID) / _GRID)
            table = FIRST_TABLE + (_table_of(activity) if row or column else TABLES - 1)

            if len(prices):
                chosen = _cheapest((targets[row, column] - prediction) / _ERROR_STEP, prices[table])
            else:
                chosen, cursor[0], cursor[1] = pop(cursor[0], cursor[1], words, cdf, table)
            indices[row, column], tables[row, column] = chosen, table
            maps[_MEAN, plane, row, column] = mean = _bounded(prediction + chosen * _ERROR_STEP)
            maps[_SIZE, plane, row, column] = abs(chosen)
            maps[_MISS, plane, row, column] = inputs[_INPUTS] = mean - fixed

            # A large error or a busy place counts less, as it would under a loss with long tails.
            share = 1 / (1.5 + 0.5 * (mean - fixed) * (mean - fixed) + 0.008 * activity * activity)
            for first in range(_INPUTS):
                for second in range(_INPUTS + 1):
                    entry = first * (_INPUTS + 1) + second
                    covariances[column, entry] = nearby[entry] + share * inputs[first] * inputs[second]


@compiled(inner=True, _nrt=False)
def _gather(
    maps: Float64Array, plane: int, row: int, column: int, inputs: Float64Array
) -> tuple[float, float]:
    """Fills the `inputs`. Returns the mean of north and west, and how large the errors nearby are."""
    # A missing neighbour is replaced by the nearest one.
    north = (row - 1, column) if row else (0, max(column - 1, 0))
    west = (row, column - 1) if column else north
    north_west = (row - 1, column - 1) if row and column else north
    north_east = (row - 1, column + 1) if row and column + 1 < maps.shape[3] else north
    far_west = (row, column - 2) if column > 1 else west
    far_north = (row - 2, column) if row > 1 else north
    means, sizes = maps[_MEAN, plane], maps[_SIZE, plane]
    base = (means[north] + means[west]) / 2
    inputs[0] = means[north] - means[west]
    for index, place in enumerate((north_west, north_east, far_west, far_north)):
        inputs[1 + index] = means[place] - base
    for before in range(plane):
        inputs[_INPUTS - 2 + before] = maps[_MISS, before, row, column]
    near = 3 * (sizes[north] + sizes[west]) + 2 * sizes[north_east]
    far = sizes[north_west] + sizes[far_west] + sizes[far_north]
    slopes = (
        abs(means[north] - means[north_west])
        + abs(means[west] - means[north_west])
        + abs(means[north] - means[north_east])
    )
    plane_before = maps[_SIZE, plane - 1, row, column] if plane else 0.0
    return base, near + far + slopes + 0.25 * plane * plane_before


@compiled(inner=True, _nrt=False, error_model="numpy")
def _solve(covariance: Float64Array, weights: Float64Array) -> None:
    """`covariance` has a line for each input: its products with the inputs, and then with the target."""
    for _ in range(_SWEEPS):
        for index in range(_INPUTS):
            line = index * (_INPUTS + 1)
            rest = covariance[line + _INPUTS]
            for other in range(_INPUTS):
                if other != index:
                    rest -= covariance[line + other] * weights[other]
            weights[index] = rest * (1 / (covariance[line + index] + _RIDGES[index]))


@compiled(inner=True)
def _table_of(activity: float) -> int:
    table, least = 0, _TABLE_RATIO
    while 1 + activity >= least and table < TABLES - 1:
        table, least = table + 1, least * _TABLE_RATIO
    return table


@compiled(inner=True, _nrt=False)
def _cheapest(error: float, prices: Float32Array) -> int:
    """The index on either side of `error` that has the lower squared error plus price."""
    below = int(abs(error))
    saved = (2 * (abs(error) - below) - 1) * (_ERROR_STEP * STEP) ** 2  # by the index above
    size = below + (saved > _PRICE_SHARE * (prices[token_of(below + 1)] - prices[token_of(below)]))
    return -size if error < 0 else size


@compiled(inner=True)
def _bounded(mean: float) -> float:
    return max(-float(LARGEST), min(mean, float(LARGEST)))
