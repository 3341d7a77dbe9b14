"""Files whose samples are read and written as they are: TIFF, .npy and PNG of 16 bits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.arrays import reorient, to_pil
from nnzoo.media.images import signatures
from nnzoo.media.images.deep_png import deep_png_bytes
from nnzoo.media.images.depth import as_samples
from nnzoo.media.images.layout import Layout
from nnzoo.support.errors import NnzooError, NotAnImageError, UsageError
from nnzoo.support.files import atomic
from nnzoo.support.limits import check_size

NPY = ".npy"
TIFFS = (".tif", ".tiff")

_NPY_SIGNATURE = b"\x93NUMPY"
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_PNG_BANDS = 4


@dataclass(frozen=True)
class SampleFile:
    """A TIFF or an .npy file, as its header describes it."""

    path: Path
    stored: Layout
    read_stored: Callable[[], NDArray]
    is_read_by_pillow: bool = False  # whether Pillow gives every band of a page, if only in 8 bits
    orientation: int = 1
    metadata: dict[str, Any] = field(default_factory=dict)
    losses: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        """Of the upright picture."""
        return self.stored.transposed() if self.orientation in range(5, 9) else self.stored

    def pages(self) -> NDArray:
        """Upright samples [pages, bands, H, W], in one of `depth.SAMPLE_TYPES`."""
        check_layout_size(self.stored, self.path)
        pages = self.stored.to_pages(as_samples(self.read_stored(), self.path))
        return reorient(pages, self.orientation)


def sample_file(path: Path, channels: int | None = None) -> SampleFile | None:
    """None for a file of another kind. `channels` are a model's, and tell an array's bands from its pages."""
    if is_npy(path):
        return _npy_file(path, channels)
    if not is_tiff(path):
        return None
    from nnzoo.media.images.tiff_samples import read_tiff, tiff_header

    if (header := tiff_header(path, channels)) is None:
        return None

    def read() -> NDArray:
        return read_tiff(path).reshape(header.layout.shape)

    facts = header.is_read_by_pillow, header.orientation, header.metadata, header.losses
    return SampleFile(path, header.layout, read, *facts)


def start_of(path: Path) -> bytes:
    """The first bytes of a file; none if it cannot be read, which its reader will report."""
    try:
        with path.open("rb") as file:
            return file.read(signatures.HEADER_BYTES)
    except OSError:
        return b""


def is_npy(path: Path) -> bool:
    """By its content."""
    return start_of(path).startswith(_NPY_SIGNATURE)


def is_tiff(path: Path) -> bool:
    """By its content. Camera raw is not."""
    start = start_of(path)
    return start.startswith(_TIFF_SIGNATURES) and not signatures.known_format(start, path)


def check_layout_size(layout: Layout, name: object) -> None:
    """As `check_size`, where every page counts, and every three bands as one picture."""
    bands, height, width = layout.page_shape
    check_size(height, width, name, count=layout.page_count * math.ceil(bands / 3))


def fits_png(pages: NDArray) -> bool:
    """Whether a PNG can hold [pages, bands, H, W]."""
    return len(pages) == 1 and pages.shape[1] <= _MOST_PNG_BANDS and pages.dtype in (np.uint8, np.uint16)


def write_samples(
    path: Path, file: Path, pages: NDArray, layout: Layout, metadata: dict[str, Any]
) -> set[str]:
    """Write [pages, bands, H, W] to `file`, in the format of `path`. Returns the `metadata` kept."""
    suffix = path.suffix.lower()
    if suffix == NPY:
        with file.open("wb") as opened:
            np.save(opened, layout.from_pages(pages))
    elif suffix in TIFFS:
        from nnzoo.media.images.tiff_samples import write_tiff

        write_tiff(file, layout.from_pages(pages), layout, metadata)
        return {"icc_profile", "dpi"}
    elif suffix == ".png" and fits_png(pages) and pages.dtype == np.uint16:
        file.write_bytes(deep_png_bytes(pages[0]))
    elif suffix == ".png" and fits_png(pages):
        to_pil(pages[0]).save(file, "PNG")
    else:
        raise UsageError(
            f"{path}: this format cannot hold {len(pages)} page(s) of {pages.shape[1]} band(s) of "
            f"{layout.dtype}. Write a .tif or an .npy."
        )
    return set()


def write_array_tiff(path: Path, array: NDArray, layout: Layout) -> None:
    """An array of the shape of `layout`, whole or not at all."""
    from nnzoo.media.images.tiff_samples import write_tiff

    with atomic(path) as temporary:
        write_tiff(temporary, array, layout, {})


def mapped_npy(path: Path) -> NDArray:
    """Only the header is read, and never a pickle. Raises NnzooError if it is damaged."""
    try:
        return np.load(path, mmap_mode="r")
    except (ValueError, OSError, EOFError) as error:
        if "object" in str(error).lower():
            raise NotAnImageError(f"{path}: holds Python objects, and no picture.") from error
        raise NnzooError(f"{path}: the array is damaged ({error}). Get a whole copy.") from error


def holds_integers(path: Path) -> bool:
    """Whether an .npy is whole, and has a type that is coded exactly."""
    try:
        dtype = mapped_npy(path).dtype
    except NnzooError:
        return False
    return dtype.kind in "biu" and dtype.itemsize <= 2


def _npy_file(path: Path, channels: int | None) -> SampleFile:
    array = mapped_npy(path)
    if array.ndim < 2 or array.size == 0 or array.dtype.kind not in "biuf":
        raise NotAnImageError(
            f"{path}: holds {array.dtype} {list(array.shape)}, and a picture is numbers in rows and columns."
        )
    layout = Layout.guessed(array.shape, array.dtype.name, channels)
    return SampleFile(path, layout, partial(np.array, array))
