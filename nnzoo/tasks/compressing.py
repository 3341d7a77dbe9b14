"""Pictures to .nnz streams and back."""

import io
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from nnzoo.bitstream.alpha import pack_alpha, unpack_alpha
from nnzoo.bitstream.container import ChunkReader, ChunkWriter, Header, Kind, open_stream
from nnzoo.bitstream.fields import invalid
from nnzoo.media.images import ImageLike, Picture, as_picture
from nnzoo.metrics import quality as metrics
from nnzoo.runtime.interfaces import ArrayCodec, check_options
from nnzoo.support.errors import UsageError
from nnzoo.support.files import PathLike
from nnzoo.support.targets import check_target, quality_reaching, quality_within
from nnzoo.tasks.models import ModelLike, open_codec
from nnzoo.zoo.catalogue import codec_of_stream

DEFAULT_CODEC = "tiny-codec"
DEFAULT_BLOCK_CODEC = "autoencoder-8"

_BLOCK_CODEC_OPTIONS = {"code_bits", "mean_bits", "entropy"}
_PIXELS, _ALPHA, _ICC, _EXIF = b"P", b"A", b"i", b"x"


def compress(
    image: ImageLike,
    model: ModelLike | None = None,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    **options: Any,
) -> bytes:
    """The bytes of an .nnz file, with the image's alpha, ICC profile and EXIF.

    Give at most one of `quality`, `bpp` and `psnr`.

    Args:
        image: a path, a PIL image, a `Picture`, or a tensor [H, W] or [C, H, W], uint8 or from 0 to 1.
        model: a codec, as `nnzoo.load` takes or returns it. The default is tiny-codec, or autoencoder-8 if
            an option of the block codecs is given.
        quality: from 0 to 100.
        bpp: the bits per pixel within which the whole file stays.
        psnr: in dB, which the decoded picture reaches. For a bank it is each block's target, and may be
            missed.
        options: tiny-codec takes `post_filter`. The block codecs take `code_bits`, `mean_bits` and `entropy`.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the image cannot be read, or the target cannot be reached.
    """
    check_target(quality, bpp, psnr)
    codec = open_codec(default_codec(options) if model is None else model)
    check_options(codec.architecture, options, codec.options)
    picture = as_picture(image)
    channels, height, width = picture.array.shape
    header = Header(Kind.IMAGE, channels, height, width, codec.fingerprint)
    alpha = None if picture.alpha_array is None else pack_alpha(picture.alpha_array)
    extras = {_ALPHA: alpha, _ICC: picture.icc_profile, _EXIF: picture.exif}
    if psnr is not None and "psnr" in codec.options:
        options, psnr = options | {"psnr": psnr}, None

    @lru_cache(maxsize=2)  # a search ends on one of its last tries
    def stream_at(quality: float | None) -> bytes:
        file = io.BytesIO()
        writer = ChunkWriter(file, header)
        for tag, payload in ({_PIXELS: codec.compress(picture.array, quality, **options)} | extras).items():
            if payload:
                writer.write(tag, payload)
        writer.finish()
        return file.getvalue()

    if bpp is not None:
        quality = quality_within(bpp, lambda q: 8 * len(stream_at(q)) / (height * width))
    elif psnr is not None:
        quality = quality_reaching(
            psnr, lambda q: metrics.psnr(picture.array, decompress(stream_at(q), codec).array)
        )
    return stream_at(quality)


def decompress(stream: bytes | PathLike, model: ModelLike | None = None) -> Picture:
    """The picture in an .nnz image.

    Args:
        stream: the file's bytes, or its path.
        model: the codec that wrote it. A pretrained one is found from the stream.

    Raises:
        StreamError: the stream is damaged, or needs other weights or a later release.
        UsageError: it holds a video.
        NnzooError: its file cannot be read, or its picture is past the size limit.
    """
    with open_stream(stream) as reader:
        if reader.header.kind != Kind.IMAGE:
            raise UsageError("the stream holds a video, not an image. Use nnzoo.decompress_video.")
        return _read_picture(reader, model)


def pixel_payload(stream: bytes) -> bytes:
    """What the codec wrote, without the container."""
    with open_stream(stream) as reader:
        return dict(reader.chunks((_PIXELS, _ALPHA)))[_PIXELS]


def default_codec(options: Collection[str]) -> str:
    """The model for these options of `compress`: a block codec if only those have one of them."""
    return DEFAULT_BLOCK_CODEC if set(options) & _BLOCK_CODEC_OPTIONS else DEFAULT_CODEC


def _read_picture(reader: ChunkReader, model: ModelLike | None) -> Picture:
    header = reader.header
    chunks = dict(reader.chunks((_PIXELS, _ALPHA, _ICC, _EXIF)))
    if _PIXELS not in chunks:
        raise invalid("it has no pixels")
    pixels = codec_of_stream(header.fingerprint, model, _open_identified).decompress(
        chunks[_PIXELS], header.shape
    )
    alpha = unpack_alpha(chunks[_ALPHA], header.height, header.width) if _ALPHA in chunks else None
    return Picture(pixels, alpha, chunks.get(_ICC), chunks.get(_EXIF))


def _open_identified(model: ModelLike) -> tuple[ArrayCodec, bytes]:
    codec = open_codec(model)
    return codec, codec.fingerprint
