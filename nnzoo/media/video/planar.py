"""Video as planes of 8 or 10 bits, as a rule 4:2:0, with the tags that say what colours they stand for."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

from nnzoo.media.arrays import to_grey
from nnzoo.media.video.clips import Clip, Frame, Timing
from nnzoo.media.video.colour import ACCURATE, BT601, BT2020, UNSTATED, linear_matrix, to_rgb, usual_matrix
from nnzoo.media.video.containers import depth_of
from nnzoo.media.video.decoding import OpenVideo, open_video
from nnzoo.media.video.extras import Extras
from nnzoo.media.video.extras_reading import read_extras
from nnzoo.media.video.fields import FieldOrder, field_order_of
from nnzoo.media.video.hdr import NO_HDR, HdrMetadata
from nnzoo.media.video.losses import of_depth
from nnzoo.media.video.reading import clip_of_images, frames_of
from nnzoo.media.video.sampling import Sampling, sampling_to_hold
from nnzoo.support.arrays import UInt8Array, VideoPlane, bits_of
from nnzoo.support.errors import NnzooError

log = logging.getLogger(__name__)

SITINGS = ("420jpeg", "420mpeg2", "420paldv")  # where chroma is sampled, as Y4M names it
DEEP_PEAK = 1023

_EXACT = ACCURATE | Interpolation.BITEXACT  # so that a clip of RGB frames has the same planes everywhere


class Colour(NamedTuple):
    range: int = ColorRange.UNSPECIFIED  # FFmpeg's: 1 is limited, and 2 full
    matrix: int = UNSTATED
    primaries: int = UNSTATED
    transfer: int = UNSTATED
    siting: int = 0  # in SITINGS


class PlanarFrame(NamedTuple):
    """Its planes are all uint8, or for 10 bits all uint16."""

    planes: Sequence[VideoPlane]  # upright: Y alone, or three in the clip's sampling, with sizes rounded up
    tick: int = 0
    duration: int = 0  # as a `Frame` has them


@dataclass(frozen=True)
class PlanarClip:
    """As `Clip`."""

    frames: Iterable[PlanarFrame]
    timing: Timing = Timing()  # noqa: RUF009
    colour: Colour = Colour()  # noqa: RUF009
    length: int | None = None
    seconds: float | None = None  # as far as it is known in advance
    field_order: FieldOrder = FieldOrder.PROGRESSIVE
    extras: Extras = Extras()  # noqa: RUF009
    preview: Iterable[PlanarFrame] | None = None  # the same frames, for an encoder to read ahead in
    suffix: str = ""  # of its file's name, for an encoder to record
    hdr: HdrMetadata = NO_HDR
    sampling: Sampling = Sampling.YUV420


@contextmanager
def open_planar(
    source: Path | Clip | PlanarClip,
    grey: bool = False,
    fps: float | None = None,
    is_quiet: bool = False,
    *,
    salvage: bool = False,
    with_extras: bool = False,
    most_bits: int = 8,
    any_sampling: bool = False,
) -> Iterator[PlanarClip]:
    """Planes that are 4:2:0 or grey are read as they are. Any others are converted, with a note.

    They have 8 bits. With `most_bits=10`, those of a video file that has more than 8 have 10.
    `salvage` takes what can be read of a damaged file. `with_extras` also takes its sound and the like.
    With `any_sampling`, finer chroma is kept, and so is RGB of 8 bits.
    """
    if isinstance(source, PlanarClip):
        yield (
            replace(source, frames=(each._replace(planes=each.planes[:1]) for each in source.frames))
            if grey
            else source
        )
        return
    clip = source if isinstance(source, Clip) else clip_of_images(source, grey, fps)
    if clip is not None and any_sampling and not grey:
        yield _as_it_is(clip)
        return
    if clip is not None:
        yield to_planes(clip, grey, None if is_quiet else "the clip" if source is clip else source)
        return
    assert isinstance(source, Path)
    with (
        open_video(source, is_quiet, salvage) as video,
        read_extras(video) if with_extras else nullcontext(Extras()) as extras,
    ):
        colour, order = _colour_of(video, source, grey), _field_order(video)
        layout, bits = video.first.format, most_bits if video.depth > 8 else 8
        video.losses.add(*of_depth(video.first, bits))
        sampling = Sampling.YUV420 if grey else _sampling_of(video)
        if sampling is not Sampling.YUV420 and not any_sampling:
            video.losses.add(f"is {layout.name}, and is coded as 4:2:0, which has coarser chroma")
            sampling = Sampling.YUV420
        elif sampling is Sampling.YUV444 and video.is_rgb:
            video.losses.add(f"is {layout.name}, and is converted to YUV 4:4:4, which rounds its colours")
        video.losses.warn()
        length, seconds = video.survey.length, video.survey.seconds
        if sampling is Sampling.RGB:
            frames: Iterable[PlanarFrame] = map(_split, frames_of(video, grey))
        else:
            frames = _converted(video, colour, grey, bits, sampling)
        yield PlanarClip(
            frames, video.timing, colour, length, seconds, order, extras, hdr=video.hdr, sampling=sampling
        )


def with_first_frame(clip: PlanarClip) -> tuple[PlanarFrame, PlanarClip]:
    """That frame, and a clip that still has it."""
    frames = iter(clip.frames)
    first = next(frames, None)
    if first is None:
        raise NnzooError("the clip has no frames. Give at least one.")
    return first, replace(clip, frames=itertools.chain([first], frames))


def layout_of(is_grey: bool, bits: int, sampling: Sampling = Sampling.YUV420) -> str:
    """FFmpeg's name for such planes of YUV."""
    return ("gray" if is_grey else f"yuv{sampling.value}p") + ("10le" if bits == 10 else "")


