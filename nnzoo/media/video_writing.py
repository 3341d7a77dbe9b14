"""Writing video: as a file that FFmpeg encodes, as Y4M, or as a folder of numbered PNG files."""

import itertools
import logging
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from nnzoo.media.arrays import to_pil
from nnzoo.media.audio import AudioCopier, warn_of_lost_audio
from nnzoo.media.clips import Clip, Frame, Timing
from nnzoo.media.planar import BT601, Colour, PlanarClip, PlanarFrame, as_video_frame, to_pixels, to_planes
from nnzoo.media.video_reading import ACCURATE
from nnzoo.media.y4m import write_y4m
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike, atomic, check_output

log = logging.getLogger(__name__)

F = TypeVar("F", Frame, PlanarFrame)

STANDARD_OUTPUT = "-"

_X264 = ("libx264", {"crf": "14", "preset": "veryfast", "bf": "0"})
_ENCODERS: dict[str, tuple[str, dict[str, str]]] = {
    ".mkv": ("ffv1", {}),
    ".y4m": ("rawvideo", {}),
    ".mp4": _X264,
    ".m4v": _X264,
    ".mov": _X264,
    ".webm": ("libvpx-vp9", {"crf": "15", "b": "0", "cpu-used": "4"}),
}
_EVEN_RATE_ONLY = ("rawvideo", "mpeg1video", "mpeg2video", "mpeg4")
_FRAME_NAME = re.compile(r"frame\d{6,}\.png")


def is_folder(output: PathLike) -> bool:
    """Whether `output` asks for a folder of frames, and not a video file."""
    return os.fspath(output).endswith(("/", os.sep)) or Path(output).is_dir() or not Path(output).suffix


def check_video_output(output: PathLike, force: bool, inputs: Iterable[Path]) -> None:
    """Refuse an input, a folder with other files than frames, and without `force` any earlier output."""
    path = Path(output)
    if str(output) == STANDARD_OUTPUT:
        if sys.stdout.isatty():
            raise UsageError("-o - writes raw video. Pipe it to a player, as in: | mpv -")
    elif not is_folder(output):
        check_output(path, force, inputs)
    elif path.is_dir():
        names = [child.name for child in path.iterdir()]
        if not all(map(_FRAME_NAME.fullmatch, names)):
            raise NnzooError(f"{path}: holds other files. Give a new or an empty folder for the frames.")
        if names and not force:
            raise NnzooError(f"{path}: already holds frames. Pass --force to replace them.")
    elif path.exists():
        raise NnzooError(f"{path}: is a file. Give a folder, or a name that ends in .mkv, .mp4 or .y4m.")


def write_clip(clip: Clip | PlanarClip, output: PathLike, audio: AudioCopier | None = None) -> None:
    """The output appears once every frame is in it. STANDARD_OUTPUT gets Y4M, frame by frame."""
    path, is_piped = Path(output), str(output) == STANDARD_OUTPUT
    is_y4m = is_piped or (
        isinstance(clip, PlanarClip) and path.suffix.lower() == ".y4m" and not is_folder(output)
    )
    if audio and (is_y4m or is_folder(output)):
        warn_of_lost_audio(path)
    if is_y4m:
        planar = clip if isinstance(clip, PlanarClip) else to_planes(clip)
        with (
            nullcontext() if is_piped else atomic(path) as temporary,
            temporary.open("wb") if temporary else nullcontext(sys.stdout.buffer) as file,
        ):
            write_y4m(planar, _evenly_timed(planar.frames, clip.timing, path), file)
        return
    lacks_aspect = is_folder(output) or (isinstance(clip, Clip) and path.suffix.lower() in (".mkv", ".y4m"))
    if clip.timing.pixel_aspect != 1 and lacks_aspect:
        log.warning("%s: will not say that its pixels are not square; an .mp4 will", path)
    if is_folder(output):
        frames = clip.frames if isinstance(clip, Clip) else to_pixels(clip).frames
        _write_folder(_evenly_timed(frames, clip.timing, path), path)
        return
    with atomic(path) as temporary:
        try:
            _encode(clip, temporary, path, audio)
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise NnzooError(
                f"{path}: its format cannot hold this video ({error.strerror}). Write an .mkv."
            ) from error


def _write_folder(frames: Iterator[Frame], folder: Path) -> None:
    is_new = not folder.exists()
    # A folder that exists is filled, not replaced.
    staging = folder if is_new else folder / f".frames-{os.getpid()}"
    with atomic(staging) as temporary:
        temporary.mkdir()
        for number, frame in enumerate(frames, 1):
            to_pil(frame.array).save(temporary / f"frame{number:06}.png", compress_level=1)
    if not is_new:
        written = {path.replace(folder / path.name) for path in list(staging.iterdir())}
        staging.rmdir()
        for old in set(folder.iterdir()) - written:
            if _FRAME_NAME.fullmatch(old.name):
                old.unlink()


