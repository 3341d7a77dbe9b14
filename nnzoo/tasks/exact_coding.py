"""Which codec an image gets that is to be exact, or within a bound: a tiny_lossless, or libwebp."""

import io
import logging
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from nnzoo.media.images.png_structure import PngStructure
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_pictures import picture_of
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.runtime.webp_lossless.codec import LOSSLESS
from nnzoo.runtime.webp_lossless.guess import may_beat_prediction
from nnzoo.runtime.webp_lossless.samples import WebpSampleCodec
from nnzoo.support.errors import NnzooError
from nnzoo.support.limits import is_within_size
from nnzoo.tasks.codec_choice import libwebp_stream
from nnzoo.tasks.models import ModelLike, handle_of, open_sample_codec
from nnzoo.tasks.originals import Original, format_named_by
from nnzoo.tasks.sample_streams import DEFAULT_SAMPLE_CODEC, write_sample_stream

log = logging.getLogger(__name__)

_MOST_TRIED_PIXELS = 15_000_000  # of a TIFF or an array, since libwebp takes some 30 bytes for each


class ExactChoice(NamedTuple):
    """The codec that wrote a stream, that model as it was named, and the most by which a sample is off."""

    codec: ArraySampleCodec
    model: Any
    max_error: int


def write_exact_stream(
    file: BinaryIO, image: StoredImage, original: Original, model: ModelLike | None, max_error: int
) -> ExactChoice:
    """With `model`, or else with whichever of tiny-lossless and libwebp is smaller. `file` is empty."""
    handle = handle_of(DEFAULT_SAMPLE_CODEC if model is None else model)
    codec, libwebp = open_sample_codec(handle), ExactChoice(WebpSampleCodec(), LOSSLESS, 0)
    if image.losses:
        log.warning("%s: nnzoo cannot keep its %s", image.label, ", or its ".join(image.losses))
    if isinstance(codec, WebpSampleCodec):
        if not _fits_libwebp(image):
            raise NnzooError(
                f"{image.label}: libwebp holds only one page of 8-bit grey or RGB. Leave the model out."
            )
        file.write(_libwebp_stream(image, original))
        return libwebp
    if max_error and all(array.is_kept_exact for array in image.arrays):
        max_error = 0
        if image.structure:
            message = "%s: is kept exact, since it has a palette, a transparent colour or fewer than 8 bits"
            log.warning(message, image.label)
    write_sample_stream(file, image, codec, max_error, original.name)
    if model is None and _is_libwebp_worth_trying(image, original, file.tell()):
        stream = _libwebp_stream(image, original)
        if len(stream) <= file.tell():
            file.seek(0)
            file.truncate()
            file.write(stream)
            return libwebp
    return ExactChoice(codec, handle.given, max_error)


def _is_libwebp_worth_trying(image: StoredImage, original: Original, size: int) -> bool:
    array, name = image.arrays[0], original.name
    is_data = name is not None and (name.format or format_named_by(name.suffix)) in ("TIFF", "NPY")
    if not _fits_libwebp(image) or (is_data and array.pixel_count > _MOST_TRIED_PIXELS):
        return False
    return may_beat_prediction(array.planes, size)


def _fits_libwebp(image: StoredImage) -> bool:
    array = image.arrays[0]
    bands, height, width = array.page_shape
    is_picture = array.samples.size == bands * height * width and array.samples.dtype in (np.uint8, np.bool)
    has_mode = bands - array.alpha_bands in (1, 3) and array.alpha_bands < 2
    return len(image.arrays) == 1 and is_picture and has_mode and is_within_size(height, width)


def _libwebp_stream(image: StoredImage, original: Original) -> bytes:
    """That of a plain picture needs no word on its array, and is the smaller for it."""
    if image.is_plain:
        return libwebp_stream(picture_of(image), original)
    # The longer search pays for a PNG's palette and chunks, which the stream of its bare pixels would lack.
    codec = WebpSampleCodec(is_thorough=isinstance(image.structure, PngStructure))
    write_sample_stream(file := io.BytesIO(), image, codec, 0, original.name)
    return file.getvalue()
