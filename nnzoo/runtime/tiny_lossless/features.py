"""What the network sees of a sample's surroundings. Training takes its inputs from these same loops.

Differences are in units of the `typical_residual`, so one network serves any depth and any level of noise.
"""

from enum import IntEnum

import numpy as np

from nnzoo.runtime.kernels.float_lanes import WIDTH, Floats, clamp, filled, lesser, log2, read, write
from nnzoo.runtime.kernels.integer_layers import FIXED_ONE
from nnzoo.runtime.tiny_lossless.stripes import (
    AROUND,
    CAUSAL,
    MAP_SIZE,
    NETWORK_GUIDES,
    RESIDUALS,
    SHEAR,
    VALUES,
    Stripe,
    offsets_of,
)
from nnzoo.support.arrays import Int16Array
from nnzoo.support.jit import inner_kernel


class Feature(IntEnum):
    """Where each kind starts. Those of each guide follow END, laid out as `GuideFeature`."""

    VALUES = 0  # of the nearest neighbours, less the prediction
    RESIDUALS = 18
    MAGNITUDES = 30  # of the residuals
    RINGS = 34  # the mean magnitude in each of three rings of neighbours
    SCALE = 37
    CORRECTION = 38  # the local predictor's
    LIMITS = 39  # how far the least and the greatest value are
    LEVEL = 41  # the prediction as a share of the range, and its logarithm
    CHANGES = 43  # whether two neighbours differ at all
    POSITION = 49
    END = 56


class GuideFeature(IntEnum):
    RESIDUALS = 0  # the centre, and the four beside it
    VALUES = 5  # W, N, E, S, NW and NE, less the centre
    CHANGES = 11  # whether W and N differ from the centre at all
    MAGNITUDE = 13  # of the centre's residual
    IN_OWN_UNITS = 14  # that residual against the plane's typical one
    SCALE = 15  # the guide's typical residual against the plane's
    BEHIND = 16  # the magnitudes at the neighbours that the plane knows too
    FAR = 17
    END = 18


GUIDED_FEATURES = Feature.END + NETWORK_GUIDES * GuideFeature.END

_LEAST_SCALE = 0.25
_LARGEST_RATIO = 8  # to which a difference is compressed
_VALUES, _RESIDUALS = offsets_of(CAUSAL, VALUES), offsets_of(CAUSAL, RESIDUALS)
_GUIDE_VALUES, _GUIDE_RESIDUALS = offsets_of(AROUND, VALUES), offsets_of(AROUND, RESIDUALS)
_SCALE_SHARES = np.array([5, 5, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2], np.float32) / 32
_RING_STARTS = np.array([0, 6, 18, len(CAUSAL)])
_COMPARED = np.array([[0, 1], [0, 2], [1, 2], [1, 3], [0, 4], [1, 5]])  # indices into CAUSAL
_GRID = 8  # of a JPEG that the picture may once have been


def _positions() -> np.ndarray:
    """[x of the first sample modulo 8, 5, 16]. The first sample's y is a multiple of 8."""
    y = np.arange(WIDTH)
    x = np.arange(_GRID)[:, None] - SHEAR * y
    kinds = np.broadcast_arrays(x % 2 - 0.5, y % 2 - 0.5, (x + y) % 2 - 0.5, x % _GRID == 0, y % _GRID == 0)
    return np.ascontiguousarray(np.stack(kinds, 1), np.float32)


_POSITIONS = _positions()
LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@inner_kernel
def typical_residual(stripe: Stripe, at: int) -> Floats:
    """Around each of the sixteen samples from the place `at` on."""
    scale = filled(_LEAST_SCALE)
    for index in range(len(_SCALE_SHARES)):
        scale += abs(read(stripe.maps, (at + _RESIDUALS[index],))) * _SCALE_SHARES[index]
    return scale


@inner_kernel
def _put(features: Int16Array, index: int, values: Floats) -> None:
    write(features, (index, 0), values * FIXED_ONE)


@inner_kernel
def _put_ratio(features: Int16Array, index: int, difference: Floats, scale: Floats) -> None:
    """Nearly linear where it is small."""
    _put(features, index, difference / (scale + abs(difference) * (1 / _LARGEST_RATIO)))


@inner_kernel
def _magnitudes(stripe: Stripe, at: int, offsets: np.ndarray) -> Floats:
    """Their mean at these offsets, plus the least scale."""
    total = filled(0)
    for offset in offsets:
        total += abs(read(stripe.maps, (at + offset,)))
    return total * (1 / len(offsets)) + _LEAST_SCALE


