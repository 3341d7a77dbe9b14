"""Reading video, from whatever FFmpeg decodes or from a folder of numbered images."""

import itertools
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from nnzoo.media.arrays import to_grey
from nnzoo.media.clips import DEFAULT_RATE, Clip, Frame, Timing
from nnzoo.media.image_files import is_meant_as_image
from nnzoo.media.images import is_stored_grey, read_animation, read_image
from nnzoo.support.arrays import UInt8Array
from nnzoo.support.errors import NnzooError, UsageError, check_range
from nnzoo.support.files import visible_files
from nnzoo.support.limits import check_size

log = logging.getLogger(__name__)

ACCURATE = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw a text file as a video


@contextmanager
def open_clip(path: Path, grey: bool = False, fps: float | None = None) -> Iterator[Clip]:
    """`fps` is the frame rate of a folder. A file has its own timing."""
    if (clip := clip_of_images(path, grey, fps)) is not None:
        yield clip
        return
    with open_video(path) as video:
        if video.container.streams.audio:
            log.warning("%s: its audio is dropped; the papers' schemes hold only pictures", path)
        yield Clip(_frames(video, grey), video.timing, video.length)


def files_of(path: Path) -> Iterator[Path]:
    """The file, or the folder and its frames, which an output must not replace."""
    return itertools.chain([path], filter(is_meant_as_image, path.glob("*")))


def clip_of_images(path: Path, grey: bool, fps: float | None) -> Clip | None:
    """A folder or a WebP animation, which FFmpeg does not read. None for any other file."""
    if path.is_dir():
        return _folder_clip(path, grey, fps)
    if fps is not None:
        raise UsageError(f"{path}: a video file has its own timing. --fps is for a folder of frames.")
    if path.suffix.lower() == ".webp":
        return Clip(_animation(path, grey), Timing(Fraction(1, 1000), Fraction(10)))
    return None


@dataclass(frozen=True)
class OpenVideo:
    """A file's first video stream, as FFmpeg decodes it."""

    container: av.container.InputContainer
    timing: Timing  # of the upright frames
    length: int | None
    first: av.VideoFrame
    rest: Iterator[av.VideoFrame]

    def upright(self, samples: UInt8Array) -> UInt8Array:
        """[..., H, W] of a frame, mirrored and turned as its display matrix says."""
        return np.rot90(samples[..., ::-1, :] if self._is_mirrored else samples, _turns(self.first), (-2, -1))

    @cached_property
    def _is_mirrored(self) -> bool:
        stated = self.first.side_data.get("DISPLAYMATRIX")
        return (
            stated is not None
            and np.linalg.det(np.frombuffer(bytes(stated), np.int32).reshape(3, 3)[:2, :2]) < 0
        )

    @property
    def is_grey(self) -> bool:
        return self.first.format.name.startswith(("gray", "ya", "mono"))

    def timed_frames(self) -> Iterator[tuple[av.VideoFrame, int, int]]:
        """Each with its tick and duration. Ticks rise even where the file's are missing or out of order."""
        tick = -self.timing.ticks_per_frame
        for frame in itertools.chain([self.first], self.rest):
            stated = None if frame.pts is None else frame.pts - (self.first.pts or 0)
            tick = stated if stated is not None and stated > tick else tick + self.timing.ticks_per_frame
            yield frame, tick, max(0, frame.duration or 0)


@contextmanager
def open_video(path: Path) -> Iterator[OpenVideo]:
    with open_container(path) as container:
        streams = [
            s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic
        ]
        if not streams or container.format.name in _TEXT_FORMATS or streams[0].codec_context is None:
            raise NnzooError(f"{path}: holds no image or video that can be decoded. Give another file.")
        stream = streams[0]
        check_size(stream.height, stream.width, path)
        decoded = _decode(container, stream, path)
        first = next(decoded, None)
        if first is None:
            raise NnzooError(f"{path}: holds no frames. Get a whole copy.")
        rate = stream.guessed_rate or stream.average_rate or DEFAULT_RATE
        aspect = Fraction(stream.sample_aspect_ratio or 1)
        timing = Timing(
            Fraction(stream.time_base or 1 / rate),
            Fraction(rate),
            1 / aspect if _turns(first) % 2 else aspect,
        )
        yield OpenVideo(container, timing, stream.frames or None, first, decoded)


def open_container(path: Path) -> av.container.InputContainer:
    try:
        # With the prefix and the list, neither a name with a colon nor a playlist can reach the network.
        return av.open(
            f"file:{path.resolve()}", options={"protocol_whitelist": "file"}, metadata_errors="replace"
        )
    except av.FFmpegError as error:
        is_access = isinstance(error, FileNotFoundError | PermissionError)
        cause = error.strerror if is_access else "not an image or a video that can be read, or a damaged one"
        raise NnzooError(f"{path}: {cause}. Give another file.") from error


