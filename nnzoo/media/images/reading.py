"""Any picture as 8-bit grey or RGB, which is what most models take."""

import logging
import os
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from nnzoo.media.arrays import RGB_TO_YCBCR, reorient, single_image
from nnzoo.media.images.decoding import decoded, turned_upright, verify_png
from nnzoo.media.images.deep_png import is_deep_png, read_deep_png
from nnzoo.media.images.depth import DeepSamples, Scale, as_samples, eight_bit_scale, first_bands, is_plain
from nnzoo.media.images.files import has_frames, opened
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.media.images.layout import Layout
from nnzoo.media.images.losses import bands_loss, depth_loss, loses_depth
from nnzoo.media.images.metadata_reading import before_decoding, metadata_of, without_text
from nnzoo.media.images.modes import deep_grey, is_grey, pixels_and_alpha
from nnzoo.media.images.picture import Picture
from nnzoo.media.images.sample_files import SampleFile, sample_file, start_of
from nnzoo.support.arrays import Tensor, as_array, is_tensor
from nnzoo.support.errors import UsageError
from nnzoo.support.files import PathLike

log = logging.getLogger(__name__)

ANIMATED_FORMATS = ("GIF", "PNG", "WEBP", "AVIF")

ImageLike: TypeAlias = PathLike | Image.Image | Tensor | np.ndarray | Picture


def as_picture(image: ImageLike) -> Picture:
    """From a path, a PIL image, or a tensor [H, W] or [C, H, W] (integers, or floats in [0, 1]).

    Its `losses` say so if it had more than 8 bits. An array is taken as an .npy file is.

    Raises:
        UsageError: `image` is none of those.
        NnzooError: its file cannot be read, is damaged, or is past the size limit.
    """
    if isinstance(image, Picture):
        if is_plain(image.array):
            return image
        return _first_of(list(_reduced(image.pages, image.metadata_fields)), "the image")
    if isinstance(image, Image.Image):
        is_undecoded = getattr(image, "tile", None) and not getattr(image, "decoderconfig", None)
        picture = _convert(image)
        is_stale = not is_undecoded and picture.quantisation and not picture.quantisation.describes(image)
        return picture.replace(quantisation=None) if is_stale else picture
    if isinstance(image, str | os.PathLike):
        return read_image(image)
    if isinstance(image, np.ndarray):
        return _first_of(list(_reduced(array_picture(image, None).pages, {})), "the array")
    if not is_tensor(image):
        raise UsageError(
            f"an image is a path, a PIL image, a tensor or an array, not {type(image).__name__}. "
            "Use PIL's Image.open for an open file."
        )
    array = as_array(image.float() if image.is_floating_point() else image)
    if array.dtype.name in ("int8", "uint16", "int16") or (
        array.dtype == np.uint8 and _has_many_bands(array)
    ):
        return _first_of(list(_reduced(tensor_picture(image).pages, {})), "the tensor")
    return Picture(single_image(array))


def array_picture(array: NDArray, channels: int | None) -> Picture:
    """An array's samples as they are. `channels` are a model's, and tell its bands from its pages."""
    if array.ndim < 2 or array.size == 0:
        raise UsageError(f"an image has rows and columns, and this array is {list(array.shape)}")
    layout = Layout.guessed(array.shape, array.dtype.name, channels)
    return Picture.of_pages(layout.to_pages(as_samples(array, "the array")), layout)


def tensor_picture(tensor: Tensor) -> Picture:
    """The samples of [H, W], [C, H, W] or [..., C, H, W] as they are."""
    array = as_array(tensor.float() if tensor.is_floating_point() else tensor)
    if array.ndim < 2 or array.size == 0:
        raise UsageError(f"an image tensor is [H, W] or [..., C, H, W], not {list(array.shape)}")
    layout = Layout("SYX"[-array.ndim :].rjust(array.ndim, "Q"), array.shape, array.dtype.name)
    return Picture.of_pages(layout.to_pages(as_samples(array, "the tensor")), layout)


def read_image(path: PathLike, salvage: bool = False) -> Picture:
    """The picture in an image file or an .npy: upright, in 8 bits, and grey or RGB.

    With `salvage`, a file that is cut short gives what is there, with a warning.

    Raises:
        NnzooError: the file cannot be read, is damaged, or is past the size limit.
    """
    path = Path(path)
    if (file := sample_file(path)) and not file.is_read_by_pillow:
        return _first_of(list(_reduced_file(file)), path)
    with opened(path) as image:
        if image.format == "PNG" and not salvage:
            verify_png(image, path)
    with opened(path) as image:
        if has_frames(image):
            _warn_of_other_frames(path, image)
        early, page_count = before_decoding(image), file.layout.page_count if file else 1
        return _convert(decoded(image, path, salvage), early).replace(source=path, page_count=page_count)


def read_image_bytes(data: bytes, name: Path, salvage: bool = False) -> Picture:
    """As `read_image`, from the bytes of a file that Pillow reads. Messages call it `name`."""
    with opened(name, data) as image:
        early = before_decoding(image)
        return _convert(decoded(image, name, salvage, data), early)


