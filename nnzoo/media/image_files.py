"""Opening image files, and what their headers and suffixes say. It needs no torch, so a refusal is quick."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from PIL import Image, UnidentifiedImageError

from nnzoo.support.errors import NnzooError, unknown
from nnzoo.support.limits import check_size

# Formats that Pillow decodes itself. It would hand EPS to Ghostscript, and it only recognises some others.
_NOT_READ = {"EPS", "WMF", "MPEG", "HDF5", "BUFR", "GRIB"}
_WRITERS: dict[str, tuple[str, dict[str, Any]]] = {
    ".png": ("PNG", {}),
    ".tif": ("TIFF", {}),
    ".tiff": ("TIFF", {}),
    ".webp": ("WEBP", {"lossless": True, "exact": True}),
    ".bmp": ("BMP", {}),
    ".pgm": ("PPM", {}),
    ".ppm": ("PPM", {}),
    ".jpg": ("JPEG", {"quality": 95, "subsampling": 0}),
    ".jpeg": ("JPEG", {"quality": 95, "subsampling": 0}),
    ".avif": ("AVIF", {"quality": 95, "subsampling": "4:4:4"}),
}
# The options under which nnzoo measures the standard formats, by the name of each coder.
MEASURED_FORMATS: dict[str, tuple[str, dict[str, Any]]] = {
    "jpeg": ("JPEG", {"optimize": True}),
    "webp": ("WEBP", {"method": 6}),
    "avif": ("AVIF", {}),
}
# Pillow parses most of a file, EXIF and ICC too, lazily, and does not wrap the exceptions.
PARSING_ERRORS = (
    ValueError,
    SyntaxError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    struct.error,
)


class NotAnImageError(NnzooError):
    """A file of some other kind, as opposed to a damaged image."""


def writer_for(path: Path) -> tuple[str, dict[str, Any]]:
    """Pillow's format and options for the suffix of `path`. An unknown one is a UsageError."""
    if path.suffix.lower() not in _WRITERS:
        raise unknown(f"image suffix in {path}:", path.suffix, _WRITERS)
    return _WRITERS[path.suffix.lower()]


def image_size(path: Path) -> tuple[int, int]:
    """(height, width) as stored, from the header alone."""
    with opened(path) as image:
        return image.height, image.width


def is_animated(path: Path) -> bool:
    """Whether the image file has several frames."""
    with opened(path) as image:
        return has_frames(image)


def has_frames(image: Image.Image) -> bool:
    """Whether an open image is an animation."""
    return image.format != "MPO" and getattr(image, "is_animated", False)  # MPO is a JPEG with a preview


def is_meant_as_image(path: Path) -> bool:
    """By its content or its suffix, so that a damaged image is not skipped as a non-image."""
    try:
        image_size(path)
    except NnzooError as error:
        return not isinstance(error, NotAnImageError) or path.suffix.lower() in _WRITERS
    return True


@contextmanager
def opened(path: Path) -> Iterator[Image.Image]:
    """The file as a PIL image, with Pillow's failures turned into NnzooError."""
    Image.init()
    pillow_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # ours applies instead
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=[name for name in Image.ID if name not in _NOT_READ]) as image,
        ):
            check_size(image.height, image.width, path)
            yield image
    except UnidentifiedImageError as error:
        raise _unidentified(path) from error
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise NnzooError(f"{path}: {error.strerror}. Give the path of an image file.") from error
    except (OSError, EOFError, *PARSING_ERRORS) as error:
        raise NnzooError(f"{path}: the image is damaged ({error}). Get a whole copy.") from error
    finally:
        Image.MAX_IMAGE_PIXELS = pillow_limit


def _unidentified(path: Path) -> NnzooError:
    """Pillow drops the cause when a file has a format's signature and that format's reader refuses it."""
    with path.open("rb") as file:
        start = file.read(16)
    for name in ("JPEG", "PNG", "TIFF", "GIF"):
        reader, has_signature = Image.OPEN[name]
        try:
            if has_signature and has_signature(start):
                reader(path, None).close()  # type: ignore[arg-type]
        except SyntaxError as error:
            return NnzooError(
                f"{path}: this {name} file is damaged, or of a kind that cannot be read ({error}). "
                "Save it again as an RGB or grey PNG."
            )
    return NotAnImageError(
        f"{path}: not an image that can be read, or its header is damaged. Save it again as PNG."
    )
