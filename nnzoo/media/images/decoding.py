"""Loading an open image's pixels, whole and upright, where Pillow alone would not."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image, ImageOps

from nnzoo.media.images import jpeg_scans
from nnzoo.media.images.files import PARSING_ERRORS, open_bytes
from nnzoo.support.errors import NnzooError

log = logging.getLogger(__name__)


def verify_png(image: Image.Image, path: Path) -> None:
    """Decoding skips the checksums of the pixels."""
    try:
        image.verify()
    except (OSError, *PARSING_ERRORS) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, cause: Exception) -> NnzooError:
    return NnzooError(
        f"{path}: the image is damaged ({cause}). Get a whole copy, or pass --salvage to take what is there."
    )


def _prepare_tiff(image: Any) -> None:
    if image.size != image._tile_size:  # Pillow would map a turned file's rows at their upright width
        image.filename = ""
    if image.width * image.height > (Image.MAX_IMAGE_PIXELS or 0) > 0:
        image.im = Image.new(image.mode, image._tile_size).im  # Pillow applies its limit as it allocates
    if max(image.tag_v2.get(ExifTags.Base.BitsPerSample, (1,))) == 16:
        # Pillow takes separate, uncompressed planes to have 8 bits.
        depth = ";16B" if image.tag_v2.prefix == b"MM" else ";16L"
        image.tile = [
            tile._replace(args=(tile.args[0] + depth, *tile.args[1:]))
            if len(tile.args[0]) == 1 and len(image.getbands()) > 1
            else tile
            for tile in image.tile
        ]


def decoded(image: Any, path: Path, salvage: bool, data: bytes | None = None) -> Image.Image:
    """The image with its pixels loaded. A JPEG that lacks only its end marker is whole.

    `data` is as in `opened`.
    """
    if image.format == "TIFF":
        _prepare_tiff(image)
    try:
        image.load()
    except OSError as error:
        is_whole = False
        if image.format in ("JPEG", "MPO"):
            data = data or path.read_bytes()
            image, other = (
                open_bytes(data + more + jpeg_scans.END, "JPEG") for more in (b"", jpeg_scans.filler(data))
            )
            with suppress(OSError):
                is_whole = image.tobytes() == other.tobytes() and jpeg_scans.has_every_scan(
                    data, len(image.layer)
                )
        elif image.format in ("PNG", "GIF", "BMP", "PPM"):  # these leave the rows that they have read
            image.tile = []
            image = image.copy()
        else:
            raise
        if not is_whole and not salvage:
            raise _damaged(path, error) from error
        if not is_whole:
            log.warning("%s: is damaged or cut short, and part of the picture is missing", path)
    return image


def turned_upright(image: Image.Image) -> tuple[Image.Image, int]:
    """The picture, and the orientation that was undone here. Damaged EXIF is dropped, with a warning."""
    orientation = 1
    image.load()
    with suppress(*PARSING_ERRORS):
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    try:
        return ImageOps.exif_transpose(image), orientation
    except PARSING_ERRORS:
        log.warning("the EXIF is damaged, and is left out")
        bare = image.copy()
        bare.info = {key: image.info[key] for key in image.info.keys() & {"icc_profile", "transparency"}}
        bare.getexif()[ExifTags.Base.Orientation] = orientation
        return ImageOps.exif_transpose(bare), orientation
