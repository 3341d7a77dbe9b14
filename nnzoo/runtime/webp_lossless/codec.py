"""Lossless pixels: libwebp's lossless files, a tile each, and a cheap guess at when they are the smaller."""

import hashlib
import io
from typing import Any

import numpy as np
from PIL import Image

from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.media.arrays import from_pil, to_pil
from nnzoo.media.images.files import PARSING_ERRORS, open_bytes
from nnzoo.runtime.interfaces import ArrayCodec, check_options
from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.layers.tiles import windows
from nnzoo.support.arrays import UInt8Array

LOSSLESS = "lossless"

_TILE = 4096  # WebP holds at most 16,383 pixels a side, and its coder needs many times a tile's memory
_MOST_SEARCHED_PIXELS = 1 << 19  # for libwebp's slowest method, which takes 4 s a megapixel
_SAMPLED_PATCHES = 4  # along each side of the picture
_PATCH_HEIGHT = 8
_PATCH_WIDTH = 64


class LosslessCodec(ArrayCodec):
    """It has no weights, and no quality."""

    architecture = LOSSLESS
    fingerprint = hashlib.sha256(LOSSLESS.encode()).digest()[:8]
    options = ()

    def compress(self, pixels: UInt8Array, quality: float | None = None, **options: Any) -> bytes:
        check_options(self.architecture, options, self.options)
        return payload_of(pixels)

    def decompress(self, payload: bytes, shape: tuple[int, int, int]) -> UInt8Array:
        cursor, pixels = Cursor(payload), np.empty(shape, np.uint8)
        for window in windows(*shape[1:], _TILE):
            tile = pixels[:, *window]
            file = cursor.take(cursor.varint("a tile's length"))
            try:
                image = open_bytes(file, "WEBP")
                if image.size != tile.shape[:0:-1]:
                    raise invalid("a tile has the wrong size")
                tile[:] = from_pil(image)[: len(tile)]
            except (OSError, EOFError, Image.DecompressionBombError, *PARSING_ERRORS) as error:
                raise invalid("a tile does not decode") from error
        if cursor.rest():
            raise invalid("bytes follow its last tile")
        return pixels


def payload_of(pixels: UInt8Array, is_thorough: bool = False) -> bytes:
    """Of a `LosslessCodec`. `is_thorough` also tries libwebp's slow search, which gains a per cent or two."""
    tiles = [pixels[:, *window] for window in windows(pixels.shape[1], pixels.shape[2], _TILE)]
    files = parallel_map(_smallest_webp if is_thorough else _webp, tiles)
    return b"".join(varints(len(file)) + file for file in files)


def may_be_smaller(pixels: UInt8Array, size: int) -> bool:
    """Whether the lossless payload might take under `size` bytes, judged from a few thousand pixels.

    A sample misses the repeats of a whole screen, so the flatter it is, the more it is given the benefit.
    """
    rows, columns = (
        np.unique(
            (np.linspace(0, side, 2 * _SAMPLED_PATCHES + 1)[1::2, None] + np.arange(patch) - patch // 2)
            .clip(0, side - 1)
            .astype(int)
        )
        for side, patch in zip(pixels.shape[1:], (_PATCH_HEIGHT, _PATCH_WIDTH), strict=True)
    )
    sample = pixels[:, rows[:, None], columns]
    # An even slope counts as flat.
    flat_share = (np.diff(np.diff(sample, axis=1, prepend=0), axis=2, prepend=0) == 0).all(0).mean()
    estimate = len(_webp(sample, method=1, quality=0)) * pixels[0].size / sample[0].size
    return bool(estimate < size * (1.2 + 12 * flat_share**3))


def _smallest_webp(pixels: UInt8Array) -> bytes:
    method = 6 if pixels[0].size <= _MOST_SEARCHED_PIXELS else 5
    return min(_webp(pixels), _webp(pixels, method, quality=100), key=len)


def _webp(pixels: UInt8Array, method: int = 4, quality: int = 75) -> bytes:
    """In lossless WebP, `quality` is the effort."""
    file = io.BytesIO()
    to_pil(pixels).save(file, "WEBP", lossless=True, method=method, quality=quality)
    return file.getvalue()
