"""A TIFF file without its samples, and writing it again around them."""

import json
import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.media.images.tiff_directories import (
    ASCII,
    LONG,
    LONG8,
    SHORT,
    Directory,
    Entry,
    Tag,
    TiffDirectories,
)
from nnzoo.media.images.tiff_segments import PageCoding, stored_shape

_CLASSIC_BYTES = 4_000_000_000  # of samples, which leaves 295 MB for the tags within offsets of 32 bits
_GEO_KEYS, _GDAL_METADATA, _IMAGEJ_METADATA = 34735, 42112, 50839
# Of the pages' geometry and colours.
_SHOWN_TAGS = {
    *(254, 256, 257, 258, 259, 262, 273, 274, 277, 280, 281, 284, 301, 318, 319, 320, 322, 323, 330, 332),
    *(334, 338, 339, 340, 341, 529, 530, 531, 532, 32997, Tag.ICC_PROFILE, Tag.NO_DATA),
}
_USUAL_TAGS = {Tag.DESCRIPTION, Tag.RESOLUTION, 283, Tag.RESOLUTION_UNIT, 305}
_COLOURS: dict[int, int] = {
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
}


@dataclass(frozen=True)
class TiffStructure:
    """In place of StripOffsets, each page has the number of its array, and its own among that one's pages."""

    directories: TiffDirectories
    format = "TIFF"

    @classmethod
    def unpack(cls, data: bytes, arrays: Sequence[StoredArray]) -> "TiffStructure":
        """Raises ValueError unless its pages fit the shapes and the types of these arrays."""
        try:
            structure = cls(TiffDirectories.parse(data))
        except struct.error as error:
            raise ValueError("it is cut short") from error
        structure._check(arrays)
        return structure

    def pack(self) -> bytes:
        return self.directories.pack()

    @cached_property
    def first_page(self) -> Directory:
        """That of the first array."""
        return _pages_of(self.directories)[0][0]

    def explained(self, arrays: Sequence[StoredArray]) -> list[StoredArray]:
        """With all that the tags say of which samples may move, and how far."""
        no_data = None
        with suppress(ValueError, OverflowError):
            no_data = int(float(self.first_page.text(Tag.NO_DATA)))
        first_pages = (own[0] for own in _pages_of(self.directories).values())
        return [_explained(array, page, no_data) for array, page in zip(arrays, first_pages, strict=True)]

    def starts_with_picture(self, array: StoredArray) -> bool:
        """Whether the first array is one page."""
        return math.prod(stored_shape(self.first_page)) == array.samples.size

    def is_for_pillow(self, array: StoredArray) -> bool:
        """Whether Pillow shows all of the first array: a page of 8-bit grey or colour, with any alpha."""
        page = self.first_page
        extra_bands = page.numbers(Tag.EXTRA_BANDS)
        colours = _COLOURS.get(page.number(Tag.PHOTOMETRIC), 1)
        has_mode = array.page_shape[0] == colours + len(extra_bands) and extra_bands in ((), (1,), (2,))
        is_page = self.starts_with_picture(array) and array.layout.page_count == 1
        return has_mode and is_page and array.samples.dtype in (np.uint8, np.bool)

    def photometric(self, array: StoredArray) -> str:
        """As a `Layout` has it."""
        stated = self.first_page.number(Tag.PHOTOMETRIC, PHOTOMETRIC.MINISBLACK)
        if stated == PHOTOMETRIC.RGB and array.page_shape[0] >= 3:
            return "rgb"
        return "miniswhite" if stated == PHOTOMETRIC.MINISWHITE else "minisblack"

    @property
    def orientation(self) -> int:
        return self.first_page.number(Tag.ORIENTATION, 1)

    @property
    def has_palette(self) -> bool:
        return Tag.PALETTE in self.first_page.entries

    @property
    def has_metadata(self) -> bool:
        """Whether it has more tags than those that show it, and than those that tifffile gives any file."""
        page = self.first_page
        has_resolution = Tag.RESOLUTION in page.entries and page.number(Tag.RESOLUTION_UNIT) != RESUNIT.NONE
        return has_resolution or bool(
            (page.entries.keys() | page.children.keys()) - _SHOWN_TAGS - _USUAL_TAGS
        )

    def metadata(self) -> dict[str, Any]:
        """The ICC profile, as a field of a `Picture`."""
        profile = self.first_page.entries.get(Tag.ICC_PROFILE)
        return {"icc_profile": profile.data} if profile else {}

    def only_first_page(self, height: int, width: int) -> "TiffStructure":
        """Uncompressed, and at this size."""
        page = self.first_page.copy()
        page.drop(Tag.SUB_DIRECTORIES, Tag.SUBFILE_TYPE)
        page.set(Tag.COMPRESSION, SHORT, COMPRESSION.NONE)
        page.set(Tag.HEIGHT, LONG, height)
        page.set(Tag.WIDTH, LONG, width)
        return TiffStructure(self.directories._replace(chain=[page]))

    def extras(self, array: StoredArray) -> list[str]:
        """The names of what a `Picture` of its first array does not hold."""
        page = self.first_page
        description = page.text(Tag.DESCRIPTION)
        found = {
            "georeferencing": _GEO_KEYS in page.entries,
            "no-data value": Tag.NO_DATA in page.entries,
            "description": (description and not description.startswith('{"shape":'))
            or page.entries.keys() & {_GDAL_METADATA, _IMAGEJ_METADATA},
            "colour space": page.number(Tag.PHOTOMETRIC) in _COLOURS.keys() - {PHOTOMETRIC.RGB},
            "palette": self.has_palette and not self.is_for_pillow(array),
            "metadata": self.has_metadata and not self.is_for_pillow(array),
        }
        return [name for name, is_there in found.items() if is_there]

    def stripped(self, arrays: Sequence[StoredArray]) -> "TiffStructure":
        """With only the tags that show its samples. A stack gets a description that has just its shape."""
        directories = self.directories.copy()
        for each in directories.walk():
            each.drop(*(each.entries.keys() | each.children.keys()) - _SHOWN_TAGS)
        for array, pages in zip(arrays, _pages_of(directories).values(), strict=True):
            count = array.samples.size // math.prod(stored_shape(pages[0]))
            is_in_order = len(arrays) == 1 and list(pages.values()) == directories.chain
            if count > len(pages) or (count > 1 and is_in_order):
                facts = {"shape": array.samples.shape} | ({"truncated": True} if count > len(pages) else {})
                pages[0].entries[Tag.DESCRIPTION] = Entry(ASCII, json.dumps(facts).encode() + b"\0")
        return TiffStructure(directories)

    def write(self, file: BinaryIO, arrays: Sequence[StoredArray]) -> None:
        """The tags, and then each array's pages in one run, which is how ImageJ reads a stack."""
        directories = self.directories.copy()
        pages = _pages_of(directories)
        codings = {page: PageCoding.of(page) for each in pages.values() for page in each.values()}
        if sum(coding.most_bytes for coding in codings.values()) > _CLASSIC_BYTES:
            directories = directories._replace(is_big=True)
        kind = LONG8 if directories.is_big else LONG
        for page, coding in codings.items():
            coding.describe(page)
            page.set(coding.tables[0], kind, *[0] * coding.segment_count)
            page.set(coding.tables[1], kind, *[0] * coding.segment_count)
        # The blank tables are shared, and the real ones will not be.
        tables = sum(
            2 * struct.calcsize("Q") * coding.segment_count
            for coding in codings.values()
            if coding.segment_count > 1
        )
        file.seek(len(directories.pack()) + tables)
        for array, own in zip(arrays, pages.values(), strict=True):
            for index, samples in enumerate(array.samples.reshape(-1, *codings[own[0]].shape)):
                # MetaMorph gives a stack only one directory, and so does ImageJ past 4 GB.
                coding = codings[own.get(index, own[0])]
                offsets, sizes = [], []
                for segment in coding.segments(samples):
                    offsets.append(file.tell())
                    sizes.append(file.write(segment))
                if index in own:
                    own[index].set(coding.tables[0], kind, *offsets)
                    own[index].set(coding.tables[1], kind, *sizes)
        file.seek(0)
        file.write(directories.pack())

    def _check(self, arrays: Sequence[StoredArray]) -> None:
        pages = _pages_of(self.directories)
        if list(pages) != list(range(len(arrays))) or any(0 not in each for each in pages.values()):
            raise ValueError("an array has no page")
        for array, own in zip(arrays, pages.values(), strict=True):
            shape, most_bits = stored_shape(own[0]), 8 * array.samples.itemsize
            size = math.prod(shape)
            if not size or array.samples.size % size or max(own) >= array.samples.size // size:
                raise ValueError("its pages do not fill their array")
            if max(shape) >= 1 << 32:
                raise ValueError("a page is too large")
            for page in own.values():
                if stored_shape(page) != shape or not 0 < page.number(Tag.BITS, 1) <= most_bits:
                    raise ValueError("a page does not fit its array")


