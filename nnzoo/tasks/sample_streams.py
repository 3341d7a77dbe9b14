"""The stream of a codec of samples, which is written and read a piece at a time."""

import math
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from nnzoo.bitstream.array_chunk import ArrayHeader, pack_arrays, unpack_arrays
from nnzoo.bitstream.container import ARRAYS, PADDING, STRUCTURE, ChunkReader, ChunkWriter, Header, Kind
from nnzoo.bitstream.fields import invalid
from nnzoo.bitstream.metadata_chunks import pack_metadata, unpack_metadata
from nnzoo.bitstream.name_chunk import NAME, OriginalName
from nnzoo.bitstream.structure_chunk import pack_structure, unpack_structure_chunk
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.runtime.webp_lossless.samples import WebpSampleCodec
from nnzoo.support.errors import check_range
from nnzoo.support.limits import check_array_size, least_file_bytes
from nnzoo.tasks.array_payloads import header_of, read_payloads, write_payloads
from nnzoo.tasks.models import ModelLike, handle_of, open_for_stream, open_sample_codec
from nnzoo.tasks.no_data import read_exact_samples, write_exact_samples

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
    is_libwebp = isinstance(codec, WebpSampleCodec)
    if image.structure and not (max_error or is_libwebp):  # a file often calls its fourth band alpha
        image = replace(image, arrays=[replace(array, alpha_bands=0) for array in image.arrays])
    headers = [header_of(array, may_fold=not is_libwebp) for array in image.arrays]
    check_array_size(_pixels_in(headers), image.label)
    writer = ChunkWriter(file, Header(Kind.IMAGE, *headers[0].page_shape, codec.fingerprint))
    chunks = {ARRAYS: pack_arrays(headers)} | ({STRUCTURE: pack_structure(image)} if image.structure else {})
    for chunk in (chunks | pack_metadata(image.metadata) | ({NAME: name.pack()} if name else {})).items():
        writer.write(*chunk)
    for array, header in zip(image.arrays, headers, strict=True):
        bound = 0 if array.is_kept_exact else max_error
        write_payloads(writer, codec, array, header.fold_width, bound)
        if bound and array.no_data is not None:
            write_exact_samples(writer, array.samples, array.no_data, bound)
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
    blank = _blank_image(reader, headers)
    codec = _decoder_of(reader.header.fingerprint, model)
    arrays, max_error = [], 0
    for array, header in zip(blank.arrays, headers, strict=True):
        arrays.append(filled := replace(array, samples=np.empty(header.shape, header.dtype)))
        max_error = max(max_error, read_payloads(reader, codec, filled, header.fold_width))
        read_exact_samples(reader, filled.samples)
    reader.finish()
    return DecodedSamples(replace(blank, arrays=arrays), max_error)


def describe_sample_stream(reader: ChunkReader) -> StoredImage:
    """As `read_sample_stream`, but nothing is decoded. Its arrays are zero, and take no memory."""
    return _blank_image(reader, unpack_arrays(reader.take(ARRAYS), reader.header.shape))


def _blank_image(reader: ChunkReader, headers: list[ArrayHeader]) -> StoredImage:
    arrays = [
        StoredArray(
            np.broadcast_to(np.zeros((), each.dtype), each.shape), each.band_axis, each.alpha_bands, each.bits
        )
        for each in headers
    ]
    has_structure = reader.next_tag() == STRUCTURE
    if len(arrays) > 1 and not has_structure:
        raise invalid("it has several arrays, and no file for them")
    structure = unpack_structure_chunk(reader.take(STRUCTURE), arrays) if has_structure else None
    return StoredImage(arrays, structure, unpack_metadata(reader.take_optional()), label="the stream")


def _decoder_of(fingerprint: bytes, model: ModelLike | None) -> ArraySampleCodec:
    if fingerprint == WebpSampleCodec.fingerprint:
        return WebpSampleCodec()
    # A folder may hold streams of several kinds, and a program may name any model for a lossless one.
    handle = None if model is None else handle_of(model)
    is_wanted = handle and handle.is_sample_codec and not isinstance(handle.opened, WebpSampleCodec)
    return open_for_stream(fingerprint, handle if is_wanted else None, open_sample_codec)


def _pixels_in(headers: list[ArrayHeader]) -> int:
    """As the size limit counts them: one for every three bands."""
    return sum(each.size // each.page_shape[0] * math.ceil(each.page_shape[0] / 3) for each in headers)
