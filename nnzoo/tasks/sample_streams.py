"""The stream of a codec of samples, which is written and read a piece at a time."""

import math
from typing import BinaryIO, NamedTuple

import numpy as np

from nnzoo.bitstream.array_chunk import ArrayHeader, pack_arrays, unpack_arrays
from nnzoo.bitstream.container import ARRAYS, PADDING, ChunkReader, ChunkWriter, Header, Kind
from nnzoo.bitstream.metadata_chunks import pack_metadata, unpack_metadata
from nnzoo.bitstream.name_chunk import NAME, OriginalName
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.support.errors import check_range
from nnzoo.support.limits import check_array_size, least_file_bytes
from nnzoo.tasks.array_payloads import header_of, read_payloads, write_payloads
from nnzoo.tasks.models import ModelLike, open_for_stream, open_sample_codec

DEFAULT_SAMPLE_CODEC = "tiny-lossless"

_LARGEST_ERROR = 65535
_PADDING_AT_ONCE = 1 << 24


class DecodedSamples(NamedTuple):
    image: StoredImage
    max_error: int


def checked_max_error(max_error: object) -> int:
    """As a plain number. Raises UsageError unless it is a whole one that a sample's error can have."""
    number = max_error.item() if isinstance(max_error, np.integer) else max_error
    check_range("max_error", number, 0, _LARGEST_ERROR, whole=True)
    assert isinstance(number, int)
    return number


def write_sample_stream(
    file: BinaryIO,
    image: StoredImage,
    codec: ArraySampleCodec,
    max_error: int = 0,
    name: OriginalName | None = None,
) -> None:
    """Raises NnzooError if it is past a size limit that the user has set."""
    headers = [header_of(array) for array in image.arrays]
    check_array_size(_pixels_in(headers), image.label)
    writer = ChunkWriter(file, Header(Kind.IMAGE, *headers[0].page_shape, codec.fingerprint))
    chunks = {ARRAYS: pack_arrays(headers)} | pack_metadata(image.metadata)
    for chunk in (chunks | ({NAME: name.pack()} if name else {})).items():
        writer.write(*chunk)
    for array, header in zip(image.arrays, headers, strict=True):
        is_exact = array.is_indexed or array.samples.dtype == bool
        write_payloads(writer, codec, array, header.fold_width, 0 if is_exact else max_error)
    while (missing := least_file_bytes(_pixels_in(headers)) - writer.size) > 0:
        writer.write(PADDING, bytes(min(missing, _PADDING_AT_ONCE)))
    writer.finish()


def read_sample_stream(reader: ChunkReader, model: ModelLike | None) -> DecodedSamples:
    """`reader` has read only the header.

    Raises:
        StreamError: the stream is damaged, or needs other weights.
        NnzooError: it is past the size limit.
    """
    headers = unpack_arrays(reader.take(ARRAYS), reader.header.shape)
    check_array_size(_pixels_in(headers), "the stream", reader.size)
    metadata = unpack_metadata(reader.take_optional())
    codec = open_for_stream(reader.header.fingerprint, model, open_sample_codec)
    arrays, max_error = [], 0
    for header in headers:
        samples = np.empty(header.shape, header.dtype)
        arrays.append(StoredArray(samples, header.band_axis, header.alpha_bands, header.bits))
        max_error = max(max_error, read_payloads(reader, codec, arrays[-1], header.fold_width))
    for _ in reader.chunks(()):  # which checks all up to the end mark
        pass
    return DecodedSamples(StoredImage(arrays, metadata), max_error)


def _pixels_in(headers: list[ArrayHeader]) -> int:
    """As the size limit counts them: one for every three bands."""
    return sum(each.size // each.page_shape[0] * math.ceil(each.page_shape[0] / 3) for each in headers)
