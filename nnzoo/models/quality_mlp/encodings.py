"""The input representations of Fleury and Egger's section 5, with the sizes of their Table 1."""

from collections.abc import Sequence
from typing import TypeVar

import torch
from torch import Tensor

from nnzoo.support.registry import Registry

T = TypeVar("T")

_SLOTS = (4, 8, 7, 7, 7, 8)  # or bits, for each feature
_ENSEMBLES = ((3,), *[(3, 5, 7)] * 5)


class Encoding:
    """Turns one feature [..., 1], scaled from 0 to 1, into some of the network's inputs [..., k]."""

    def encode(self, feature: int, values: Tensor) -> Tensor:
        raise NotImplementedError

    def __call__(self, features: Tensor) -> Tensor:
        return torch.cat(
            [self.encode(i, values).to(features) for i, values in enumerate(features.split(1, -1))], -1
        )


ENCODINGS: Registry[Encoding] = Registry("encoding", "models/quality_mlp/encodings.py")


def slot_of(values: Tensor, slots: int) -> Tensor:
    """Which of `slots` equal parts of [0, 1] each value falls in."""
    return (values * slots).floor().clamp(max=slots - 1)


def one_hot(values: Tensor, slots: int) -> Tensor:
    """Values [..., 1] from 0 to 1 as [..., slots], with a 1 in the slot of each."""
    return (slot_of(values, slots) == torch.arange(slots).to(values)).to(values)


def _size(sizes: Sequence[T], feature: int) -> T:
    """A feature past the paper's six is sized as the last of them."""
    return sizes[min(feature, len(sizes) - 1)]


@ENCODINGS.register("linear")
class Linear(Encoding):
    """One input for each feature: its value."""

    def encode(self, feature: int, values: Tensor) -> Tensor:
        return values


@ENCODINGS.register("centred")
class Centred(Encoding):
    """A departure: the value from −3 to 3, on which sigmoid units learn faster than on 0 to 1."""

    def encode(self, feature: int, values: Tensor) -> Tensor:
        return 6 * values - 3


@ENCODINGS.register("binary")
class Binary(Encoding):
    """The index among 2ⁿ − 1 slots, highest bit first. The very top of the range is all ones."""

    def encode(self, feature: int, values: Tensor) -> Tensor:
        bits = _size(_SLOTS, feature)
        index = (values * (2**bits - 1) + 1e-4).floor()  # sizes lie just on the borders of their slots
        return (index / values.new_tensor([2**bit for bit in reversed(range(bits))])).floor() % 2


@ENCODINGS.register("slot_range")
class SlotRange(Encoding):
    """The slot, one-hot, and then the place within it."""

    def encode(self, feature: int, values: Tensor) -> Tensor:
        slots = _size(_SLOTS, feature)
        return torch.cat([one_hot(values, slots), values * slots - slot_of(values, slots)], -1)


@ENCODINGS.register("ensemble")
class Ensemble(Encoding):
    """One-hot slots at several widths."""

    levels: Sequence[Sequence[int]] = _ENSEMBLES

    def encode(self, feature: int, values: Tensor) -> Tensor:
        return torch.cat([one_hot(values, slots) for slots in _size(self.levels, feature)], -1)


@ENCODINGS.register("thermometer")
class Thermometer(Encoding):
    """Every slot up to the value's own."""

    def encode(self, feature: int, values: Tensor) -> Tensor:
        slots = _size(_SLOTS, feature)
        return slot_of(values, slots) >= torch.arange(slots).to(values)
