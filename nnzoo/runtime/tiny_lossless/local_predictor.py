"""A correction of the plane's prediction, which is fitted by least squares around each sample.

A sample's covariance is a blend of those of two samples in the wavefront before, so the window costs
nothing. Its weights take one sweep of Gauss and Seidel from those of the sample to its left.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.float_lanes import WIDTH, Floats, clamp, filled, read, root, rounded, write
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_lossless.stripes import (
    AROUND,
    CAUSAL,
    MAP_SIZE,
    RESIDUALS,
    STRIPE,
    VALUES,
    Stripe,
    offsets_of,
)
from nnzoo.support.arrays import Float32Array, aligned_zeros
from nnzoo.support.jit import inner_kernel

_INPUTS = 12
_OWN_INPUTS = 6  # of a plane that has a guide
_OWN = offsets_of(CAUSAL[:_INPUTS], VALUES)
_GUIDE = offsets_of([AROUND[0], *CAUSAL[:4]], VALUES + 1)
# Where the product of two inputs is kept. The target counts as the last input.
_ENTRIES = np.zeros((_INPUTS + 1, _INPUTS + 1), np.int32)
_ENTRIES[np.tril_indices(_INPUTS + 1)] = np.arange((_INPUTS + 1) * (_INPUTS + 2) // 2)
_ENTRIES = np.maximum(_ENTRIES, _ENTRIES.T)
_LEFT_SHARE = 0.62  # of the covariance at (x − 1, y)
_UPPER_SHARE = 0.34  # and of that at (x + 2, y − 1)
_RIDGE = 5  # in typical samples
_INPUT_STEPS = 64  # in a typical residual
_LARGEST_INPUT = 32  # in typical residuals
_WEIGHT_STEPS = 4096
_LARGEST_WEIGHT = 4


class LocalPredictor(Struct):
    covariance: Annotated[Float32Array, 2]  # [entries, rows], after sixteen rows of zeros
    weights: Annotated[Float32Array, 2]  # [inputs, rows]
    inputs: Annotated[Float32Array, 2]  # [inputs and the target, 16]


def local_predictor() -> LocalPredictor:
    """For one stripe."""
    return LocalPredictor(
        covariance=aligned_zeros((_ENTRIES.max(), WIDTH + STRIPE), np.float32),
        weights=aligned_zeros((_INPUTS, STRIPE), np.float32),
        inputs=aligned_zeros((_INPUTS + 1, WIDTH), np.float32),
    )


@inner_kernel
def predict_locally(predictor: LocalPredictor, stripe: Stripe, at: int, row: int, by_plane: Floats) -> Floats:
    """For the sixteen samples from the place `at` on, of which the first is in this row of the stripe."""
    maps, inputs, weights = stripe.maps, predictor.inputs, predictor.weights
    for index in range(_OWN_INPUTS if stripe.guides else _INPUTS):
        write(inputs, (index, 0), read(maps, (at + _OWN[index],)) - by_plane)
    if stripe.guides:
        centre = read(maps, (at + _GUIDE[0],))
        for index in range(4):
            write(inputs, (_OWN_INPUTS + index, 0), read(maps, (at + _GUIDE[1 + index],)) - centre)
        for guide in range(1, 3):
            write(inputs, (_OWN_INPUTS + 3 + guide, 0), read(maps, (at + (RESIDUALS + guide) * MAP_SIZE,)))
    correction = filled(0)
    for index in range(_INPUTS):
        correction += read(inputs, (index, 0)) * read(weights, (index, row))
    return clamp(by_plane + correction, 0, stripe.highest)


@inner_kernel
def fit_locally(predictor: LocalPredictor, row: int, errors: Floats, scale: Floats, inside: Floats) -> None:
    """Takes in the `errors` of the plane's prediction. A wavefront's groups must come bottom first."""
    inputs, covariance = predictor.inputs, predictor.covariance
    write(inputs, (_INPUTS, 0), errors)
    factor = inside * _INPUT_STEPS / root(scale * (scale + abs(errors)))
    largest = _LARGEST_INPUT * _INPUT_STEPS
    for index in range(_INPUTS + 1):
        steps = clamp(read(inputs, (index, 0)) * factor, -largest, largest)
        # Never zero, so that no sum decays to a subnormal number.
        write(inputs, (index, 0), (rounded(steps) + 0.125) * (1 / _INPUT_STEPS))
    entry = 0
    for first in range(_INPUTS + 1):
        one = read(inputs, (first, 0))
        for second in range(min(first + 1, _INPUTS)):
            left, upper = read(covariance, (entry, WIDTH + row)), read(covariance, (entry, WIDTH + row - 1))
            product = one * read(inputs, (second, 0))
            write(covariance, (entry, WIDTH + row), left * _LEFT_SHARE + upper * _UPPER_SHARE + product)
            entry += 1
    _sweep(predictor, row)


@inner_kernel
def _sweep(predictor: LocalPredictor, row: int) -> None:
    weights, covariance, largest = predictor.weights, predictor.covariance, _LARGEST_WEIGHT * _WEIGHT_STEPS
    for index in range(_INPUTS):
        entries = _ENTRIES[index]
        rest = read(covariance, (entries[_INPUTS], WIDTH + row))
        # The weight that was changed last comes last, which shortens the wait for it.
        for step in range(1, _INPUTS):
            other = index + step if index + step < _INPUTS else index + step - _INPUTS
            rest -= read(covariance, (entries[np.uint64(other)], WIDTH + row)) * read(weights, (other, row))
        steps = rest * (_WEIGHT_STEPS / (read(covariance, (entries[index], WIDTH + row)) + _RIDGE))
        write(weights, (index, row), rounded(clamp(steps, -largest, largest)) * (1 / _WEIGHT_STEPS))
