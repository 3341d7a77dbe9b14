"""A sample's distribution: two logistics, and a point mass on each of the values of W and N.

The point masses serve flat areas, masks and drawings. The least and the greatest value take the tails.
"""

from enum import IntEnum
from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.float_lanes import WIDTH, Floats, clamp, exp2, filled, lesser, read, write
from nnzoo.runtime.kernels.integer_layers import FIXED_ONE
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_lossless.interval_coder import TOTAL, IntervalCoder, next_point, take_interval
from nnzoo.support.arrays import Float32Array, Int16Array, aligned_zeros
from nnzoo.support.jit import inner_kernel

LOGISTICS = 2
COMPONENTS = LOGISTICS + 2
LOG_SCALE_LIMIT = 6  # in octaves, either way from the typical residual
LOGIT_LIMIT = 12  # in octaves
GRADIENT_ONE = 512


class Output(IntEnum):
    """Where the network gives each kind. Means count from the prediction, in typical residuals."""

    MEANS = 0
    LOG_SCALES = LOGISTICS
    LOGITS = 2 * LOGISTICS
    END = 2 * LOGISTICS + COMPONENTS


_SHARE_BITS = 16
_FLOOR = 1 << 16  # the part of TOTAL that all values share evenly, so that each can be coded
_REACH = 16  # of the logistic's table, in scales
_STEPS = 32  # its entries in a scale
_FRACTION_BITS = 20  # between two entries
_MEAN_BITS = 8
_LAST_PLACE = (2 * _REACH * _STEPS << _FRACTION_BITS) - 1
_LARGEST_GRADIENT = 4
_LOG2_E = 1.4426950408889634
_LN_2 = 0.6931471805599453

# A test checks that no entry is near a tie, so that every machine rounds them alike.
REAL_LOGISTIC = (TOTAL - _FLOOR) / (1 + np.exp(-np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS))
_LOGISTIC = np.rint(REAL_LOGISTIC).astype(np.int32)


class Mixture(Struct):
    """Of sixteen samples, which are the last axis."""

    means: Annotated[Float32Array, 2]
    inverse_scales: Annotated[Float32Array, 2]
    shares: Annotated[Float32Array, 2]  # of the components, which sum to 1
    likelihoods: Annotated[Float32Array, 2]  # scratch space for the gradient
    slopes: Annotated[Float32Array, 2]


def new_mixture() -> Mixture:
    rows = {"means": LOGISTICS, "inverse_scales": LOGISTICS, "shares": COMPONENTS}
    rows |= {"likelihoods": COMPONENTS, "slopes": 2 * LOGISTICS}
    return Mixture(**{name: aligned_zeros((count, WIDTH), np.float32) for name, count in rows.items()})


@inner_kernel
def _output(outputs: Int16Array, index: int) -> Floats:
    return read(outputs, (index, 0)) * (1 / FIXED_ONE)


@inner_kernel
def set_mixture(mixture: Mixture, outputs: Int16Array, prediction: Floats, scale: Floats) -> None:
    """From the network's `outputs` [Output.END, 16]."""
    for index in range(LOGISTICS):
        offset = _output(outputs, Output.MEANS + index)
        write(mixture.means, (index, 0), prediction + offset * scale)
        octaves = clamp(_output(outputs, Output.LOG_SCALES + index), -LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)
        write(mixture.inverse_scales, (index, 0), 1 / (scale * exp2(octaves)))
    total = filled(0)
    for index in range(COMPONENTS):
        weight = exp2(clamp(_output(outputs, Output.LOGITS + index), -LOGIT_LIMIT, LOGIT_LIMIT))
        write(mixture.shares, (index, 0), weight)
        total += weight
    inverse = 1 / total
    for index in range(COMPONENTS):
        write(mixture.shares, (index, 0), read(mixture.shares, (index, 0)) * inverse)


@inner_kernel
def _logistic_below(value: int, mean: int, slope: int) -> int:
    """Out of TOTAL less the floor. It never falls as `value` rises."""
    steps = ((2 * value - 1 << _MEAN_BITS - 1) - mean) * slope >> _MEAN_BITS
    at = min(max(steps + (_LAST_PLACE + 1 >> 1), 0), _LAST_PLACE)
    entry = np.uint64(at >> _FRACTION_BITS)
    near, far = _LOGISTIC[entry], _LOGISTIC[entry + np.uint64(1)]
    return near + ((far - near) * (at & (1 << _FRACTION_BITS) - 1) >> _FRACTION_BITS)


