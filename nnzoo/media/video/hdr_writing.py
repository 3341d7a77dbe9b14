"""Stating HDR's static metadata in an output: in its container, in its codec's headers, or in a PNG."""

import io
import math
import struct
from pathlib import Path

import av

from nnzoo.media.video.clips import Timing
from nnzoo.media.video.containers import open_container, side_data_of
from nnzoo.media.video.hdr import CHROMATICITY_UNIT, LUMINANCE_UNIT, HdrMetadata, hdr_metadata_of
from nnzoo.media.video.matroska_elements import file_with_hdr_metadata
from nnzoo.support.errors import NnzooError

_AV1_ROUNDING = 3  # of the chromaticities together, which it states in other units
_AV1_LUMINANCE_STEP = LUMINANCE_UNIT / 256
_MATROSKA_CODECS = {"ffv1": "V_FFV1", "libx264": "V_MPEG4/ISO/AVC", "libx265": "V_MPEGH/ISO/HEVC"}
# FFmpeg's option that passes on an encoder's own, and its names for the display and for the light levels.
_PARAMETERS = {
    "libx264": ("x264-params", "mastering-display", "cll"),
    "libx265": ("x265-params", "master-display", "max-cll"),
    "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
}


def add_video_stream(
    container: av.container.OutputContainer, codec: str, timing: Timing, hdr: HdrMetadata
) -> av.VideoStream:
    """PyAV cannot set a track's side data, but it copies that of a template, which is made up for it."""
    if not hdr or codec not in _MATROSKA_CODECS:
        stream = container.add_stream(codec, timing.rate)
        assert isinstance(stream, av.VideoStream)
        return stream
    with av.open(io.BytesIO(file_with_hdr_metadata(_MATROSKA_CODECS[codec], hdr)), "r", "matroska") as file:
        stream = container.add_stream_from_template(file.streams.video[0])
    stream.codec_context.framerate = timing.rate
    stream.time_base = timing.time_base
    if av.format.Flags(container.format.flags) & av.format.Flags.global_header:
        stream.codec_context.flags |= av.codec.context.Flags.global_header
    return stream


def state_in_codec(context: av.VideoCodecContext, hdr: HdrMetadata) -> None:
    """In the coded video itself, where a television looks for it. Not every encoder can."""
    if context.name not in _PARAMETERS:
        return
    key, display, levels = _PARAMETERS[context.name]
    parameters = [context.options[key]] if key in context.options else []
    is_refused = context.name == "libx264" and hdr.max_luminance == hdr.min_luminance
    if hdr.has_display and not is_refused:
        values: list[object] = [*hdr.chromaticities, *hdr.luminances]
        if context.name == "libsvtav1":
            values = [f"{each / CHROMATICITY_UNIT:.5f}" for each in hdr.chromaticities]
            values += [f"{each / LUMINANCE_UNIT:.4f}" for each in hdr.luminances]
        parameters.append(display + "=G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({8},{9})".format(*values))
    if any(hdr.levels):
        parameters.append(f"{levels}={hdr.max_content_light},{hdr.max_average_light}")
    if parameters:
        context.options[key] = ":".join(parameters)


def is_stated_in(written: Path, hdr: HdrMetadata) -> bool:
    """By reading the file, because FFmpeg leaves out without a word what a format has no place for."""
    try:
        with open_container(written) as container:
            found = hdr_metadata_of(side_data_of(next(container.decode(video=0))))
    except (NnzooError, av.FFmpegError, IndexError, StopIteration):
        return False
    return (
        math.dist(found[:10], hdr[:10]) < _AV1_ROUNDING
        and math.dist(found[10:], hdr[10:]) < _AV1_LUMINANCE_STEP
    )


def png_chunks_of(hdr: HdrMetadata) -> dict[bytes, bytes]:
    chunks = {}
    if hdr.has_display:
        chunks[b"mDCV"] = struct.pack(">8H2I", *hdr.chromaticities, *hdr.luminances)
    if any(hdr.levels):
        chunks[b"cLLI"] = struct.pack(">2I", *(each * LUMINANCE_UNIT for each in hdr.levels))
    return chunks
