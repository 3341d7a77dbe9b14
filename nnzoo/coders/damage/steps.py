"""What every step of a chain of damage works on, and how it draws its settings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from nnzoo.support.errors import UsageError, check_range
from nnzoo.support.registry import Registry


@dataclass(frozen=True)
class Pair:
    """A picture so far, beside what it would be if no coder had touched it. Both are grey or both RGB.

    Attributes:
        before_jpeg: the damaged picture as it went into its last coder, if that was JPEG and the pixels have
            at most been cropped since.
    """

    damaged: Image.Image
    clean: Image.Image
    before_jpeg: Image.Image | None = None

    def edited(self, edit: Callable[[Image.Image], Image.Image]) -> "Pair":
        """After a change that was meant, and that a repair should therefore keep."""
        mode = self.clean.mode
        return Pair(edit(self.damaged.copy()).convert(mode), edit(self.clean.copy()).convert(mode))

    def coded(self, decoded: Image.Image, is_jpeg: bool = False) -> "Pair":
        """After a loss, which a repair should undo."""
        before = self.damaged if is_jpeg else None
        return replace(self, damaged=decoded.convert(self.clean.mode), before_jpeg=before)


class Step:
    """One thing that happens to a picture. Register a subclass with `@DAMAGE_STEPS.register(name)`."""

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        """Return `pair.edited(...)` or `pair.coded(...)`, and draw every random choice from `rng`."""
        raise NotImplementedError


class Setting:
    """A value that is drawn afresh for each picture.

    A list of two numbers is a range, of whole numbers if both are whole. Any other list gives the choices.
    Anything else is fixed.

    Args:
        limits: the least and the most that a number may be.
        is_ratio: whether a range is even in its logarithm, so that halving is as likely as doubling.
    """

    def __init__(
        self, name: str, given: Any, limits: tuple[float, float] | None = None, is_ratio: bool = False
    ) -> None:
        self.values = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        self._is_ratio = is_ratio
        self._is_range = len(self.values) == 2 and all(map(_is_number, self.values))
        if not self.values:
            raise UsageError(f"{name} is an empty list. Give a value, a range [low, high], or some choices.")
        if self._is_range and self.values[0] > self.values[1]:
            raise UsageError(f"{name} is the range {self.values}. Put its lower end first.")
        for value in self.values if limits else ():
            check_range(name, value, *limits)  # type: ignore[misc]

    def draw(self, rng: np.random.Generator) -> Any:
        if not self._is_range:
            return self.values[rng.integers(len(self.values))]
        low, high = self.values
        if self._is_ratio:
            return math.exp(rng.uniform(math.log(low), math.log(high)))
        return int(rng.integers(low, high + 1)) if type(low) is type(high) is int else rng.uniform(low, high)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


DAMAGE_STEPS: Registry[Step] = Registry("step of damage", "coders/damage/*.py")
