"""Which codec a picture gets, and its stream from that codec."""

import io
import logging
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from nnzoo.bitstream.alpha import pack_alpha
from nnzoo.bitstream.container import ALPHA, LAYOUT, PIXELS, ChunkWriter, Header, Kind
from nnzoo.bitstream.layout_chunk import pack_layout
from nnzoo.bitstream.metadata_chunks import pack_metadata
from nnzoo.bitstream.name_chunk import NAME, OriginalName
from nnzoo.bitstream.picture_check import CHECK, EMPTY_CHECK, pack_check
from nnzoo.media.images import Picture
from nnzoo.media.images.depth import is_plain
from nnzoo.media.images.sample_files import fits_png
from nnzoo.runtime.interfaces import ArrayCodec, ArrayFileCodec, ArraySampleCodec
from nnzoo.runtime.webp_lossless.codec import LOSSLESS, LosslessCodec, may_be_smaller
from nnzoo.support.errors import NnzooError, StreamError
from nnzoo.support.targets import Measure, Unreachable, quality_reaching, quality_within
from nnzoo.tasks.fidelity import Fidelity
from nnzoo.tasks.jpeg_streams import DEFAULT_JPEG_CODEC, jpeg_stream, least_bytes
from nnzoo.tasks.models import ModelLike, handle_of, open_codec
from nnzoo.tasks.originals import Original
from nnzoo.tasks.pages import decode_pages, encode_pages

log = logging.getLogger(__name__)

DEFAULT_CODEC = "tiny-codec-3"
DEFAULT_BLOCK_CODEC = "autoencoder-8"
FORMER_DEFAULT_CODECS = ("tiny-codec-2", "tiny-codec")  # the latest first

BLOCK_CODEC_OPTIONS = {"code_bits", "mean_bits", "entropy"}


class Target(NamedTuple):
    """At most one is set. With none, a codec takes its usual quality."""

    quality: float | None = None
    bpp: float | None = None
    psnr: float | None = None


class Choice(NamedTuple):
    """A whole .nnz file, the codec that wrote it, and that model as it was named."""

    stream: bytes
    codec: ArrayCodec | ArrayFileCodec | ArraySampleCodec
    model: Any
    note: str | None = None  # why a JPEG is only stored

    @property
    def keeps_bytes(self) -> bool:
        """Whether the stream holds the original file itself."""
        return isinstance(self.codec, ArrayFileCodec)


def jpeg_choice(original: Original, model: ModelLike | None = None) -> Choice:
    """The stream of a JPEG's very bytes."""
    handle = handle_of(DEFAULT_JPEG_CODEC if model is None else model)
    coded = jpeg_stream(original, handle)
    return Choice(coded.stream, coded.codec, handle.given, coded.note)


def choose_codec(
    picture: Picture,
    original: Original,
    model: ModelLike | None,
    target: Target,
    lossless: bool | None,
    options: Mapping[str, Any],
) -> Choice:
    """The lossy file, unless the choice is free and an exact one is no larger.

    The arguments are those of `nnzoo.compress`. Raises NnzooError if no candidate reaches the target.
    """
    # A reader falls back on PNG, so a lossy stream spends no bytes on saying so.
    is_implied = original.name == OriginalName(".png")
    streams = _Streams(picture, original._replace(name=None) if is_implied else original)
    first = default_codec(options) if model is None else model
    lossy = streams.lossy(first, target, options)
    is_default = model is None and first == DEFAULT_CODEC
    may_be_exact = is_default and lossless is None
    if isinstance(lossy, Choice):
        return (streams.exact_within(len(lossy.stream)) if may_be_exact else None) or lossy

    if is_default and not streams.is_past_eight_bits(target):
        if may_be_exact and (exact := streams.exact_within(streams.most_bytes(first, target, options))):
            return exact
        for name in FORMER_DEFAULT_CODECS:
            takes_options = options.keys() <= set(open_codec(name).options)
            if takes_options and isinstance(former := streams.lossy(name, target, options), Choice):
                log.warning("the target is past %s's reach, so %s codes it", DEFAULT_CODEC, name)
                return former
    samples = streams.fidelity.deep.samples if streams.fidelity.deep else picture.array
    if samples.dtype.kind == "f":  # a lossless file cannot hold these
        raise NnzooError(
            lossy.message.replace("use --lossless", "use a model that is trained on such samples")
        )
    raise NnzooError(lossy.message)


def libwebp_stream(picture: Picture, original: Original) -> bytes:
    """With every sample, hidden or not."""
    return _Streams(picture, original).lossless()


def default_codec(options: Collection[str]) -> str:
    """The model for these options of `compress`: a block codec if only those have one of them."""
    return DEFAULT_BLOCK_CODEC if set(options) & BLOCK_CODEC_OPTIONS else DEFAULT_CODEC


def default_tune(accepted: Collection[str], psnr: float | None) -> dict[str, Any]:
    """The option that a target of `psnr` implies, for a codec that takes the options `accepted`."""
    return {"tune": "psnr"} if psnr is not None and "tune" in accepted else {}


