"""The name and the format in which a stream comes back as its original.

A stream may be a stranger's. So it chooses no folder, and only a suffix that no system would run.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nnzoo.bitstream.container import LAYOUT, Kind, open_stream
from nnzoo.bitstream.name_chunk import OriginalName, read_name
from nnzoo.media.images.png_structure import PngStructure
from nnzoo.support.errors import NnzooError
from nnzoo.tasks.originals import SUFFIXES, format_named_by
from nnzoo.tasks.sample_streams import describe_sample_stream

# Those in which a video of any size can be written.
VIDEO_SUFFIXES = (
    *(".mkv", ".y4m", ".mp4", ".m4v", ".mov", ".webm", ".gif", ".apng", ".webp"),
    *(".avi", ".asf", ".flv", ".m2ts", ".mpeg", ".mpg", ".mts", ".nut", ".ts", ".vob", ".wmv"),
)

_LOSSY_FORMATS = (".jpg", ".avif")
_EXACT_VIDEO = (".mkv", ".y4m", ".apng", ".webp")
_PLAIN_SUFFIX = re.compile(r"(\.[\w~-]+)*", re.ASCII)
_OF_PICTURES = "|".join(each[1:] for suffixes in SUFFIXES.values() for each in suffixes)
# With what backups and downloads add, as in .jpg~ and .jpg_original.
_SAFE_SUFFIX = re.compile(rf"(?i)\.(({_OF_PICTURES}|gif|heic|heif)(~|[_-]\w+)?|\d+|bak|dat|old|orig|tmp)")


class Restoration(NamedTuple):
    """A name ends in `own` and then `added`."""

    format: str  # as its usual suffix
    own: str = ""  # the original's suffix, where that can be kept
    added: str = ""
    remark: str | None = None  # of how the file differs from the original in name or format
    is_recorded: bool = True
    is_coded_again: bool = False  # with loss

    def name_for(self, stream: Path) -> Path:
        """`compress` leaves a.jpg its suffix where a.png lies beside it, and that is not doubled here."""
        stem = stream.stem if stream.suffix.lower() == ".nnz" else stream.name
        last = Path(f"a{self.own}").suffix
        while last and Path(stem).suffix == last:
            stem = stem.removesuffix(last)
        ending = self.own + self.added
        return stream.with_name(stem + (self.format if not ending and "." in stem else ending))


def restoration_of(stream: Path) -> Restoration:
    """A stream that cannot be read counts as one that records nothing: decoding it will say what is wrong."""
    is_video = holds_jpeg = False
    name = None
    with suppress(NnzooError):
        with open_stream(stream) as reader:
            is_video, holds_jpeg = reader.header.kind == Kind.VIDEO, reader.holds_jpeg
        name = read_name(stream)
    if holds_jpeg:
        return _of_picture(name.suffix if name else ".jpg", ".jpg")
    needed = None if is_video else _sample_suffix(stream)
    fallback = ".mkv" if is_video else needed or ".png"
    if name is None:
        return Restoration(fallback, fallback, is_recorded=False)
    if is_video:
        return _of_video(name)
    file_format = name.format or format_named_by(name.suffix) or ""
    if file_format not in SUFFIXES or (needed and file_format not in ("TIFF", "NPY", "PNG")):
        return _in_place_of(file_format, fallback)
    usual = SUFFIXES[file_format][0]
    return _of_picture(name.suffix, usual)._replace(is_coded_again=usual in _LOSSY_FORMATS)


def usual_suffix(stream: Path) -> str:
    """.png, unless only a .tif or an .npy holds all of its image."""
    return _sample_suffix(stream) or ".png"


def _sample_suffix(stream: Path) -> str | None:
    """That of a format that holds its samples. None if any will do, or the stream cannot be read."""
    with suppress(NnzooError), open_stream(stream) as reader:
        if not reader.holds_samples:
            return ".tif" if reader.next_tag() == LAYOUT else None
        image = describe_sample_stream(reader)
        if image.structure is None:
            return None if image.is_plain else ".tif" if image.metadata else ".npy"
        if isinstance(image.structure, PngStructure):
            return ".png"
        return None if image.structure.is_for_pillow(image.arrays[0]) and not image.extras() else ".tif"
    return None


def _of_picture(suffix: str, usual: str) -> Restoration:
    if not _PLAIN_SUFFIX.fullmatch(suffix):
        return Restoration(
            usual, added=usual, remark=f"its original's suffix is unfit for a name, so it gets {usual}"
        )
    if suffix and not _SAFE_SUFFIX.fullmatch(Path(f"a{suffix}").suffix):
        return Restoration(
            usual, suffix, usual, f"its original's suffix {suffix} is no picture's, so {usual} is added"
        )
    return Restoration(usual, suffix)


def _of_video(name: OriginalName) -> Restoration:
    last = Path(f"a{name.suffix}").suffix.lower() if _PLAIN_SUFFIX.fullmatch(name.suffix) else ""
    if last not in VIDEO_SUFFIXES:
        return _in_place_of(last, ".mkv")
    return Restoration(last, name.suffix, is_coded_again=last not in _EXACT_VIDEO)


def _in_place_of(file_format: str, fallback: str) -> Restoration:
    known = f" ({file_format})" if re.fullmatch(r"[.\w]{1,12}", file_format, re.ASCII) else ""
    remark = f"its original's format{known} cannot be written, so it becomes a {fallback}"
    return Restoration(fallback, added=fallback, remark=remark)
