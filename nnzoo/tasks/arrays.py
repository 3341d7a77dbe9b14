"""Arrays of integers to .nnz streams and back, exactly or within a bound."""

import io
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nnzoo.bitstream.container import StreamLike, open_stream, path_or_bytes
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray, check_integers
from nnzoo.support.errors import UsageError
from nnzoo.tasks.models import ModelLike, open_sample_codec
from nnzoo.tasks.sample_streams import (
    DEFAULT_SAMPLE_CODEC,
    checked_max_error,
    read_sample_stream,
    write_sample_stream,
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
    max_error, image = checked_max_error(max_error), stored_image_of(array)
    file = io.BytesIO()
    write_sample_stream(
        file, image, open_sample_codec(DEFAULT_SAMPLE_CODEC if model is None else model), max_error
    )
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
    from nnzoo.tasks.compressing import decompress

    picture = decompress(data, model)
    if picture.alpha_array is not None:
        picture = picture.replace(pixels=np.concatenate([picture.array, picture.alpha_array]))
    return picture.samples


def stored_image_of(array: ArrayLike) -> StoredImage:
    """Raises UsageError for one that cannot be coded whole."""
    if isinstance(array, np.ma.MaskedArray):
        raise UsageError(
            "the array is masked, and a stream holds no mask. "
            "Give array.filled(VALUE), or compress array.data and array.mask each by itself."
        )
    try:
        samples = np.asarray(array)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UsageError(f"this {type(array).__name__} is no array ({error}). Give a numpy array.") from error
    if samples.dtype.kind in "OSU" and not isinstance(array, np.ndarray):
        raise UsageError(
            f"give a numpy array, not {type(array).__name__}. nnzoo.compress takes a file's path."
        )
    check_integers(samples.dtype, "the array")
    return StoredImage([StoredArray.guessed(samples)], label="the array")
