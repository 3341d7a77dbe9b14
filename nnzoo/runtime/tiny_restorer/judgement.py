"""What the judge says of a picture, and what follows from it. The functions take arrays and tensors alike."""

from typing import Any, NamedTuple

import numpy as np

from nnzoo.support.arrays import Float32Array

_LEAST_DAMAGED = 3.0  # the logit below which a picture is left alone
_SURELY_DAMAGED = 6.0  # and from which it gets the whole repair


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


def repair_share(judgement: Judgement) -> Any:
    """From 0 for a picture that looks clean, to 1. It rises gradually, so that a clip's does not jump."""
    return ((judgement.damaged - _LEAST_DAMAGED) / (_SURELY_DAMAGED - _LEAST_DAMAGED)).clip(0, 1)
