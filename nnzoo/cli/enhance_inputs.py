"""Which files `nnzoo enhance` takes as clips, and which as still pictures."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from nnzoo.cli.arguments import is_input
from nnzoo.cli.batches import is_batch
from nnzoo.cli.decompress import holds_video
from nnzoo.media import MOTION_JPEG
from nnzoo.media.video.suffixes import CLIP_SUFFIXES, VIDEO_SUFFIXES
from nnzoo.support.errors import NnzooError
from nnzoo.support.files import is_file


def is_video(path: Path) -> bool:
    """Whether a file is named as a video or is the stream of one, and cannot be read as a picture."""
    return (
        is_file(path) and (path.suffix.lower() in VIDEO_SUFFIXES or holds_video(path)) and not is_input(path)
    )


def is_clip_among_many(path: Path, image_suffix: str) -> bool:
    """An animation is one if the images' format can hold it."""
    return is_video(path) or _is_animation_for(path, image_suffix)


def is_clip_by_itself(path: Path, options: Namespace) -> bool:
    """As `is_clip_among_many`. A file of no known kind, as from a pipe, is one unless an image is wanted."""
    from nnzoo.bitstream.container import is_stream
    from nnzoo.media.images.files import IMAGE_SUFFIXES
    from nnzoo.media.images.sample_files import NPY, is_npy

    suffix = "" if is_batch(options) else options.output.suffix.lower()
    if is_clip_among_many(path, suffix):
        return True
    if is_file(path) and (is_input(path) or is_npy(path) or is_stream(path)):
        return False
    return suffix in CLIP_SUFFIXES or not (options.format or suffix in (*IMAGE_SUFFIXES, NPY))


def _is_animation_for(path: Path, suffix: str) -> bool:
    """Whether an image file has frames, and they all go into an output with this suffix."""
    from nnzoo.media.images.files import IMAGE_SUFFIXES, is_animated, opened
    from nnzoo.media.images.reading import ANIMATED_FORMATS, read_animation

    if suffix not in CLIP_SUFFIXES or not is_file(path):
        return False
    with suppress(NnzooError):  # reading it as a picture will say what is wrong
        if suffix not in IMAGE_SUFFIXES:
            return path.suffix.lower() in MOTION_JPEG or is_animated(path)
        # A WebP can be either. The pages of a document are no frames, and a clip would lose transparency.
        with opened(path) as image:
            is_animation = image.format in ANIMATED_FORMATS and is_animated(path)
        return is_animation and not next(read_animation(path))[0].is_transparent
    return False
