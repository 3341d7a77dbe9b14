"""Pictures to .nnz streams and back."""

import io
import logging
from pathlib import Path
from typing import Any

from nnzoo.bitstream.alpha import unpack_alpha
from nnzoo.bitstream.container import (
    ALPHA,
    LAYOUT,
    PIXELS,
    ChunkReader,
    Kind,
    StreamLike,
    open_stream,
    path_or_bytes,
)
from nnzoo.bitstream.fields import invalid
from nnzoo.bitstream.layout_chunk import unpack_layout
from nnzoo.bitstream.metadata_chunks import METADATA_TAGS, unpack_metadata
from nnzoo.bitstream.picture_check import CHECK, ON_CPU, check_picture
from nnzoo.media.images import ImageLike, Picture, as_picture, image_size, warn_of_losses
from nnzoo.media.images.layout import Layout
from nnzoo.media.images.reading import read_image_bytes
from nnzoo.media.images.sample_files import check_layout_size
from nnzoo.media.images.samples import as_model_input
from nnzoo.media.images.stored_pictures import picture_of
from nnzoo.media.images.stored_reading import as_stored
from nnzoo.runtime.interfaces import ArrayCodec, check_options
from nnzoo.runtime.webp_lossless.codec import LosslessCodec
from nnzoo.support.errors import UsageError
from nnzoo.support.notices import warn_once
from nnzoo.support.targets import check_target
from nnzoo.tasks.codec_choice import (
    BLOCK_CODEC_OPTIONS,
    DEFAULT_CODEC,
    FORMER_DEFAULT_CODECS,
    Choice,
    Target,
    choose_codec,
    default_codec,
    jpeg_choice,
)
from nnzoo.tasks.exact_coding import write_exact_stream
from nnzoo.tasks.exact_settings import exact_bound
from nnzoo.tasks.jpeg_streams import DEFAULT_JPEG_CODEC, jpeg_picture
from nnzoo.tasks.models import ModelHandle, ModelLike, handle_of, open_codec, open_for_stream
from nnzoo.tasks.originals import Original, original_of
from nnzoo.tasks.pages import decode_pages
from nnzoo.tasks.sample_streams import read_sample_stream
from nnzoo.zoo.catalogue import name_of_fingerprint

log = logging.getLogger(__name__)

_USUAL_ARGUMENTS = (
    "model",
    *Target._fields,
    "lossless",
    "max_error",
    "tune",
    "preset",
    "post_filter",
    *BLOCK_CODEC_OPTIONS,
)


def compress(
    image: ImageLike | bytes,
    model: ModelLike | None = None,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    lossless: bool | None = None,
    max_error: int | None = None,
    tune: str | None = None,
    preset: str | None = None,
    **options: Any,
) -> bytes:
    """The bytes of an .nnz file, with the image's alpha and metadata.

    Give at most one of `quality`, `bpp`, `psnr`, `lossless=True` and `max_error`.

    Args:
        image: a path, a PIL image, a `Picture`, or a tensor [H, W] or [C, H, W], uint8 or from 0 to 1.
            `lossless`, `max_error` and a model of more bits or bands take every page and band of a file, an
            array or a tensor as it is.
            A JPEG may also be given as its bytes.
        model: a codec, as `nnzoo.load` takes or returns it. The default is tiny-codec-3, or autoencoder-8 if
            an option of the block codecs is given, or an earlier tiny codec if only that reaches the target.
            A tiny_jpeg takes only a JPEG. It implies `lossless`, and so does a tiny_lossless without
            `max_error`.
        quality: from 0 to 100.
        bpp: the bits per pixel within which the whole file stays.
        psnr: in dB, which the visible pixels reach. For a bank it is each block's target, and may be missed.
        lossless: keep every sample, with tiny-lossless, or with libwebp where that is smaller and no model is
            named. Of a JPEG that is given by its path or its bytes, keep the very file. By default, and with
            no model named, that file or the visible pixels are kept whenever that makes the smaller stream.
            False never does so.
        max_error: as `lossless`, but a sample may come back changed by up to so much.
        tune: what tiny-codec-3 or tiny-codec-2 spends its bits on: "visual" quality or "psnr". The default
            is "visual", unless `psnr` is given.
        preset: their encoder: "fast", "medium" or "slow". A slower one makes a smaller file.
        options: the tiny codecs and the post-filters take `post_filter`. The block codecs take `code_bits`,
            `mean_bits` and `entropy`.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the image cannot be read, or the target cannot be reached.
    """
    options |= {name: each for name, each in {"tune": tune, "preset": preset}.items() if each is not None}
    check_target(quality, bpp, psnr)
    model, original = None if model is None else handle_of(model), original_of(image)
    settings = Target(quality, bpp, psnr)._asdict() | options
    bound = exact_bound(
        model, lossless, max_error, [name for name, each in settings.items() if each is not None]
    )
    if bound is None:
        if not original.jpeg:  # so that the same picture gives the same stream from any file
            original = original._replace(name=None)
        return compress_as_chosen(image, model, original, lossless=lossless, **settings).stream
    if original.jpeg or (model and model.is_jpeg_codec):
        return kept_jpeg(original, model).stream
    write_exact_stream(file := io.BytesIO(), as_stored(image), original, model, bound)  # type: ignore[arg-type]
    return file.getvalue()


