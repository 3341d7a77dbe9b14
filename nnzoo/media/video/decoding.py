"""A video file's frames as FFmpeg decodes them, at the times and in the shapes that a player shows."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from PIL import Image

from nnzoo.media import MOTION_JPEG
from nnzoo.media.images.files import refuse_known_format
from nnzoo.media.images.transparency import flatten
from nnzoo.media.video import losses
from nnzoo.media.video.clips import DEFAULT_RATE, Timing
from nnzoo.media.video.clock import Clock
from nnzoo.media.video.containers import (
    START_ANYWHERE,
    depth_of,
    is_cover,
    is_mp4,
    open_container,
    packets_of,
    side_data_of,
)
from nnzoo.media.video.geometry import Geometry
from nnzoo.media.video.hdr import HdrMetadata, hdr_metadata_of
from nnzoo.media.video.structure import DAMAGED
from nnzoo.media.video.survey import ends_before_its_duration, survey
from nnzoo.support.errors import NnzooError
from nnzoo.support.limits import check_size

_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw a text file as a video
_STILL_BRANDS = ("heic", "heix", "heim", "heis", "mif1", "avif", "crx ")
_LAID_OVER_WHITE = "its transparency is dropped, and its frames are laid over white"


class TimedFrame(NamedTuple):
    frame: av.VideoFrame
    size: tuple[int, int]  # the height and the width to scale it to, for `Geometry.shown`
    tick: int
    duration: int


class OpenVideo:
    """A file's first video track. A file that is cut short or damaged is refused, unless `salvage` is set."""

    def __init__(self, path: Path, stream: av.VideoStream, is_quiet: bool, salvage: bool) -> None:
        assert isinstance(stream.container, av.container.InputContainer)
        self.path = path
        self.stream = stream
        self.container = stream.container
        self.losses = losses.Losses(path, is_quiet)
        self._salvage = salvage
        self.survey = survey(path, stream.index)
        if self.survey.structure.fault:
            self._report(self.survey.structure.fault)
        self._decoded = self._decode()
        try:
            self.first, self._first_aspect = next(self._decoded)
        except StopIteration:
            raise NnzooError(f"{path}: holds no frames. Get a whole copy.") from None
        canvas = self.survey.largest or (self.first.height, self.first.width)
        check_size(*canvas, path)
        self.geometry = Geometry(self.first, canvas, self.survey.structure.crop)
        rate = stream.guessed_rate or stream.average_rate or DEFAULT_RATE
        aspect = Fraction(stream.sample_aspect_ratio or 1)
        self.timing = Timing(
            Fraction(stream.time_base or 1 / rate),
            Fraction(rate),
            1 / aspect if self.geometry.turns % 2 else aspect,
        )
        self._note_first_losses()

    @cached_property
    def is_rgb(self) -> bool:
        """Whether `timed_frames` gives RGB."""
        return self.first.format.is_rgb or self.first.format.has_palette or _is_transparent(self.first)

    @property
    def is_grey(self) -> bool:
        return self.first.format.name.startswith(("gray", "ya", "mono"))

    @property
    def hdr(self) -> HdrMetadata:
        return hdr_metadata_of(side_data_of(self.first))

    @property
    def depth(self) -> int:
        """The bits of a sample of the first of `timed_frames`."""
        return 8 if _is_transparent(self.first) else depth_of(self.first)

    def timed_frames(self, coded_bits: int = 8) -> Iterator[TimedFrame]:
        """Ticks rise even where the file's are missing or out of order."""
        tick = -self.timing.ticks_per_frame
        is_end_stated = is_mp4(self.container) and self.stream.frames and not self.survey.structure.fault
        end = self.stream.duration if is_end_stated else None
        decoded = itertools.chain([(self.first, self._first_aspect)], self._decoded)
        for number, (frame, aspect) in enumerate(decoded, 1):
            stated = None if frame.pts is None else frame.pts - (self.first.pts or 0)
            tick = stated if stated is not None and stated > tick else tick + self.timing.ticks_per_frame
            duration = max(0, frame.duration or 0)
            if end and end > tick and (number == self.survey.length or tick + duration > end):
                duration = end - tick  # an MP4's own durations are in the order of decoding
            self.losses.add(*losses.of_depth(frame, coded_bits), *losses.of_frame(frame, self.first))
            size = self._size_for(frame, aspect / self._first_aspect)
            if _is_transparent(frame):
                self.losses.add(_LAID_OVER_WHITE)
                frame = _over_white(frame, self.is_rgb)
            yield TimedFrame(frame, size, tick, duration)
        # A pipe had no survey. The program that fills it may only have guessed its duration.
        seconds = float((tick + self.timing.ticks_per_frame) * self.timing.time_base)
        if not self.path.is_file() and ends_before_its_duration(self.container, seconds):
            self.losses.add("seems to be cut short: it ends before the duration that it states")

    def _size_for(self, frame: av.VideoFrame, stretch: Fraction) -> tuple[int, int]:
        height, width = canvas = self.geometry.canvas
        if (frame.height, frame.width, stretch) == (*canvas, 1):
            return canvas
        self.losses.add(
            f"its frames change in size or shape, and are scaled to fit {width}×{height}, with black padding"
        )
        return self.geometry.fitted_size(frame.height, frame.width, stretch)

    def _note_first_losses(self) -> None:
        self.losses.add(
            *losses.of_format(self.stream, self.first),
            *losses.of_frame(self.first, self.first),
            *losses.of_survey(self.survey),
        )
        if _is_transparent(self.first):
            self.losses.add(_LAID_OVER_WHITE)
        if any(self.geometry.crop):
            self.losses.add("the edges that its container hides are dropped")
        if self.survey.largest:
            self._size_for(self.first, Fraction(1))

    def _decode(self) -> Iterator[tuple[av.VideoFrame, Fraction]]:
        """Each with the pixel aspect that the codec states, which a broadcast changes between programmes."""
        may_fail = self.container.format.name in START_ANYWHERE
        aspects: dict[int | None, Fraction] = {}  # by time, since the decoder gives its frames back later
        aspect = Fraction(1)
        for packet in itertools.chain(self._packets(), [None]):
            try:
                frames = self.stream.decode(packet)
            except av.FFmpegError:
                if not may_fail:
                    self._report(DAMAGED)
                continue
            if packet is not None and not packet.is_discard:
                aspects[packet.pts] = Fraction(self.stream.codec_context.sample_aspect_ratio or aspect)
            for frame in frames:
                may_fail = False
                frame.time_base = self.stream.time_base or frame.time_base
                aspect = aspects.pop(frame.pts, aspect)
                yield frame, aspect

    def _packets(self) -> Iterator[av.Packet]:
        try:
            packets = (each for each in packets_of(self.container) if each.stream is self.stream)
            for packet in Clock(self.stream, self.survey.offsets).retimed(packets):
                if packet.is_corrupt and not self.path.is_file():  # a file's were judged by the survey
                    self._report(DAMAGED)
                yield packet
        except av.FFmpegError:
            self._report(DAMAGED)

    def _report(self, fault: str) -> None:
        fault = self.survey.structure.fault or fault
        if not self._salvage:
            raise NnzooError(
                f"{self.path}: the video {fault}. Get a whole copy, or pass --salvage for what can be read."
            )
        self.losses.add(f"{fault}, and only what can be read of it is coded")


