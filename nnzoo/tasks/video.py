"""Videos to .nnz files and back: with `tiny-video`, or with one of the papers' schemes."""

import itertools
import logging
import sys
import tempfile
from collections.abc import Iterator, Sized
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from nnzoo.bitstream.container import ChunkReader, ChunkWriter, Header, Kind, open_stream
from nnzoo.media.audio import AudioCopier, extract_audio
from nnzoo.media.clips import Clip
from nnzoo.media.planar import PlanarClip, open_planar, to_pixels
from nnzoo.media.video_reading import files_of
from nnzoo.media.video_writing import STANDARD_OUTPUT, check_video_output, write_clip
from nnzoo.runtime.tiny_video import stream
from nnzoo.runtime.tiny_video.clip_decoder import ClipDecoder
from nnzoo.runtime.tiny_video.clip_encoder import ClipEncoder, Options
from nnzoo.runtime.tiny_video.codec import TinyVideoCodec
from nnzoo.runtime.tiny_video.planes import shape_of
from nnzoo.runtime.tiny_video.rate_control import Targets
from nnzoo.support.errors import StreamError, UsageError, check_choice, check_range
from nnzoo.support.files import PathLike, atomic, check_output, in_place
from nnzoo.support.limits import check_frame_size
from nnzoo.support.targets import check_target
from nnzoo.support.terminal import FrameProgress
from nnzoo.tasks.models import ModelLike, is_video_codec, open_video_codec
from nnzoo.video.schemes import DEFAULT_SCHEME, SETTINGS
from nnzoo.video.summary import FrameReport, Summary
from nnzoo.zoo.catalogue import codec_of_stream

log = logging.getLogger(__name__)

DEFAULT_MODEL = "tiny-video"
DEFAULT_KEY_INTERVAL = 10
OWN_SETTINGS = ("bitrate", "low_delay", "key_interval", "post_filter")

_SHARED_SETTINGS = ("model", "quality", "bpp", "psnr", "show_progress")
_PAPERS_SETTINGS = {*SETTINGS, "code_bits", "mean_bits", "entropy"} - {"model"}
_RATE_TOLERANCE, _PSNR_TOLERANCE = 0.05, 0.25
_AUDIO_PIECE = 1 << 20


def uses_papers(scheme: str | None, settings: dict[str, Any]) -> bool:
    """Whether a scheme, a setting or a model of the papers' is given. A mixture is a UsageError."""
    model = settings.get("model")
    if scheme is None and not settings.keys() & _PAPERS_SETTINGS:
        return model is not None and not is_video_codec(model)
    if model is not None and is_video_codec(model):
        name = "scheme" if scheme else min(settings.keys() & _PAPERS_SETTINGS)
        raise UsageError(
            f"--{name.replace('_', '-')} is for the papers' coder, not this model. Leave one out."
        )
    return True


def compress_video(
    source: PathLike | Clip | PlanarClip,
    output: PathLike,
    scheme: str | None = DEFAULT_SCHEME,
    *,
    grey: bool = False,
    fps: float | None = None,
    force: bool = False,
    **settings: Any,
) -> Summary:
    """Code a video as an .nnz file, and return its rate and quality. A missed target is a warning.

    Args:
        source: a video file, a folder of numbered frames, or a `Clip`.
        output: the file to write. For `tiny-video`, "-" is standard output.
        scheme: one of the papers': direct, periodic, adaptive, motion, motion-retrain or bank. For
            `tiny-video`, pass `model="tiny-video"`, one of its own settings, or None here.
        grey: code the luma alone.
        fps: the frame rate of a folder. The default is 30.
        force: replace an existing output.
        settings: `model`, `show_progress`, and one of `quality` (0 to 100), `bpp` and `psnr`. `tiny-video`
            also takes `bitrate` (kbit/s), `psnr` together with a rate, `low_delay`, `key_interval` (seconds)
            and `post_filter`. A scheme takes the fields of `Scheme`, and its codec's options.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the source cannot be read, or the output exists or cannot be written.
    """
    is_successor = settings.keys() & set(OWN_SETTINGS) or (
        settings.get("model") is not None and is_video_codec(settings["model"])
    )
    if uses_papers(None if scheme == DEFAULT_SCHEME and is_successor else scheme, settings):
        for name in settings.keys() & set(OWN_SETTINGS):
            raise UsageError(
                f"--{name.replace('_', '-')} is for tiny-video, not the papers' coder. Leave one out."
            )
        from nnzoo.video import files  # which imports torch

        source = to_pixels(source) if isinstance(source, PlanarClip) else source
        return files.compress_video(
            source, output, scheme or DEFAULT_SCHEME, grey=grey, fps=fps, force=force, **settings
        )

    for name in settings:
        check_choice("setting", name, (*_SHARED_SETTINGS, *OWN_SETTINGS, *_PAPERS_SETTINGS))
    model, show_progress = settings.pop("model", None), settings.pop("show_progress", False)
    options, bpp = _options(**settings), settings.get("bpp")
    path = None if isinstance(source, Clip | PlanarClip) else Path(source)
    if path is None and fps is not None:
        log.warning("fps has no effect on a Clip, which has its own timing")
    if str(output) != STANDARD_OUTPUT:
        check_output(Path(output), force, files_of(path) if path else ())
    codec = open_video_codec(DEFAULT_MODEL if model is None else model)
    with open_planar(path or source, grey, fps) as clip, _opened_output(output, options.is_low_delay) as file:  # type: ignore[arg-type]
        return _encode(clip, path, file, codec, options, bpp, show_progress)