def arguments_of_compress(model: ModelLike | None) -> set[str]:
    """The names that `compress` knows: its own, the options of the zoo's codecs, and those of `model`."""
    has_options = model is not None and not (
        handle_of(model).is_jpeg_codec or handle_of(model).is_sample_codec
    )
    return {*_USUAL_ARGUMENTS, *(open_codec(model).options if model and has_options else ())}


def compress_as_chosen(
    image: ImageLike | bytes,
    model: ModelLike | None,
    original: Original | None = None,
    /,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    lossless: bool | None = None,
    **options: Any,
) -> Choice:
    """As `compress` where nothing asks for exactness, with the codec that wrote the stream.

    An image that is read has its `original`.
    """
    check_target(quality, bpp, psnr)
    target, model = Target(quality, bpp, psnr), None if model is None else handle_of(model)
    original = original or original_of(image)
    codec = open_codec(model or default_codec(options))
    check_options(codec.architecture, options, codec.options)  # before the image is read, which may take long
    given: Any = image
    if original.jpeg and isinstance(image, bytes | bytearray | memoryview):
        given = read_image_bytes(original.jpeg, Path("the data"))
    picture = as_model_input(given, codec.channels, codec.bits) if codec.keeps_samples else as_picture(given)
    choice = choose_codec(picture, original, model, target, lossless, options)
    if not choice.keeps_bytes:
        warn_of_losses(picture)
    return _noted(choice, original)


def kept_jpeg(original: Original, model: ModelHandle | None) -> Choice:
    """The stream of a JPEG's very bytes, which is within any bound, and smaller than one of its pixels."""
    if model and not model.is_jpeg_codec:
        message = "%s: is a JPEG, so %s keeps its very bytes, as it does for any other"
        warn_once(log, "jpeg among samples", message, original.label, DEFAULT_JPEG_CODEC)
        model = None
    if original.jpeg is None and isinstance(original.label, Path):
        image_size(original.label)  # which says why it cannot be read
    if original.jpeg is None:
        raise UsageError(
            f"{original.label}: is not a JPEG file, and this model codes only those. "
            "Give a JPEG's path, or leave the model out."
        )
    return _noted(jpeg_choice(original, model), original)


def decompress(stream: StreamLike, model: ModelLike | None = None) -> Picture:
    """The picture in an .nnz image. If that holds a JPEG, the picture's `save` can write the very file.

    Args:
        stream: its path, its bytes in any buffer, or the file, open in binary mode.
        model: the codec that wrote it. A pretrained one is found from the stream.

    Raises:
        StreamError: the stream is damaged, or needs other weights or a later release.
        UsageError: it is none of those, or holds a video.
        NnzooError: its file cannot be read, or its picture is past the size limit, or it holds a JPEG whose
            picture cannot be read. `nnzoo.decompress_jpeg` still gives that one's bytes.
    """
    with open_stream(stream := path_or_bytes(stream)) as reader:
        if reader.header.kind != Kind.IMAGE:
            raise UsageError("the stream holds a video, not an image. Use nnzoo.decompress_video.")
        if reader.holds_samples:
            image = read_sample_stream(reader, model).image
            return picture_of(image) if image.is_plain else picture_of(image).with_stored(image)
        if not reader.holds_jpeg:
            return _read_picture(reader, model)
    return jpeg_picture(stream, model)


def pixel_payload(stream: bytes) -> bytes:
    """What the codec wrote, without the container."""
    with open_stream(stream) as reader:
        return dict(reader.chunks((PIXELS, ALPHA, LAYOUT)))[PIXELS]


def _noted(choice: Choice, original: Original) -> Choice:
    if choice.note:
        log.warning("%s: %s, so it is only stored. It still comes back exactly", original.label, choice.note)
    return choice


def _read_picture(reader: ChunkReader, model: ModelLike | None) -> Picture:
    header = reader.header
    chunks = dict(reader.chunks((PIXELS, CHECK, ALPHA, LAYOUT, *METADATA_TAGS)))
    if PIXELS not in chunks:
        raise invalid("it has no pixels")
    codec = _decoder_of(header.fingerprint, model)
    alpha = unpack_alpha(chunks[ALPHA], header.height, header.width) if ALPHA in chunks else None
    layout = unpack_layout(chunks[LAYOUT], header.shape) if LAYOUT in chunks else None
    check_layout_size(layout or Layout("SYX", header.shape, "uint8"), "the stream")
    shape = (layout.page_count, *header.shape) if layout and layout.page_count > 1 else header.shape
    samples = decode_pages(codec, chunks[PIXELS], shape)
    if CHECK in chunks:
        check_picture(chunks[CHECK], samples, codec.check_tolerance or ON_CPU)
    return Picture(samples, alpha, layout=layout, **unpack_metadata(chunks))


def _decoder_of(fingerprint: bytes, model: ModelLike | None) -> ArrayCodec:
    if fingerprint == LosslessCodec.fingerprint:  # it needs no model, whichever is given
        return LosslessCodec()
    handle = None if model is None else handle_of(model)
    if handle and (handle.is_jpeg_codec or handle.is_sample_codec):  # it is for the folder's other streams
        handle = None
    # A program may compress with the default model, and name the default of its own day to decompress.
    writer, defaults = name_of_fingerprint(fingerprint), (DEFAULT_CODEC, *FORMER_DEFAULT_CODECS)
    if handle and writer in defaults:
        given = name_of_fingerprint(open_codec(handle).fingerprint)
        if given in defaults[defaults.index(writer) + 1 :]:
            log.warning("the stream is %s's, so that decodes it and not %s", writer, given)
            handle = None
    return open_for_stream(fingerprint, handle, open_codec)