def _explained(array: StoredArray, page: Directory, no_data: int | None) -> StoredArray:
    is_alpha = [each != EXTRASAMPLE.UNSPECIFIED for each in page.numbers(Tag.EXTRA_BANDS)]
    alpha_bands = len(is_alpha) - is_alpha.index(True) if any(is_alpha) else 0
    bits = page.number(Tag.BITS, 1)
    return replace(
        array,
        alpha_bands=min(alpha_bands, array.page_shape[0] - 1),
        bits=bits if array.samples.dtype.kind == "u" and bits % 8 else 0,
        is_indexed=page.number(Tag.PHOTOMETRIC) in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK) or bits < 8,
        no_data=no_data,
    )


def _pages_of(directories: TiffDirectories) -> dict[int, dict[int, Directory]]:
    """By the number of their array, and then by their own. Raises ValueError if two have one place."""
    pages: dict[int, dict[int, Directory]] = {}
    for directory in directories.walk():
        if Tag.STRIP_OFFSETS in directory.entries:
            array, index = directory.numbers(Tag.STRIP_OFFSETS)
            if pages.setdefault(array, {}).setdefault(index, directory) is not directory:
                raise ValueError("two pages have one place")
    return {array: dict(sorted(own.items())) for array, own in sorted(pages.items())}