def read_pages(path: Path) -> list[Picture]:
    """As `read_image`, with every page of a TIFF or an .npy file."""
    file = sample_file(path)
    if file and (file.layout.page_count > 1 or not file.is_read_by_pillow):
        return list(_reduced_file(file))
    return [read_image(path)]


def deep_samples(picture: Picture) -> DeepSamples | None:
    """What the picture's 8 bits were made from. None if they lost nothing, or no reader gives more."""
    deep = picture.deep or _deep_colour(picture)
    if deep is None or np.array_equal(deep.scale.to_samples(picture.array), deep.samples):
        return None
    return deep


def may_be_deep(path: Path) -> bool:
    """Whether the file's header states more than 8 bits a sample."""
    if file := sample_file(path):
        return file.layout.dtype != "uint8"
    with opened(path) as image:
        return before_decoding(image)["bits"] > 8


def has_sample_reader(path: Path) -> bool:
    """Whether the file is of a kind whose deep colour can be read whole."""
    return is_deep_png(start_of(path)) or sample_file(path) is not None


def read_animation(path: Path) -> Generator[tuple[Picture, int], None, None]:
    """Each frame, and the milliseconds for which it is shown."""
    with opened(path) as image:
        for frame in ImageSequence.Iterator(image):
            yield _convert(frame), round(frame.info.get("duration") or 0)


def is_stored_grey(path: Path) -> bool:
    """Whether the file has a grey mode, or a palette of greys."""
    if (file := sample_file(path)) and not file.is_read_by_pillow:
        return file.layout.page_shape[0] < 3
    with opened(path) as image:
        return is_grey(image)


def _has_many_bands(array: NDArray) -> bool:
    """Whether a tensor is [C, H, W] with more bands than RGB. One that ends in a short axis is [H, W, C]."""
    return array.ndim == 3 and 3 < len(array) < min(array.shape[1:])


def _reduced_file(file: SampleFile) -> Iterator[Picture]:
    is_inverted = file.layout.photometric == "miniswhite"
    for page in _reduced(file.pages(), file.metadata, is_inverted):
        yield page.replace(
            losses=(*page.losses, *file.losses), source=file.path, orientation=file.orientation
        )


def _reduced(pages: NDArray, metadata: dict[str, Any], is_inverted: bool = False) -> Iterator[Picture]:
    """Each of [pages, C, H, W] in 8 bits and at most three bands. They share one scale."""
    kept, is_deep = first_bands(pages), pages.dtype != np.uint8
    losses = [depth_loss(8 * pages.itemsize)] if is_deep else []
    losses += [bands_loss(pages.shape[1])] if kept.shape != pages.shape else []
    scale = eight_bit_scale(kept)
    scale = Scale(scale.white, scale.black) if is_inverted else scale
    for page in kept:
        deep = DeepSamples(page, scale) if is_deep else None
        yield Picture(scale.to_pixels(page), deep=deep, losses=tuple(losses), **metadata)


def _first_of(pages: list[Picture], name: object) -> Picture:
    if len(pages) > 1:
        log.warning("%s: has %d pages, and only page 1 is used", name, len(pages))
    return pages[0].replace(page_count=len(pages))


def _deep_colour(picture: Picture) -> DeepSamples | None:
    """Pillow gave only the high bytes of these, so the file is read again."""
    if picture.source is None or not loses_depth(picture.losses):
        return None
    if is_deep_png(start_of(picture.source)):
        samples = reorient(read_deep_png(picture.source), picture.orientation)
    elif file := sample_file(picture.source):
        samples = file.pages()[0]
    else:
        return None
    samples = first_bands(samples)
    if len(picture.array) < len(samples):  # it was made grey
        samples = np.rint(np.tensordot(RGB_TO_YCBCR[:1], samples, 1)).astype(np.uint16)
    return DeepSamples(samples, Scale(0, 65535)) if samples.shape == picture.array.shape else None


def _warn_of_other_frames(path: Path, image: Image.Image) -> None:
    number, count = image.tell() + 1, getattr(image, "n_frames", "several")
    if image.format in ANIMATED_FORMATS:
        log.warning(
            "%s: has %s frames, and only the first is used (`compress --model tiny-video` codes all, and "
            "`enhance -o NAME.apng` repairs all)",
            path,
            count,
        )
    else:
        log.warning("%s: has %s pages, and only page %d is used", path, count, number)


def _convert(image: Image.Image, early: dict[str, Any] | None = None) -> Picture:
    early = early or before_decoding(image)
    upright, orientation = turned_upright(image)
    upright.info = without_text(upright.info)
    fields = metadata_of(image, upright, early)
    orientation = early.get("orientation", orientation)
    if fields["dpi"] and orientation in range(5, 9):
        fields["dpi"] = fields["dpi"][::-1]
    deep = deep_grey(upright, early["bits"], getattr(image, "tag_v2", None) or {})
    pixels, alpha = pixels_and_alpha(upright, deep)
    quantisation = Quantisation.of_image(image)
    return Picture(pixels, alpha, orientation=orientation, quantisation=quantisation, deep=deep, **fields)
