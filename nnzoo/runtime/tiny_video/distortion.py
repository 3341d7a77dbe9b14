"""How far a decoded frame is from its source, measured on the padded planes."""

import numpy as np

from nnzoo.metrics.quality import psnr_of_mse
from nnzoo.metrics.video import weighted_psnr
from nnzoo.runtime.kernels.lanes import spread, total
from nnzoo.runtime.kernels.short_lanes import SHORTS, pair_sums, take
from nnzoo.runtime.tiny_video.planes import EXTRA_BITS, MARGIN, Planes, picture_shapes
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Int16Array, Int64Array
from nnzoo.support.jit import kernel


def frame_psnr(source: Planes, decoded: Planes, height: int, width: int, bits: int) -> float:
    """As `metrics.video.frame_psnr` gives it for the two pictures, once they are cropped."""
    dropped, psnrs = EXTRA_BITS if bits == 8 else 0, []
    for one, other, shape in zip(source, decoded, picture_shapes(height, width, len(source)), strict=True):
        errors = root_errors(one, other, *shape, dropped)
        psnrs.append(psnr_of_mse(int(errors.sum()) / (shape[0] * shape[1]), 2**bits - 1))
    return weighted_psnr(psnrs)


def root_errors(
    one: Int16Array, other: Int16Array, height: int, width: int, dropped_bits: int = 0
) -> Int64Array:
    """The squared differences in each root block of a picture so large, with its low bits rounded off."""
    sums = np.zeros((-(-height // ROOT), -(-width // ROOT)), np.int64)
    _add_errors(one, other, height, width, dropped_bits, sums)
    return sums


@kernel
def _add_errors(
    one: Int16Array, other: Int16Array, height: int, width: int, shift: int, sums: Int64Array
) -> None:
    half, whole = 1 << shift >> 1, width - width % SHORTS
    for top in range(0, height, ROOT):
        rows = range(MARGIN + top, MARGIN + min(top + ROOT, height))
        for left in range(0, whole, SHORTS):
            energy = spread(0)
            for y in rows:
                at = y * one.shape[1] + MARGIN + left
                error = (take(one, at) + half >> shift) - (take(other, at) + half >> shift)
                energy += pair_sums(error, error)
            sums[top // ROOT, left // ROOT] += total(energy)
        for x in range(MARGIN + whole, MARGIN + width):
            for y in rows:
                difference = (one[y, x] + half >> shift) - (other[y, x] + half >> shift)
                sums[top // ROOT, -1] += difference * difference
