"""The PSNR of 8-bit pictures, as arrays or as tensors."""

import math

import numpy as np

from nnzoo.support.arrays import Pixels, as_array

PSNR_CEILING = 100.0  # identical pictures score this, so that averages and JSON stay finite
_SAMPLES_AT_ONCE = 1 << 16  # their squares fit a sum in uint32, and the cache


def psnr_of_mse(mse: float) -> float:
    """In dB, for a peak of 255."""
    return min(10 * math.log10(255**2 / mse), PSNR_CEILING) if mse > 0 else PSNR_CEILING


def mse(original: Pixels, result: Pixels) -> float:
    """Over all samples of two uint8 pictures, summed exactly. Raises ValueError if their shapes differ."""
    if tuple(original.shape) != tuple(result.shape):
        raise ValueError(f"shapes differ: {tuple(original.shape)} and {tuple(result.shape)}")
    first, second, total = as_array(original).ravel(), as_array(result).ravel(), 0
    for start in range(0, len(first), _SAMPLES_AT_ONCE):
        pair = first[start : start + _SAMPLES_AT_ONCE], second[start : start + _SAMPLES_AT_ONCE]
        total += int(
            np.square((np.maximum(*pair) - np.minimum(*pair)).astype(np.uint32)).sum(dtype=np.uint32)
        )
    return total / len(first)


def psnr(original: Pixels, result: Pixels, visible: np.ndarray | None = None) -> float:
    """In dB, of two uint8 pictures, over their `visible` pixels [H, W] or all. Identical ones score 100."""
    if visible is None:
        return psnr_of_mse(mse(original, result))
    if not visible.any():
        return PSNR_CEILING
    return psnr_of_mse(mse(as_array(original)[:, visible], as_array(result)[:, visible]))
