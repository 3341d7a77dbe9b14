"""Pictures to .nnz streams and back."""

import io
import logging
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import Any

from nnzoo.bitstream.alpha import pack_alpha, unpack_alpha
from nnzoo.bitstream.container import ALPHA, PIXELS, ChunkReader, ChunkWriter, Header, Kind, open_stream
from nnzoo.bitstream.fields import invalid
from nnzoo.bitstream.metadata_chunks import METADATA_TAGS, pack_metadata, unpack_metadata
from nnzoo.media.images import ImageLike, Picture, as_picture, warn_of_losses
from nnzoo.metrics import quality as metrics
from nnzoo.runtime.interfaces import ArrayCodec, check_options
from nnzoo.runtime.lossless import LosslessCodec, may_be_smaller
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike
from nnzoo.support.targets import check_target, quality_reaching, quality_within
from nnzoo.tasks.models import ModelLike, open_codec
from nnzoo.zoo.catalogue import codec_of_stream, name_of_fingerprint

log = logging.getLogger(__name__)

DEFAULT_CODEC = "tiny-codec-2"
DEFAULT_BLOCK_CODEC = "autoencoder-8"

_FORMER_DEFAULT_CODEC = "tiny-codec"
_BLOCK_CODEC_OPTIONS = {"code_bits", "mean_bits", "entropy"}


def compress(
    image: ImageLike,
    model: ModelLike | None = None,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    lossless: bool | None = None,
    tune: str | None = None,
    **options: Any,
) -> bytes:
    """The bytes of an .nnz file, with the image's alpha and metadata.

    Give at most one of `quality`, `bpp` and `psnr`.

    Args:
        image: a path, a PIL image, a `Picture`, or a tensor [H, W] or [C, H, W], uint8 or from 0 to 1.
        model: a codec, as `nnzoo.load` takes or returns it. The default is tiny-codec-2, or autoencoder-8 if
            an option of the block codecs is given, or tiny-codec if only that reaches the target.
        quality: from 0 to 100.
        bpp: the bits per pixel within which the whole file stays.
        psnr: in dB, which the visible pixels reach. For a bank it is each block's target, and may be missed.
        lossless: keep every pixel, with no model and no target. By default, and with no model named, the
            visible pixels are kept exactly whenever that makes the smaller file. False never does so.
        tune: what tiny-codec-2 spends its bits on: "visual" quality or "psnr". The default is "visual",
            unless `psnr` is given.
        options: the tiny codecs and the post-filters take `post_filter`. The block codecs take `code_bits`,
            `mean_bits` and `entropy`.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the image cannot be read, or the target cannot be reached.
    """
    check_target(quality, bpp, psnr)
    options = options if tune is None else options | {"tune": tune}
    if lossless:
        for name, value in ({"model": model, "quality": quality, "bpp": bpp, "psnr": psnr} | options).items():
            if value is not None:
                raise UsageError(f"a lossless file has no {name}. Leave one of the two out.")
    codec = LosslessCodec() if lossless else open_codec(default_codec(options) if model is None else model)
    check_options(codec.architecture, options, codec.options)
    picture = as_picture(image)
    warn_of_losses(picture)
    streams = _Streams(picture)
    if lossless:
        return streams.of(codec, codec.compress(picture.array))
    if lossless is False or model is not None or default_codec(options) != DEFAULT_CODEC:
        return streams.lossy(codec, quality, bpp, psnr, options)
    try:
        lossy = streams.lossy(codec, quality, bpp, psnr, options)
    except UsageError:
        raise
    except NnzooError:  # the target is out of the model's reach, but perhaps not of the others'
        at_best = default_tune(codec.options, psnr) | options
        most = bpp * picture.array[0].size / 8 if bpp else len(streams.lossy(codec, 100, None, None, at_best))
        if exact := streams.lossless_within(int(most)):
            return exact
        if tune is None:
            with suppress(NnzooError):
                former = streams.lossy(open_codec(_FORMER_DEFAULT_CODEC), quality, bpp, psnr, options)
                log.warning(
                    "the target is past %s's reach, so %s codes it", DEFAULT_CODEC, _FORMER_DEFAULT_CODEC
                )
                return former
        raise
    return streams.lossless_within(len(lossy)) or lossy


