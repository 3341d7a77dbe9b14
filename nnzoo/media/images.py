"""The one place where the pixels of image files are read and written."""

import io
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageOps, ImageSequence

from nnzoo.media.arrays import from_pil, single_image, to_grey, to_pil
from nnzoo.media.image_files import PARSING_ERRORS, has_frames, opened, writer_for
from nnzoo.media.image_files import NotAnImageError as NotAnImageError  # these are released names
from nnzoo.media.image_files import image_size as image_size
from nnzoo.media.image_files import is_animated as is_animated
from nnzoo.media.image_files import is_meant_as_image as is_meant_as_image
from nnzoo.media.jpeg import Quantisation
from nnzoo.media.png import is_large_photograph, write_photograph
from nnzoo.support.arrays import Tensor, TensorField, UInt8Array, as_array, is_tensor
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike, atomic

log = logging.getLogger(__name__)

_GREY_MODES = {"1", "L", "LA", "La", "F"}
_WITHOUT_ALPHA = {"JPEG", "PPM", "BMP"}
_WITHOUT_METADATA = {"PPM", "BMP"}


@dataclass(frozen=True)
class Picture:
    """An upright picture, with its alpha channel and metadata.

    Attributes:
        pixels: a uint8 tensor [1 or 3, H, W]. Reading it imports torch; `array` has the same without.
        alpha: a uint8 tensor [1, H, W], or None. `alpha_array` has the same in numpy.
        icc_profile, exif: as the file had them, or None.
        orientation: the EXIF orientation that was undone.
        quantisation: its tables, if the file was a JPEG.
    """

    pixels: TensorField[Tensor] = TensorField()
    alpha: TensorField[Tensor | None] = TensorField(is_optional=True)
    icc_profile: bytes | None = None
    exif: bytes | None = None
    orientation: int = 1
    quantisation: Quantisation | None = None

    @property
    def array(self) -> UInt8Array:
        """`pixels` as a numpy array, which shares their memory."""
        return as_array(vars(self)["pixels"])

    @property
    def alpha_array(self) -> UInt8Array | None:
        """`alpha` as a numpy array, or None."""
        return None if vars(self)["alpha"] is None else as_array(vars(self)["alpha"])

    @property
    def is_transparent(self) -> bool:
        """Whether any pixel is less than opaque."""
        return self.alpha_array is not None and bool(self.alpha_array.min() < 255)

    @property
    def metadata(self) -> dict[str, Any]:
        """The ICC profile and EXIF, as arguments of Pillow's `save`."""
        return {
            key: value for key, value in (("icc_profile", self.icc_profile), ("exif", self.exif)) if value
        }

    def replace(self, **changes: Any) -> "Picture":
        """A copy with these fields changed. Unlike `dataclasses.replace`, it does not import torch."""
        return type(self)(**(vars(self) | changes))

    def in_grey(self) -> "Picture":
        """The luma alone, without a colour profile, which would not describe it. Grey stays as it is."""
        return self if len(self.array) == 1 else self.replace(pixels=to_grey(self.array), icc_profile=None)

    def to_pil(self) -> Image.Image:
        """A PIL image of mode L, LA, RGB or RGBA, without the metadata."""
        return to_pil(
            self.array if self.alpha_array is None else np.concatenate([self.array, self.alpha_array])
        )

    def save(self, path: PathLike) -> None:
        """Write in the format that the suffix names, losslessly where that format can. It replaces a file.

        Raises:
            UsageError: the suffix names no format that can be written.
            NnzooError: the file cannot be written, or the picture does not fit its format.
        """
        path = Path(path)
        file_format, options = writer_for(path)
        picture, lost = self, []
        if path.suffix.lower() == ".pgm" and len(self.array) == 3:
            picture, lost = self.in_grey(), ["colour"]
        if self.alpha_array is not None and file_format in _WITHOUT_ALPHA:
            picture, lost = picture.replace(alpha=None), [*lost, "transparency"]
        if self.metadata and file_format in _WITHOUT_METADATA:
            lost.append("ICC profile or EXIF")
        if lost:
            log.warning("%s: this format has no %s; write a .png to keep it", path, " and no ".join(lost))
        image = picture.to_pil()
        with atomic(path) as temporary, warnings.catch_warnings(action="ignore"):  # about odd EXIF
            try:
                if file_format == "PNG" and is_large_photograph(image):
                    write_photograph(image, temporary, self.metadata)
                else:
                    image.save(temporary, file_format, **options, **self.metadata)
            except PARSING_ERRORS as error:
                raise NnzooError(f"{path}: does not fit {file_format} ({error}). Write a .png.") from error


