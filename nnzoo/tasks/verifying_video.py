"""Whether a video's stream decodes, and how near it comes to its original. Its memory is flat."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nnzoo.bitstream.container import ChunkReader, open_stream
from nnzoo.media.video.extras import Extras
from nnzoo.media.video.extras_comparing import lacks_of
from nnzoo.media.video.hdr import NO_HDR, HdrMetadata
from nnzoo.media.video.planar import open_planar, with_first_frame
from nnzoo.media.video.reading import open_clip
from nnzoo.metrics.quality import psnr
from nnzoo.metrics.video import frame_psnr
from nnzoo.runtime.tiny_video.stream import holds_tiny_video
from nnzoo.support.arrays import Float32Array, VideoPlane, bits_of
from nnzoo.support.errors import NnzooError
from nnzoo.support.light_install import needing_whole_install
from nnzoo.support.notices import muted
from nnzoo.tasks.error_pattern import ErrorPattern
from nnzoo.tasks.models import ModelLike, handle_of
from nnzoo.tasks.verifying import Match, Verdict, mismatch, model_for, remarks_in
from nnzoo.tasks.video import decode_clip

Planes = Sequence[VideoPlane]  # Y, U and V; grey alone; or for the papers' coder, R, G and B

_DATE = "creation_time"
_LEAST_TELLING_ERROR = 9  # squared grey levels. Under it, a frame may be as near to its neighbour by chance
_NEARER = 4  # times, in squared error, for a frame to be taken for its neighbour


class _Decoded(NamedTuple):
    frames: Iterable[Planes]
    extras: Extras
    is_papers: bool
    bits: int = 8
    hdr: HdrMetadata = NO_HDR


class _Difference(NnzooError):
    """Its message says how the stream differs."""


def verify_video(
    stream: Path, original: Path | None = None, model: ModelLike | None = None, salvage: bool = False
) -> Verdict:
    """Raises NnzooError if the stream is damaged, or is not the whole of `original`.

    So it does for a damaged original, unless `salvage` asks for what can be read of that.
    """
    with open_stream(stream) as reader:
        decoded = _decode(reader, model_for(reader.header.fingerprint, model))
        if original is None:
            return Verdict(frames=sum(1 for _ in decoded.frames))
        try:
            with muted() as warnings:
                verdict = _compare(decoded, reader.header.channels == 1, original, salvage)
        except _Difference as difference:
            raise mismatch(stream, original, str(difference)) from None
    return replace(verdict, warnings=remarks_in(warnings, original))


def _compare(decoded: _Decoded, is_grey: bool, original: Path, salvage: bool) -> Verdict:
    with ExitStack() as stack:
        clip = stack.enter_context(
            open_planar(original, is_grey, salvage=salvage, with_extras=True, most_bits=decoded.bits)
        )
        lost = ["colour"] if is_grey and _has_colour(original, salvage) else []
        lost += _lost_extras(decoded.extras, clip.extras)
        lost += ["HDR metadata"] if clip.hdr and clip.hdr != decoded.hdr else []
        frames: Iterable[Planes] = (each.planes for each in clip.frames)
        if decoded.is_papers:
            pictures = stack.enter_context(open_clip(original, is_grey, salvage=salvage))
            frames = (list(each.array) for each in pictures.frames)
        count, total, worst = 0, 0.0, math.inf
        for score in _scores(frames, decoded):
            count, total, worst = count + 1, total + score, min(worst, score)
    return Verdict(Match.LOSSY, total / count, lost, frames=count, worst_psnr=worst)


def _has_colour(original: Path, salvage: bool) -> bool:
    with muted(), open_planar(original, salvage=salvage) as clip:
        return len(next(iter(clip.frames)).planes) > 1


def _lost_extras(kept: Extras, original: Extras) -> list[str]:
    """Lost sound is a failure, and so is another date, as in a second take of a still scene."""
    lacks = lacks_of(kept, original)
    if lacks.sound_tracks:
        raise _Difference(f"it lacks {lacks.sound_tracks} track(s) of the sound")
    if len({each.tags[_DATE] for each in (kept, original) if _DATE in each.tags}) > 1:
        raise _Difference("its date differs")
    return lacks.others


def _decode(reader: ChunkReader, model: ModelLike | None) -> _Decoded:
    if holds_tiny_video(reader):
        first, clip = with_first_frame(decode_clip(reader, model).clip)
        frames = (each.planes for each in clip.frames)
        return _Decoded(frames, clip.extras, False, bits_of(first.planes[0]), clip.hdr)
    with needing_whole_install("the papers' video coder"):
        from nnzoo.video.decoder import VideoDecoder

    decoder = VideoDecoder(reader, None if model is None else handle_of(model).network)
    return _Decoded((list(each.array) for each in decoder.frames()), Extras(), True)


def _scores(originals: Iterable[Planes], decoded: _Decoded) -> Iterator[float]:
    """Each frame's PSNR, as `compress` reports it."""
    pairs = itertools.pairwise(itertools.chain(originals, [None]))  # each with the one after it
    both = itertools.zip_longest(pairs, decoded.frames)
    earlier = earlier_shown = None
    for number, (pair, shown) in enumerate(both, 1):
        if pair is None or shown is None:
            fewer, more = number - 1, number + sum(1 for _ in both)
            ours, theirs = (more, fewer) if pair is None else (fewer, more)
            raise _Difference(f"it has {ours:,} frame(s), and the original has {theirs:,}")
        frame, later = pair
        assert frame is not None
        if [plane.shape for plane in frame] != [plane.shape for plane in shown]:
            raise _Difference(f"its frames are {_shape_of(shown)}, and the original's are {_shape_of(frame)}")
        if bits_of(frame[0]) != decoded.bits:
            raise _Difference(f"it has {decoded.bits} bits a sample, and the original has 8")
        score = psnr(np.stack(frame), np.stack(shown)) if decoded.is_papers else frame_psnr(frame, shown)
        if decoded.is_papers:
            is_another = _is_gross(frame, _as_sent(frame, shown, earlier_shown), False)
        else:
            is_another = _is_gross(frame, shown, number == 1) or _is_neighbour(frame, shown, earlier, later)
        if is_another:
            raise _Difference(f"its frame {number:,} is ruined, or is another picture ({score:.2f} dB)")
        yield score
        earlier, earlier_shown = frame, shown


