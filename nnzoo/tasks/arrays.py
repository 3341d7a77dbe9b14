"""Arrays of integers to .nnz streams and back, exactly or within a bound."""

import io
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nnzoo.bitstream.container import StreamLike, open_stream, path_or_bytes
from nnzoo.media.images.stored_reading import stored_array
from nnzoo.tasks.compressing import decompress
from nnzoo.tasks.exact_coding import write_exact_stream
from nnzoo.tasks.models import ModelLike
from nnzoo.tasks.originals import Original
from nnzoo.tasks.sample_streams import (
    DEFAULT_SAMPLE_CODEC,
    checked_max_error,
    read_sample_stream,
)


def compress_array(array: ArrayLike, max_error: int = 0, model: ModelLike | None = None) -> bytes:
    """The bytes of an .nnz file that holds the array, with its shape and its type.

    Args:
        array: integers of 8 or 16 bits, or bool, with any number of axes. The last two are the rows and the
            columns, unless a short last one holds the bands, as in [H, W, 3].
        max_error: the most by which a sample may come back changed. Bool stays exact.
        model: a tiny_lossless, as `nnzoo.load` takes or returns it. The default is tiny-lossless.

    Raises:
        UsageError: an argument is wrong, as an array of floats is.
        NnzooError: the model cannot be read, or the array is past a size limit that was set.
    """
    max_error, image = checked_max_error(max_error), stored_array(array)
    file = io.BytesIO()
    write_exact_stream(file, image, Original(), DEFAULT_SAMPLE_CODEC if model is None else model, max_error)
    return file.getvalue()


def decompress_array(data: StreamLike, model: ModelLike | None = None) -> NDArray[Any]:
    """The array that a stream holds, in its shape and its type.

    That of a TIFF is its first series. That of another picture is [H, W] or [H, W, C], with any alpha last.

    Args:
        data: the stream's bytes in any buffer, its path, or the file, open in binary mode.
        model: the codec that wrote it. A pretrained one is found from the stream.

    Raises:
        StreamError: the stream is damaged, or needs other weights or a later release.
        UsageError: it is none of those, or holds a video.
        NnzooError: its file cannot be read, or its array is past the size limit.
    """
    with open_stream(data := path_or_bytes(data)) as reader:
        if reader.holds_samples:
            return read_sample_stream(reader, model).image.arrays[0].samples
    picture = decompress(data, model)
    if picture.alpha_array is not None:
        picture = picture.replace(pixels=np.concatenate([picture.array, picture.alpha_array]))
    return picture.samples
