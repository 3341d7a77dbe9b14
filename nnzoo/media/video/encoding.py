"""Encoding a clip with FFmpeg, in the format that a file's suffix names."""

import itertools
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from nnzoo.media.video.clips import Clip, Frame, Timing
from nnzoo.media.video.colour import ACCURATE, BT2020, usual_matrix
from nnzoo.media.video.extras import Extras
from nnzoo.media.video.extras_losses import HDR_METADATA, TEN_BITS, OutputLosses
from nnzoo.media.video.extras_writing import ExtrasWriter
from nnzoo.media.video.fields import FieldOrder, state_field_order, with_field_order
from nnzoo.media.video.hdr import NO_HDR
from nnzoo.media.video.hdr_writing import add_video_stream, is_stated_in, state_in_codec
from nnzoo.media.video.planar import (
    Colour,
    PlanarClip,
    PlanarFrame,
    as_video_frame,
    layout_of,
    to_pixels,
    with_flat_chroma,
)
from nnzoo.media.video.sampling import Sampling
from nnzoo.support.arrays import bits_of
from nnzoo.support.errors import UsageError
from nnzoo.support.threads import keeping_priority

log = logging.getLogger(__name__)

F = TypeVar("F", Frame, PlanarFrame)

_X264 = ("libx264", {"crf": "14", "preset": "veryfast", "bf": "0"})
_LOSSLESS_X264 = ("libx264", {"qp": "0", "preset": "veryfast"})
_VAST_FRAME = 16e6  # pixels. FFV1 sets 32 bytes aside for each, and x264's lookahead takes more
_LEAN_X264 = {"preset": "ultrafast", "tune": "zerolatency"}
_ENCODERS: dict[str, tuple[str, dict[str, str]]] = {
    ".mkv": ("ffv1", {}),
    ".y4m": ("rawvideo", {}),
    ".mp4": _X264,
    ".m4v": _X264,
    ".mov": _X264,
    ".webm": ("libvpx-vp9", {"crf": "15", "b": "0", "cpu-used": "4"}),
}
# For 10 bits, what players and televisions decode: few have H.264's profile, and PyAV's VP9 has none.
_X265 = ("libx265", {"crf": "14", "preset": "superfast", "x265-params": "log-level=none:info=0:bframes=0"})
_SVT_AV1 = ("libsvtav1", {"crf": "15", "preset": "9"})
_DEEP_ENCODERS = {".mp4": _X265, ".m4v": _X265, ".mov": _X265, ".webm": _SVT_AV1}
_LEAST_DEEP_SIDE = 72  # pixels. Those two refuse some smaller frames
_EVEN_RATE_ONLY = ("rawvideo", "mpeg1video", "mpeg2video", "mpeg4")


