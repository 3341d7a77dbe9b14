"""Reading all of a TIFF: each series and each level as an array, and every tag."""

import math
import mmap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from nnzoo.media.images.layout import BANDS
from nnzoo.media.images.signatures import CAMERA_RAW
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray, check_integers
from nnzoo.media.images.tiff_directories import LONG, SHORT, Directory, Tag, TiffDirectories
from nnzoo.media.images.tiff_samples import layout_of_series, opened_tiff, read_series
from nnzoo.media.images.tiff_structure import TiffStructure
from nnzoo.support.errors import NnzooError
from nnzoo.support.limits import check_array_size

# Their tags point to other places in the file, which would not be there again. By tifffile's flags.
_REFUSED_KINDS = {"lsm": "Zeiss LSM", "stk": "MetaMorph STK", "ndpi": "Hamamatsu NDPI"}
# These have settings that lie outside their tags.
_HEADER_KINDS = {
    "mmstack": "Micro-Manager",
    "ndtiff": "Micro-Manager",
    "scanimage": "ScanImage",
    "sis": "Olympus SIS",
}
_SIS_POINTER = 33560
# Of how the samples were cut up and compressed.
_CODING_TAGS = (266, 273, 278, 279, 288, 289, 292, 293, 317, 324, 325, 347, *range(512, 522), 32998, 50674)
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_YCBCR_TAGS = (529, 530, 531, 532)
_JPEGS = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
# In which the pages of one array agree.
_SHARED_TAGS = (
    *(Tag.WIDTH, Tag.HEIGHT, Tag.DEPTH, Tag.BANDS, Tag.PLANAR, Tag.BITS, Tag.SAMPLE_FORMAT),
    *(Tag.PHOTOMETRIC, Tag.EXTRA_BANDS, Tag.COMPRESSION, Tag.PREDICTOR),
)


def read_stored_tiff(path: Path) -> StoredImage:
    """Series of one shape become one array, as in a file that was written a page at a time.

    Raises:
        NnzooError: it is damaged or past the size limit, or not all of it can be kept.
    """
    with opened_tiff(path, _multifile=False) as file:  # the other files of an OME set get their own streams
        with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            directories = TiffDirectories.parse(mapped)
        losses = _losses(file, path) + (["damaged tags"] if directories.has_damaged_tags else [])
        pages = {each.offset: each for each in directories.walk() if _has_samples(each)}
        groups = defaultdict(list)
        for series in _all_series(file, pages):
            check_integers(series.dtype, path, NnzooError)
            groups[series.keyframe.is_reduced, series.shape, _form_of(pages[series.keyframe.offset])].append(
                series
            )
        stacks = [groups[key] for key in sorted(groups, key=lambda key: key[0])]
        pixels = sum(_pixels_in(series) for stack in stacks for series in stack)
        check_array_size(pixels, path, file.filehandle.size)
        arrays = [_read(stack, path) for stack in stacks]
        for directory in directories.walk():
            directory.drop(*_CODING_TAGS, _SIS_POINTER)
        for number, stack in enumerate(stacks):
            _mark_pages(stack, number, pages)
        # So that nothing is coded that could not be written again.
        structure = TiffStructure.unpack(directories.pack(), arrays)
    return StoredImage(structure.explained(arrays), structure=structure, losses=tuple(losses), label=path)


def _losses(file: tifffile.TiffFile, path: Path) -> list[str]:
    """Raises NnzooError if more than settings would be lost."""
    first = file.pages.first
    if first.is_dng or first.photometric in _SENSOR_DATA or (first.is_reduced and first.subifds):
        raise NnzooError(
            f"{path}: is {CAMERA_RAW.name}, which cannot be read as an image. {CAMERA_RAW.remedy}"
        )
    for kind, name in _REFUSED_KINDS.items():
        if getattr(file, f"is_{kind}"):
            raise NnzooError(
                f"{path}: is a {name} file, whose metadata cannot be kept. Convert it to OME-TIFF."
            )
    return [f"{name} settings" for kind, name in _HEADER_KINDS.items() if getattr(file, f"is_{kind}")]


def _has_samples(directory: Directory) -> bool:
    return Tag.STRIP_OFFSETS in directory.entries or Tag.TILE_OFFSETS in directory.entries


def _form_of(page: Directory) -> tuple[tuple[int, ...], ...]:
    return tuple(page.numbers(tag) for tag in _SHARED_TAGS)


def _all_series(file: tifffile.TiffFile, pages: dict[int, Directory]) -> Iterator[Any]:
    """tifffile's, as far as they are whole, and then one for each page that those leave out."""
    left = dict(pages)
    for level in (level for series in file.series for level in series.levels):
        offsets = [page.offset if page else 0 for page in level]
        if len(set(offsets)) == len(offsets) and left.keys() >= set(offsets):
            is_whole = level.is_truncated or level.size == len(offsets) * level.keyframe.size
            if is_whole and len({_form_of(left[offset]) for offset in offsets}) == 1:
                yield level
                for offset in offsets:
                    del left[offset]
    places = {offset: index for index, offset in enumerate(pages)}
    for offset in left:
        file.filehandle.seek(offset)
        yield tifffile.TiffPageSeries([tifffile.TiffPage(file, places[offset])], parent=file)


def _pixels_in(series: Any) -> int:
    bands = series.keyframe.samplesperpixel
    return series.size // bands * math.ceil(bands / 3)


def _read(stack: list[Any], path: Path) -> StoredArray:
    layout = layout_of_series(stack, None)
    has_bands = BANDS in layout.axes and len(layout.shape) > 2
    return StoredArray(
        read_series(stack, path).reshape(layout.shape), layout.axes.index(BANDS) if has_bands else None
    )


def _mark_pages(stack: list[Any], number: int, pages: dict[int, Directory]) -> None:
    """As `TiffStructure` has them. A JPEG is decoded to RGB."""
    for place, series in enumerate(stack):
        keyframe = series.keyframe
        for index, page in enumerate(series, place * series.size // keyframe.size):
            directory = pages[page.offset]
            directory.set(Tag.STRIP_OFFSETS, LONG, number, index)
            if keyframe.photometric == PHOTOMETRIC.YCBCR and keyframe.compression in _JPEGS:
                directory.drop(*_YCBCR_TAGS)
                directory.set(Tag.PHOTOMETRIC, SHORT, PHOTOMETRIC.RGB)
