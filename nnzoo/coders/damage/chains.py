"""Steps in a row or by lot, from a config or from Python, and the transform that applies them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from nnzoo.coders.damage.steps import DAMAGE_STEPS, Pair, Step
from nnzoo.data.pixels import from_pil, to_pil, to_unit
from nnzoo.media.images import as_picture
from nnzoo.support.errors import UsageError, check_range


def create_step(description: Any) -> Step:
    """From a `Step`; a mapping with its `name`, its settings and its chance `p`; or a list, which is a chain.

    Any other callable takes a PIL image and returns it damaged, as a `Coder` or a torchvision transform does.
    """
    if isinstance(description, Step):
        return description
    if isinstance(description, Sequence) and not isinstance(description, str):
        return Chain(description)
    if callable(description):
        return _Function(description)
    if isinstance(description, Mapping) and "p" in description:
        return _Sometimes(create_step(_without(description, "p")), description["p"])
    return DAMAGE_STEPS.create_from(description)


@DAMAGE_STEPS.register("chain")
class Chain(Step):
    """Each of `steps` in turn. With none, the picture stays clean."""

    def __init__(self, steps: Sequence[Any]) -> None:
        self.steps = [create_step(each) for each in _listed("the steps of a chain", steps)]

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        for step in self.steps:
            pair = step(pair, rng)
        return pair


@DAMAGE_STEPS.register("one_of")
class OneOf(Step):
    """One of `steps`. A mapping among them may have a `weight`, which is 1 by default."""

    def __init__(self, steps: Sequence[Any]) -> None:
        steps = _listed("the steps of one_of", steps)
        weights = [each.get("weight", 1) if isinstance(each, Mapping) else 1 for each in steps]
        for weight in weights:
            check_range("the weight of a step", weight, 0, math.inf)
        if not 0 < sum(weights) < math.inf:
            raise UsageError("one_of has no step to choose. Give it one whose weight is above 0.")
        self._chances = np.array(weights) / sum(weights)
        self.steps = [
            create_step(_without(each, "weight") if isinstance(each, Mapping) else each) for each in steps
        ]

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        return self.steps[rng.choice(len(self.steps), p=self._chances)](pair, rng)


class Damage:
    """A transform from a clean picture to (damaged, clean), where the clean one is resized and cropped alike.

    It takes a PIL image, or a tensor [1 or 3, H, W] that is uint8 or from 0 to 1. It returns two such.

    Args:
        steps: as `create_step` takes them.
    """

    def __init__(self, steps: Any) -> None:
        self.step = create_step(steps)

    def __call__(self, image: Any, rng: np.random.Generator | None = None) -> tuple[Any, Any]:
        """Without `rng` it follows torch's seed, as torchvision's transforms do."""
        rng = rng or np.random.default_rng(int(torch.randint(2**62, ())))
        pair = self.pair_of(as_picture(image).pixels, rng)
        if not isinstance(image, Tensor):
            return pair.damaged, pair.clean
        damaged, clean = from_pil(pair.damaged), from_pil(pair.clean)
        if image.is_floating_point():
            damaged, clean = to_unit(damaged), to_unit(clean)
        return damaged.to(image), clean.to(image)

    def pair_of(self, pixels: Tensor, rng: np.random.Generator) -> Pair:
        """Of uint8 [1 or 3, H, W]."""
        clean = to_pil(pixels)
        pair = self.step(Pair(clean, clean), rng)
        if pair.damaged.size != pair.clean.size:
            raise UsageError(
                f"a step of damage turned a picture of {pair.clean.size} into one of {pair.damaged.size}. "
                "To change the size, use the steps resize and crop, or return pair.edited(...) from a Step."
            )
        return pair


class _Sometimes(Step):
    def __init__(self, step: Step, chance: float) -> None:
        check_range("the p of a step", chance, 0, 1)
        self._step, self._chance = step, chance

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        return self._step(pair, rng) if rng.random() < self._chance else pair


class _Function(Step):
    def __init__(self, function: Callable[[Image.Image], Image.Image]) -> None:
        self._function = function

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        with torch.random.fork_rng([]):  # a torchvision transform draws from torch's generator
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            return pair.coded(self._function(pair.damaged.copy()))


def _listed(name: str, steps: Any) -> Sequence[Any]:
    if not isinstance(steps, Sequence) or isinstance(steps, str):
        raise UsageError(f"{name} must be a list, not {steps!r}")
    return steps


def _without(mapping: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in mapping.items() if name != key}