def _encode(clip: Clip | PlanarClip, temporary: Path, path: Path, audio: AudioCopier | None) -> None:
    timing = clip.timing
    try:
        container = av.open(f"file:{temporary}", "w")
    except ValueError as error:
        raise _no_video_format(path) from error
    with container:
        if container.format.name.startswith("image2") or container.default_video_codec == "none":
            raise _no_video_format(path)
        codec, options = _ENCODERS.get(path.suffix.lower(), (container.default_video_codec, {}))
        is_even = codec in _EVEN_RATE_ONLY
        stream = container.add_stream(codec, timing.rate, dict(options))
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.time_base = 1 / timing.rate if is_even else timing.time_base
        context.sample_aspect_ratio = timing.pixel_aspect
        if audio:
            audio.add_to(container, path)
        if is_even:
            clip = replace(clip, frames=_evenly_timed(clip.frames, timing, path))  # type: ignore[arg-type, type-var]
        durations = dict[int | None, int]()

        def write(packets: list[av.Packet]) -> None:
            for packet in packets:  # encoders drop the frame's duration
                packet.duration = durations.pop(packet.pts, 1)
            container.mux(packets)

        for index, (picture, frame) in enumerate(_pictures(clip, stream)):
            if not index and path.suffix.lower() not in _ENCODERS:
                context.bit_rate = max(
                    1_000_000, round(picture.height * picture.width * timing.rate)
                )  # a bit a pixel
            picture.pts, picture.time_base = index if is_even else frame.tick, context.time_base
            durations[picture.pts] = 1 if is_even else frame.duration or timing.ticks_per_frame
            write(stream.encode(picture))
            if audio:
                audio.copy_until(float(frame.tick * timing.time_base))
        write(stream.encode())
        if audio:
            audio.copy_until(math.inf)


def _pictures(
    clip: Clip | PlanarClip, stream: av.VideoStream
) -> Iterator[tuple[av.VideoFrame, Frame | PlanarFrame]]:
    """Each frame as the stream's encoder takes it. The first sets the stream's size, format and tags."""
    frames, converter, context = iter(clip.frames), VideoReformatter(), stream.codec_context
    first: Any = next(frames)
    clip = replace(clip, frames=itertools.chain([first], frames))  # type: ignore[arg-type]
    channels, stream.height, stream.width = (
        first.array.shape if isinstance(first, Frame) else (len(first.planes), *first.planes[0].shape)
    )
    stream.pix_fmt = layout = _pixel_format(stream, channels, isinstance(clip, PlanarClip))
    is_yuv = layout.startswith("yuv")
    if isinstance(clip, PlanarClip) and ((is_yuv and channels > 1) or layout == "gray"):
        colour = clip.colour
        context.color_range, context.colorspace, context.color_primaries, context.color_trc = colour[:4]
        for planar in clip.frames:
            yield (
                converter.reformat(
                    as_video_frame(planar.planes, Colour()), format=layout, interpolation=ACCURATE, threads=1
                ),
                planar,
            )
        return
    context.color_range = colour_range = ColorRange.MPEG if is_yuv else ColorRange.JPEG
    if is_yuv:
        context.colorspace = BT601  # stated, because players guess otherwise for large frames
    for frame in clip.frames if isinstance(clip, Clip) else to_pixels(clip).frames:
        array = np.ascontiguousarray(frame.array[0] if channels == 1 else np.stack(list(frame.array), -1))
        picture = converter.reformat(
            av.VideoFrame.from_ndarray(array, "gray" if channels == 1 else "rgb24"),
            format=layout,
            interpolation=ACCURATE,
            dst_colorspace=Colorspace.ITU601 if is_yuv else None,
            src_color_range=ColorRange.JPEG,
            dst_color_range=colour_range,
            threads=1,
        )
        yield picture, frame


def _pixel_format(stream: av.VideoStream, channels: int, is_planar: bool) -> str:
    """Exact where the codec is lossless; elsewhere 4:2:0, which players expect, if the size allows it."""
    exact = {"ffv1": "bgr0", "rawvideo": "yuv444p"}.get(stream.codec_context.name)
    if exact:
        return "gray" if channels == 1 else "yuv420p" if is_planar else exact
    offered = [each.name for each in stream.codec_context.codec.video_formats or ()]
    wanted = ("yuv420p", "yuv444p") if stream.height % 2 == stream.width % 2 == 0 else ("yuv444p", "yuv420p")
    return next(name for name in (*wanted, *offered) if name in offered or not offered)


def _evenly_timed(frames: Iterable[F], timing: Timing, path: Path) -> Iterator[F]:
    has_warned = False
    for index, frame in enumerate(frames):
        if not has_warned and abs(frame.tick * timing.time_base * timing.rate - index) > 0.5:
            log.warning("%s: cannot hold the uneven timing of these frames; an .mkv or an .mp4 can", path)
            has_warned = True
        yield frame


def _no_video_format(path: Path) -> UsageError:
    return UsageError(f"{path}: the stream holds a video. Give a folder, or an .mkv, .mp4 or .y4m file.")
