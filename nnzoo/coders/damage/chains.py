"""Steps in a row or by lot, from a config or from Python, and the transform that applies them."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from nnzoo.coders.damage.descriptions import as_plain_data, kind_named
from nnzoo.coders.damage.steps import DAMAGE_STEPS, Pair, Step
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pixels import from_pil, to_pil, to_unit
from nnzoo.data.pool import identity
from nnzoo.media.images import as_picture
from nnzoo.support.errors import UsageError, check_range


def create_step(description: Any) -> Step:
    """From a mapping with a step's `name`, settings and chance `p`; a list, which is a chain; or a kind.

    A kind is the name of a file in configs/damage. A `Step` or a `Damage` stands for itself. Any other
    callable takes a PIL image and returns it damaged, as a `Coder` or a torchvision transform does.
    """
    if isinstance(description, Step):
        return description
    if isinstance(description, Damage):
        return description.step
    if isinstance(description, str):
        return create_step(kind_named(description))
    if isinstance(description, Sequence):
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
            pair = _checked(step(pair, rng))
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

    Attributes:
        description: the steps as a config would give them; None if they hold an object or a function.
    """

    def __init__(self, steps: Any) -> None:
        self.description: Any = None
        if isinstance(steps, Damage):
            self.description = steps.description
        else:
            with suppress(TypeError):
                self.description = as_plain_data(kind_named(steps) if isinstance(steps, str) else steps)
        self.step: Step = create_step(steps if self.description is None else self.description)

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

    def repeatably(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        """Of uint8 [1 or 3, H, W], which are the seed too. So every model is scored on the same damage."""
        return self(pixels, np.random.default_rng(list(identity(pixels))))

    def pair_of(self, pixels: Tensor, rng: np.random.Generator) -> Pair:
        """Of uint8 [1 or 3, H, W]."""
        clean = to_pil(pixels)
        return _checked(self.step(Pair(clean, clean), rng))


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
            damaged = self._function(pair.damaged.copy())
        if not isinstance(damaged, Image.Image):
            raise UsageError(f"a function that damages returns a PIL image, not {type(damaged).__name__}")
        return pair.coded(damaged, is_jpeg=isinstance(self._function, Jpeg))


def _checked(pair: Pair) -> Pair:
    """After each step, since a later resize would hide that the two pictures no longer line up."""
    if not isinstance(pair, Pair):
        raise UsageError(f"a Step returns pair.coded(...) or pair.edited(...), not {type(pair).__name__}")
    if pair.damaged.size != pair.clean.size:
        raise UsageError(
            f"a step of damage turned a picture of {pair.clean.size} into one of {pair.damaged.size}. "
            "To change the size, use the steps resize and crop, or return pair.edited(...) from a Step."
        )
    return pair


def _listed(name: str, steps: Any) -> Sequence[Any]:
    if not isinstance(steps, Sequence) or isinstance(steps, str):
        raise UsageError(f"{name} must be a list, not {steps!r}")
    return steps


def _without(mapping: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in mapping.items() if name != key}