def _check_of(codec: ArrayCodec, payload: bytes, shape: tuple[int, ...]) -> bytes:
    """The payload is decoded for it, so a user's codec never writes what it cannot read."""
    assert codec.check_tolerance
    try:
        return pack_check(decode_pages(codec, payload, shape), codec.check_tolerance)
    except StreamError as error:
        raise NnzooError(
            f"{codec.architecture} cannot decode what it has just coded, so nothing is written: {error}"
        ) from error


class _Trials(NamedTuple):
    """One picture through one codec, at any quality."""

    payload_at: Callable[[float | None], bytes]
    bpp_at: Measure
    psnr_at: Measure


class _Streams:
    """The files that one picture could become."""

    def __init__(self, picture: Picture, original: Original) -> None:
        self._picture, self._original, self.fidelity = picture, original, Fidelity(picture)
        alpha = {} if picture.alpha_array is None else {ALPHA: pack_alpha(picture.alpha_array)}
        name = {} if original.name is None else {NAME: original.name.pack()}
        self._other_chunks = alpha | pack_metadata(picture.metadata_fields) | name

    def lossy(self, model: ModelLike, target: Target, options: Mapping[str, Any]) -> Choice | Unreachable:
        handle = handle_of(model)
        codec = handle.image_codec
        pixels = (
            self._picture.without_hidden_colour() if is_plain(self._picture.array) else self._picture
        ).array
        settings = default_tune(codec.options, target.psnr) | dict(options)
        if target.psnr is not None and "psnr" in codec.options:  # the codec aims at it by itself
            settings, target = settings | {"psnr": target.psnr}, Target()

        check = EMPTY_CHECK if codec.needs_check(settings) else None

        def trials_with(own: Mapping[str, Any]) -> _Trials:
            @lru_cache(maxsize=2)  # a search ends on one of its last tries
            def payload_at(quality: float | None) -> bytes:
                return encode_pages(codec, pixels, quality, **own)

            def bpp_at(quality: float) -> float:
                return 8 * len(self._contained(codec, payload_at(quality), check)) / self._picture.pixel_count

            def psnr_at(quality: float) -> float:
                return self.fidelity.psnr(decode_pages(codec, payload_at(quality), pixels.shape))

            return _Trials(payload_at, bpp_at, psnr_at)

        trials = trials_with(searching := handle.with_search(settings))
        quick = trials_with(settings | {"preset": "fast"}) if searching != settings else None
        quality: float | Unreachable | None = target.quality
        if target.bpp is not None:
            quality = quality_within(target.bpp, trials.bpp_at, quick.bpp_at if quick else None)
        elif target.psnr is not None:
            quality = quality_reaching(target.psnr, trials.psnr_at, quick.psnr_at if quick else None)
        if isinstance(quality, Unreachable):
            return quality
        payload = trials.payload_at(quality)
        if check:
            check = _check_of(codec, payload, pixels.shape)
        return Choice(self._contained(codec, payload, check), codec, handle.given)

    def lossless(self) -> bytes:
        codec = LosslessCodec()
        return self._contained(codec, codec.compress(self._picture.array))

    def exact_within(self, size: int) -> Choice | None:
        """The JPEG itself, or else the file whose visible pixels are exact, in at most `size` bytes."""
        if self._original.jpeg and least_bytes(self._original.jpeg) <= size:
            whole = jpeg_choice(self._original)
            if len(whole.stream) <= size:
                return whole
        codec, visible = LosslessCodec(), self._picture.visible
        pixels = self._picture.array if visible is None else self._picture.array * visible
        if not may_be_smaller(pixels, size - len(self._contained(codec, b""))):
            return None
        stream = self._contained(codec, codec.compress(pixels))
        return Choice(stream, codec, LOSSLESS) if len(stream) <= size else None

    def is_past_eight_bits(self, target: Target) -> bool:
        """Whether even the exact pixels of a deeper picture are too coarse for `target`."""
        if target.psnr is None or not self.fidelity.deep:
            return False
        return self.fidelity.psnr(self._picture.array) < target.psnr

    def most_bytes(self, model: ModelLike, target: Target, options: Mapping[str, Any]) -> int:
        """That a file may take in place of one that misses `target`: its rate, or else the model's best."""
        if target.bpp is not None:
            return int(target.bpp * self._picture.array[0].size / 8)
        tuned = default_tune(open_codec(model).options, target.psnr) | dict(options)
        best = self.lossy(model, Target(quality=100), tuned)
        assert isinstance(best, Choice)
        return len(best.stream)

    def _contained(self, codec: ArrayCodec, payload: bytes, check: bytes | None = None) -> bytes:
        file = io.BytesIO()
        channels, height, width = self._picture.array.shape[-3:]
        has_layout = codec.keeps_samples and (self._picture.layout or not fits_png(self._picture.pages))
        layout = {LAYOUT: pack_layout(self._picture.stored_layout)} if has_layout else {}
        writer = ChunkWriter(file, Header(Kind.IMAGE, channels, height, width, codec.fingerprint))
        checks = {CHECK: check} if check else {}
        for chunk in (layout | {PIXELS: payload} | checks | self._other_chunks).items():
            writer.write(*chunk)
        writer.finish()
        return file.getvalue()