@inner_kernel
def code_sample(
    coder: IntervalCoder, mixture: Mixture, lane: int, west: int, north: int, highest: int, given: int
) -> int:
    """Writes the value `given`, or reads one. Both return the value that a reader's search finds."""
    at, shares = np.uint64(lane), mixture.shares
    mean_one, slope_one = np.float32(1 << _MEAN_BITS), np.float32(_STEPS << _FRACTION_BITS)
    mean, other_mean = int(mixture.means[0, at] * mean_one), int(mixture.means[1, at] * mean_one)
    slope = int(mixture.inverse_scales[0, at] * slope_one)
    other_slope = int(mixture.inverse_scales[1, at] * slope_one)
    share_one = np.float32(1 << _SHARE_BITS)
    other_share = int(shares[1, at] * share_one)
    west_share, north_share = int(shares[2, at] * share_one), int(shares[3, at] * share_one)
    share = (1 << _SHARE_BITS) - other_share - west_share - north_share
    floor, point_unit = np.int64(np.uint32(_FLOOR) // np.uint32(highest + 1)), TOTAL - _FLOOR >> _SHARE_BITS

    def below(value: int) -> int:
        """The probability of all lower values, for a value from 1 to `highest`."""
        smooth = share * _logistic_below(value, mean, slope)
        smooth += other_share * _logistic_below(value, other_mean, other_slope)
        points = west_share * (value > west) + north_share * (value > north)
        return (smooth >> _SHARE_BITS) + points * point_unit + value * floor

    point = 0
    if coder.is_reading:
        point = next_point(coder)
    elif given:
        point = below(given)
    # The value is at least `low`, and less than `high`. The steps widen until it is enclosed, and then halve.
    low, high, start, stop = 0, highest + 1, 0, TOTAL
    is_flat = west_share + north_share > share + other_share
    split = west if is_flat else mean + (1 << _MEAN_BITS - 1) >> _MEAN_BITS
    stride = 1 + int(np.float32(1.5) / mixture.inverse_scales[0, at])
    while high - low > 1:
        split = min(max(split, low + 1), high - 1)
        edge = below(split)
        is_above = point >= edge
        low, start = (split, edge) if is_above else (low, start)
        high, stop = (high, stop) if is_above else (split, edge)
        split = min(low + stride, low + high >> 1) if is_above else max(high - stride, low + high >> 1)
        stride += stride
    take_interval(coder, start, stop)
    return low


@inner_kernel
def _sigmoid(value: Floats) -> Floats:
    return 1 / (1 + exp2(value * -_LOG2_E))


@inner_kernel
def find_gradient(
    mixture: Mixture,
    gradient: Int16Array,
    values: Floats,
    west: Floats,
    north: Floats,
    scale: Floats,
    highest: int,
    inside: Floats,
) -> None:
    """Fills `gradient` [Output.END, 16] with that of each sample's log-likelihood by the outputs."""
    likelihoods, slopes, far = mixture.likelihoods, mixture.slopes, 1e7
    lower_edge = values - 0.5 - (1 - lesser(values, 1)) * far
    upper_edge = values + 0.5 + (1 - lesser(highest - values, 1)) * far
    for index in range(LOGISTICS):
        mean, inverse = read(mixture.means, (index, 0)), read(mixture.inverse_scales, (index, 0))
        lower = clamp((lower_edge - mean) * inverse, -_REACH, _REACH)
        upper = clamp((upper_edge - mean) * inverse, -_REACH, _REACH)
        # σ(u) − σ(l) = σ(u) σ(−l) (1 − exp(l − u)), which has no cancellation where a bin is narrow.
        width = lesser((upper_edge - lower_edge) * inverse, 64)
        growth = 1 + width * (1 / 2 + width * (1 / 6 + width * (1 / 24)))  # (exp(width) − 1) / width
        under_upper, over_lower = _sigmoid(upper), _sigmoid(0 - lower)
        write(likelihoods, (index, 0), under_upper * over_lower * width * growth / (1 + width * growth))
        write(slopes, (Output.MEANS + index, 0), (under_upper - over_lower) * inverse * scale)
        by_scale = lower * (1 - over_lower) - upper * (1 - under_upper) - 1 / growth
        write(slopes, (Output.LOG_SCALES + index, 0), by_scale * _LN_2)
    write(likelihoods, (LOGISTICS, 0), 1 - lesser(abs(values - west), 1))
    write(likelihoods, (LOGISTICS + 1, 0), 1 - lesser(abs(values - north), 1))
    total = filled(0)
    for index in range(COMPONENTS):
        total += read(likelihoods, (index, 0)) * read(mixture.shares, (index, 0))
    for index in range(COMPONENTS):
        share = read(mixture.shares, (index, 0))
        posterior = read(likelihoods, (index, 0)) * share / total
        _put(gradient, Output.LOGITS + index, (posterior - share) * _LN_2 * inside)
        if index < LOGISTICS:
            for output in (Output.MEANS + index, Output.LOG_SCALES + index):
                _put(gradient, output, posterior * read(slopes, (output, 0)) * inside)


@inner_kernel
def _put(gradient: Int16Array, output: int, values: Floats) -> None:
    write(gradient, (output, 0), clamp(values, -_LARGEST_GRADIENT, _LARGEST_GRADIENT) * GRADIENT_ONE)