@inner_kernel
def describe(
    features: Int16Array,
    stripe: Stripe,
    at: int,
    x: int,
    y: int,
    prediction: Floats,
    by_plane: Floats,
    scale: Floats,
) -> None:
    """Fills `features` [count, 16], for the samples from (x, y) on, whose place is `at`."""
    maps, octaves = stripe.maps, log2(scale)
    for index in range(Feature.RESIDUALS.value):
        _put_ratio(features, index, read(maps, (at + _VALUES[index],)) - prediction, scale)
    for index in range(Feature.MAGNITUDES - Feature.RESIDUALS):
        _put_ratio(features, Feature.RESIDUALS + index, read(maps, (at + _RESIDUALS[index],)), scale)
    for index in range(Feature.RINGS - Feature.MAGNITUDES):
        magnitude = abs(read(features, (Feature.RESIDUALS + index, 0)))
        write(features, (Feature.MAGNITUDES + index, 0), magnitude - FIXED_ONE // 2)
    for ring in range(len(_RING_STARTS) - 1):
        mean = _magnitudes(stripe, at, _RESIDUALS[_RING_STARTS[ring] : _RING_STARTS[ring + 1]])
        _put(features, Feature.RINGS + ring, log2(mean) - octaves)
    _put(features, Feature.SCALE.value, octaves * 0.5 - 0.5)
    _put_ratio(features, Feature.CORRECTION.value, (prediction - by_plane) * 4, scale)
    _put(features, Feature.LIMITS.value, 2 * scale / (scale + prediction))
    _put(features, Feature.LIMITS + 1, 2 * scale / (scale + stripe.highest - prediction))
    _put(features, Feature.LEVEL.value, prediction * (2 / stripe.highest) - 1)
    _put(features, Feature.LEVEL + 1, log2(prediction + 1) * 0.25 - 1.5)
    for index in range(len(_COMPARED)):
        one, other = _VALUES[_COMPARED[index, 0]], _VALUES[_COMPARED[index, 1]]
        difference = read(maps, (at + one,)) - read(maps, (at + other,))
        _put(features, Feature.CHANGES + index, 1 - lesser(abs(difference), 1))
    for index in range(_POSITIONS.shape[1]):
        _put(features, Feature.POSITION + index, read(_POSITIONS, (x % _GRID, index, 0)))
    lanes = read(LANE_NUMBERS, (0,))
    _put(features, Feature.END - 2, clamp(1 - (lanes + (stripe.top + y)) * 0.5, 0, 1))
    _put(features, Feature.END - 1, clamp(1 - (x - lanes * SHEAR) * 0.5, 0, 1))
    if stripe.guides:
        for guide in range(NETWORK_GUIDES):
            start = Feature.END + guide * GuideFeature.END
            _describe_guide(features[start:], stripe, at + (guide + 1) * MAP_SIZE, scale)


@inner_kernel
def _describe_guide(features: Int16Array, stripe: Stripe, at: int, own_scale: Floats) -> None:
    """`at` is moved to the guide's maps. One that is missing is all zeros."""
    maps, scale = stripe.maps, _magnitudes(stripe, at, _GUIDE_RESIDUALS[:9])
    centre, residual = read(maps, (at + _GUIDE_VALUES[0],)), read(maps, (at + _GUIDE_RESIDUALS[0],))
    for index in range(GuideFeature.VALUES.value):
        _put_ratio(features, index, read(maps, (at + _GUIDE_RESIDUALS[index],)), scale)
    for index in range(GuideFeature.CHANGES - GuideFeature.VALUES):
        difference = read(maps, (at + _GUIDE_VALUES[1 + index],)) - centre
        _put_ratio(features, GuideFeature.VALUES + index, difference, scale + own_scale)
        if index < 2:
            _put(features, GuideFeature.CHANGES + index, 1 - lesser(abs(difference), 1))
    _put_ratio(features, GuideFeature.MAGNITUDE.value, abs(residual), scale)
    _put_ratio(features, GuideFeature.IN_OWN_UNITS.value, residual * 0.5, own_scale)
    octaves = log2(scale)
    _put(features, GuideFeature.SCALE.value, (octaves - log2(own_scale)) * 0.5)
    _put(features, GuideFeature.BEHIND.value, (log2(typical_residual(stripe, at)) - octaves) * 2)
    _put(features, GuideFeature.FAR.value, log2(_magnitudes(stripe, at, _GUIDE_RESIDUALS[9:])) - octaves)
