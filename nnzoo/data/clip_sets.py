"""The clips of a data set: its video files, its folders of frames, and its stills as clips of one frame."""

import itertools
import logging
import math
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from nnzoo.data.sets import ImageFile, chosen, find_images, set_folder
from nnzoo.media.images import read_image
from nnzoo.media.images.files import image_size, is_animated, is_meant_as_image
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.planar import PlanarClip, open_planar
from nnzoo.media.video.reading import open_video
from nnzoo.support.errors import NnzooError
from nnzoo.support.files import is_file, visible_files

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClipFile(ImageFile):
    """`pixel_count` is that of one frame."""

    length: int = 1
    is_still: bool = False

    def open(self, grey: bool = False, most_bits: int = 8) -> AbstractContextManager[PlanarClip]:
        return open_planar(
            Clip.of([read_image(self.path).array]) if self.is_still else self.path,
            grey,
            is_quiet=True,
            salvage=True,
            most_bits=most_bits,
        )


def find_clips(name: str, only: Sequence[str] | None = None) -> list[ClipFile]:
    """`name` is a set or one video file. `only` picks some clips by name, without suffix.

    A folder's images are frames if they have one size and are numbered without a gap, and else stills.
    """
    if name == "builtin":
        return [
            ClipFile(each.path, each.name, each.pixel_count, is_still=True)
            for each in find_images(name, only)
        ]
    if is_file(name):
        return [_video(Path(name), Path(name).name)]
    root, clips, others = set_folder(name), [], []
    for folder, group in itertools.groupby(
        sorted(visible_files(root), key=lambda path: path.parent), lambda path: path.parent
    ):
        sizes = {}
        for path in group:
            try:
                if is_meant_as_image(path) and not is_animated(path):
                    sizes[path] = image_size(path)
                else:
                    clips.append(_video(path, path.relative_to(root).as_posix()))
            except NnzooError:
                others.append(path.relative_to(root))
        if _are_frames(sizes):
            height, width = next(iter(sizes.values()))
            title = folder.resolve().name if folder == root else folder.relative_to(root).as_posix()
            clips.append(ClipFile(folder, title, height * width, len(sizes)))
        else:
            clips += [
                ClipFile(path, path.relative_to(root).as_posix(), h * w, is_still=True)
                for path, (h, w) in sizes.items()
            ]
    if not clips:
        raise NnzooError(
            f"{name}: holds no clips that can be read. Give a folder of video files or of frame folders."
        )
    if others:
        log.warning(
            "%s: skipped %d file(s) that are not videos or images, such as %s", name, len(others), others[0]
        )
    return chosen(name, clips, only)


def _video(path: Path, name: str) -> ClipFile:
    with open_video(path, salvage=True) as video:
        return ClipFile(path, name, math.prod(video.geometry.shown_size), video.survey.length or 1)


def _are_frames(sizes: dict[Path, tuple[int, int]]) -> bool:
    numbers = sorted(int(found[-1]) for path in sizes if (found := re.findall(r"\d+", path.stem)))
    return (
        len(numbers) == len(sizes) > 1
        and len(set(sizes.values())) == 1
        and numbers == list(range(numbers[0], numbers[-1] + 1))
    )
