"""The part of an image that the page shows, as each model leaves it."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from torch import Tensor

from nnzoo.evaluation.pictures import busiest_window
from nnzoo.media.arrays import to_pil
from nnzoo.media.images.depth import shown
from nnzoo.metrics.quality import psnr
from nnzoo.runtime.layers.tiles import Window
from nnzoo.support.arrays import as_array

_CROPPED_IMAGES = 4


@dataclass(frozen=True)
class View:
    """A crop as a PNG file. The rate and the PSNR are those of the whole picture; an original has neither.

    A picture that no single file holds has a PSNR alone.
    """

    png: bytes
    bpp: float | None
    psnr: float | None

    @classmethod
    def of(
        cls, original: Tensor, result: Tensor, bpp: float | None, window: Window, peak: float | None = None
    ) -> "View":
        file = io.BytesIO()
        to_pil(shown(as_array(original), as_array(result))[:, *window]).save(file, "PNG")
        return cls(
            file.getvalue(),
            bpp,
            None if result is original and bpp is None else psnr(original, result, peak=peak),
        )


@dataclass(frozen=True)
class Crop:
    """One part of one image: the original, and each model's result by name."""

    image: str
    original: View
    views: dict[str, View]


def crops_of(
    images: Mapping[str, Tensor],
    results: Callable[[Tensor], dict[str, tuple[Tensor, float]]],
    peak: float | None = None,
) -> list[Crop]:
    """Of a few of the `images`. `results` gives each model's picture and rate for one."""
    crops = []
    for name in list(images)[:: -(-len(images) // _CROPPED_IMAGES)]:
        image, window = images[name], busiest_window(images[name])
        views = {
            label: View.of(image, result, bpp, window, peak)
            for label, (result, bpp) in results(image).items()
        }
        crops.append(Crop(name, View.of(image, image, None, window), views))
    return crops