def decompress_video(
    source: PathLike,
    output: PathLike,
    model: ModelLike | None = None,
    *,
    salvage: bool = False,
    force: bool = False,
    show_progress: bool = False,
    start: float | None = None,
) -> int:
    """Decode an .nnz video, and return the number of frames that were written.

    Args:
        source: the .nnz file.
        output: a video file, in the format that its suffix names; a folder, for PNG frames; or "-", for Y4M
            on standard output.
        model: the codec that wrote it. A pretrained one is found from the stream.
        salvage: write what is intact of a damaged stream. `tiny-video` goes on at the next key frame.
        force: replace an existing output.
        start: for `tiny-video`, begin with the frame that is shown at so many seconds.

    Raises:
        StreamError: the stream is damaged, holds an image, or needs other weights or a later release.
        UsageError: the suffix of `output` names no video format, or `start` is past the end.
        NnzooError: the source cannot be read, or the output exists or cannot be written.
    """
    with open_stream(source) as reader, ExitStack() as stack:
        if stream.holds_tiny_video(reader):
            check_video_output(output, force, [Path(source)])
            index = _checked_index(reader, salvage)
            clip, seconds = read_clip(reader, index, model, start)
            audio = _audio(reader, index, seconds, stack)
            progress = FrameProgress("decompress", clip.length, show_progress)
            write_clip(replace(clip, frames=progress.counted(clip.frames)), output, audio)
            if index.damage:
                lost = " and its audio is lost" * index.is_audio_lost
                log.warning(
                    "%s: is damaged%s; only its %d intact frame(s) were written", source, lost, clip.length
                )
            return clip.length or 0
    if start is not None:
        raise UsageError(
            f"{source}: has no key frames to start at. --start is for the streams of tiny-video."
        )
    from nnzoo.video import files

    flags = {"salvage": salvage, "force": force, "show_progress": show_progress}
    return files.decompress_video(source, output, model, **flags)  # type: ignore[arg-type]


def read_clip(
    reader: ChunkReader, index: stream.Index, model: ModelLike | None, start: float | None = None
) -> tuple[PlanarClip, float]:
    """The frames from `start` on, decoded as they are taken; and the time of the first, in seconds."""
    check_frame_size(reader.header.height, reader.header.width, "the stream")
    timing, ticks = index.settings.timing, [tick for group in index.groups() for tick in group.ticks]
    first = 0
    if start is not None:
        check_range("start", start, 0, 1e12)
        end = float((ticks[-1] + (index.last_duration or timing.ticks_per_frame)) * timing.time_base)
        if start >= end:
            raise UsageError(f"--start {start:g} is past the end: the video lasts {end:.3f} seconds")
        first = max((tick for tick in ticks if tick * timing.time_base <= start + 1e-6), default=ticks[0])
    codec = codec_of_stream(
        reader.header.fingerprint, model, lambda each: (opened := open_video_codec(each), opened.fingerprint)
    )
    frames = (
        frame._replace(tick=frame.tick - first) for frame in ClipDecoder(reader, index, codec).frames(first)
    )
    clip = PlanarClip(frames, timing, index.settings.colour, sum(tick >= first for tick in ticks))
    return clip, float(first * timing.time_base)