@keeping_priority()
def encode(clip: Clip | PlanarClip, temporary: Path, path: Path) -> None:
    """Into `temporary`, which will become `path`."""
    try:
        container = av.open(f"file:{temporary}", "w")
    except ValueError as error:
        raise _no_video_format(path) from error
    extras = clip.extras if isinstance(clip, PlanarClip) else Extras()
    order = clip.field_order if isinstance(clip, PlanarClip) else FieldOrder.PROGRESSIVE
    hdr = clip.hdr if isinstance(clip, PlanarClip) else NO_HDR
    losses = OutputLosses(path)
    with ExitStack() as stack, container:
        if container.format.name.startswith("image2") or container.default_video_codec == "none":
            raise _no_video_format(path)
        frames: Iterator[Any] = iter(clip.frames)
        first, timing = next(frames), clip.timing
        shape = first.array.shape if isinstance(clip, Clip) else (len(first.planes), *first.planes[0].shape)
        bits = 8 if isinstance(clip, Clip) else bits_of(first.planes[0])
        stream = _add_stream(container, clip, shape, bits, path)
        if stream.format.components[0].bits < bits:
            losses.cannot_hold(TEN_BITS)
        is_even = stream.codec_context.name in _EVEN_RATE_ONLY
        frames = itertools.chain([first], frames)
        if not state_field_order(stream, order):
            losses.cannot_hold("the order of its fields")
        state_in_codec(stream.codec_context, hdr)
        extras_writer = ExtrasWriter(extras, container, losses, stack)
        unit = stream.codec_context.time_base
        delay = round(extras_writer.delay / unit)
        durations = dict[int | None, int]()

        def write(packets: list[av.Packet]) -> None:
            for packet in packets:  # encoders drop the frame's duration
                packet.duration = durations.pop(packet.pts, 1)
            container.mux(packets)

        clip = replace(clip, frames=evenly_timed(frames, timing, path) if is_even else frames)  # type: ignore[arg-type]
        for index, (picture, frame) in enumerate(_pictures(clip, shape[0], stream)):
            picture = with_field_order(picture, order)
            picture.pts = delay + (index if is_even else frame.tick)
            picture.time_base = unit
            durations[picture.pts] = 1 if is_even else frame.duration or timing.ticks_per_frame
            end = picture.pts + durations[picture.pts]
            write(stream.encode(picture))
            extras_writer.write_until(float(picture.pts * unit))
        write(stream.encode())
        extras_writer.finish()
    if extras:
        extras_writer.complete(temporary, float(end * unit))
    if hdr and not is_stated_in(temporary, hdr):
        losses.cannot_hold(HDR_METADATA)
    losses.warn()


def warn_of_lost_aspect(timing: Timing, path: Path) -> None:
    if timing.pixel_aspect != 1:
        log.warning("%s: will not say that its pixels are not square; an .mp4 will", path)


def _add_stream(
    container: av.container.OutputContainer,
    clip: Clip | PlanarClip,
    shape: tuple[int, ...],
    bits: int,
    path: Path,
) -> av.VideoStream:
    channels, height, width = shape
    timing = clip.timing
    sampling = _sampling_of(clip)
    is_yuv = sampling is not Sampling.RGB
    codec, options = _ENCODERS.get(path.suffix.lower(), (container.default_video_codec, {}))
    has_even_sides = height % 2 == width % 2 == 0
    if codec == "ffv1" and timing.pixel_aspect != 1 and is_yuv and channels > 1 and has_even_sides:
        codec, options = _LOSSLESS_X264  # PyAV can state an aspect ratio only in the codec's own headers
    if (
        height * width > _VAST_FRAME
        and codec in ("ffv1", "libx264")
        and is_yuv
        and channels > 1
        and has_even_sides
    ):
        codec, options = "libx264", (_LOSSLESS_X264[1] if codec == "ffv1" else options) | _LEAN_X264
    if bits == 10 and isinstance(clip, PlanarClip) and _suits_deep_encoders(clip, height, width):
        codec, options = _DEEP_ENCODERS.get(path.suffix.lower(), (codec, options))
        os.environ.setdefault("SVT_LOG", "1")  # errors alone
    if codec in ("ffv1", "rawvideo"):
        warn_of_lost_aspect(timing, path)
    stream = add_video_stream(container, codec, timing, clip.hdr if isinstance(clip, PlanarClip) else NO_HDR)
    stream.height = height
    stream.width = width
    context = stream.codec_context
    context.options = dict(options)
    if codec == "libx265":
        context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's default
    stream.pix_fmt = _pixel_format(stream, channels, bits, sampling, has_even_sides)
    context.time_base = 1 / timing.rate if codec in _EVEN_RATE_ONLY else timing.time_base
    context.sample_aspect_ratio = timing.pixel_aspect
    if path.suffix.lower() not in _ENCODERS:
        context.bit_rate = max(1_000_000, round(height * width * timing.rate))  # a bit a pixel
    return stream


def _sampling_of(clip: Clip | PlanarClip) -> Sampling:
    return clip.sampling if isinstance(clip, PlanarClip) else Sampling.RGB


