"""Any array as pages of bands, and its division into segments that threads can take in any order."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import Cursor, invalid, varints

Shape = tuple[int, int, int, int]  # pages, bands, rows and columns

_MOST_SAMPLES = 3 << 20  # of a segment. This and the next two bound a thread's memory
_MOST_PIXELS = 1 << 20
_MOST_COLUMNS = 1024
_MOST_PLANES = 4096  # each takes time and memory, however small it is
_BANDS_TOGETHER = 48  # for which a segment leaves room, if there are so many
_PLANES_TOGETHER = 12  # the same, for pages and bands
_LEAST_SPLIT = 1 << 18  # samples, from which there are two segments. Each must adapt to the picture afresh
_COLOUR_BANDS = (3, 4)  # of which the second, green, is coded first


class Segment(NamedTuple):
    pages: range
    bands: range
    rows: range
    columns: range

    @property
    def size(self) -> int:
        return math.prod(map(len, self))

    def planes(self) -> Iterator[tuple[int, int]]:
        """The page and the band of each, in the order in which they are coded."""
        return itertools.product(self.pages, self.bands)


class Volume:
    """A view of an array [..., H, W]. Its axes of length 1 before H do not count as the axis of bands."""

    def __init__(self, array: NDArray[Any]) -> None:
        squeezed = array.squeeze(tuple(axis for axis, side in enumerate(array.shape[:-2]) if side == 1))
        self.samples = squeezed[(None,) * max(0, 4 - squeezed.ndim)]  # [pages..., bands, H, W]
        self.dtype = array.dtype
        *pages, bands, height, width = self.samples.shape
        self.shape: Shape = math.prod(pages), bands, height, width

    def band(self, band: int) -> NDArray[Any]:
        """[pages..., H, W]. Bands count in the order in which they are coded."""
        if self.shape[1] in _COLOUR_BANDS and band < 2:
            band = 1 - band
        return self.samples[..., band, :, :]

    def plane(self, page: int, band: int, segment: Segment | None = None) -> NDArray[Any]:
        """All of it, or its part in a segment."""
        plane = self.band(band)[np.unravel_index(page, self.samples.shape[:-3])]
        if segment is None:
            return plane
        return plane[segment.rows.start : segment.rows.stop, segment.columns.start : segment.columns.stop]


class Grid(NamedTuple):
    """Each axis of `shape` is cut into so many `parts`, as evenly as can be."""

    shape: Shape
    parts: Shape

    @classmethod
    def planned(cls, shape: Shape) -> "Grid":
        """It depends on the shape alone, and not on the threads."""
        pages, bands, height, width = shape
        together = max(min(bands, _BANDS_TOGETHER), min(pages * bands, _PLANES_TOGETHER))
        pixels = min(_MOST_PIXELS, _MOST_SAMPLES // together)
        across = _parts(width, min(_MOST_COLUMNS, max(2 * math.isqrt(pixels), pixels // height)))
        columns = _parts(width, across)
        down = _parts(height, pixels // columns)
        planes = min(_MOST_SAMPLES // (columns * _parts(height, down)), _MOST_PLANES)
        by_band = _parts(bands, planes)
        by_page = _parts(pages, planes // _parts(bands, by_band))
        count = by_page * by_band * down * across
        if count in (1, 3, 5) and math.prod(shape) >= _LEAST_SPLIT and down < height:
            down += 1  # so that two cores share it evenly
        return cls(shape, (by_page, by_band, down, across))

    @classmethod
    def read(cls, cursor: Cursor, shape: Shape) -> "Grid":
        """Raises StreamError."""
        parts = [cursor.varint("the number of its segments", 1, side) for side in shape]
        pages, bands, rows, columns = (_parts(side, count) for side, count in zip(shape, parts, strict=True))
        planes, pixels = pages * bands, rows * columns
        is_plane_too_large = columns > _MOST_COLUMNS or pixels > _MOST_PIXELS
        if is_plane_too_large or planes > _MOST_PLANES or planes * pixels > _MOST_SAMPLES:
            raise invalid("a segment is too large")
        return cls(shape, tuple(parts))  # type: ignore[arg-type]

    def packed(self) -> bytes:
        return varints(*self.parts)

    def segments(self) -> Iterator[Segment]:
        for number in range(math.prod(self.parts)):
            places = map(int, np.unravel_index(number, self.parts))
            yield Segment(*map(_part, places, self.shape, self.parts))


def _part(number: int, side: int, count: int) -> range:
    return range(side * number // count, side * (number + 1) // count)


def _parts(whole: int, part: int) -> int:
    return -(-whole // part)
