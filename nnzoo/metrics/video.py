"""The quality of a frame that is held as planes."""

from collections.abc import Sequence

import numpy as np

from nnzoo.metrics.quality import psnr_of_mse
from nnzoo.support.arrays import VideoPlane, bits_of

_WEIGHTS = {1: (1,), 3: (6 / 8, 1 / 8, 1 / 8)}


def plane_psnrs(original: Sequence[VideoPlane], result: Sequence[VideoPlane]) -> list[float]:
    """The peak is 255 for planes of 8 bits, and 1023 for those of 10. Both frames have one depth."""
    return [_psnr(one, other) for one, other in zip(original, result, strict=True)]


def frame_psnr(original: Sequence[VideoPlane], result: Sequence[VideoPlane]) -> float:
    """(6 Y + U + V) / 8, in dB; or that of the only plane."""
    return weighted_psnr(plane_psnrs(original, result))


def weighted_psnr(psnrs: Sequence[float]) -> float:
    """A frame's, from those of its planes."""
    return float(np.dot(_WEIGHTS[len(psnrs)], psnrs))


def _psnr(original: VideoPlane, result: VideoPlane) -> float:
    bits = bits_of(original)
    if bits_of(result) != bits:
        raise ValueError(f"a plane of {bits} bits cannot be scored against one of {bits_of(result)}")
    errors = np.subtract(original, result, dtype=np.int32)
    return psnr_of_mse(float(np.square(errors, out=errors).mean()), 2**bits - 1)
