"""Whether an image's stream decodes, and how near it comes to its original."""

import filecmp
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.container import ALPHA, LAYOUT, PIXELS, holds_jpeg, open_stream, read_header
from nnzoo.bitstream.metadata_chunks import METADATA_TAGS
from nnzoo.media.images import Picture, is_animated, read_image
from nnzoo.media.images.depth import is_plain
from nnzoo.media.images.losses import loses_bands, other_losses
from nnzoo.media.images.metadata_writing import FIELDS
from nnzoo.media.images.samples import as_model_input
from nnzoo.metrics.quality import PSNR_CEILING, in_grey_levels
from nnzoo.runtime.interfaces import ArrayCodec
from nnzoo.runtime.webp_lossless.codec import LosslessCodec
from nnzoo.support.errors import NnzooError
from nnzoo.support.files import is_file
from nnzoo.support.notices import muted
from nnzoo.support.stopping import on_stop
from nnzoo.support.targets import TUNES, Unreachable, quality_within
from nnzoo.tasks.compressing import decompress
from nnzoo.tasks.error_pattern import ErrorPattern
from nnzoo.tasks.fidelity import Fidelity, lacks_bits
from nnzoo.tasks.jpeg_streams import decompress_jpeg
from nnzoo.tasks.models import ModelLike, open_codec, open_for_stream
from nnzoo.tasks.pages import decode_pages, encode_pages
from nnzoo.zoo.catalogue import name_of_fingerprint

# The options that change how much error a codec leaves at one size.
_VARIANTS: dict[str, tuple[Any, ...]] = {
    "post_filter": (True, False),
    "tune": TUNES,
    "preset": ("medium", "fast"),
}
_SPARE_BYTES = 2  # by which a trial may be smaller, since many qualities give a plain picture one size


class Match(StrEnum):
    """How an original comes back."""

    BYTES = "bytes"
    SAMPLES = "samples"
    VISIBLE_SAMPLES = "visible samples"  # all but those under wholly transparent pixels
    BOUNDED = "bounded"  # no sample is off by more than the stream's bound
    LOSSY = "lossy"


@dataclass(frozen=True)
class Verdict:
    """Of a stream that passed. With no original, only `frames` and `max_error` are known."""

    match: Match | None = None
    psnr: float | None = None
    lost: list[str] = field(default_factory=list)  # what the original has and the stream does not
    warnings: list[str] = field(default_factory=list)  # of what else is lost, as `compress` gave them
    frames: int | None = None
    worst_psnr: float | None = None  # of a frame
    max_error: int | None = None  # the largest that was found; with no original, the stream's bound


def mismatch(stream: Path, original: Path, reason: str) -> NnzooError:
    """The error for a stream that decodes, but not to its original."""
    return NnzooError(f"{stream}: does not hold {original}: {reason}. Keep the original.")


def remarks_in(warnings: list[str], original: Path) -> list[str]:
    """Each once, and without the file's name."""
    remarks = (remark for each in warnings for remark in each.removeprefix(f"{original}: ").split("; "))
    return list(dict.fromkeys(remarks))


def model_for(fingerprint: bytes, model: ModelLike | None) -> ModelLike | None:
    """`model`, unless a pretrained one wrote the stream. One folder may hold both kinds."""
    return None if name_of_fingerprint(fingerprint) else model


def verify_image(
    stream: Path, original: Path | None = None, model: ModelLike | None = None, salvage: bool = False
) -> Verdict:
    """Raises NnzooError if the stream is damaged, or is not the whole of `original`.

    So it does for a damaged original, unless `salvage` asks for what can be read of that.
    """
    fingerprint = read_header(stream).fingerprint
    model = model_for(fingerprint, model)
    if holds_jpeg(stream):
        return _verify_jpeg(stream, original, model)
    decoded = decompress(stream, model)
    if original is None:
        return Verdict()
    is_lossless = fingerprint == LosslessCodec.fingerprint
    codec = LosslessCodec() if is_lossless else open_for_stream(fingerprint, model, open_codec)
    with muted() as warnings:
        if codec.keeps_samples:
            whole = as_model_input(original, codec.channels, codec.bits, salvage)
        else:
            whole = read_image(original, salvage)
    is_made_grey = is_plain(whole.array) and len(whole.array) > len(decoded.array)
    picture = whole.in_grey() if is_made_grey else whole
    if reason := _plain_difference(picture, decoded, original, codec):
        raise mismatch(stream, original, reason)

    lost = _lost_samples(whole, picture)
    match = _match_of(picture, decoded)
    psnr = Fidelity(picture).psnr(decoded.array)
    if match == Match.LOSSY and is_lossless:
        raise mismatch(stream, original, "it is lossless, and its samples differ")
    if match == Match.LOSSY and not _is_made_from(picture, decoded, codec, stream):
        raise mismatch(stream, original, f"it was made from another picture ({psnr:.2f} dB)")
    match = Match.LOSSY if lost else match
    if match == Match.SAMPLES and writes_same_bytes(decoded.save, original):
        return Verdict(Match.BYTES, psnr)
    kept = decoded.metadata_fields
    lost += [FIELDS[name] for name in whole.metadata_fields if name not in kept]
    return Verdict(match, psnr, [*lost, *other_losses(whole.losses)], remarks_in(warnings, original))


