"""Pictures as arrays [C, H, W]: to and from Pillow, orientation, padding, and JPEG's constants."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from nnzoo.support.arrays import Float32Array, UInt8Array
from nnzoo.support.errors import UsageError

# Full-range BT.601, as in JPEG.
RGB_TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
YCBCR_TO_RGB = np.linalg.inv(RGB_TO_YCBCR)

_PIXELS_AT_ONCE = 1 << 24  # so that a large picture is not held three times
_MODES = {2: "LA", 3: "RGB", 4: "RGBA"}
# For each EXIF orientation: the axes that are flipped, after a transposition from 5 on.
_FLIPS = {2: (-1,), 3: (-2, -1), 4: (-2,), 5: (), 6: (-1,), 7: (-2, -1), 8: (-2,)}


def from_pil(image: Image.Image) -> UInt8Array:
    """[bands, H, W]. Pillow separates the bands several times as fast as numpy would."""
    pixels = np.empty((len(image.getbands()), image.height, image.width), np.uint8)
    rows = max(1, _PIXELS_AT_ONCE // max(1, image.width))
    for top in range(0, image.height, rows):
        strip = (
            image
            if rows >= image.height
            else image.crop((0, top, image.width, min(top + rows, image.height)))
        )
        for plane, band in zip(pixels, strip.split(), strict=True):
            plane[top : top + rows] = np.asarray(band)
    return pixels


def to_pil(pixels: UInt8Array | Sequence[UInt8Array]) -> Image.Image:
    """Of uint8 [C, H, W]: grey or RGB, with alpha last if C is 2 or 4."""
    bands = [Image.fromarray(plane) for plane in pixels]
    return bands[0].copy() if len(bands) == 1 else Image.merge(_MODES[len(bands)], bands)


def to_grey(pixels: UInt8Array) -> UInt8Array:
    """uint8 [1 or 3, H, W] -> [1, H, W]: full-range BT.601 luma, as Pillow's mode L."""
    return pixels if len(pixels) == 1 else from_pil(to_pil(pixels).convert("L"))


def image_batch(images: NDArray) -> UInt8Array:
    """uint8 [N, 1 or 3, H, W], from 2 to 4 dimensions that are uint8 or run from 0 to 1, or a UsageError."""
    batch = images[(None,) * (4 - images.ndim)]
    if not 2 <= images.ndim <= 4 or batch.shape[1] not in (1, 3) or batch.size == 0:
        raise UsageError(
            f"an image tensor is [H, W], [C, H, W] or [N, C, H, W], with C 1 or 3, not {list(images.shape)}"
        )
    if batch.dtype == np.uint8:
        return batch
    if batch.dtype.kind != "f" or not ((batch > -0.5) & (batch < 1.5)).all():
        raise UsageError(
            "an image tensor is uint8, or floating point with values from 0 to 1. Leave out any Normalize."
        )
    return np.rint(batch * 255).clip(0, 255).astype(np.uint8)


def single_image(image: NDArray) -> UInt8Array:
    """uint8 [1 or 3, H, W], from one image in any form that `image_batch` takes."""
    batch = image_batch(image)
    if len(batch) > 1:
        raise UsageError(f"this takes one image, and not a batch of {len(batch)}. Give each in turn.")
    return batch[0]


def reorient(pixels: NDArray, orientation: int, back: bool = False) -> NDArray:
    """From the way a file with this EXIF orientation stores [..., H, W] to upright, or `back` again."""
    if orientation not in _FLIPS:
        return pixels
    if orientation < 5:
        return np.flip(pixels, _FLIPS[orientation]).copy()
    turned = np.flip(pixels, _FLIPS[orientation]).mT if back else np.flip(pixels.mT, _FLIPS[orientation])
    return turned.copy()


def grid_size(height: int, width: int, block: int) -> tuple[int, int]:
    """The rows and columns of blocks that cover a picture."""
    return (height + block - 1) // block, (width + block - 1) // block


def pad_to_grid(pixels: NDArray, block: int, shift: tuple[int, int] = (0, 0)) -> NDArray:
    """Repeat the border of [C, H, W]: by `shift` at the top and left, then up to whole blocks."""
    widths = [
        (before, -(side + before) % block) for side, before in zip(pixels.shape[1:], shift, strict=True)
    ]
    return np.pad(pixels, [(0, 0), *widths], "edge") if np.any(widths) else pixels


def dct_matrix(size: int) -> Float32Array:
    """The orthonormal DCT-II [size, size]: row k is frequency k."""
    index = np.arange(size)
    rows = np.cos(np.pi / size * index[:, None] * (index + 0.5))
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
