"""Training the coder of samples on their code length."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nnzoo.data.pool import ImagePool
from nnzoo.data.whole_pages import pages_in_batch
from nnzoo.media.images.depth import first_bands, shown_scale
from nnzoo.models.base.zoo_module import MODULES, Assessment, ZooModule
from nnzoo.models.tiny_lossless.crops import crop_of, drawing_shares
from nnzoo.models.tiny_lossless.examples import Examples, describe
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.models.tiny_lossless.sensors import varied
from nnzoo.runtime.tiny_lossless.codec import MOST_ERROR
from nnzoo.support.errors import check_range

_SPACING = 5  # one sample of a crop in so many trains, so that a round sees more crops
_PLANES_IN_A_CROP = 2  # as a guess, for a set that is streamed
_LARGEST_VARIED_ERROR = 3
_ROUNDED_SHARE = 0.2  # of the varied crops, those that are coded with some error


class _Round(NamedTuple):
    """The examples of planes without a guide, and those of the others."""

    kinds: list[Examples]
    orders: list[np.ndarray]  # in which the steps take their rows


@MODULES.register("tiny_lossless")
class TinyLosslessModule(ZooModule):
    """The loss is the code length, in bits a sample.

    It trains in rounds: each describes the samples of some crops, and its steps draw from those.

    Args:
        batch_size: the samples in a step.
        crop: the side of a crop, in pixels.
        round_steps: the steps in a round.
        max_error: the bound with which the model will be used. It trains and validates on such samples.
        varied_share: of the crops of 8-bit colour pictures, those that `sensors` turns into other kinds.
    """

    network: TinyLossless
    scores = ("bits_per_sample", "estimated_bits_per_sample", "loss")
    makes_pictures = False
    takes_whole_pages = True
    pretraining_settings = ("varied_share",)

    def __init__(
        self,
        network: TinyLossless,
        batch_size: int = 8192,
        crop: int = 192,
        round_steps: int = 192,
        max_error: int = 0,
        varied_share: float = 0,
    ) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 1 << 20, whole=True)
        check_range("module.crop", crop, 16, 1024, whole=True)
        check_range("module.round_steps", round_steps, 1, 4096, whole=True)
        check_range("module.max_error", max_error, 0, MOST_ERROR, whole=True)
        check_range("module.varied_share", varied_share, 0, 1)
        self.batch_size, self.crop, self.round_steps = batch_size, crop, round_steps
        self.max_error, self.varied_share = max_error, varied_share
        self._round: tuple[object, _Round] | None = None  # by the pool and the step that made it

    @property
    def images_per_steps(self) -> tuple[int, int]:
        described = self.batch_size * self.round_steps * _SPACING
        return max(2, round(described / (_PLANES_IN_A_CROP * self.crop**2))), self.round_steps

    @property
    def validation_cost(self) -> float:
        return 1.5e6 / self.batch_size

    def make_batch(self, pool: ImagePool, step: int) -> list[Examples]:
        start = step - step % self.round_steps
        if self._round is None or self._round[0] != (id(pool), start):
            self._round = None  # free the old examples first
            count, rng = self.batch_size * self.round_steps, pool.generator(start)
            self._round = (id(pool), start), self._round_of(pool.images(start), count, rng)
        return self._batch(self._round[1], step - start)

    def examples_of(self, batch: Any) -> Any:
        """A list of pictures [bands, H, W], in their own type."""
        return pages_in_batch(batch)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> list[Examples]:
        return self._batch(self._round_of(list(images), self.batch_size, rng, least_crops=len(images)), 0)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The estimated bits [N, H, W] of each pixel."""
        return torch.stack([self.network.bit_map(each, self.max_error) for each in self.examples_of(batch)])

    def count_samples(self, batch: Any) -> int:
        return sum(len(each.targets) for each in batch)

    def loss(self, batch: list[Examples]) -> Tensor:
        bits = [self.network.bits_of(*each).sum() for each in batch]
        self.loss_parts = {
            name: total.detach() / len(each.targets)
            for name, total, each in zip(("alone", "guided"), bits, batch, strict=True)
            if len(each.targets)
        }
        return (bits[0] + bits[1]) / max(1, self.count_samples(batch))

    def assess(self, image: Tensor) -> Assessment:
        """By real bytes. The estimate is that of networks which do not go on learning from the picture."""
        samples = image.cpu().numpy()
        bits = 8 * sum(map(len, self.network.codec().compress(samples, self.max_error))) / samples.size
        bit_map = self.network.bit_map(samples, self.max_error)
        scores = {
            "bits_per_sample": bits,
            "estimated_bits_per_sample": float(bit_map.sum()) / samples.size,
            "loss": bits,
        }
        bands = first_bands(samples)
        shown = bands if samples.dtype == np.uint8 else shown_scale(bands).to_pixels(bands)
        return Assessment(scores, original=torch.from_numpy(shown), bit_map=bit_map)

    def _round_of(
        self, pictures: Sequence[Tensor], count: int, rng: np.random.Generator, least_crops: int = 1
    ) -> _Round:
        """With about `count` examples, unless the pictures are tiny or flat."""
        parts, found, shares = [Examples.none(False), Examples.none(True)], 0, drawing_shares(pictures)
        most_crops = max(least_crops, math.ceil(count * _SPACING / self.crop**2))
        # Each picture has its share of the turns, as nearly as can be.
        turns = np.searchsorted(shares.cumsum(), (rng.random() + rng.permutation(most_crops)) / most_crops)
        for number, index in enumerate(turns.clip(max=len(pictures) - 1).tolist()):
            if found >= count and number >= least_crops:
                break
            crop, max_error = self._crop(pictures, index, rng)
            described = [each.examples for each in describe(crop, _SPACING, max_error)]
            parts += described
            found += sum(len(each.targets) for each in described)
        kinds = [
            Examples.joined([each for each in parts if each.is_guided == kind]) for kind in (False, True)
        ]
        return _Round(kinds, [rng.permutation(len(each.targets)) for each in kinds])

    def _crop(
        self, pictures: Sequence[Tensor], index: int, rng: np.random.Generator
    ) -> tuple[NDArray[Any], int]:
        """And the bound with which it is coded."""
        crop = crop_of(pictures, index, self.crop, rng)
        if not self.varied_share:
            return crop, self.max_error
        crop = np.rot90(crop, int(rng.integers(4)), (2, 3))[..., :: rng.choice([-1, 1])]
        if crop.dtype == np.uint8 and crop.shape[1:] == (3, self.crop, self.crop):
            photograph = np.ascontiguousarray(crop[-1])
            crop = varied(photograph, rng) if rng.random() < self.varied_share else photograph
        error = int(rng.integers(1, _LARGEST_VARIED_ERROR + 1)) if rng.random() < _ROUNDED_SHARE else 0
        return crop, self.max_error or error

    def _batch(self, made: _Round, number: int) -> list[Examples]:
        """The `number`th, in which each kind has its share of the round."""
        total = max(1, sum(map(len, made.orders)))
        batch = []
        for examples, order in zip(made.kinds, made.orders, strict=True):
            size = min(len(order), math.ceil(self.batch_size * len(order) / total))
            rows = order[np.arange(number * size, (number + 1) * size) % max(len(order), 1)]
            batch.append(examples.taken(torch.from_numpy(rows)))
        return batch