class _Streams:
    """The files of one picture."""

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        alpha = {} if picture.alpha_array is None else {ALPHA: pack_alpha(picture.alpha_array)}
        self._other_chunks = alpha | pack_metadata(picture.metadata_fields)

    def of(self, codec: ArrayCodec, payload: bytes) -> bytes:
        file = io.BytesIO()
        channels, height, width = self._picture.array.shape
        writer = ChunkWriter(file, Header(Kind.IMAGE, channels, height, width, codec.fingerprint))
        for chunk in ({PIXELS: payload} | self._other_chunks).items():
            writer.write(*chunk)
        writer.finish()
        return file.getvalue()

    def lossy(
        self,
        codec: ArrayCodec,
        quality: float | None,
        bpp: float | None,
        psnr: float | None,
        options: dict[str, Any],
    ) -> bytes:
        pixels, visible = self._picture.without_hidden_colour().array, self._picture.visible
        options = default_tune(codec.options, psnr) | options
        if psnr is not None and "psnr" in codec.options:
            options, psnr = options | {"psnr": psnr}, None

        @lru_cache(maxsize=2)  # a search ends on one of its last tries
        def payload_at(quality: float | None) -> bytes:
            return codec.compress(pixels, quality, **options)

        if bpp is not None:
            quality = quality_within(bpp, lambda q: 8 * len(self.of(codec, payload_at(q))) / pixels[0].size)
        elif psnr is not None:
            quality = quality_reaching(
                psnr,
                lambda q: metrics.psnr(pixels, codec.decompress(payload_at(q), pixels.shape), visible),
            )
        return self.of(codec, payload_at(quality))

    def lossless_within(self, size: int) -> bytes | None:
        """The file whose visible pixels are exact, if it takes at most `size` bytes."""
        codec, pixels, visible = LosslessCodec(), self._picture.array, self._picture.visible
        pixels = pixels if visible is None else pixels * visible
        if not may_be_smaller(pixels, size - len(self.of(codec, b""))):
            return None
        stream = self.of(codec, codec.compress(pixels))
        return stream if len(stream) <= size else None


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
        return dict(reader.chunks((PIXELS, ALPHA)))[PIXELS]


def default_codec(options: Collection[str]) -> str:
    """The model for these options of `compress`: a block codec if only those have one of them."""
    return DEFAULT_BLOCK_CODEC if set(options) & _BLOCK_CODEC_OPTIONS else DEFAULT_CODEC


def default_tune(accepted: Collection[str], psnr: float | None) -> dict[str, Any]:
    """The option that a target of `psnr` implies, for a codec that takes the options `accepted`."""
    return {"tune": "psnr"} if psnr is not None and "tune" in accepted else {}


def _read_picture(reader: ChunkReader, model: ModelLike | None) -> Picture:
    header = reader.header
    chunks = dict(reader.chunks((PIXELS, ALPHA, *METADATA_TAGS)))
    if PIXELS not in chunks:
        raise invalid("it has no pixels")
    is_lossless = header.fingerprint == LosslessCodec.fingerprint  # it needs no model, whichever is given
    if model is not None and name_of_fingerprint(header.fingerprint) == DEFAULT_CODEC:
        model = _unless_former_default(model)
    codec = LosslessCodec() if is_lossless else codec_of_stream(header.fingerprint, model, _open_identified)
    alpha = unpack_alpha(chunks[ALPHA], header.height, header.width) if ALPHA in chunks else None
    return Picture(codec.decompress(chunks[PIXELS], header.shape), alpha, **unpack_metadata(chunks))


def _unless_former_default(model: ModelLike) -> ModelLike | None:
    """A program may compress with the default model, and name the default of its own day to decompress."""
    codec = open_codec(model)
    name = name_of_fingerprint(codec.fingerprint)
    if name != _FORMER_DEFAULT_CODEC:
        # The error for any other model should have the name that was given.
        return codec if name == DEFAULT_CODEC else model
    log.warning("the stream is %s's, so that decodes it and not %s", DEFAULT_CODEC, _FORMER_DEFAULT_CODEC)
    return None


def _open_identified(model: ModelLike) -> tuple[ArrayCodec, bytes]:
    codec = open_codec(model)
    return codec, codec.fingerprint
