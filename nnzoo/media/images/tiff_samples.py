"""TIFF through tifffile, for the depths, bands and pages that Pillow misreads."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import ExifTags, Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from nnzoo.media.arrays import reorient
from nnzoo.media.images.layout import BANDS, PAGES, PHOTOMETRICS, Layout
from nnzoo.media.images.tiff_codecs import supply_missing_codecs
from nnzoo.support.errors import NnzooError

_PILLOW_GREYS = ("uint8", "uint16", "int16", "int32", "uint32", "float32")
_PILLOW_COLOURS = ("uint8", "uint16")
_BYTES_AT_ONCE = 1 << 24  # of compressed strips
_UNITS_PER_INCH = {tifffile.RESUNIT.INCH: 1, tifffile.RESUNIT.CENTIMETER: 2.54}


@dataclass(frozen=True)
class TiffHeader:
    """What the tags say of a file's first picture, with all its pages of one size."""

    layout: Layout
    is_read_by_pillow: bool  # whether Pillow gives every band of a page, if only in 8 bits
    orientation: int
    metadata: dict[str, Any]  # as fields of a `Picture`
    losses: tuple[str, ...]


def tiff_header(path: Path, channels: int | None) -> TiffHeader | None:
    """None for a file that is Pillow's to read or to refuse: a palette, CMYK, camera raw, or damage."""
    try:
        with opened_tiff(path) as file:
            return _header(file, channels)
    except NnzooError:
        return None


def read_tiff(path: Path) -> NDArray:
    """The samples that `tiff_header` describes, in the file's order and type."""
    with opened_tiff(path) as file:
        samples = read_series(_alike_series(file), path)
        return samples if len(samples) > 1 else samples[0]


def read_series(stack: list[Any], path: Path) -> NDArray:
    """Those of one shape and type, along a new first axis."""
    samples = np.empty((len(stack), *stack[0].shape), stack[0].dtype)
    for series, into in zip(stack, samples, strict=True):
        _decode(series, path, into)
    return samples


def write_tiff(path: Path, array: NDArray, layout: Layout, metadata: dict[str, Any]) -> None:
    """With the `icc_profile` and the `dpi` of `metadata`."""
    bands = layout.page_shape[0]
    planes = {"SYX": "separate", "YXS": "contig"}.get(layout.axes[-3:]) if bands > 1 else None
    tifffile.imwrite(
        path,
        array,
        photometric=layout.photometric if planes or layout.photometric != "rgb" else PHOTOMETRICS[0],
        planarconfig=planes,
        extrasamples=[EXTRASAMPLE.UNSPECIFIED] * (bands - 3) if layout.photometric == "rgb" else None,
        iccprofile=metadata.get("icc_profile"),
        resolution=metadata.get("dpi"),
        metadata={"axes": layout.axes.replace(BANDS, "C") if bands > 1 and not planes else layout.axes},
    )


