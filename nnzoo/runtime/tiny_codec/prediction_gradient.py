"""What a coefficient of the brightness costs the later bands, which are predicted from it through pixels.

The trellis sees only a coefficient's own error and its own bits. Aiming a little to the side at which the
later bands are predicted better saves more than the error that it adds.
"""

import itertools
import math

import numpy as np

from nnzoo.runtime.tiny_codec import bands
from nnzoo.runtime.tiny_codec.coefficients import Quantiser
from nnzoo.runtime.tiny_codec.context_loops import DEGREES_OF_FREEDOM, SPREADS
from nnzoo.runtime.tiny_codec.tuned_tile import TunedTile
from nnzoo.support.arrays import Float32Array

# These did best on crops of gb82.
_WEIGHT = 1.5  # of the gradient
_LONGEST_MOVE = 0.6  # in steps
_EXACT_SHARE = 0.7  # of the way from what the first pass decoded to its targets: the next one's errors differ


def luma_moves(
    tile: TunedTile, first: Quantiser, targets: Float32Array, decoded: list[Float32Array], rate_weight: float
) -> Float32Array:
    """What to add to the brightness [h, w, 1, 16, 16] of the `targets` that a `first` pass has `decoded`."""
    by_means = [np.zeros_like(decoded[0])]
    for residuals, scales, size in zip(first.residuals, first.scales, bands.LUMA_SIZES, strict=True):
        spreads = SPREADS[scales.reshape(residuals.shape)[..., :size]]
        by_means.append(-_nats_by_residual(residuals[..., :size], spreads))
    by_prediction = bands.join_luma(by_means)
    luma = _EXACT_SHARE * targets[:, :, :1] + (1 - _EXACT_SHARE) * bands.join_luma(decoded)
    gradient = np.zeros_like(luma)
    for band, end in itertools.pairwise([*tile.predictor_bands, len(bands.SIZES)]):
        is_known = band > bands.LUMA_BANDS
        by_detail = by_prediction * (~is_known & (end > bands.LUMA_BANDS))
        gradient += is_known * tile.prediction_gradient(band, luma * is_known, by_detail)
    # A move of m adds m² to the squared error, so the best one is half the gradient of the priced bits.
    moves = np.nan_to_num(gradient) * (-_WEIGHT * rate_weight / math.log(2) / 2)
    return moves.clip(-_LONGEST_MOVE, _LONGEST_MOVE)


def _nats_by_residual(residuals: Float32Array, spreads: Float32Array) -> Float32Array:
    """The slope of the code length, as training estimates it."""
    return (DEGREES_OF_FREEDOM + 1) * residuals / (residuals**2 + DEGREES_OF_FREEDOM * spreads**2)