def _suits_deep_encoders(clip: PlanarClip, height: int, width: int) -> bool:
    is_even = height % 2 == width % 2 == 0
    is_usual_size = min(height, width) >= _LEAST_DEEP_SIDE and height * width <= _VAST_FRAME
    return is_even and is_usual_size and not clip.field_order


def _pictures(
    clip: Clip | PlanarClip, channels: int, stream: av.VideoStream
) -> Iterator[tuple[av.VideoFrame, Frame | PlanarFrame]]:
    """Each frame as the stream's encoder takes it. It first sets the stream's colour tags."""
    context, layout = stream.codec_context, str(stream.pix_fmt)
    convert = partial(VideoReformatter().reformat, format=layout, interpolation=ACCURATE, threads=1)
    is_yuv = layout.startswith("yuv")
    is_deep_yuv = is_yuv and stream.format.components[0].bits > 8
    if (
        isinstance(clip, PlanarClip)
        and clip.sampling is not Sampling.RGB
        and (is_yuv if channels > 1 else layout.startswith("gray") or is_deep_yuv)
    ):
        context.color_range, context.colorspace, context.color_primaries, context.color_trc = clip.colour[:4]
        if is_yuv and channels == 1:
            context.color_range = clip.colour.range or ColorRange.JPEG
        for planar in clip.frames:
            planes = with_flat_chroma(planar.planes) if is_yuv else planar.planes
            yield convert(as_video_frame(planes, Colour(), clip.sampling)), planar
        return
    context.color_range = colour_range = ColorRange.MPEG if is_yuv else ColorRange.JPEG
    clip = clip if isinstance(clip, Clip) else to_pixels(clip)
    context.color_primaries = clip.primaries
    context.color_trc = clip.transfer
    is_wide = clip.primaries == BT2020 and context.name != "rawvideo"  # Y4M states no matrix
    matrix = Colorspace(BT2020 if is_wide else usual_matrix(stream.height, stream.width))
    if is_yuv:
        context.colorspace = matrix
    for frame in clip.frames:
        array = np.ascontiguousarray(frame.array[0] if channels == 1 else np.stack(list(frame.array), -1))
        picture = convert(
            av.VideoFrame.from_ndarray(array, "gray" if channels == 1 else "rgb24"),
            dst_colorspace=matrix if is_yuv else None,
            src_color_range=ColorRange.JPEG,
            dst_color_range=colour_range,
        )
        yield picture, frame


def _pixel_format(
    stream: av.VideoStream, channels: int, bits: int, sampling: Sampling, has_even_sides: bool
) -> str:
    """Exact where the codec is lossless; elsewhere 4:2:0, which players expect, if the size allows it."""
    exact = {"ffv1": "bgr0", "rawvideo": "yuv444p"}.get(stream.codec_context.name)
    if exact and channels > 1 and sampling is Sampling.RGB:
        return exact
    if exact or stream.codec_context.options.get("qp") == "0":
        return layout_of(channels == 1, bits, sampling)
    offered = [each.name for each in stream.codec_context.codec.video_formats or ()]
    wanted = ["yuv420p", "yuv444p"] if has_even_sides else ["yuv444p", "yuv420p"]
    if bits == 10:
        wanted = [f"{name}10le" for name in wanted] + wanted
    return next(name for name in (*wanted, *offered) if name in offered or not offered)


def evenly_timed(frames: Iterable[F], timing: Timing, path: Path) -> Iterator[F]:
    has_warned = False
    for index, frame in enumerate(frames):
        if not has_warned and abs(frame.tick * timing.time_base * timing.rate - index) > 0.5:
            log.warning("%s: cannot hold the uneven timing of these frames; an .mkv or an .mp4 can", path)
            has_warned = True
        yield frame


def _no_video_format(path: Path) -> UsageError:
    return UsageError(f"{path}: the input holds a video. Give a folder, or an .mkv, .mp4 or .y4m file.")
