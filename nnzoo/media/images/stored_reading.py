"""Any image as a `StoredImage`, which is how it is coded exactly."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.images.decoding import decoded, verify_png
from nnzoo.media.images.deep_heif import read_deep_heif
from nnzoo.media.images.deep_png import read_deep_png
from nnzoo.media.images.depth import is_plain
from nnzoo.media.images.files import is_animated, opened
from nnzoo.media.images.layout import BANDS
from nnzoo.media.images.losses import loses_bands, loses_depth, other_losses
from nnzoo.media.images.picture import Picture, name_of
from nnzoo.media.images.png_structure import SIGNATURE, PngStructure
from nnzoo.media.images.reading import ImageLike, as_picture, deep_samples, has_sample_reader, read_image
from nnzoo.media.images.sample_files import is_npy, is_tiff, mapped_npy, start_of
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray, check_integers
from nnzoo.support.arrays import as_array, is_tensor
from nnzoo.support.errors import NnzooError, UsageError


def as_stored(image: ImageLike, salvage: bool = False) -> StoredImage:
    """Of all that `as_picture` takes, with every page and band, in the samples' own type.

    Raises:
        UsageError: it is none of those, or an array of floats or of wider integers.
        NnzooError: its file cannot be read, is past the size limit, or has samples that cannot be kept.
    """
    if isinstance(image, str | os.PathLike):
        return _read(Path(image), salvage)
    if isinstance(image, np.ndarray):
        return stored_array(image)
    if is_tensor(image) and not image.is_floating_point():
        samples = as_array(image)
        is_picture = samples.ndim == 2 or samples.shape[:-2] in ((1,), (3,), (1, 1), (1, 3))
        if not (is_picture and samples.dtype == np.uint8):
            check_integers(samples.dtype, "the tensor")
            has_bands = samples.ndim > 2 and samples.size
            return StoredImage(
                [StoredArray(samples, samples.ndim - 3 if has_bands else None)], label="the tensor"
            )
    return _of_picture(image if isinstance(image, Picture) else as_picture(image))


def stored_array(array: Any) -> StoredImage:
    """Of all that numpy takes for an array. Raises UsageError for one that cannot be kept whole."""
    if isinstance(array, np.ma.MaskedArray):
        raise UsageError(
            "the array is masked, and a stream holds no mask. "
            "Give array.filled(VALUE), or compress array.data and array.mask each by itself."
        )
    try:
        samples = np.asarray(array)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UsageError(f"this {type(array).__name__} is no array ({error}). Give a numpy array.") from error
    if samples.dtype.kind in "OSU" and not isinstance(array, np.ndarray):
        raise UsageError(
            f"give a numpy array, not {type(array).__name__}. nnzoo.compress takes a file's path."
        )
    check_integers(samples.dtype, "the array")
    return StoredImage([StoredArray.guessed(samples)], label="the array")


def _read(path: Path, salvage: bool) -> StoredImage:
    if is_npy(path):
        samples = mapped_npy(path)
        check_integers(samples.dtype, path, NnzooError)
        return StoredImage([StoredArray.guessed(np.asarray(samples))], label=path)
    if is_tiff(path):
        return _read_tiff(path, salvage)
    if start_of(path).startswith(SIGNATURE):
        return _read_png(path, salvage)
    return _of_picture(read_image(path, salvage))


def _read_tiff(path: Path, salvage: bool) -> StoredImage:
    from nnzoo.media.images.stored_tiff import read_stored_tiff

    try:
        return read_stored_tiff(path)
    except NnzooError as error:
        with suppress(NnzooError):  # Pillow reads some codings of one page that tifffile does not
            if "damaged" in str(error) and not is_animated(path):
                return _of_picture(read_image(path, salvage))
        raise


def _read_png(path: Path, salvage: bool) -> StoredImage:
    try:
        with opened(path) as image:
            verify_png(image, path)
        structure = PngStructure.parse(path.read_bytes())
    except (NnzooError, ValueError):  # reading it says what is wrong, or salvages it
        return _of_picture(read_image(path, salvage))
    if structure.has(b"acTL") or structure.fits_picture:
        picture = read_image(path, salvage)
        if structure.has(b"acTL") or picture.orientation == 1:
            return _of_picture(picture)
    if structure.depth == 16:
        samples = _bands_last(read_deep_png(path))
    else:
        with opened(path) as image:
            samples = np.asarray(decoded(image, path, salvage))
    array = StoredArray(samples, 2 if structure.bands > 1 else None)
    return StoredImage(structure.explained([array]), structure, label=path)


def _of_picture(picture: Picture) -> StoredImage:
    if stored := picture.unchanged_stored():
        return (
            replace(stored, arrays=stored.structure.explained(stored.arrays)) if stored.structure else stored
        )
    name, metadata, losses = name_of(picture), picture.metadata_fields, other_losses(picture.losses)
    if picture.page_count > 1 or loses_bands(picture.losses):
        raise NnzooError(
            f"{name}: has several pages or further bands, and this picture of it does not. Give its path."
        )
    if not is_plain(picture.array) or (picture.layout and picture.alpha_array is None):
        samples, axes = picture.samples, picture.stored_layout.axes
        check_integers(samples.dtype, name, NnzooError)
        if picture.alpha_array is not None:
            losses += ("transparency",)
        array = StoredArray(samples, axes.index(BANDS) if BANDS in axes else None)
        return StoredImage([array], None, metadata, losses, name)
    planes = _deep_planes(picture) if loses_depth(picture.losses) else picture.array
    alpha = picture.alpha_array
    if alpha is not None and len(planes) == len(picture.array):
        planes = np.concatenate([planes, alpha if planes.dtype == np.uint8 else alpha * np.uint16(257)])
    array = StoredArray(_bands_last(planes), 2 if len(planes) > 1 else None, int(len(planes) in (2, 4)))
    if planes.dtype == np.uint16:
        return StoredImage([array], PngStructure.of_deep_picture(len(planes), metadata), {}, losses, name)
    return StoredImage([array], None, metadata, losses, name)


def _deep_planes(picture: Picture) -> NDArray[Any]:
    """The samples [C, H, W] that its 8 bits were made from."""
    name, source = name_of(picture), picture.source
    deep = picture.deep or deep_samples(picture)
    if deep and deep.samples.dtype.kind in "iu" and deep.samples.itemsize > 2:  # as Pillow holds 16 bits
        for dtype in (np.uint16, np.int16):
            if np.array_equal(narrow := deep.samples.astype(dtype), deep.samples):
                return narrow
    if deep:
        check_integers(deep.samples.dtype, name, NnzooError)
        return deep.samples.astype(deep.samples.dtype.name, copy=False)
    if source and has_sample_reader(source):  # its 16 bits repeat 8
        return picture.array
    if source and (planes := read_deep_heif(source, picture)) is not None:
        return planes
    raise NnzooError(
        f"{name}: has more than 8 bits a sample, which cannot be read from this format. "
        "Keep the original, or convert it to a PNG or a TIFF of 16 bits."
    )


def _bands_last(planes: NDArray[Any]) -> NDArray[Any]:
    return planes[0] if len(planes) == 1 else planes.transpose(1, 2, 0)
