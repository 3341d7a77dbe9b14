"""What the judge says of a picture, and what follows from it. The functions take arrays and tensors alike."""

from typing import Any, NamedTuple

import numpy as np

from nnzoo.support.arrays import Float32Array

_LEAST_DAMAGED = 4.0  # the logit below which a picture is left alone
_SURELY_DAMAGED = 7.5  # and from which there is no doubt
_DOUBT_OF_SMALL = 7000  # over its pixels, is taken from the logit. An icon has too few blocks to judge
_LIGHT_SHARE = 0.6  # of the repair, for light damage
_HEAVY_LOG_ERROR = 3.0  # from which it is whole
_SHARE_PER_LOG_ERROR = 0.25


class Judgement(NamedTuple):
    """Of one picture, or of a batch with a first axis N."""

    condition: Any  # [CONDITION], for the layers that repair
    log_error: Any  # the logarithm of the luma's mean squared error, with LEAST_ERROR added
    damaged: Any  # the logit that there is anything to repair
    last_jpeg: Any  # the logit of the share of the error that is a last JPEG's, with its grid intact


class Examination(NamedTuple):
    """All that is known of a whole picture before any tile of it is repaired."""

    judgement: Judgement
    rows: Float32Array  # [PROFILES, H]
    columns: Float32Array  # [PROFILES, W]


def unit_of(log_error: Any) -> Any:
    """The grey levels that are 1 to the layers, in and out. So one set of weights serves every strength."""
    return 0.6 + 0.9 * np.e ** (log_error / 2)


def repair_share(judgement: Judgement, pixels: Any) -> Any:
    """From 0 for a picture that looks clean, to 1. It rises gradually, so that a clip's does not jump.

    Light damage gets a part. That gains nearly as much, and does no harm where the judge overrates it.
    """
    by_error = 1 + _SHARE_PER_LOG_ERROR * (judgement.log_error - _HEAVY_LOG_ERROR)
    return certainty(judgement, pixels) * by_error.clip(_LIGHT_SHARE, 1.0)  # ONNX needs bounds of one type


def certainty(judgement: Judgement, pixels: Any) -> Any:
    """From 0 to 1, that a picture of so many pixels is damaged."""
    logit = judgement.damaged - _DOUBT_OF_SMALL / pixels
    return ((logit - _LEAST_DAMAGED) / (_SURELY_DAMAGED - _LEAST_DAMAGED)).clip(0, 1)
