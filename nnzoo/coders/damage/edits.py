"""The steps that someone meant. They change the clean picture too, and they change how damage looks."""

from typing import Any

import numpy as np
from PIL import Image, ImageFilter

from nnzoo.coders.damage.steps import DAMAGE_STEPS, Pair, Setting, Step
from nnzoo.support.errors import check_choice
from nnzoo.support.limits import check_size

_FILTERS = {each.name.lower(): each for each in Image.Resampling}


@DAMAGE_STEPS.register("resize")
class Resize(Step):
    """By `scale`, with one of Pillow's filters."""

    def __init__(self, scale: Any, filter: Any = "bicubic") -> None:
        self._scale = Setting("the scale of resize", scale, (1 / 64, 16), is_ratio=True)
        self._filter = Setting("the filter of resize", filter)
        for name in self._filter.values:
            check_choice("filter", name, _FILTERS)

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        scale, resampling = self._scale.draw(rng), _FILTERS[self._filter.draw(rng)]
        width, height = (max(1, round(scale * side)) for side in pair.clean.size)
        check_size(height, width, "the resized picture")
        return pair.edited(lambda image: image.resize((width, height), resampling))


@DAMAGE_STEPS.register("crop")
class Crop(Step):
    """Cuts `pixels` from the top and, by another draw, from the left. That moves a coder's grid."""

    def __init__(self, pixels: Any = (0, 15)) -> None:
        self._pixels = Setting("the pixels of crop", pixels, (0, 1 << 16))

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        left, top = (min(round(self._pixels.draw(rng)), side - 1) for side in pair.clean.size)
        box = (left, top, *pair.clean.size)
        return Pair(
            pair.damaged.crop(box), pair.clean.crop(box), pair.before_jpeg and pair.before_jpeg.crop(box)
        )


@DAMAGE_STEPS.register("sharpen")
class Sharpen(Step):
    """An unsharp mask, which adds `amount` times what a Gaussian blur of `radius` pixels takes away."""

    def __init__(self, amount: Any = (0.2, 1.0), radius: Any = (0.5, 1.5)) -> None:
        self._amount = Setting("the amount of sharpen", amount, (0, 10))
        self._radius = Setting("the radius of sharpen", radius, (0, 100))

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        mask = ImageFilter.UnsharpMask(
            self._radius.draw(rng), round(100 * self._amount.draw(rng)), threshold=0
        )
        return pair.edited(lambda image: image.filter(mask))
