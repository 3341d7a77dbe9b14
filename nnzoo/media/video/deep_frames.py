"""Writing a frame of 10 bits as a PNG of 16."""

import zlib
from collections.abc import Sequence

import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from nnzoo.media.images.deep_png import deep_png_bytes
from nnzoo.media.images.metadata_reading import is_like_srgb
from nnzoo.media.video.colour import deep_rgb
from nnzoo.media.video.hdr_writing import png_chunks_of
from nnzoo.media.video.planar import Colour, PlanarClip, as_video_frame, full_range_grey
from nnzoo.support.arrays import VideoPlane

_AFTER_HEADER = 33  # bytes of a PNG's signature and first chunk


def deep_png_of(planes: Sequence[VideoPlane], clip: PlanarClip) -> bytes:
    """In RGB or in grey, at full range, with the clip's tags for its light."""
    colour = clip.colour
    if len(planes) == 1:
        samples = full_range_grey(planes[0], colour.range == ColorRange.MPEG, np.uint16)[None]
    else:
        frame = as_video_frame(planes, Colour(colour.range, colour.matrix), clip.sampling)
        samples = deep_rgb(VideoReformatter(), frame)
    chunks = dict[bytes, bytes]()
    if not is_like_srgb(colour.primaries, colour.transfer):
        chunks[b"cICP"] = bytes([colour.primaries, colour.transfer, 0, 1])  # RGB, at full range
    chunks |= png_chunks_of(clip.hdr)
    packed = (
        len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)
        for kind, data in chunks.items()
    )
    file = deep_png_bytes(samples)
    return b"".join([file[:_AFTER_HEADER], *packed, file[_AFTER_HEADER:]])
