"""Samples with all that the networks see of them, as the coder's own loops describe them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nnzoo.models.tiny_lossless.distribution import TARGETS
from nnzoo.runtime.kernels.float_lanes import WIDTH
from nnzoo.runtime.tiny_lossless import wavefronts
from nnzoo.runtime.tiny_lossless.features import GUIDED_FEATURES, Feature
from nnzoo.runtime.tiny_lossless.levels import levels_by_band
from nnzoo.runtime.tiny_lossless.planes import PlaneRunner
from nnzoo.runtime.tiny_lossless.stripes import SHEAR
from nnzoo.runtime.tiny_lossless.volumes import Volume
from nnzoo.runtime.tiny_lossless.wavefronts import Fact


class Examples(NamedTuple):
    """A row a sample, from planes that all have a guide or all have none."""

    features: Tensor  # int16, in fixed point
    targets: Tensor  # as `distribution.bits_of` takes them

    @classmethod
    def none(cls, is_guided: bool) -> "Examples":
        count = GUIDED_FEATURES if is_guided else Feature.END
        return cls(torch.zeros(0, count, dtype=torch.int16), torch.zeros(0, TARGETS))

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*map(torch.cat, zip(*parts, strict=True)))

    @property
    def is_guided(self) -> bool:
        return self.features.shape[1] == GUIDED_FEATURES

    def taken(self, rows: Tensor) -> "Examples":
        return Examples(*(each.index_select(0, rows) for each in self))


class Described(NamedTuple):
    examples: Examples
    places: Tensor  # of each, as y × width + x


def describe(samples: NDArray[Any], spacing: int = 1, max_error: int = 0) -> Iterator[Described]:
    """Each plane of integers [..., H, W] as one segment, with one sample in about `spacing` kept.

    A plane of one level takes no bits, and is left out.
    """
    volume = Volume(samples)
    pages, bands, height, width = volume.shape
    tables, runner = levels_by_band(volume, max_error), PlaneRunner(height, width)
    most = -(-height // WIDTH) * (width + SHEAR * WIDTH) // spacing + 1
    for index in np.ndindex(pages, bands):
        levels = tables[index[1] % len(tables)]
        if levels.highest:
            count = GUIDED_FEATURES if runner.guides_of(index) else Feature.END
            kept = runner.pipeline.examples = wavefronts.KeptGroups(
                features=np.empty((most, count, WIDTH), np.int16),
                facts=np.empty((most, len(Fact), WIDTH), np.float32),
                spacing=spacing,
            )
            for _ in runner.run(index, levels.highest, levels.ranks_of(volume.plane(*index))):
                pass
            yield _described(kept.features[: kept.count], kept.facts[: kept.count], levels.highest, width)


def _described(
    features: NDArray[np.int16], facts: NDArray[np.float32], highest: int, width: int
) -> Described:
    is_inside = facts[:, Fact.IS_INSIDE] > 0
    value, prediction, scale, west, north, _, x, y = facts.swapaxes(0, 1)[:, is_inside]
    columns = (
        (value - prediction) / scale,
        1 / scale,
        value == 0,
        value == highest,
        value == west,
        value == north,
    )
    examples = Examples(
        torch.from_numpy(np.ascontiguousarray(features.mT[is_inside])),
        torch.from_numpy(np.stack(columns, 1, dtype=np.float32)),
    )
    return Described(examples, torch.from_numpy(y.astype(np.int64) * width + x.astype(np.int64)))