def as_video_frame(
    planes: Sequence[VideoPlane], colour: Colour, sampling: Sampling = Sampling.YUV420
) -> av.VideoFrame:
    height, width = planes[0].shape
    frame = av.VideoFrame(width, height, layout_of(len(planes) == 1, bits_of(planes[0]), sampling))
    for view, plane in zip(planes_of(frame), planes, strict=True):
        view[:] = plane
    frame.color_range, frame.colorspace = colour.range, colour.matrix
    frame.color_primaries = colour.primaries
    frame.color_trc = colour.transfer
    return frame


def planes_of(frame: av.VideoFrame) -> list[VideoPlane]:
    """Views of a planar frame's memory."""
    dtype = np.dtype("<u2" if depth_of(frame) > 8 else "u1")
    return [
        np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)[
            :: 1 if plane.line_size > 0 else -1, : plane.width
        ]
        for plane in frame.planes
    ]


def with_flat_chroma(planes: Sequence[VideoPlane]) -> list[VideoPlane]:
    """A grey frame as 4:2:0. One that has colour stays as it is."""
    luma = planes[0]
    shape = [(side + 1) // 2 for side in luma.shape]
    return [luma, *(planes[1:] or [np.full(shape, 1 << bits_of(luma) - 1, luma.dtype)] * 2)]


def full_range_grey(luma: VideoPlane, is_limited: bool, dtype: type[np.unsignedinteger]) -> NDArray:
    """From 0 to the most that `dtype` holds."""
    levels = np.arange(2 ** bits_of(luma))
    shares = (levels * 256 / len(levels) - 16) / 219 if is_limited else levels / levels[-1]
    return np.rint(shares.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)[luma]


def deepened(planes: Sequence[VideoPlane], colour: Colour) -> list[VideoPlane]:
    """Planes of 8 bits at 10, by ITU-T H.273."""
    is_full = is_full_range(colour, len(planes) == 1)
    levels = np.arange(256)
    scale = DEEP_PEAK / 255 if is_full else 4
    luma, chroma = (
        np.rint(each).astype(np.uint16) for each in (levels * scale, (levels - 128) * scale + 512)
    )
    return [luma[planes[0]], *(chroma[each] for each in planes[1:])]


def to_pixels(clip: PlanarClip) -> Clip:
    """At 8 bits, in RGB or in full-range grey."""
    converter, colour = VideoReformatter(), clip.colour

    def converted(frame: PlanarFrame) -> Frame:
        is_grey = len(frame.planes) == 1
        if is_grey:
            grey = full_range_grey(frame.planes[0], colour.range == ColorRange.MPEG, np.uint8)
            return Frame(grey[None], frame.tick, frame.duration)
        if clip.sampling is Sampling.RGB:
            return Frame(np.stack(frame.planes), frame.tick, frame.duration)
        picture = as_video_frame(frame.planes, Colour(colour.range, colour.matrix), clip.sampling)
        rgb = to_rgb(converter, picture, picture.height, picture.width)
        return Frame(np.ascontiguousarray(rgb), frame.tick, frame.duration)

    return Clip(map(converted, clip.frames), clip.timing, clip.length, colour.primaries, colour.transfer)


def planes_of_pixels(
    pixels: UInt8Array, colour: Colour | None = None, sampling: Sampling = Sampling.YUV420
) -> list[UInt8Array]:
    """The inverse of `to_pixels`. By default grey stays as it is, and RGB takes the usual matrix."""
    if len(pixels) == 1:
        is_limited = colour is not None and colour.range == ColorRange.MPEG
        return [(pixels[0] * (219 / 255) + 16.5).astype(np.uint8) if is_limited else pixels[0]]
    frame = av.VideoFrame.from_ndarray(np.stack(list(pixels), -1), "rgb24")
    size = frame.height, frame.width
    layout = layout_of(False, 8, sampling)
    return planes_of(_reformatted(VideoReformatter(), frame, size, layout, colour or _from_rgb(size)))


def to_planes(
    clip: Clip, grey: bool = False, name: object = None, colour: Colour | None = None
) -> PlanarClip:
    """With a `name`, it notes that the colour loses resolution."""
    frames = iter(clip.frames)
    first = next(frames, None)
    if first is None:
        raise NnzooError("the clip has no frames. Give at least one.")
    is_grey = grey or len(first.array) == 1
    if name and not is_grey:
        log.warning("%s: its RGB frames are coded as 4:2:0, which has half their resolution in colour", name)
    light = clip.primaries, clip.transfer
    colour = colour or (
        Colour(ColorRange.JPEG, UNSTATED, *light) if is_grey else _from_rgb(first.array.shape[1:], *light)
    )
    planar = (
        PlanarFrame(
            planes_of_pixels(to_grey(each.array) if grey else each.array, colour), each.tick, each.duration
        )
        for each in itertools.chain([first], frames)
    )
    return PlanarClip(planar, clip.timing, colour, clip.length)


def to_yuv444(clip: PlanarClip) -> PlanarClip:
    """Of a clip in RGB."""

    def converted(frame: PlanarFrame) -> PlanarFrame:
        return frame._replace(planes=planes_of_pixels(np.stack(frame.planes), clip.colour, Sampling.YUV444))

    return replace(clip, frames=map(converted, clip.frames), sampling=Sampling.YUV444)


def _as_it_is(clip: Clip) -> PlanarClip:
    """In RGB or in grey. An RGB clip's `colour` is that which it gets if it is made YUV."""
    first, planar = with_first_frame(PlanarClip(map(_split, clip.frames), clip.timing, length=clip.length))
    light = clip.primaries, clip.transfer
    if len(first.planes) == 1:
        return replace(planar, colour=Colour(ColorRange.JPEG, UNSTATED, *light))
    return replace(planar, colour=_from_rgb(first.planes[0].shape, *light), sampling=Sampling.RGB)


def _split(frame: Frame) -> PlanarFrame:
    return PlanarFrame(list(frame.array), frame.tick, frame.duration)


def _from_rgb(size: Sequence[int], primaries: int = UNSTATED, transfer: int = UNSTATED) -> Colour:
    """The matrix is the one that players assume, because Y4M cannot state another."""
    return Colour(
        ColorRange.MPEG, BT2020 if primaries == BT2020 else usual_matrix(*size), primaries, transfer
    )


def is_full_range(colour: Colour, is_grey: bool) -> bool:
    return colour.range == ColorRange.JPEG or (is_grey and not colour.range)


def _is_rgb(layout: av.VideoFormat) -> bool:
    return layout.is_rgb or layout.has_palette


def _colour_of(video: OpenVideo, path: Path, grey: bool) -> Colour:
    first = video.first
    upright = video.geometry.shown_size
    if video.is_rgb:
        light = first.color_primaries, first.color_trc
        return (
            Colour(ColorRange.JPEG, UNSTATED, *light) if grey or video.is_grey else _from_rgb(upright, *light)
        )
    stated = ColorRange.JPEG if first.format.name.startswith("yuvj") else first.color_range
    if grey and not video.is_grey:
        stated = stated or ColorRange.MPEG  # grey with no range would be taken for full
    siting = int(stated != ColorRange.JPEG)
    if video.container.format.name == "yuv4mpegpipe":
        siting = _y4m_siting(path)
    matrix = first.colorspace
    usual = usual_matrix(first.height, first.width)
    if matrix == UNSTATED and not video.is_grey and {usual, usual_matrix(*upright)} != {BT601}:
        matrix = usual  # stated, because a turned picture's size could suggest another
    return Colour(stated, matrix, first.color_primaries, first.color_trc, siting)


def _y4m_siting(path: Path) -> int:
    """FFmpeg reads it, but PyAV does not pass it on."""
    if not path.is_file():
        return 0
    with path.open("rb") as file:
        words = file.readline(1024).decode("latin-1").split()
    return next((index for index, name in enumerate(SITINGS) if f"C{name}" in words), 0)


def _sampling_of(video: OpenVideo) -> Sampling:
    if video.is_grey:
        return Sampling.YUV420
    if _is_rgb(video.first.format) and video.depth <= 8:
        return Sampling.RGB
    return sampling_to_hold(video.first.format, video.geometry.turns % 2 == 1)


def _field_order(video: OpenVideo) -> FieldOrder:
    order = field_order_of(video.first)
    if order and not video.geometry.keeps_fields:
        video.losses.add("is interlaced, and is turned or cropped so that the order of its fields is dropped")
        return FieldOrder.PROGRESSIVE
    return order


def _converted(
    video: OpenVideo, colour: Colour, grey: bool, bits: int, sampling: Sampling
) -> Iterator[PlanarFrame]:
    converter, shown = VideoReformatter(), video.geometry.shown
    is_grey = video.is_grey or (grey and video.is_rgb)
    layout = layout_of(is_grey, bits, sampling)
    black = 0 if is_full_range(colour, is_grey) else 16 << bits - 8
    for frame, size, tick, duration in video.timed_frames(bits):
        is_ready = (frame.format.name.replace("yuvj", "yuv"), frame.height, frame.width) == (layout, *size)
        luma, *chroma = planes_of(frame if is_ready else _reformatted(converter, frame, size, layout, colour))
        planes = [shown(luma, size, black)]
        if not grey:
            planes += [shown(plane, size, 128 << bits - 8, sampling.steps) for plane in chroma]
        if bits == 10 and any(plane.max() > DEEP_PEAK for plane in planes):  # a raw file has room for 16 bits
            video.losses.add(f"has samples past {DEEP_PEAK}, which 10 bits cannot hold, and they are clipped")
            planes = [np.minimum(plane, DEEP_PEAK) for plane in planes]
        yield PlanarFrame(planes, tick, duration)


def _reformatted(
    converter: VideoReformatter, frame: av.VideoFrame, size: tuple[int, int], layout: str, colour: Colour
) -> av.VideoFrame:
    is_rgb, (height, width) = _is_rgb(frame.format), size
    if not is_rgb:
        frame.colorspace = BT601  # no matrix is applied, and FFmpeg refuses those that it does not know
    return converter.reformat(
        frame,
        width,
        height,
        layout,
        dst_colorspace=linear_matrix(colour.matrix, height, width) if is_rgb else Colorspace.ITU601,
        interpolation=_EXACT,
        src_color_range=ColorRange.JPEG if is_rgb else ColorRange(colour.range),
        dst_color_range=ColorRange(colour.range),
        threads=1,
    )
