"""What a coefficient costs the later bands, which the context model and the predictors predict from it.

The trellis sees only a coefficient's own error and its own bits. Aiming a little to the side at which the
later bands are predicted better saves more than the error that it adds. All gradients here are of nats.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from nnzoo.runtime.tiny_codec import bands
from nnzoo.runtime.tiny_codec.coefficients import LEAN, CodedBand, Quantiser
from nnzoo.runtime.tiny_codec.context_loops import AVERAGES, DEGREES_OF_FREEDOM, SPREADS
from nnzoo.runtime.tiny_codec.tuned_tile import TunedTile
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array

# These did best on crops of gb82.
_PIXEL_WEIGHT, _CONTEXT_WEIGHT = 1.5, 0.8  # of the two gradients
_LONGEST_MOVE = 0.6  # by each, in steps
_EXACT_SHARE = 0.7  # of the way from what the first pass decoded to its targets: the next one's errors differ

_RATIOS = (AVERAGES / (1 + AVERAGES)).astype(np.float32)  # of each scale's geometric distribution


def target_moves(
    tile: TunedTile,
    context_gradient: Callable[[list[CodedBand]], list[Float32Array]],
    first: Quantiser,
    targets: Float32Array,
    decoded: list[Float32Array],
    rate_weight: float,
) -> Float32Array:
    """What to add to the `targets` [h, w, 3, 16, 16] that a `first` pass has `decoded`."""
    coded = list(map(_coded_band, first.points, first.residuals, first.scales))
    no_means = np.zeros_like(decoded[0])
    luma = _EXACT_SHARE * targets[:, :, :1] + (1 - _EXACT_SHARE) * bands.join_luma(decoded)
    by_prediction = bands.join_luma([no_means, *(band.by_means for band in coded)])

    def moves_down(gradient: Float32Array) -> Float32Array:
        # A move of m adds m² to the squared error, so the best one is half the gradient of the priced bits.
        best = np.nan_to_num(gradient) * (-rate_weight / math.log(2) / 2)
        return best.clip(-_LONGEST_MOVE, _LONGEST_MOVE)

    moves = moves_down(_CONTEXT_WEIGHT * bands.join([no_means, *context_gradient(coded)]))
    moves[:, :, :1] += moves_down(_PIXEL_WEIGHT * _through_pixels(tile, luma, by_prediction))
    return moves


def _coded_band(points: Int32Array, residuals: Float32Array, scales: UInt8Array) -> CodedBand:
    """The slopes are those that training estimates. The colours of a grey picture get 0."""
    size, scales = residuals.shape[2], scales.reshape(residuals.shape)
    band = CodedBand(points.astype(np.float32), *np.zeros((2, *points.shape), np.float32))
    variances = residuals**2 + DEGREES_OF_FREEDOM * SPREADS[scales] ** 2
    band.by_means[..., :size] = -(DEGREES_OF_FREEDOM + 1) * residuals / variances
    indices = np.abs(band.points[..., :size]) / 2
    band.by_octaves[..., :size] = ((indices + 1) * _RATIOS[scales] - indices) * math.log(2)
    band.points[..., :size] += LEAN * np.sign(residuals)
    return band


def _through_pixels(tile: TunedTile, luma: Float32Array, by_prediction: Float32Array) -> Float32Array:
    gradient = np.zeros_like(luma)
    for band, end in itertools.pairwise([*tile.predictor_bands, len(bands.SIZES)]):
        is_known = band > bands.LUMA_BANDS
        by_detail = by_prediction * (~is_known & (end > bands.LUMA_BANDS))
        gradient += is_known * tile.prediction_gradient(band, luma * is_known, by_detail)
    return gradient
