"""Videos to .nnz files and back: with `tiny-video`, or with one of the papers' schemes."""

import logging
import sys
from collections.abc import Iterator, Sized
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from nnzoo.bitstream.container import ChunkReader, StreamLike, open_stream, path_or_bytes
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.planar import PlanarClip, open_planar, to_pixels, with_first_frame
from nnzoo.media.video.reading import files_of
from nnzoo.media.video.writing import STANDARD_OUTPUT, check_video_output, write_clip
from nnzoo.runtime.interfaces import ArrayVideoCodec, DecodedClip, VideoOptions
from nnzoo.runtime.tiny_video.stream import holds_tiny_video
from nnzoo.support.arrays import bits_of
from nnzoo.support.errors import UsageError
from nnzoo.support.files import PathLike, atomic, check_output, guarding_output, in_place
from nnzoo.support.light_install import needing_whole_install
from nnzoo.support.limits import check_frame_size
from nnzoo.support.read_ahead import read_ahead
from nnzoo.support.terminal import FrameProgress
from nnzoo.support.threads import thread_count
from nnzoo.tasks.models import ModelLike, handle_of, open_for_stream, open_video_codec
from nnzoo.tasks.video_choice import VideoChoice, choose_video_coder
from nnzoo.tasks.video_preview import with_preview
from nnzoo.video.schemes import DEFAULT_SCHEME
from nnzoo.video.summary import PSNR_TOLERANCE, RATE_TOLERANCE, FrameReport, Summary

log = logging.getLogger(__name__)

_MOST_WAITING_FRAMES = 16
_MOST_WAITING_BYTES = 32 << 20


