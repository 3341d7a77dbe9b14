"""Writing video, as a file that FFmpeg encodes or as a folder of numbered PNG files."""

import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from nnzoo.media.arrays import to_pil
from nnzoo.media.clips import Clip, Frame
from nnzoo.media.video_reading import ACCURATE
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike, atomic, check_output

log = logging.getLogger(__name__)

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
    if not is_folder(output):
        check_output(path, force, inputs)
    elif path.is_dir():
        names = [child.name for child in path.iterdir()]
        if not all(map(_FRAME_NAME.fullmatch, names)):
            raise NnzooError(f"{path}: holds other files. Give a new or an empty folder for the frames.")
        if names and not force:
            raise NnzooError(f"{path}: already holds frames. Pass --force to replace them.")
    elif path.exists():
        raise NnzooError(f"{path}: is a file. Give a folder, or a name that ends in .mkv, .mp4 or .y4m.")


def write_clip(clip: Clip, output: PathLike) -> None:
    """The output appears once every frame is in it."""
    path = Path(output)
    if clip.timing.pixel_aspect != 1 and (is_folder(output) or path.suffix.lower() in (".mkv", ".y4m")):
        log.warning("%s: will not say that its pixels are not square; an .mp4 will", path)
    if is_folder(output):
        _write_folder(_evenly_timed(clip, path), path)
        return
    with atomic(path) as temporary:
        try:
            _encode(clip, temporary, path)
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


def _encode(clip: Clip, temporary: Path, path: Path) -> None:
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
        frames = _evenly_timed(clip, path) if is_even else iter(clip.frames)
        first = next(frames)
        channels, height, width = first.array.shape
        stream = container.add_stream(codec, timing.rate, dict(options))
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = width, height
        stream.pix_fmt = _pixel_format(stream, channels, has_even_sides=height % 2 == width % 2 == 0)
        context = stream.codec_context
        context.time_base = 1 / timing.rate if is_even else timing.time_base
        if path.suffix.lower() not in _ENCODERS:
            context.bit_rate = max(1_000_000, round(height * width * timing.rate))  # a bit a pixel
        context.sample_aspect_ratio = timing.pixel_aspect
        is_yuv = stream.pix_fmt.startswith("yuv")
        context.color_range = colour_range = ColorRange.MPEG if is_yuv else ColorRange.JPEG
        if is_yuv:
            context.colorspace = Colorspace.ITU601  # stated, because players guess otherwise for large frames
        converter, durations = VideoReformatter(), dict[int | None, int]()

        def write(packets: list[av.Packet]) -> None:
            for packet in packets:  # encoders drop the frame's duration
                packet.duration = durations.pop(packet.pts, 1)
            container.mux(packets)

        for index, frame in enumerate(itertools.chain([first], frames)):
            array = np.ascontiguousarray(frame.array[0] if channels == 1 else np.stack(list(frame.array), -1))
            picture = converter.reformat(
                av.VideoFrame.from_ndarray(array, "gray" if channels == 1 else "rgb24"),
                format=stream.pix_fmt,
                interpolation=ACCURATE,
                dst_colorspace=Colorspace.ITU601 if is_yuv else None,
                src_color_range=ColorRange.JPEG,
                dst_color_range=colour_range,
                threads=1,
            )
            picture.pts, picture.time_base = index if is_even else frame.tick, context.time_base
            durations[picture.pts] = 1 if is_even else frame.duration or timing.ticks_per_frame
            write(stream.encode(picture))
        write(stream.encode())


def _pixel_format(stream: av.VideoStream, channels: int, has_even_sides: bool) -> str:
    """Exact where the codec is lossless; elsewhere 4:2:0, which players expect, if the size allows it."""
    exact = {"ffv1": "bgr0", "rawvideo": "yuv444p"}.get(stream.codec_context.name)
    if exact:
        return "gray" if channels == 1 else exact
    offered = [each.name for each in stream.codec_context.codec.video_formats or ()]
    wanted = ("yuv420p", "yuv444p") if has_even_sides else ("yuv444p", "yuv420p")
    return next(name for name in (*wanted, *offered) if name in offered or not offered)


def _evenly_timed(clip: Clip, path: Path) -> Iterator[Frame]:
    has_warned = False
    for index, frame in enumerate(clip.frames):
        if not has_warned and abs(frame.tick * clip.timing.time_base * clip.timing.rate - index) > 0.5:
            log.warning("%s: cannot hold the uneven timing of these frames; an .mkv or an .mp4 can", path)
            has_warned = True
        yield frame


def _no_video_format(path: Path) -> UsageError:
    return UsageError(f"{path}: the stream holds a video. Give a folder, or an .mkv, .mp4 or .y4m file.")
