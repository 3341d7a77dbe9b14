"""What a stream keeps of the file that it was made from, beside the picture."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nnzoo.bitstream.name_chunk import OriginalName
from nnzoo.media.images import Picture, name_of
from nnzoo.media.images.files import opened
from nnzoo.media.images.jpeg_bytes import JPEG_START, JPEG_SUFFIXES, is_jpeg
from nnzoo.media.images.sample_files import TIFFS, is_npy, is_tiff
from nnzoo.support.errors import NnzooError
from nnzoo.support.files import is_file

# The formats that nnzoo writes, each with its usual suffix first.
SUFFIXES = {
    "JPEG": JPEG_SUFFIXES,
    "PNG": (".png",),
    "TIFF": TIFFS,
    "WEBP": (".webp",),
    "BMP": (".bmp", ".dib"),
    "PPM": (".ppm", ".pgm", ".pnm"),
    "AVIF": (".avif",),
    "NPY": (".npy",),
}


class Original(NamedTuple):
    """Of an input to `compress`. Pixels that came from memory have only a `label`."""

    label: object = "the image"  # what a message calls it
    name: OriginalName | None = None
    jpeg: bytes | None = None  # the whole file, if it is a JPEG and may be kept as it is


def original_of(image: object, is_named: bool = True) -> Original:
    """Of a path, a JPEG's bytes, or any other image. A file that came through a pipe is not `is_named`."""
    if isinstance(image, Picture):
        return Original(name_of(image), jpeg=image.unchanged_jpeg())
    if isinstance(image, bytes | bytearray | memoryview) and bytes(image[: len(JPEG_START)]) == JPEG_START:
        return Original("the data", OriginalName(".jpg"), bytes(image))
    if not isinstance(image, str | os.PathLike):
        return Original()
    path = Path(image)
    if not is_file(path) or not (file_format := _format_in(path)):
        return Original(path)  # reading it will say what is wrong
    suffix = repeated_suffix(path) if is_named else SUFFIXES.get(file_format, ("",))[0]
    name = OriginalName(suffix, "" if format_named_by(suffix) == file_format else file_format)
    return Original(path, name, path.read_bytes() if file_format == "JPEG" else None)


def repeated_suffix(path: Path) -> str:
    """All of ".jpg.jpg" in a.jpg.jpg, whose stream has the name that a.jpg's has beside a.png."""
    suffix = path.suffix
    while suffix and path.name[1:].endswith(suffix + path.suffix):
        suffix += path.suffix
    return suffix


def format_named_by(suffix: str) -> str | None:
    """One of `SUFFIXES`, by the last part of `suffix`."""
    last = Path(f"a{suffix}").suffix.lower()
    return next((name for name, suffixes in SUFFIXES.items() if last in suffixes), None)


def _format_in(path: Path) -> str | None:
    """By its content. None if it is no image."""
    if is_jpeg(path):
        return "JPEG"
    with suppress(NnzooError):
        if is_npy(path):
            return "NPY"
        if is_tiff(path):
            return "TIFF"
        with opened(path) as image:
            return image.format
    return None
