"""The quality of a frame that is held as planes."""

from collections.abc import Sequence

import numpy as np

from nnzoo.metrics.quality import psnr_of_mse
from nnzoo.support.arrays import UInt8Array

_WEIGHTS = {1: (1,), 3: (6 / 8, 1 / 8, 1 / 8)}


def plane_psnrs(original: Sequence[UInt8Array], result: Sequence[UInt8Array]) -> list[float]:
    errors = (np.subtract(one, other, dtype=np.int32) for one, other in zip(original, result, strict=True))
    return [psnr_of_mse(float(np.square(each).mean())) for each in errors]


def frame_psnr(original: Sequence[UInt8Array], result: Sequence[UInt8Array]) -> float:
    """(6 Y + U + V) / 8, in dB; or that of the only plane."""
    return float(np.dot(_WEIGHTS[len(original)], plane_psnrs(original, result)))