@contextmanager
def opened_tiff(path: Path, **options: Any) -> Iterator[tifffile.TiffFile]:
    """tifffile logs some damage and goes on with fewer pages. Here that is an error."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(record.getMessage())
        return False

    tifffile.logger().addFilter(note)
    try:
        with tifffile.TiffFile(path, **options) as file:
            yield file
            if faults:
                raise ValueError(faults[0])
    except (NnzooError, MemoryError):
        raise
    except Exception as error:  # its decoders each have their own kinds
        raise NnzooError(f"{path}: the image is damaged ({error}). Get a whole copy.") from error
    finally:
        tifffile.logger().removeFilter(note)


def _alike_series(file: tifffile.TiffFile) -> list[Any]:
    """A file that was written a page at a time has a series for each."""
    whole = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    return [each for each in whole if (each.shape, each.dtype) == (whole[0].shape, whole[0].dtype)]


def _header(file: tifffile.TiffFile, channels: int | None) -> TiffHeader | None:
    series = _alike_series(file)
    page = series[0].keyframe
    photometric = PHOTOMETRIC(page.photometric).name.lower()
    if photometric not in PHOTOMETRICS or page.bitspersample < 8 or file.pages.first.is_dng:
        return None
    if file.pages.first.is_reduced and file.pages.first.subifds:  # a camera's preview of its raw data
        return None
    layout = replace(layout_of_series(series, channels), photometric=photometric)
    colours, types = (3, _PILLOW_COLOURS) if photometric == "rgb" else (1, _PILLOW_GREYS)
    extras = page.samplesperpixel - colours
    has_alpha = extras == 1 and EXTRASAMPLE.UNSPECIFIED not in page.extrasamples
    is_read_by_pillow = (
        page.dtype.name in types
        and (extras == 0 or (has_alpha and (colours == 3 or page.dtype == np.uint8)))
        and not _is_swapped_by_pillow(page)
        and layout.page_shape == (page.samplesperpixel, page.imagelength, page.imagewidth)
    )
    others = [each for each in file.series if each not in series and not each.keyframe.is_reduced]
    found = {
        "pages of another size": bool(others),
        "georeferencing": page.is_geotiff,
        "description": bool(page.description) and not page.is_shaped,
        "EXIF or XMP": "ExifTag" in page.tags or "XMP" in page.tags,
    }
    losses = tuple(name for name, is_there in found.items() if is_there)
    metadata = {"icc_profile": page.iccprofile, "dpi": _dpi(page)}
    return TiffHeader(layout, is_read_by_pillow, int(page.tags.valueof("Orientation", 1)), metadata, losses)


def _is_swapped_by_pillow(page: Any) -> bool:
    """It turns the bytes of these round twice."""
    is_big_endian = page.parent.byteorder == ">" and page.dtype.name not in _PILLOW_COLOURS
    return is_big_endian and page.compression != COMPRESSION.NONE


def layout_of_series(series: list[Any], channels: int | None) -> Layout:
    """Of one, or of several that are stacked. `channels` are a model's."""
    first = series[0]
    axes, shape, dtype = first.axes, tuple(first.shape), first.dtype.name
    if BANDS not in axes and "C" in axes:  # a microscope's channels
        axes = axes.replace("C", BANDS, 1)
    if len(series) > 1:
        axes, shape = PAGES + axes, (len(series), *shape)
    layout = Layout("".join(axis if axis in f"{BANDS}YX" else PAGES for axis in axes), shape, dtype)
    if BANDS in axes or len(shape) < 3:
        return layout
    # Bands that were saved as pages, or an array [H, W, C] that tifffile took for H pages.
    guessed = Layout.guessed(shape, dtype, 1 if channels in (None, 3) else channels)
    return guessed if guessed.axes.endswith("YX") or first.kind == "shaped" else layout


def _dpi(page: Any) -> tuple[float, float] | None:
    across, down = (round(each * _UNITS_PER_INCH.get(page.resolutionunit, 0), 2) for each in page.resolution)
    return (across, down) if 1 < across < 65536 and 1 < down < 65536 else None


def _decode(series: Any, path: Path, into: NDArray) -> None:
    page = series.keyframe
    for each in {each.keyframe for each in series.pages if each is not None}:
        supply_missing_codecs(each)
    try:
        series.asarray(out=into.view(), buffersize=_BYTES_AT_ONCE)  # it reshapes what it is given
        return
    except (ValueError, NotImplementedError, ImportError) as error:
        if "imagecodecs" not in str(error):
            raise
        is_for_pillow = page.samplesperpixel == 1 or (page.dtype == np.uint8 and _has_pillow_mode(page))
        if not is_for_pillow or page.is_subifd:
            raise NnzooError(f"{path}: {error}. Run: pip install imagecodecs") from error
    with Image.open(path) as image:  # it has JPEG, and 12 bits that are packed
        for each, samples in zip(series.pages, into.reshape(-1, *page.shape), strict=True):
            image.seek(each.index)
            samples[:] = _as_stored(image, page)


def _has_pillow_mode(page: Any) -> bool:
    """Whether it is RGB, CMYK, or grey or RGB with plain alpha."""
    colours = 4 if page.photometric == PHOTOMETRIC.SEPARATED else 3
    has_alpha = page.samplesperpixel in (2, 4) and page.extrasamples == (EXTRASAMPLE.UNASSALPHA,)
    return has_alpha or (page.samplesperpixel == colours and not page.extrasamples)


def _as_stored(image: Any, page: Any) -> NDArray:
    """Pillow turns a page upright, makes white the largest value, and scales grey of 2 and 4 bits to 8."""
    orientation = image.tag_v2.get(ExifTags.Base.Orientation, 1)
    samples = np.asarray(image)
    if image.mode in ("1", "L") and page.photometric == PHOTOMETRIC.MINISWHITE:
        samples = ~samples
    if image.mode == "L":
        samples = samples >> 8 - page.bitspersample
    planes = reorient(np.atleast_3d(samples).transpose(2, 0, 1), orientation, back=True)
    return (planes if page.axes[0] == BANDS else planes.transpose(1, 2, 0)).reshape(page.shape)
