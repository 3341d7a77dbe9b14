"""A linear predictor that is fitted by least squares to the samples coded so far, the latest most of all."""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.float_lanes import WIDTH, Floats, clamp, filled, greater, lesser, read, root, write
from nnzoo.runtime.kernels.int16_batches import correlate
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_lossless.stripes import (
    AROUND,
    CAUSAL,
    GUIDES,
    MAP_SIZE,
    NORTH,
    VALUES,
    WEST,
    Stripe,
    offsets_of,
)
from nnzoo.support.arrays import Float32Array, Float64Array, Int16Array, Int32Array, Int64Array, aligned_zeros
from nnzoo.support.jit import inner_kernel

# Each input is a neighbour less the mean of its own plane's W and N. That makes N redundant.
_NEIGHBOURS = [
    [CAUSAL[0], *CAUSAL[2:24]],
    *([AROUND[0], AROUND[1], *AROUND[3:count]] for count in (13, 9, 9)),
]
_OFFSETS = np.concatenate([offsets_of(each, VALUES + index) for index, each in enumerate(_NEIGHBOURS)])
_STARTS = np.cumsum([0, *map(len, _NEIGHBOURS)])
_GROUPS = 16  # of samples, whose products are summed at once
_MEMORY_BITS = 6  # the covariance remembers about 2**6 such batches
_SOLVE_INTERVAL = 8  # in batches
_RIDGE = 4  # in typical samples
_TYPICAL_RESIDUAL = 64  # in the units of the products
_LARGEST_INPUT = 2047  # so that their sum fits 32 bits
_WEIGHT_STEP = 2.0**-16
_LARGEST_WEIGHT = 16


class PlanePredictor(Struct):
    weights: Annotated[Float32Array, 1]
    inputs: Annotated[Float32Array, 2]  # of the current group. The row after the last holds the base
    batch: Annotated[Int16Array, 3]  # weighted inputs, and after them the target
    groups: int  # that have been observed
    products: Annotated[Int32Array, 2]
    covariance: Annotated[Int64Array, 2]  # its lower triangle
    system: Annotated[Float64Array, 2]
    count: int  # of the inputs in use


def plane_predictor(guides: int) -> PlanePredictor:
    """It starts as the mean of W and N."""
    assert guides <= GUIDES
    count = int(_STARTS[guides + 1])
    return PlanePredictor(
        weights=np.zeros(count, np.float32),
        inputs=aligned_zeros((count + 1, WIDTH), np.float32),
        batch=aligned_zeros((_GROUPS, count + 1, WIDTH), np.int16),
        products=np.zeros((count + 1, count + 1), np.int32),
        covariance=np.zeros((count + 1, count + 1), np.int64),
        system=np.zeros((count, count + 1)),
        count=count,
    )


@inner_kernel
def predict_by_plane(predictor: PlanePredictor, stripe: Stripe, at: int) -> Floats:
    """For the sixteen samples from the place `at` on."""
    maps, inputs, weights = stripe.maps, predictor.inputs, predictor.weights
    total = filled(0)
    for plane in range(stripe.guides, -1, -1):
        start = at + (VALUES + plane) * MAP_SIZE
        base = (read(maps, (start + WEST,)) + read(maps, (start + NORTH,))) * 0.5
        write(inputs, (predictor.count, 0), base)
        for index in range(_STARTS[plane], _STARTS[plane + 1]):
            difference = read(maps, (at + _OFFSETS[np.uint64(index)],)) - base
            write(inputs, (index, 0), difference)
            total += difference * weights[np.uint64(index)]
    return clamp(read(inputs, (predictor.count, 0)) + total, 0, stripe.highest)


@inner_kernel
def fit_to_plane(
    predictor: PlanePredictor, values: Floats, residuals: Floats, scale: Floats, inside: Floats
) -> None:
    """Takes in the samples that were last predicted. Those in busy places, and outliers, weigh less."""
    inputs, count = predictor.inputs, predictor.count
    write(inputs, (count, 0), values - read(inputs, (count, 0)))
    largest = filled(1)
    for index in range(count + 1):
        largest = greater(abs(read(inputs, (index, 0))), largest)
    factor = inside * lesser(
        _TYPICAL_RESIDUAL / root(scale * (scale + abs(residuals))), _LARGEST_INPUT / largest
    )
    for index in range(count + 1):
        write(predictor.batch, (predictor.groups % _GROUPS, index, 0), read(inputs, (index, 0)) * factor)
    predictor.groups += 1
    if predictor.groups % _GROUPS == 0:
        covariance, products = predictor.covariance, predictor.products
        correlate(predictor.batch, predictor.batch, products, count + 1, True)
        for row in range(np.uint64(count + 1)):
            for column in range(row + np.uint64(1)):
                covariance[row, column] += products[row, column] - (covariance[row, column] >> _MEMORY_BITS)
        batches = predictor.groups // _GROUPS
        if batches < _SOLVE_INTERVAL or batches % _SOLVE_INTERVAL == 0:
            _solve(predictor)


@inner_kernel
def _solve(predictor: PlanePredictor) -> None:
    """The normal equations with a ridge, by Gaussian elimination on their upper triangle."""
    system, covariance, count = predictor.system, predictor.covariance, predictor.count
    for row in range(count):
        for column in range(row, count + 1):
            system[row, column] = covariance[column, row]
        system[row, row] += _RIDGE * _TYPICAL_RESIDUAL**2
    for pivot in range(count):
        source = system[pivot]
        source[pivot] = max(source[pivot], 1.0)
        for row in range(pivot + 1, count):
            target, share = system[row], source[row] / source[pivot]
            for column in range(np.uint64(row), np.uint64(count + 1)):
                target[column] -= share * source[column]
    for row in range(count - 1, -1, -1):
        rest = system[row, count]
        for column in range(row + 1, count):
            rest -= system[row, column] * predictor.weights[column]
        weight = min(max(rest / system[row, row], -_LARGEST_WEIGHT), _LARGEST_WEIGHT)
        predictor.weights[row] = int(weight / _WEIGHT_STEP) * _WEIGHT_STEP
