"""An array of integers as its file or its owner holds it, and what its axes mean."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.images.layout import BANDS, PAGES, Layout
from nnzoo.support.errors import NnzooError, UsageError


@dataclass(frozen=True)
class StoredArray:
    """Of the axes beside that of the bands, the last two are the rows and the columns."""

    samples: NDArray[Any]
    band_axis: int | None = None
    alpha_bands: int = 0  # how many of the last bands hold transparency
    bits: int = 0  # that a sample has in its file, if they are fewer than its type's
    is_indexed: bool = False  # whether its samples are labels, such as places in a palette, and no amounts
    no_data: int | None = None  # the value that marks a missing sample

    @classmethod
    def guessed(cls, samples: NDArray[Any]) -> "StoredArray":
        """Of an array that names no axes. A short last axis holds the bands, as in [H, W, 3]."""
        if samples.ndim < 3 or samples.size == 0:
            return cls(samples)
        axes = Layout.guessed(samples.shape, samples.dtype.name, None).axes
        if BANDS not in axes and samples.shape[-2] == 1:  # so that its rows become one plane
            return cls(samples, samples.ndim - 2)
        return cls(samples, axes.index(BANDS) if BANDS in axes else None)

    @property
    def page_shape(self) -> tuple[int, int, int]:
        return page_shape_of(self.samples.shape, self.band_axis)

    @property
    def is_kept_exact(self) -> bool:
        """Whether a bound on the error does not apply to it."""
        return self.is_indexed or self.samples.dtype == bool

    @property
    def pixel_count(self) -> int:
        """Over all its pages."""
        return self.samples.size // self.page_shape[0]

    @property
    def layout(self) -> Layout:
        """An array of fewer than two axes counts as one row."""
        shape = (1,) * (2 - self.samples.ndim) + self.samples.shape
        axes = list("YX".rjust(len(shape) - (self.band_axis is not None), PAGES))
        if self.band_axis is not None:
            axes.insert(self.band_axis, BANDS)
        return Layout("".join(axes), shape, self.samples.dtype.name)

    @property
    def planes(self) -> NDArray[Any]:
        """A view [..., bands, H, W], with no axis of pages that has just one."""
        if self.band_axis is None:
            bands_first = np.atleast_2d(self.samples)[None]
        else:
            bands_first = np.moveaxis(self.samples, self.band_axis, 0)
        single = tuple(axis for axis in range(1, bands_first.ndim - 2) if bands_first.shape[axis] == 1)
        return np.moveaxis(bands_first.squeeze(single), 0, -3)


def page_shape_of(shape: tuple[int, ...], band_axis: int | None) -> tuple[int, int, int]:
    """Bands, height and width. An empty array has the shape 1×1×1."""
    if math.prod(shape) == 0:
        return 1, 1, 1
    *_, height, width = 1, 1, *(size for axis, size in enumerate(shape) if axis != band_axis)
    return 1 if band_axis is None else shape[band_axis], height, width


def check_integers(dtype: np.dtype, name: object, error: type[NnzooError] = UsageError) -> None:
    """Refuse any type but bool and the integers of up to 16 bits."""
    if dtype.kind in "biu" and dtype.itemsize <= 2:
        return
    remedy = "Use a general compressor, such as Zstandard"
    if dtype.kind == "f":
        remedy = "Scale and round them to int16 or uint16 first, or use a coder of floats, such as ZFP"
    elif dtype.kind in "iu":
        remedy = "If their values fit, convert them to int16 or uint16 first"
    raise error(
        f"{name}: holds {dtype.name} samples, and only integers of up to 16 bits are coded exactly. {remedy}."
    )
