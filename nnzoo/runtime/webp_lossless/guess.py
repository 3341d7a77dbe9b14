"""Whether libwebp may beat a codec that predicts each sample. That takes repeats, or few colours."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.runtime.webp_lossless.codec import may_be_smaller

_SMALL_PIXELS = 1 << 15  # for which libwebp takes too little time to guess
_WINDOW_PIXELS = 1 << 20  # how far back libwebp looks
_RUN_DOUBLINGS = 4  # a run has 2⁴ pixels
# Drawn screens that libwebp wins have over twice this share of repeated runs.
_REPEATED_SHARE = 0.25
_FEW_COLOURS = 2048  # which its cache of colours holds
_MIXER = np.uint32(0x9E3779B1)


def may_beat_prediction(planes: NDArray[Any], size: int) -> bool:
    """For 8-bit [C, H, W], of which a predictive codec has made `size` bytes. In doubt it is true."""
    _, height, width = planes.shape
    if height * width <= _SMALL_PIXELS or width < 1 << _RUN_DOUBLINGS or planes.dtype == bool:
        return True
    if 8 * size < height * width:  # as a drawn gradient has, whose steps repeat and whose pixels do not
        return True
    rows = max(_WINDOW_PIXELS // width, 1)
    is_colour = len(planes) >= 3
    for top in range(0, height, rows):
        colours = _packed(planes[:, top : top + rows])
        if _repeated_share(colours) > _REPEATED_SHARE or (is_colour and _distinct(colours) <= _FEW_COLOURS):
            return True
    return may_be_smaller(planes[: 3 if is_colour else 1], size)


def _packed(planes: NDArray[np.uint8]) -> NDArray[np.uint32]:
    """[H, W]: a number for each pixel."""
    colours = planes[0].astype(np.uint32)
    for plane in planes[1:]:
        colours = colours << 8 | plane
    return colours


def _repeated_share(colours: NDArray[np.uint32]) -> float:
    """Of the runs of pixels along a row, by their hashes."""
    hashes = colours
    for doubling in range(_RUN_DOUBLINGS):
        mixed = hashes * _MIXER
        hashes = (mixed ^ mixed >> 15)[:, : -(1 << doubling)] + hashes[:, 1 << doubling :]
    return 1 - _distinct(hashes) / hashes.size


def _distinct(numbers: NDArray[np.uint32]) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(numbers, axis=None))))