def compress_video(
    source: PathLike | Clip | PlanarClip,
    output: PathLike,
    scheme: str | None = DEFAULT_SCHEME,
    *,
    grey: bool = False,
    fps: float | None = None,
    force: bool = False,
    salvage: bool = False,
    strip: bool = False,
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
        salvage: code what can be read of a file that is cut short or damaged.
        strip: drop the date, the place and all other tags but titles and languages.
        settings: `model`, `show_progress`, and one of `quality` (0 to 100), `bpp` and `psnr`. `tiny-video`
            also takes `bitrate` (kbit/s), `psnr` together with a rate, `low_delay`, `key_interval`
            (seconds), `post_filter` and `preset` (fast, medium or slow). A scheme takes the fields of
            `Scheme`, and its codec's options.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the source cannot be read, or the output exists or cannot be written.
    """
    # The released default of `scheme` yields to a setting or a model that belongs to a video codec.
    is_default = scheme == DEFAULT_SCHEME
    choice = choose_video_coder(None if is_default else scheme, settings, scheme if is_default else None)
    return encode_video(
        choice, source, output, grey=grey, fps=fps, force=force, salvage=salvage, strip=strip, **settings
    )


@guarding_output
def encode_video(
    choice: VideoChoice,
    source: PathLike | Clip | PlanarClip,
    output: PathLike,
    *,
    grey: bool = False,
    fps: float | None = None,
    force: bool = False,
    salvage: bool = False,
    strip: bool = False,
    suffix: str = "",
    **settings: Any,
) -> Summary:
    """As `compress_video`, with the coder that was chosen for these `settings`.

    A video codec records the `suffix` of the source's name, if one is given.
    """
    settings.pop("model", None)
    if choice.scheme is not None:
        frames = to_pixels(source) if isinstance(source, PlanarClip) else source
        flags = {"grey": grey, "fps": fps, "force": force, "salvage": salvage}
        return _papers_coder().compress_video(
            frames, output, choice.scheme, model=choice.model.network, **flags, **settings
        )

    show_progress = settings.pop("show_progress", False)
    options = VideoOptions(**settings)
    path = None if isinstance(source, Clip | PlanarClip) else Path(source)
    if path is None and fps is not None:
        log.warning("fps has no effect on a Clip, which has its own timing")
    if str(output) != STANDARD_OUTPUT:
        check_output(Path(output), force, files_of(path) if path else ())
    codec = open_video_codec(choice.model)
    given = source if isinstance(source, Clip | PlanarClip) else Path(source)
    reopen = partial(open_planar, given, grey, fps, salvage=salvage, most_bits=10)
    # A pipe may keep its reader waiting for ever, and a caller's own iterator stays on the caller's thread.
    may_read_ahead = path is not None and (path.is_file() or path.is_dir()) and not options.low_delay
    with (
        reopen(with_extras=True) as opened,
        _opened_output(output, options.low_delay) as file,
        reading_ahead(opened) if may_read_ahead else nullcontext(opened) as whole,
    ):
        clip = with_preview(stripped(whole) if strip else whole, given, reopen)
        summary = _encode(replace(clip, suffix=suffix), path, file, codec, options, show_progress)
    _warn_of_a_miss(summary, options)
    return summary


@guarding_output
def decompress_video(
    source: StreamLike,
    output: PathLike,
    model: ModelLike | None = None,
    *,
    salvage: bool = False,
    force: bool = False,
    show_progress: bool = False,
    start: float | None = None,
    strip: bool = False,
) -> int:
    """Decode an .nnz video, and return the number of frames that were written.

    Args:
        source: the .nnz file, as `nnzoo.decompress` takes it.
        output: a video file, in the format that its suffix names; a folder, for PNG frames; or "-", for Y4M
            on standard output.
        model: the codec that wrote it. A pretrained one is found from the stream.
        salvage: write what is intact of a damaged stream. `tiny-video` goes on at the next key frame.
        force: replace an existing output.
        start: for `tiny-video`, begin with the frame that is shown at so many seconds.
        strip: drop the date, the place and all other tags but titles and languages.

    Raises:
        StreamError: the stream is damaged, holds an image, or needs other weights or a later release.
        UsageError: the suffix of `output` names no video format, or `start` is past the end.
        NnzooError: the source cannot be read, or the output exists or cannot be written.
    """
    stream = path_or_bytes(source)
    if model is not None and (model := handle_of(model)).is_jpeg_codec:  # it is for a folder's other streams
        model = None
    source = "the data" if isinstance(stream, bytes) else stream
    with open_stream(stream) as reader:
        if holds_tiny_video(reader):
            check_video_output(output, force, [] if isinstance(stream, bytes) else [Path(stream)])
            decoded = decode_clip(reader, model, start, salvage)
            clip = stripped(decoded.clip) if strip else decoded.clip
            progress = FrameProgress("decompress", clip.length, show_progress)
            with reading_ahead(clip) as coming:
                write_clip(replace(coming, frames=progress.counted(coming.frames)), output)
            warn_of_damage(decoded, source)
            return clip.length or 0
    if start is not None:
        raise UsageError(
            f"{source}: has no key frames to start at. --start is for the streams of tiny-video."
        )
    network = None if model is None else handle_of(model).network
    flags = {"salvage": salvage, "force": force, "show_progress": show_progress}
    return _papers_coder().decompress_video(stream, output, network, **flags)


def decode_clip(
    reader: ChunkReader, model: ModelLike | None = None, start: float | None = None, salvage: bool = False
) -> DecodedClip:
    """The stream of a video codec, through `model` or else the pretrained one that wrote it."""
    return open_for_stream(reader.header.fingerprint, model, open_video_codec).decode(reader, start, salvage)


def warn_of_damage(decoded: DecodedClip, name: object) -> None:
    """For a stream that was salvaged, once it is written."""
    if decoded.is_damaged:
        lost = " and its audio is lost" if decoded.is_audio_lost else ""
        message = "%s: is damaged%s; only its %d intact frame(s) were written"
        log.warning(message, name, lost, decoded.clip.length)


def stripped(clip: PlanarClip) -> PlanarClip:
    """Without the date and the place."""
    return replace(clip, extras=clip.extras.stripped())


@contextmanager
def reading_ahead(clip: PlanarClip) -> Iterator[PlanarClip]:
    """The clip, decoded on another thread while its frames are used, if threads and memory allow that."""
    first, clip = with_first_frame(clip)
    most_waiting = min(_MOST_WAITING_FRAMES, _MOST_WAITING_BYTES // sum(each.nbytes for each in first.planes))
    if thread_count() == 1 or not most_waiting:
        yield clip
        return
    with read_ahead(iter(clip.frames), most_waiting) as frames:
        yield replace(clip, frames=frames)


def _papers_coder() -> ModuleType:
    """It is imported only where it is used, because it imports torch."""
    with needing_whole_install("the papers' video coder"):
        from nnzoo.video import files

    return files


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
    codec: ArrayVideoCodec,
    options: VideoOptions,
    show_progress: bool,
) -> Summary:
    """`path` is the clip's file, if it has one."""
    length = len(clip.frames) if isinstance(clip.frames, Sized) else clip.length
    first, clip = with_first_frame(replace(clip, length=length))
    height, width = first.planes[0].shape
    check_frame_size(height, width, path or "the clip")
    with FrameProgress("compress", length, show_progress) as progress:
        coded = codec.encode(clip, file, options, progress.advance)
    reports = [FrameReport(each.size, each.psnr, is_key=each.is_key) for each in coded.frames]
    return Summary(
        coded.shape, coded.size, reports, coded.audio_size, coded.seconds, bits_of(first.planes[0])
    )


def _warn_of_a_miss(summary: Summary, options: VideoOptions) -> None:
    bits = 8 * (summary.bytes - summary.audio_bytes)
    wanted = 0.0
    if options.bpp:
        wanted = options.bpp * summary.shape[1] * summary.shape[2] * len(summary.frames)
    elif options.bitrate:
        wanted = 1000 * options.bitrate * (summary.seconds or 0)
    if wanted and bits > wanted * (1 + RATE_TOLERANCE):
        log.warning(
            "the rate is %.0f%% over the target: the clip is too short or too busy to meet it",
            100 * (bits / wanted - 1),
        )
    elif wanted and not options.psnr and bits < wanted * (1 - RATE_TOLERANCE):
        log.warning(
            "the rate is %.0f%% under the target: the clip is too short or too plain to spend it",
            100 * (1 - bits / wanted),
        )
    elif options.psnr and summary.psnr < options.psnr - PSNR_TOLERANCE:
        log.warning(
            "%.2f dB is under the target: %s",
            summary.psnr,
            "the rate allows no more" if wanted else "this clip cannot reach it",
        )