def _options(
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    bitrate: float | None = None,
    low_delay: bool = False,
    key_interval: float = DEFAULT_KEY_INTERVAL,
    post_filter: bool = True,
) -> Options:
    """`bpp` stands in for the bits of a frame, until the frame's size is known."""
    check_target(quality, bpp, None)
    check_target(quality, None, psnr)
    check_range("bpp", bpp or 1, 0, 1e9)
    if bitrate is not None:
        check_range("bitrate", bitrate, 0.01, 1e9)
        if quality is not None or bpp is not None:
            raise UsageError(f"give only one of bitrate and {'bpp' if quality is None else 'quality'}")
    check_range("key_interval", key_interval, 0, 1e9)
    return Options(
        Targets(quality, psnr, bpp, bitrate and 1000 * bitrate),
        bool(low_delay),
        key_interval,
        bool(post_filter),
    )


@contextmanager
def _opened_output(output: PathLike, is_low_delay: bool) -> Iterator[BinaryIO]:
    """At low delay the file grows in place, so that another program can follow it.

    What an interrupt leaves can be salvaged.
    """
    if str(output) == STANDARD_OUTPUT:
        yield sys.stdout.buffer
        return
    with (in_place if is_low_delay else atomic)(Path(output)) as path, path.open("wb") as file:
        yield file


def _encode(
    clip: PlanarClip,
    path: Path | None,
    file: BinaryIO,
    codec: TinyVideoCodec,
    options: Options,
    bpp: float | None,
    show_progress: bool,
) -> Summary:
    clip = replace(clip, length=len(clip.frames)) if isinstance(clip.frames, Sized) else clip
    frames = iter(clip.frames)
    first = next(frames)
    shape = shape_of(first.planes)
    check_frame_size(shape[1], shape[2], path or "the clip")
    options = replace(options, targets=options.targets._replace(frame_bits=bpp and bpp * shape[1] * shape[2]))
    writer = ChunkWriter(file, Header(Kind.VIDEO, *shape, codec.fingerprint))
    with tempfile.TemporaryFile() as audio:
        has_audio = bool(clip.has_audio and path and extract_audio(path, audio))
        settings = stream.Settings(clip.timing, clip.colour, has_audio, clip.start * has_audio)
        writer.write(stream.SETTINGS, settings.pack())
        overhead = writer.size
        audio.seek(0)
        for piece in iter(partial(audio.read, _AUDIO_PIECE), b"") if has_audio else ():
            writer.write(stream.AUDIO, piece)
    audio_bytes = writer.size - overhead
    encoder = ClipEncoder(
        writer, codec, replace(clip, frames=itertools.chain([first], frames)), options, overhead
    )
    with FrameProgress("compress", clip.length, show_progress) as progress:
        reports = [
            FrameReport(each.size, each.psnr, is_key=each.is_key) for each in encoder.encode(progress.advance)
        ]
    writer.finish()
    writer.flush()
    reports[0] = replace(reports[0], bytes=reports[0].bytes + overhead)
    summary = Summary(shape, writer.size, reports, audio_bytes, encoder.seconds)
    _warn_of_a_miss(summary, options.targets)
    return summary


def _warn_of_a_miss(summary: Summary, targets: Targets) -> None:
    bits = 8 * (summary.bytes - summary.audio_bytes)
    wanted = (targets.frame_bits or 0) * len(summary.frames) or (targets.bitrate or 0) * (
        summary.seconds or 0
    )
    if wanted and bits > wanted * (1 + _RATE_TOLERANCE):
        log.warning(
            "the rate is %.0f%% over the target: the clip is too short or too busy to meet it",
            100 * (bits / wanted - 1),
        )
    elif wanted and not targets.psnr and bits < wanted * (1 - _RATE_TOLERANCE):
        log.warning(
            "the rate is %.0f%% under the target: the clip is too short or too plain to spend it",
            100 * (1 - bits / wanted),
        )
    elif targets.psnr and summary.psnr < targets.psnr - _PSNR_TOLERANCE:
        log.warning(
            "%.2f dB is under the target: %s",
            summary.psnr,
            "the rate allows no more" if wanted else "this clip cannot reach it",
        )


def _checked_index(reader: ChunkReader, salvage: bool) -> stream.Index:
    index = stream.read_index(reader)
    if index.damage and not salvage:
        raise StreamError(
            f"{index.damage}\nOr pass --salvage to write the {index.length} frame(s) that are intact."
        )
    return index


def _audio(reader: ChunkReader, index: stream.Index, seconds: float, stack: ExitStack) -> AudioCopier | None:
    if not index.settings.has_audio or index.is_audio_lost:
        return None
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for piece in index.audio:
        file.write(reader.read_at(*piece))
    return AudioCopier(file, index.settings.start + seconds, seconds > 0, stack)
