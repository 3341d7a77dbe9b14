"""All that is kept of an image that is coded exactly: its arrays, and what its file says of them."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from nnzoo.media.images.files import format_of
from nnzoo.media.images.metadata_writing import COLOUR_FIELDS, FIELDS
from nnzoo.media.images.png_structure import SIGNATURE, PngStructure
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.support.files import atomic

if TYPE_CHECKING:  # it imports tifffile, which other pictures need not wait for
    from nnzoo.media.images.tiff_structure import TiffStructure

log = logging.getLogger(__name__)

Structure: TypeAlias = "TiffStructure | PngStructure"


@dataclass(frozen=True)
class StoredImage:
    """Its samples lie as in its file: they are not turned upright, and no palette is applied.

    Attributes:
        arrays: only a TIFF has several: its series, their smaller levels, and its previews.
        structure: that file without its samples, if it is a TIFF, or a PNG that no `Picture` holds.
        metadata: otherwise, the fields of a `Picture`.
        losses: what the file had and this does not.
        label: what a message calls it.
    """

    arrays: list[StoredArray]
    structure: "Structure | None" = None
    metadata: dict[str, Any] = field(default_factory=dict)
    losses: tuple[str, ...] = ()
    label: object = "the image"

    @property
    def is_plain(self) -> bool:
        """Whether it is just what a `Picture` has: 8-bit grey [H, W], or RGB [H, W, 3], with any alpha."""
        array = self.arrays[0]
        shape = array.samples.shape
        has_bands = array.band_axis == 2 and len(shape) == 3 and shape[2] > 1 and array.alpha_bands < 2
        is_picture = shape[2] - array.alpha_bands in (1, 3) if has_bands else len(shape) == 2
        return self.structure is None and array.samples.dtype == np.uint8 and is_picture and all(shape)

    def extras(self) -> list[str]:
        """The names of what only its own format holds."""
        others = ["further series or levels"] if len(self.arrays) > 1 else []
        return others + (self.structure.extras(self.arrays[0]) if self.structure else [])

    def stripped(self) -> "StoredImage":
        """With only the metadata that is needed to show it."""
        if self.structure is None:
            return replace(
                self, metadata={name: self.metadata[name] for name in COLOUR_FIELDS if name in self.metadata}
            )
        return replace(self, structure=self.structure.stripped(self.arrays))

    def is_saved_directly(self, typed: Path) -> bool:
        """Whether `save` writes the format that this suffix names. A `Picture` writes the others."""
        return format_of(typed) in ("NPY", self.structure and self.structure.format)

    def save(self, path: Path, typed: Path) -> None:
        """In its own format, or its first array as an .npy, by the suffix of `typed`."""
        is_array = format_of(typed) == "NPY"
        with atomic(path) as temporary, temporary.open("wb") as file:
            if self.structure and not is_array:
                self.structure.write(file, self.arrays)
            else:
                np.save(file, self.arrays[0].samples)
        if is_array and (lost := self._not_in_array()):
            log.warning("%s: is written without its %s", path, " or its ".join(lost))

    def _not_in_array(self) -> list[str]:
        lost = self.extras() + [FIELDS[name] for name in self.metadata]
        lost += ["palette"] if self.structure and self.structure.has_palette else []
        lost += ["metadata"] if self.structure and self.structure.has_metadata else []
        return list(dict.fromkeys(lost))


def unpack_structure(data: bytes, arrays: list[StoredArray]) -> Structure:
    """The inverse of a structure's `pack`. Raises ValueError unless it fits these arrays."""
    if data.startswith(SIGNATURE):
        return PngStructure.unpack(data, arrays)
    from nnzoo.media.images.tiff_structure import TiffStructure

    return TiffStructure.unpack(data, arrays)
