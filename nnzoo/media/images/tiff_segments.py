"""A TIFF page's samples as its strips or tiles."""

import math
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PLANARCONFIG

from nnzoo.media.images.tiff_directories import LONG, SHORT, Directory, Tag

_STRIP_SAMPLES = 1 << 18
_MOST_TILE_SAMPLES = 1 << 24


def stored_shape(page: Directory) -> tuple[int, int, int, int]:
    """Its planes, their height and width, and the bands that are interleaved in each."""
    bands = page.number(Tag.BANDS, 1)
    planes, bands = (bands, 1) if page.number(Tag.PLANAR) == PLANARCONFIG.SEPARATE else (1, bands)
    return planes * page.number(Tag.DEPTH, 1), page.number(Tag.HEIGHT), page.number(Tag.WIDTH), bands


class PageCoding(NamedTuple):
    """How a page is cut into strips or tiles of `rows` and `columns`, and how those are coded."""

    shape: tuple[int, int, int, int]
    rows: int
    columns: int
    is_tiled: bool
    bits: int
    is_deflated: bool
    byte_order: str

    @classmethod
    def of(cls, page: Directory) -> "PageCoding":
        """It keeps its tiles, unless they are vast, or mostly padding."""
        shape = _, height, width, bands = stored_shape(page)
        rows, columns = page.number(Tag.TILE_HEIGHT), page.number(Tag.TILE_WIDTH)
        is_tiled = 0 < rows * columns * bands <= _MOST_TILE_SAMPLES and page.number(Tag.DEPTH, 1) == 1
        is_tiled = is_tiled and rows <= 8 * height and columns <= 8 * width
        if not is_tiled:
            rows, columns = min(max(_STRIP_SAMPLES // (width * bands), 1), height), width
        is_deflated = page.number(Tag.COMPRESSION, COMPRESSION.NONE) != COMPRESSION.NONE
        return cls(shape, rows, columns, is_tiled, page.number(Tag.BITS, 1), is_deflated, page.byte_order)

    @property
    def segment_count(self) -> int:
        planes, height, width, _ = self.shape
        return planes * math.ceil(height / self.rows) * math.ceil(width / self.columns)

    @property
    def most_bytes(self) -> int:
        return self.segment_count * self.rows * math.ceil(self.columns * self.shape[3] * self.bits / 8)

    @property
    def tables(self) -> tuple[Tag, Tag]:
        return (Tag.TILE_OFFSETS, Tag.TILE_SIZES) if self.is_tiled else (Tag.STRIP_OFFSETS, Tag.STRIP_SIZES)

    def describe(self, page: Directory) -> None:
        page.drop(Tag.STRIP_OFFSETS)
        page.set(Tag.COMPRESSION, SHORT, COMPRESSION.ADOBE_DEFLATE if self.is_deflated else COMPRESSION.NONE)
        if not self.is_tiled:
            page.drop(Tag.TILE_WIDTH, Tag.TILE_HEIGHT)
            page.set(Tag.ROWS_PER_STRIP, LONG, self.rows)

    def segments(self, samples: NDArray[Any]) -> Iterator[bytes]:
        for plane in samples:
            for top in range(0, self.shape[1], self.rows):
                for left in range(0, self.shape[2], self.columns):
                    part = plane[top : top + self.rows, left : left + self.columns]
                    if self.is_tiled:
                        part = np.pad(
                            part, [(0, self.rows - len(part)), (0, self.columns - part.shape[1]), (0, 0)]
                        )
                    yield zlib.compress(self._packed(part)) if self.is_deflated else self._packed(part)

    def _packed(self, part: NDArray[Any]) -> bytes:
        if self.bits == 8 * part.itemsize:
            return part.astype(part.dtype.newbyteorder(self.byte_order), copy=False).tobytes()  # type: ignore[arg-type]
        bits = np.unpackbits(part.astype(">u2")[..., None].view(np.uint8), axis=-1)[..., -self.bits :]
        return np.packbits(bits.reshape(len(part), -1), axis=1).tobytes()