@contextmanager
def open_video(path: Path, is_quiet: bool = False, salvage: bool = False) -> Iterator[OpenVideo]:
    """It ends by naming those of the video's `losses` that the caller has not."""
    if path.is_file():
        refuse_known_format(path)
    with open_container(path) as container:
        _refuse_still(path, container)
        streams = [stream for stream in container.streams.video if not is_cover(stream)]
        if not streams or container.format.name in _TEXT_FORMATS or streams[0].codec_context is None:
            raise NnzooError(f"{path}: holds no image or video that can be decoded. Give another file.")
        check_size(streams[0].height, streams[0].width, path)
        video = OpenVideo(path, streams[0], is_quiet, salvage)
        yield video
        video.losses.warn()


def _refuse_still(path: Path, container: av.container.InputContainer) -> None:
    """FFmpeg opens many still formats as a video, and may give one tile or a thumbnail of them."""
    name = container.format.name
    brand = container.metadata.get("major_brand", "")
    is_sequence = path.suffix.lower() in MOTION_JPEG or not path.is_file()
    if (name.startswith("image2") or name.endswith("_pipe") or brand in _STILL_BRANDS) and not is_sequence:
        kind = container.streams.video[0].codec_context.name if container.streams.video else name
        raise NnzooError(
            f"{path}: is a still image ({kind}) that cannot be read as one. Convert it to PNG first."
        )


def _over_white(frame: av.VideoFrame, as_rgb: bool) -> av.VideoFrame:
    """An opaque frame in place of one with transparency: in RGB, or else in the format that it had."""
    layers = frame.to_ndarray(format="rgba")
    colours = Image.fromarray(np.ascontiguousarray(layers[..., :3]))
    flat = av.VideoFrame.from_image(flatten(colours, np.ascontiguousarray(layers[None, ..., 3])))
    if not as_rgb:
        coding = {"dst_colorspace": frame.colorspace, "dst_color_range": frame.color_range}
        flat = flat.reformat(format=frame.format.name, **coding)
    flat.color_primaries = frame.color_primaries
    flat.color_trc = frame.color_trc
    flat.pts = frame.pts
    flat.time_base = frame.time_base
    flat.duration = frame.duration
    return flat


def _is_transparent(frame: av.VideoFrame) -> bool:
    has_alpha = frame.format.has_palette or any(each.is_alpha for each in frame.format.components)
    return has_alpha and frame.to_ndarray(format="rgba")[..., 3].min() < 255
