"""Pictures to .nnz streams and back."""

import io
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from nnzoo.bitstream.alpha import pack_alpha, unpack_alpha
from nnzoo.bitstream.container import ChunkReader, ChunkWriter, Header, Kind, open_stream
from nnzoo.bitstream.fields import invalid
from nnzoo.errors import UsageError
from nnzoo.files import PathLike
from nnzoo.media.images import ImageLike, Picture, as_picture
from nnzoo.metrics import quality as metrics
from nnzoo.models.base import Codec
from nnzoo.models.block_codec import BlockCodec
from nnzoo.zoo.loading import ModelLike, codec_for, load_as
from nnzoo.zoo.targets import check_target, quality_reaching, quality_within

DEFAULT_CODEC = "tiny-codec"
DEFAULT_BLOCK_CODEC = "autoencoder-8"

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
    """The bytes of an .nnz file.

    Give at most one of `quality` (0 to 100), `bpp` (the file stays within it) and `psnr` (the picture
    reaches it). `options` go to the codec: the block codecs take `code_bits`, `mean_bits` and `entropy`,
    and tiny-codec takes `post_filter`.
    """
    check_target(quality, bpp, psnr)
    codec = load_as(Codec, default_codec(options) if model is None else model)
    codec.check_options(options)
    picture = as_picture(image)
    channels, height, width = picture.pixels.shape
    header = Header(Kind.IMAGE, channels, height, width, codec.fingerprint())
    alpha = None if picture.alpha is None else pack_alpha(picture.alpha)
    extras = {_ALPHA: alpha, _ICC: picture.icc_profile, _EXIF: picture.exif}
    if psnr is not None and "psnr" in codec.options:
        options, psnr = options | {"psnr": psnr}, None

    @lru_cache(maxsize=2)  # a search ends on one of its last tries
    def stream_at(quality: float | None) -> bytes:
        file = io.BytesIO()
        writer = ChunkWriter(file, header)
        for tag, payload in ({_PIXELS: codec.compress(picture.pixels, quality, **options)} | extras).items():
            if payload:
                writer.write(tag, payload)
        writer.finish()
        return file.getvalue()

    if bpp is not None:
        quality = quality_within(bpp, lambda q: 8 * len(stream_at(q)) / (height * width))
    elif psnr is not None:
        quality = quality_reaching(
            psnr, lambda q: metrics.psnr(picture.pixels, decompress(stream_at(q), codec).pixels)
        )
    return stream_at(quality)


def decompress(stream: bytes | PathLike, model: ModelLike | None = None) -> Picture:
    """Decode an .nnz image, from its bytes or its path. A pretrained model is found from the stream."""
    with open_stream(stream) as reader:
        if reader.header.kind != Kind.IMAGE:
            raise UsageError("the stream holds a video, not an image. Use nnzoo.decompress_video.")
        return _read_picture(reader, model)


def pixel_payload(stream: bytes) -> bytes:
    """What the codec wrote, without the container."""
    with open_stream(stream) as reader:
        return dict(reader.chunks((_PIXELS, _ALPHA)))[_PIXELS]


def default_codec(options: Collection[str]) -> str:
    """An option that only block codecs have asks for one."""
    return DEFAULT_BLOCK_CODEC if set(options) & set(BlockCodec.options) else DEFAULT_CODEC


def _read_picture(reader: ChunkReader, model: ModelLike | None) -> Picture:
    header = reader.header
    chunks = dict(reader.chunks((_PIXELS, _ALPHA, _ICC, _EXIF)))
    if _PIXELS not in chunks:
        raise invalid("it has no pixels")
    pixels = codec_for(header, model).decompress(chunks[_PIXELS], header.shape)
    alpha = unpack_alpha(chunks[_ALPHA], header.height, header.width) if _ALPHA in chunks else None
    return Picture(pixels, alpha, chunks.get(_ICC), chunks.get(_EXIF))
