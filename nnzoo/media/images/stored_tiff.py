"""Reading all of a TIFF: each series and each level as an array, and every tag."""

import math
import mmap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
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

# These have settings that lie outside their tags. By tifffile's flags.
_HEADER_KINDS = {
    "mmstack": "Micro-Manager",
    "ndtiff": "Micro-Manager",
    "scanimage": "ScanImage",
    "sis": "Olympus SIS",
    "lsm": "Zeiss LSM",
}
_SIS_POINTER, _LSM_HEADER = 33560, 34412
_MOST_LSM_BYTES = 1 << 31  # readers rearrange the offsets of a file that may pass 32 bits
# The mark of a Hamamatsu NDPI, and its offsets. Without them it is an ordinary TIFF.
_NDPI_TAGS = (65324, 65325, 65420, 65426, 65432)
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
        losses = _losses(file, path)
        if directories.has_damaged_tags:
            losses.append("overlays or damaged tags" if file.is_stk else "damaged tags")
        if file.is_lsm:
            _detach_lsm(file, directories)
        pages = {each.offset: each for each in directories.walk() if _has_samples(each)}
        groups = defaultdict(list)
        for series in _all_series(file, pages):
            check_integers(series.dtype, path, NnzooError)
            form = _form_of(pages[series.keyframe.offset])
            groups[series.keyframe.is_reduced, series.shape, form].append(series)
        stacks = [groups[key] for key in sorted(groups, key=lambda key: key[0])]
        pixels = sum(_pixels_in(series) for stack in stacks for series in stack)
        check_array_size(pixels, path, file.filehandle.size)
        arrays = [_read(stack, path) for stack in stacks]
        for directory in directories.walk():
            directory.drop(*_CODING_TAGS, _SIS_POINTER, *(_NDPI_TAGS if file.is_ndpi else ()))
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
    return [f"{name} settings" for kind, name in _HEADER_KINDS.items() if getattr(file, f"is_{kind}")]


def _detach_lsm(file: tifffile.TiffFile, directories: TiffDirectories) -> None:
    """Keeps an LSM's header, which has its axes and the size of a voxel, without the offsets in it."""
    first = directories.chain[0]
    if header := first.entries.get(_LSM_HEADER):
        fields: Any = np.dtype(tifffile.TIFF.CZ_LSMINFO).fields
        data = bytearray(header.data)
        for name, (kind, place, *_) in fields.items():
            if name.startswith("Offset") and place + kind.itemsize <= len(data):
                data[place : place + kind.itemsize] = bytes(kind.itemsize)
        first.entries[_LSM_HEADER] = header._replace(data=bytes(data))
    if file.series[0].nbytes > _MOST_LSM_BYTES:
        first.drop(_LSM_HEADER)
    for directory, page in zip(directories.chain, file.pages, strict=True):
        if len(directory.numbers(Tag.BITS)) == 2:  # Zeiss writes an offset where the two numbers belong
            directory.set(Tag.BITS, SHORT, page.aspage().bitspersample)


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
