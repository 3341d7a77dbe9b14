"""Writing video: as a file that FFmpeg encodes, as Y4M, as an animation, or as a folder of PNG files."""

import logging
import os
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import av

from nnzoo.media.arrays import to_pil
from nnzoo.media.images.metadata_reading import is_like_srgb
from nnzoo.media.images.metadata_writing import png_chunks
from nnzoo.media.video.animations import ANIMATION_WRITERS, write_animation
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.deep_frames import deep_png_of
from nnzoo.media.video.encoding import encode, evenly_timed, warn_of_lost_aspect
from nnzoo.media.video.extras_losses import HDR_METADATA, TEN_BITS, OutputLosses, all_of
from nnzoo.media.video.extras_writing import kinds_of_tracks
from nnzoo.media.video.hdr import NO_HDR, HdrMetadata
from nnzoo.media.video.hdr_writing import png_chunks_of
from nnzoo.media.video.planar import PlanarClip, to_pixels, to_planes, to_yuv444, with_first_frame
from nnzoo.media.video.sampling import Sampling
from nnzoo.media.video.y4m import write_y4m
from nnzoo.support.arrays import bits_of
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike, atomic, atomic_folder, check_output
from nnzoo.support.folders import is_leftover

log = logging.getLogger(__name__)

STANDARD_OUTPUT = "-"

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
        names = [child.name for child in path.iterdir() if not is_leftover(child)]
        if not all(map(_FRAME_NAME.fullmatch, names)):
            raise NnzooError(f"{path}: holds other files. Give a new or an empty folder for the frames.")
        if any(each.exists() and path.samefile(each.resolve().parent) for each in inputs):
            raise NnzooError(f"{path}: the output is the input. Choose another name.")
        if names and not force:
            raise NnzooError(f"{path}: already holds frames. Pass --force to replace them.")
    elif path.exists():
        raise NnzooError(f"{path}: is a file. Give a folder, or a name that ends in .mkv, .mp4 or .y4m.")


def write_clip(clip: Clip | PlanarClip, output: PathLike) -> None:
    """The output appears once every frame is in it. STANDARD_OUTPUT gets Y4M, frame by frame."""
    path, is_piped = Path(output), str(output) == STANDARD_OUTPUT
    is_y4m = is_piped or (
        isinstance(clip, PlanarClip) and path.suffix.lower() == ".y4m" and not is_folder(output)
    )
    is_animation = path.suffix.lower() in ANIMATION_WRITERS and not is_folder(output)
    is_deep = False
    if isinstance(clip, PlanarClip) and (is_y4m or is_animation or is_folder(output)):
        first, clip = with_first_frame(clip)
        is_deep = bits_of(first.planes[0]) == 10
        lost = ["the order of its fields"] if clip.field_order and not is_y4m else []
        lost += [TEN_BITS] if is_deep and is_animation else []
        lost += [HDR_METADATA] if clip.hdr and (is_y4m or is_animation) else []
        _warn_of_lost_extras(clip, path, lost)
    if is_y4m or is_animation or (path.suffix.lower() == ".y4m" and not is_folder(output)):
        _warn_of_lost_tags(clip, path)
    if is_y4m:
        planar = clip if isinstance(clip, PlanarClip) else to_planes(clip)
        if planar.sampling is Sampling.RGB:
            log.warning("%s: Y4M holds no RGB, so the colours are rounded to YUV; an .mkv keeps them", path)
            planar = to_yuv444(planar)
        with ExitStack() as stack:
            file = (
                sys.stdout.buffer
                if is_piped
                else stack.enter_context(stack.enter_context(atomic(path)).open("wb"))
            )
            write_y4m(planar, evenly_timed(planar.frames, clip.timing, path), file)
        return
    if is_folder(output):
        warn_of_lost_aspect(clip.timing, path)
        if isinstance(clip, Clip):
            _write_folder(clip, path)
        elif is_deep:
            _write_deep_folder(clip, path)
        else:
            _write_folder(to_pixels(clip), path, clip.hdr)
        return
    with atomic(path) as temporary:
        if is_animation:
            warn_of_lost_aspect(clip.timing, path)
            write_animation(clip if isinstance(clip, Clip) else to_pixels(clip), temporary)
            return
        try:
            encode(clip, temporary, path)
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            raise NnzooError(
                f"{path}: its format cannot hold this video ({error.strerror}). Write an .mkv."
            ) from error


def _warn_of_lost_extras(clip: PlanarClip, path: Path, others: list[str]) -> None:
    losses = OutputLosses(path)
    losses.cannot_hold(*all_of(clip.extras, kinds_of_tracks(clip.extras)), *others)
    losses.warn()


def _warn_of_lost_tags(clip: Clip | PlanarClip, path: Path) -> None:
    tags = clip if isinstance(clip, Clip) else clip.colour
    if not is_like_srgb(tags.primaries, tags.transfer):
        log.warning("%s: this format has no tags for HDR or wide colour; an .mkv or an .mp4 has", path)


def _write_folder(clip: Clip, folder: Path, hdr: HdrMetadata = NO_HDR) -> None:
    frames = evenly_timed(clip.frames, clip.timing, folder)
    light = (clip.primaries, clip.transfer)
    chunks = png_chunks({} if is_like_srgb(*light) else {"cicp": light})
    for chunk in png_chunks_of(hdr).items():
        chunks.add(*chunk)
    with atomic_folder(folder, _FRAME_NAME.fullmatch) as temporary:
        for number, frame in enumerate(frames, 1):
            to_pil(frame.array).save(temporary / f"frame{number:06}.png", compress_level=1, pnginfo=chunks)


def _write_deep_folder(clip: PlanarClip, folder: Path) -> None:
    with atomic_folder(folder, _FRAME_NAME.fullmatch) as temporary:
        for number, frame in enumerate(evenly_timed(clip.frames, clip.timing, folder), 1):
            (temporary / f"frame{number:06}.png").write_bytes(deep_png_of(frame.planes, clip))
