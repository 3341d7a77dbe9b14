"""Writing planes as Y4M. FFmpeg would, but PyAV gives it no way to state the aspect ratio or the siting."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
from av.video.reformatter import ColorRange

from nnzoo.media.video.fields import FieldOrder
from nnzoo.media.video.planar import SITINGS, PlanarClip, PlanarFrame
from nnzoo.media.video.sampling import Sampling
from nnzoo.support.arrays import bits_of

_FIELD_ORDERS = {FieldOrder.PROGRESSIVE: "p", FieldOrder.TOP_FIRST: "t", FieldOrder.BOTTOM_FIRST: "b"}
_RANGES: dict[int, str] = {ColorRange.MPEG: " XCOLORRANGE=LIMITED", ColorRange.JPEG: " XCOLORRANGE=FULL"}


def write_y4m(clip: PlanarClip, frames: Iterable[PlanarFrame], file: BinaryIO) -> None:
    """Each of `frames` is flushed, so that a player can show it at once."""
    for number, frame in enumerate(frames):
        if not number:
            file.write(_header(clip, frame).encode())
        file.write(b"FRAME\n")
        for plane in frame.planes:
            file.write(np.ascontiguousarray(plane, plane.dtype.newbyteorder("<")).data.cast("B"))
        file.flush()


def _header(clip: PlanarClip, first: PlanarFrame) -> str:
    height, width = first.planes[0].shape
    timing = clip.timing
    colour = clip.colour
    chroma = clip.sampling.value
    layout = SITINGS[colour.siting] if clip.sampling is Sampling.YUV420 else chroma
    layout = "mono" if len(first.planes) == 1 else layout
    if bits_of(first.planes[0]) == 10:  # Y4M has no names for the sitings of these
        layout = "mono10" if len(first.planes) == 1 else f"{chroma}p10 XYSCSS={chroma}P10"
    rate, aspect = ("{}:{}".format(*each.as_integer_ratio()) for each in (timing.rate, timing.pixel_aspect))
    fields, levels = _FIELD_ORDERS[clip.field_order], _RANGES.get(colour.range, "")
    return f"YUV4MPEG2 W{width} H{height} F{rate} I{fields} A{aspect} C{layout}{levels}\n"