def _decode(
    container: av.container.InputContainer, stream: av.VideoStream, path: Path
) -> Iterator[av.VideoFrame]:
    seconds, end = 0.0, 0
    try:
        for packet in container.demux():
            if packet.is_corrupt and packet.stream is stream:
                raise NnzooError(f"{path}: the video is damaged or cut short. Get a whole copy.")
            if packet.pts is not None and packet.time_base:
                seconds = max(seconds, float((packet.pts + (packet.duration or 0)) * packet.time_base))
            end = max(end, (packet.pos or 0) + packet.size)
            if packet.stream is stream:
                yield from stream.decode(packet)
    except av.FFmpegError as error:
        raise NnzooError(f"{path}: the video is damaged ({error.strerror}). Get a whole copy.") from error

    # FFmpeg does not report truncation in these formats. A stated duration can be wrong, so only warn.
    if not path.is_file():  # a pipe has no size
        return
    stated, size = (container.duration or 0) / av.time_base, path.stat().st_size
    is_cut = {
        "yuv4mpegpipe": end < size,
        "mpegts": size % 188 and size % 192,
        "matroska,webm": seconds < 0.98 * stated - 0.1,
    }
    if is_cut.get(container.format.name):
        log.warning("%s: seems to be cut short. Only the frames that are there are coded", path)


def _animation(path: Path, grey: bool) -> Iterator[Frame]:
    tick = 0
    for picture, milliseconds in read_animation(path):
        if not tick and picture.is_transparent:
            log.warning("%s: its transparency is dropped", path)
        yield Frame(to_grey(picture.array) if grey else picture.array, tick, milliseconds)
        tick += milliseconds or 100


def _frames(video: OpenVideo, grey: bool) -> Iterator[Frame]:
    """All at the size of the first."""
    converter, first, is_grey = VideoReformatter(), video.first, video.is_grey
    for frame, tick, duration in video.timed_frames():
        converted = converter.reformat(
            frame,
            first.width,
            first.height,
            "gray" if is_grey else "rgb24",
            interpolation=ACCURATE,
            src_color_range=ColorRange(frame.color_range),
            dst_color_range=ColorRange.JPEG,
            threads=1,
        )
        pixels = np.atleast_3d(np.asarray(converted.to_ndarray(), np.uint8)).transpose(2, 0, 1)
        pixels = np.ascontiguousarray(video.upright(pixels))
        yield Frame(to_grey(pixels) if grey else pixels, tick, duration)


def measure_video(path: Path) -> tuple[int | None, float | None]:
    """The frames and the seconds, from the packets. Neither for a pipe, which cannot be read twice."""
    if not path.is_file():
        return None, None
    count, start, end = 0, math.inf, -math.inf
    with open_container(path) as container, suppress(av.FFmpegError):  # decoding will say what is wrong
        for packet in container.demux(container.streams.best("video")):
            count += packet.size > 0 and not packet.is_discard
            if packet.pts is not None and packet.time_base and not packet.is_discard:
                start = min(start, float(packet.pts * packet.time_base))
                end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
    return count or None, end - start if end > start else None


def _turns(frame: av.VideoFrame) -> int:
    return round(frame.rotation / 90) % 4


def _folder_clip(folder: Path, grey: bool, fps: float | None) -> Clip:
    paths = [path for path in visible_files(folder) if path.parent == folder and is_meant_as_image(path)]
    if not paths:
        raise NnzooError(f"{folder}: holds no images. Give a folder of numbered frames, or a video file.")
    numbered = [path for path in paths if re.search(r"\d", path.stem)]
    if numbered and (unnumbered := sorted(set(paths) - set(numbered))):
        log.warning(
            "%s: skipped %d image(s) with no number, such as %s", folder, len(unnumbered), unnumbered[0].name
        )
        paths = numbered
    if fps is not None:
        check_range("fps", fps, 0.001, 10000)
    rate = DEFAULT_RATE if fps is None else Fraction(fps).limit_denominator(1001)
    return Clip.of(_pictures(paths, grey), Timing(1 / rate, rate), len(paths))


def _pictures(paths: list[Path], grey: bool) -> Iterator[UInt8Array]:
    channels = 1 if grey or all(map(is_stored_grey, paths)) else 3  # a black first frame may be saved as grey
    size = None
    for path in paths:
        pixels = read_image(path).array
        size = size or pixels.shape[1:]
        if pixels.shape[1:] != size:
            raise NnzooError(
                f"{path}: is not {size[1]}×{size[0]} like the first frame. Move it out of the folder."
            )
        yield to_grey(pixels) if channels == 1 else pixels.repeat(3 // len(pixels), 0)