def _is_gross(frame: Planes, shown: Planes, is_first: bool) -> bool:
    """A later frame may lag behind the motion, so only the first is searched for a shift."""
    return any(
        ErrorPattern.between(_levels(plane), _levels(other), with_detail=is_first and index == 0).is_gross
        for index, (plane, other) in enumerate(zip(frame, shown, strict=True))
    )


def _is_neighbour(frame: Planes, shown: Planes, *neighbours: Planes | None) -> bool:
    """Whether `shown` is much nearer to the frame before or after, as it is where one was dropped."""
    luma = _levels(shown[0])
    error = np.square(_levels(frame[0]) - luma).mean()
    return bool(
        error > _LEAST_TELLING_ERROR
        and any(
            each is not None and _NEARER * np.square(_levels(each[0]) - luma).mean() < error
            for each in neighbours
        )
    )


def _levels(plane: VideoPlane) -> Float32Array:
    """[1, H, W], in the grey levels of 8 bits."""
    return np.divide(plane[None], 1 << bits_of(plane) - 8, dtype=np.float32)


def _as_sent(frame: Planes, shown: Planes, before: Planes | None) -> Planes:
    """The papers' coder may leave a block as it was for any time, so only what it changed is judged."""
    if before is None:
        return shown
    return [np.where(now != then, now, true) for true, now, then in zip(frame, shown, before, strict=True)]


def _shape_of(frame: Planes) -> str:
    return f"{frame[0].shape[1]}×{frame[0].shape[0]} in {'grey' if len(frame) == 1 else 'colour'}"