ImageLike: TypeAlias = PathLike | Image.Image | Tensor | Picture


def as_picture(image: ImageLike) -> Picture:
    """From a path, a PIL image, or a tensor [H, W] or [C, H, W] (uint8, or float in [0, 1]).

    Raises:
        UsageError: `image` is none of those.
        NnzooError: its file cannot be read, is damaged, or is past the size limit.
    """
    if isinstance(image, Picture):
        return image
    if isinstance(image, Image.Image):
        is_undecoded = getattr(image, "tile", None) and not getattr(image, "decoderconfig", None)
        picture = _convert(image)
        is_stale = not is_undecoded and picture.quantisation and not picture.quantisation.describes(image)
        return picture.replace(quantisation=None) if is_stale else picture
    if isinstance(image, str | os.PathLike):
        return read_image(image)
    if not is_tensor(image):
        raise UsageError(
            f"an image is a path, a PIL image or a tensor, not {type(image).__name__}. "
            "Use PIL's Image.fromarray for an array, and Image.open for an open file."
        )
    return Picture(single_image(as_array(image.float() if image.is_floating_point() else image)))


def read_image(path: PathLike) -> Picture:
    """The picture in a file that Pillow reads: upright, in 8 bits, and grey or RGB.

    Raises:
        NnzooError: the file cannot be read, is damaged, or is past the size limit.
    """
    with opened(Path(path)) as image:
        if image.format == "PNG":
            image.verify()  # decoding skips the checksums of the pixels
    with opened(Path(path)) as image:
        if has_frames(image):
            log.warning(
                "%s: has several frames, and only the first is used (`compress --scheme motion` codes all)",
                path,
            )
        return _convert(image)


def read_animation(path: Path) -> Iterator[tuple[Picture, int]]:
    """Each frame, and the milliseconds for which it is shown."""
    with opened(path) as image:
        for frame in ImageSequence.Iterator(image):
            yield _convert(frame), round(frame.info.get("duration") or 0)


def is_stored_grey(path: Path) -> bool:
    """Whether the file has a grey mode, or a palette of greys."""
    with opened(path) as image:
        return _is_grey(image)


def _convert(image: Image.Image) -> Picture:
    source: dict[str, Any] = {"quantisation": Quantisation.of_image(image)}
    image, source["orientation"] = _upright(image)
    profile, exif = image.info.get("icc_profile"), image.info.get("exif")
    if image.mode.startswith("I") or image.mode == "F":
        image = _to_eight_bits(image)
    elif image.mode == "CMYK":
        image, profile = _cmyk_to_rgb(image, profile), None
    mode = "L" if _is_grey(image) else "RGB"
    if not image.has_transparency_data:
        return Picture(
            from_pil(image if image.mode == mode else image.convert(mode)), None, profile, exif, **source
        )
    layers = from_pil(image.convert("RGBA").convert(mode + "A"))
    return Picture(layers[:-1], layers[-1:], profile, exif, **source)


def _upright(image: Image.Image) -> tuple[Image.Image, int]:
    """The picture, and the orientation that was undone. Damaged EXIF is dropped, with a warning."""
    orientation = 1
    with suppress(*PARSING_ERRORS):
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    image.load()
    try:
        return ImageOps.exif_transpose(image), orientation
    except PARSING_ERRORS:
        log.warning("the EXIF is damaged, and is left out")
        bare = image.copy()
        bare.info = {key: image.info[key] for key in image.info.keys() & {"icc_profile", "transparency"}}
        bare.getexif()[ExifTags.Base.Orientation] = orientation
        return ImageOps.exif_transpose(bare), orientation


def _is_grey(image: Image.Image) -> bool:
    if image.mode in _GREY_MODES or image.mode.startswith("I"):
        return True
    if image.mode != "P" or image.info.get("icc_profile"):  # a palette's profile describes RGB
        return False
    return not np.ptp(np.reshape(image.getpalette("RGB") or [], (-1, 3)), axis=1).any()


def _to_eight_bits(image: Image.Image) -> Image.Image:
    """Scale integer or float grey to 8 bits, where Pillow would clip it."""
    samples = np.nan_to_num(np.asarray(image, dtype=np.float32))
    peak = 65535 if image.mode != "F" else 1 if samples.max() <= 1 else 255
    grey = Image.fromarray(np.rint(samples * (255 / peak)).clip(0, 255).astype(np.uint8))
    if "transparency" in image.info:
        grey.putalpha(Image.fromarray(samples != image.info["transparency"]))
    return grey


def _cmyk_to_rgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    if profile:
        try:
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image
        except ImageCms.PyCMSError:
            log.warning("the CMYK profile cannot be used; converting without it")
    return image.convert("RGB")
