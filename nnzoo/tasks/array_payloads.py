"""An array as the payloads of a codec of samples, with a chunk for each piece. It is never copied."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.array_chunk import ArrayHeader
from nnzoo.bitstream.container import FIRST_PIECE, NEXT_PIECE, ChunkReader, ChunkWriter
from nnzoo.bitstream.fields import invalid
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.runtime.interfaces import ArraySampleCodec

# A codec is slow on a thin plane. So the longest axis of such an array is folded into planes.
_THIN_SIDE = 8
_LONG_AXIS = 512
_WIDEST_FOLD = 512


def header_of(array: StoredArray, may_fold: bool = True) -> ArrayHeader:
    _, height, width = array.page_shape
    longest = max(array.samples.shape, default=0)
    is_folded = may_fold and min(height, width) < _THIN_SIDE and longest >= _LONG_AXIS
    # A power of two leaves no end of a chunk's usual length.
    fold_width = min(2 << longest.bit_length() // 2, _WIDEST_FOLD) if is_folded else 0
    samples = array.samples
    return ArrayHeader(
        samples.dtype, samples.shape, array.band_axis, array.alpha_bands, array.bits, fold_width
    )


def write_payloads(
    writer: ChunkWriter, codec: ArraySampleCodec, array: StoredArray, fold_width: int, max_error: int
) -> None:
    """Alpha stays exact."""
    for part, is_alpha in _parts(array, fold_width):
        for index, piece in enumerate(codec.compress(part, 0 if is_alpha else max_error)):
            writer.write(NEXT_PIECE if index else FIRST_PIECE, piece)


def read_payloads(reader: ChunkReader, codec: ArraySampleCodec, into: StoredArray, fold_width: int) -> int:
    """Fills the array, and returns the bound on its error."""
    max_error = 0
    for part, _ in _parts(into, fold_width):
        first = reader.take(FIRST_PIECE)
        max_error = max(max_error, codec.max_error_of(first))
        codec.decompress(chain([first], reader.take_all(NEXT_PIECE)), part)
        if reader.next_tag() == NEXT_PIECE:
            raise invalid("pieces follow its last sample")
        if into.bits or into.samples.dtype == bool:  # an error within the bound may pass the largest value
            np.minimum(part, (1 << max(into.bits, 1)) - 1, out=part)
    return max_error


def _parts(array: StoredArray, fold_width: int) -> Iterator[tuple[NDArray[Any], bool]]:
    """Views [..., bands, H, W] that cover it, a payload each, and whether they are alpha."""
    if array.samples.size == 0:
        return
    planes = array.planes.view(np.uint8) if array.samples.dtype == bool else array.planes
    colours = planes.shape[-3] - array.alpha_bands
    for bands, is_alpha in ((planes[..., :colours, :, :], False), (planes[..., colours:, :, :], True)):
        for part in _folded(bands, fold_width) if fold_width else [bands]:
            if part.size:
                yield part, is_alpha


def _folded(planes: NDArray[Any], width: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each line along the longest axis as a band of this `width`, and then the ends, which fill no row."""
    lines = np.moveaxis(planes, int(np.argmax(planes.shape)), -1)
    rows = lines.shape[-1] // width
    return lines[..., : rows * width].reshape(*lines.shape[:-1], rows, width), lines[..., rows * width :]