def _verify_jpeg(stream: Path, original: Path | None, model: ModelLike | None) -> Verdict:
    """No pixel is decoded, so a JPEG that cannot be read passes too."""
    data = decompress_jpeg(stream, model)
    if original is None:
        return Verdict()
    if not is_file(original) or original.stat().st_size != len(data) or original.read_bytes() != data:
        raise mismatch(stream, original, "it holds a JPEG with other bytes")
    return Verdict(Match.BYTES, PSNR_CEILING)


def _plain_difference(picture: Picture, decoded: Picture, original: Path, codec: ArrayCodec) -> str | None:
    """One that no quality explains."""
    if picture.pages.shape != decoded.pages.shape or picture.array.dtype != decoded.array.dtype:
        return f"it is {_shape_of(decoded)}, and the original is {_shape_of(picture)}"
    if picture.page_count > 1 or (not codec.keeps_samples and is_animated(original)):
        return "it has only one of its pages or frames"
    if loses_bands(picture.losses):
        return "it has only some of its bands"
    alphas = [each.alpha_array if each.is_transparent else None for each in (picture, decoded)]
    if not np.array_equal(*alphas):  # type: ignore[arg-type]
        return "its transparency differs"
    if picture.exif and decoded.exif and picture.exif != decoded.exif:  # as it does within a burst
        return "its EXIF differs"
    return None


def _shape_of(picture: Picture) -> str:
    pages, bands, height, width = picture.pages.shape
    count = f"{pages} pages of " if pages > 1 else ""
    return f"{count}{width}×{height} in {bands} band(s) of {picture.array.dtype}"


def _lost_samples(whole: Picture, coded: Picture) -> list[str]:
    """What the original lost before the codec saw it."""
    lost = []
    if coded is not whole and not (whole.array == coded.array).all():
        lost.append("colour")
    if lacks_bits(whole):
        lost.append("bits past 8")
    return lost


def _match_of(picture: Picture, decoded: Picture) -> Match:
    if np.array_equal(picture.array, decoded.array):
        return Match.SAMPLES
    if picture.visible is not None and np.array_equal(picture.array * picture.visible, decoded.array):
        return Match.VISIBLE_SAMPLES
    return Match.LOSSY


def writes_same_bytes(save: Callable[[Path], None], original: Path) -> bool:
    """By writing what `decompress` would in the original's format, in a private temporary folder."""
    with (
        suppress(NnzooError, OSError),  # a format that cannot be written, or nowhere to write
        tempfile.TemporaryDirectory(prefix="nnzoo-") as folder,
        on_stop(lambda: shutil.rmtree(folder)),
    ):
        save(copy := Path(folder, original.name))
        return filecmp.cmp(copy, original, shallow=False)
    return False


def _is_made_from(picture: Picture, decoded: Picture, codec: ArrayCodec, stream: Path) -> bool:
    """An error that is not plainly a codec's is set beside what this codec makes of the original."""
    errors = _errors_of(picture, decoded.array)
    if errors.is_usual:
        return True
    if "mean_bits" in codec.options:  # a block codec has too many settings to try
        return not errors.is_gross
    size = len(_pixels_of(stream))
    return any(errors.is_within(_errors_of(picture, each)) for each in _trials(picture, codec, size))


def _errors_of(picture: Picture, result: NDArray) -> ErrorPattern:
    """Over the visible pixels of every page and band."""
    original = picture.array if picture.visible is None else np.where(picture.visible, picture.array, result)
    pair = (original, result) if original.dtype == np.uint8 else in_grey_levels(original, result)
    first, second = (each.reshape(-1, *each.shape[-2:]) for each in pair)
    return ErrorPattern.between(first, second)


def _trials(picture: Picture, codec: ArrayCodec, size: int) -> Iterator[NDArray]:
    """The picture as it decodes from a payload of `size` bytes, in each way that could have made one."""
    pixels = (picture.without_hidden_colour() if is_plain(picture.array) else picture).array
    names = [name for name in _VARIANTS if name in codec.options]
    for values in itertools.product(*(_VARIANTS[name] for name in names)):
        options = dict(zip(names, values, strict=True))
        payload_at = lru_cache(maxsize=16)(partial(encode_pages, codec, pixels, **options))
        for most in (size, max(size - _SPARE_BYTES, 1)):
            quality = quality_within(most, lambda each: len(payload_at(each)))  # noqa: B023
            yield decode_pages(
                codec, payload_at(0 if isinstance(quality, Unreachable) else quality), pixels.shape
            )


def _pixels_of(stream: Path) -> bytes:
    with open_stream(stream) as reader:
        return dict(reader.chunks((PIXELS, ALPHA, LAYOUT, *METADATA_TAGS)))[PIXELS]
