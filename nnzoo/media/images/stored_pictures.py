"""A `StoredImage` as an upright `Picture`, and as a file of any format."""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nnzoo.media.arrays import reorient
from nnzoo.media.images.depth import as_samples
from nnzoo.media.images.files import format_of
from nnzoo.media.images.picture import Picture
from nnzoo.media.images.png_structure import PngStructure
from nnzoo.media.images.reading import read_image_bytes
from nnzoo.media.images.sample_files import write_array_tiff
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.media.images.stored_reading import as_stored
from nnzoo.support.errors import NnzooError, UsageError

if TYPE_CHECKING:
    from nnzoo.media.images.tiff_structure import TiffStructure

_NAME = Path("the stream")


def picture_of(image: StoredImage) -> Picture:
    """Of 8 bits, it is what `read_image` gives from the original. Other samples stay as they are."""
    array, structure = image.arrays[0], image.structure
    if array.samples.size == 0:
        raise UsageError(
            f"{image.label}: holds an empty array. Write an .npy, or use nnzoo.decompress_array."
        )
    if image.is_plain:
        planes = np.ascontiguousarray(array.planes)
        colours = len(planes) - array.alpha_bands
        return Picture(planes[:colours], planes[colours:] if array.alpha_bands else None, **image.metadata)
    if structure is None:
        return _of_samples(array, "rgb" if _is_rgb(array) else "minisblack", 1, image.metadata)
    return _of_png(array, structure) if isinstance(structure, PngStructure) else _of_tiff(array, structure)


def corner_of(image: StoredImage) -> Picture | None:
    """The picture of its first two pixels, which shows its mode, its metadata and whether it is turned.

    None unless it has just one page.
    """
    array, structure = image.arrays[0], image.structure
    if array.samples.size == 0 or array.layout.page_count != 1:
        return None
    sizes = {"Y": 1, "X": 2}
    shape = [sizes.get(axis, size) for axis, size in zip(array.layout.axes, array.layout.shape, strict=True)]
    if structure and not isinstance(structure, PngStructure) and structure.starts_with_picture(array):
        structure = structure.only_first_page(sizes["Y"], sizes["X"])
    corner = replace(array, samples=np.zeros(shape, array.samples.dtype))
    return picture_of(replace(image, arrays=[corner], structure=structure))


def in_grey(image: StoredImage) -> StoredImage:
    """As `Picture.in_grey`. Grey stays as it is, with all its tags."""
    if image.arrays[0].page_shape[0] == 1 and not (image.structure and image.structure.has_palette):
        return image
    picture = picture_of(image).replace(source=image.label, losses=(*image.losses, *image.extras()))
    return image if picture.pages.shape[1] == 1 else as_stored(picture.in_grey().replace(layout=None))


def save_stored(image: StoredImage, path: Path, typed: Path) -> None:
    """As `Picture.save`, by the suffix of `typed`. Samples that stay as they are, are not copied."""
    array = image.arrays[0]
    is_stack = image.structure is None and not image.is_plain and array.samples.size
    if image.is_saved_directly(typed):
        image.save(path, typed)
    elif is_stack and format_of(typed) == "TIFF" and not image.metadata:
        layout = replace(array.layout, photometric="rgb" if _is_rgb(array) else "minisblack")
        write_array_tiff(path, array.samples.reshape(layout.shape), layout)
    else:
        picture_of(image).with_stored(image).save(path, typed.suffix)


def _is_rgb(array: StoredArray) -> bool:
    return array.page_shape[0] == 3 and array.samples.dtype.kind == "u"


def _of_samples(array: StoredArray, photometric: str, orientation: int, metadata: dict[str, Any]) -> Picture:
    layout = replace(array.layout, photometric=photometric)
    pages = reorient(layout.to_pages(as_samples(array.samples.reshape(layout.shape), _NAME)), orientation)
    return Picture.of_pages(pages, layout.transposed() if orientation in range(5, 9) else layout, **metadata)


def _of_png(array: StoredArray, structure: PngStructure) -> Picture:
    """Pillow applies the palette, and reads the metadata."""
    is_deep = structure.depth == 16
    written = replace(array, samples=array.samples[:1, :1]) if is_deep else array
    structure.write(file := io.BytesIO(), [written], effort=0)
    picture = read_image_bytes(file.getvalue(), _NAME)
    if not is_deep:
        return picture
    return Picture(
        np.ascontiguousarray(reorient(array.planes, picture.orientation)), **picture.metadata_fields
    )


def _of_tiff(array: StoredArray, structure: "TiffStructure") -> Picture:
    if structure.is_for_pillow(array):
        structure.only_first_page(*array.page_shape[1:]).write(file := io.BytesIO(), [array])
        with suppress(NnzooError):
            return read_image_bytes(file.getvalue(), _NAME)
    return _of_samples(array, structure.photometric(array), structure.orientation, structure.metadata())
