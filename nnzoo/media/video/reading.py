"""Reading video, from whatever FFmpeg decodes or from a folder of numbered images."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from nnzoo.media import MOTION_JPEG
from nnzoo.media.arrays import to_grey
from nnzoo.media.images.files import is_meant_as_image
from nnzoo.media.video.clips import Clip, Frame
from nnzoo.media.video.colour import ACCURATE as ACCURATE
from nnzoo.media.video.colour import to_rgb
from nnzoo.media.video.decoding import OpenVideo
from nnzoo.media.video.decoding import open_video as open_video
from nnzoo.media.video.extras_reading import losses_of_all_extras
from nnzoo.media.video.image_sequences import animation_clip, folder_clip
from nnzoo.media.video.losses import of_depth
from nnzoo.support.errors import UsageError


@contextmanager
def open_clip(
    path: Path, grey: bool = False, fps: float | None = None, salvage: bool = False
) -> Iterator[Clip]:
    """`fps` is the frame rate of a folder. `salvage` takes what can be read of a damaged file."""
    if (clip := clip_of_images(path, grey, fps)) is not None:
        yield clip
        return
    with open_video(path, salvage=salvage) as video:
        video.losses.add(*of_depth(video.first, 8), *losses_of_all_extras(video))
        if video.hdr:
            video.losses.add("its HDR metadata is dropped, though its colour tags are kept")
        if video.first.interlaced_frame:
            video.losses.add("is interlaced, and the order of its fields is dropped")
        video.losses.warn()
        light = video.first.color_primaries, video.first.color_trc
        yield Clip(frames_of(video, grey), video.timing, video.survey.length, *light)


def files_of(path: Path) -> Iterator[Path]:
    """The file, or the folder and its frames, which an output must not replace."""
    return itertools.chain([path], filter(is_meant_as_image, path.glob("*")))


def clip_of_images(path: Path, grey: bool, fps: float | None) -> Clip | None:
    """A folder, or an image file with its frames or pages. None for any other file."""
    if path.is_dir():
        return folder_clip(path, grey, fps)
    if fps is not None:
        raise UsageError(f"{path}: a video file has its own timing. --fps is for a folder of frames.")
    if path.is_file() and path.suffix.lower() not in MOTION_JPEG and is_meant_as_image(path):
        return animation_clip(path, grey)
    return None


def frames_of(video: OpenVideo, grey: bool) -> Iterator[Frame]:
    """In RGB or in full-range grey, at 8 bits."""
    converter = VideoReformatter()
    for frame, (height, width), tick, duration in video.timed_frames():
        if video.is_grey:
            ranges = {"src_color_range": ColorRange(frame.color_range), "dst_color_range": ColorRange.JPEG}
            plane = converter.reformat(
                frame, width, height, "gray", interpolation=ACCURATE, threads=1, **ranges
            )
            pixels = np.asarray(plane.to_ndarray(), np.uint8)[None]
        else:
            pixels = to_rgb(converter, frame, height, width)
        pixels = np.ascontiguousarray(video.geometry.shown(pixels, (height, width), black=0))
        yield Frame(to_grey(pixels) if grey else pixels, tick, duration)
