"""An array of integers to the pieces of a payload and back, as docs/formats.md lays out."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.runtime.kernels.parallel import parallel_stream
from nnzoo.runtime.tiny_lossless.levels import Levels, levels_by_band, table_count
from nnzoo.runtime.tiny_lossless.segments import Networks, SegmentCoder
from nnzoo.runtime.tiny_lossless.volumes import Grid, Segment, Volume
from nnzoo.support.errors import UsageError, check_range

MOST_ERROR = 65535

_MOST_THREADS = 6  # each takes up to 55 MB, and all must stay within 500


class TinyLosslessCodec(ArraySampleCodec):
    def __init__(self, networks: Networks) -> None:
        self._networks = networks

    def compress(self, samples: NDArray[Any], max_error: int = 0) -> Iterator[bytes]:
        _check_array(samples)
        check_range("max_error", max_error, 0, MOST_ERROR, whole=True)
        return self._pieces(Volume(samples), int(max_error))

    def decompress(self, pieces: Iterable[bytes], into: NDArray[Any]) -> None:
        _check_array(into)
        pieces, volume = iter(pieces), Volume(into)
        cursor = Cursor(next(pieces, b""))
        max_error, grid = _read_max_error(cursor), Grid.read(cursor, volume.shape)
        tables = [Levels.read(cursor, volume.dtype, max_error) for _ in range(table_count(volume))]
        if cursor.rest():
            raise invalid("bytes follow its tables of levels")

        def decode(pair: tuple[Segment | None, bytes | None]) -> None:
            segment, piece = pair
            if segment is None or piece is None:
                raise invalid("it has the wrong number of segments")
            SegmentCoder(self._networks, volume, tables, segment).decode(piece)

        for _ in parallel_stream(decode, itertools.zip_longest(grid.segments(), pieces), _MOST_THREADS):
            pass

    def max_error_of(self, first_piece: bytes) -> int:
        return _read_max_error(Cursor(first_piece))

    def without_learning(self) -> "TinyLosslessCodec":
        """One whose networks stay as they were trained, to compare with the form that trains."""
        return TinyLosslessCodec(self._networks._replace(learns=False))

    def _pieces(self, volume: Volume, max_error: int) -> Iterator[bytes]:
        grid, tables = Grid.planned(volume.shape), levels_by_band(volume, max_error)
        least = np.iinfo(volume.dtype).min
        yield varints(max_error) + grid.packed() + b"".join(each.packed(least) for each in tables)

        def encode(segment: Segment) -> bytes:
            return SegmentCoder(self._networks, volume, tables, segment).encode()

        yield from parallel_stream(encode, grid.segments(), _MOST_THREADS)


def _read_max_error(cursor: Cursor) -> int:
    return cursor.varint("the bound on its error", 0, MOST_ERROR)


def _check_array(array: NDArray[Any]) -> None:
    if array.dtype.kind not in "iu" or array.itemsize > 2 or array.ndim < 2 or not array.size:
        raise UsageError(
            "tiny_lossless takes integers [..., H, W] of 8 or 16 bits, "
            f"not {array.dtype} {list(array.shape)}. For other shapes, call nnzoo.compress_array."
        )
