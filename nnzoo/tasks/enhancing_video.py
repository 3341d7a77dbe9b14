"""Repairing the frames of a clip, and keeping all else that it holds."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nnzoo.bitstream.container import Kind, is_stream, open_stream
from nnzoo.media.images.files import IMAGE_SUFFIXES
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.planar import PlanarClip, PlanarFrame, open_planar
from nnzoo.media.video.reading import files_of
from nnzoo.media.video.suffixes import CLIP_SUFFIXES, LOSSLESS_SUFFIXES
from nnzoo.media.video.writing import check_video_output, is_folder, write_clip
from nnzoo.runtime.interfaces import ArrayEnhancer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_video.stream import holds_tiny_video
from nnzoo.support.errors import StreamError, UsageError, check_range
from nnzoo.support.files import PathLike, guarding_output, is_file
from nnzoo.support.terminal import FrameProgress
from nnzoo.tasks.enhancer_choice import RESTORER
from nnzoo.tasks.enhancing import MAX_STRENGTH
from nnzoo.tasks.frame_repair import repaired_frames
from nnzoo.tasks.models import ModelLike, open_enhancer
from nnzoo.tasks.video import decode_clip, reading_ahead, stripped, warn_of_damage
from nnzoo.zoo.catalogue import name_of_fingerprint

log = logging.getLogger(__name__)


class FrameCounts(NamedTuple):
    """How many frames were written, and what became of them."""

    frames: int
    repaired: int
    unchanged: int  # in every sample


@guarding_output
def enhance_video(
    source: PathLike | Clip | PlanarClip,
    output: PathLike,
    model: ModelLike | None = None,
    strength: float = 1,
    *,
    fps: float | None = None,
    force: bool = False,
    salvage: bool = False,
    strip: bool = False,
    show_progress: bool = False,
) -> FrameCounts:
    """Repair a clip's frames, and keep its sound, times and tags. Returns how many frames it changed.

    Args:
        source: a video file, an animation, a folder of numbered frames, a stream of `tiny-video` or a `Clip`.
        output: a video file, in the format that its suffix names; a folder, for PNG frames; or "-", for Y4M
            on standard output.
        model: a post-filter, as `nnzoo.load` takes or returns it. The default is `tiny-restorer`. One of
            another architecture takes each frame as a still picture.
        strength: from 0 to 2, which scales the repair.
        fps: the frame rate of a folder. The default is 30.
        force: replace an existing output.
        salvage: repair what can be read of a file that is cut short or damaged.
        strip: drop the date, the place and all other tags but titles and languages.
        show_progress: draw a bar on standard error.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the source cannot be read, or the output exists or cannot be written.
    """
    check_range("strength", strength, 0, MAX_STRENGTH)
    given = source if isinstance(source, Clip | PlanarClip) else Path(source)
    path = given if isinstance(given, Path) else None
    name = path or "the clip"
    suffix = "" if is_folder(output) else Path(output).suffix.lower()
    if suffix in IMAGE_SUFFIXES and suffix not in CLIP_SUFFIXES:
        raise UsageError(f"{output}: holds one picture, and no clip. Give a folder, or an .mkv or .mp4 file.")
    check_video_output(output, force, files_of(path) if path else ())
    if path is None and fps is not None:
        log.warning("fps has no effect on a Clip, which has its own timing")
    counts = Counter[bool]()
    with ExitStack() as stack:
        clip = stack.enter_context(_opened(given, fps, salvage))
        enhancer = open_enhancer(RESTORER if model is None else model)
        if enhancer.only_jpeg_quality is not None:
            message = "%s: the model is for JPEG at quality %d alone, so a clip may come out worse"
            log.warning(message, name, enhancer.only_jpeg_quality)
        if suffix in CLIP_SUFFIXES and suffix not in LOSSLESS_SUFFIXES:
            log.warning("%s: this format is lossy, and can undo the repair; an .mkv keeps it", output)
        progress = stack.enter_context(FrameProgress("enhance", clip.length, show_progress))

        def counted(damaged: PlanarClip) -> Iterator[PlanarFrame]:
            for frame, is_changed in repaired_frames(damaged, enhancer, strength):
                counts[is_changed] += 1
                progress.advance()
                yield frame

        # A pipe may keep its reader waiting for ever, and a caller's own iterator stays on its thread.
        if path and (path.is_file() or path.is_dir()):
            clip = stack.enter_context(reading_ahead(clip))
            clip = stack.enter_context(reading_ahead(replace(clip, frames=counted(clip))))
        else:
            clip = replace(clip, frames=counted(replace(clip, frames=map(_copied, clip.frames))))
        write_clip(stripped(clip) if strip else clip, output)
    if strength and not counts[True]:
        log.warning("%s: its frames are unchanged, because %s", name, _why_unchanged(enhancer))
    return FrameCounts(counts.total(), counts[True], counts[False])


def _copied(frame: PlanarFrame) -> PlanarFrame:
    """The repair reads some frames ahead, and a caller's clip may fill the same planes again."""
    return frame._replace(planes=[plane.copy() for plane in frame.planes])


def _opened(
    source: Path | Clip | PlanarClip, fps: float | None, salvage: bool
) -> AbstractContextManager[PlanarClip]:
    if not isinstance(source, Path) or not is_file(source) or not is_stream(source):
        return open_planar(
            source, fps=fps, salvage=salvage, with_extras=True, most_bits=10, any_sampling=True
        )
    if fps is not None:
        raise UsageError(f"{source}: a stream has its own timing. --fps is for a folder of frames.")
    return _decoded(source, salvage)


@contextmanager
def _decoded(path: Path, salvage: bool) -> Iterator[PlanarClip]:
    with open_stream(path) as reader:
        if reader.header.kind != Kind.VIDEO:
            raise UsageError(f"{path}: holds an image, and no clip. Use nnzoo.enhance.")
        if not holds_tiny_video(reader) or not name_of_fingerprint(reader.header.fingerprint):
            raise StreamError("was not written by the pretrained tiny-video. Decompress it to an .mkv first.")
        decoded = decode_clip(reader, salvage=salvage)
        yield decoded.clip
    warn_of_damage(decoded, path)


def _why_unchanged(enhancer: ArrayEnhancer) -> str:
    if isinstance(enhancer, BlindEnhancer):
        return "they show no damage to repair"
    return f"this model found nothing to repair in them. {RESTORER} needs no JPEG grid"
