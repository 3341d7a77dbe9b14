"""Training quality networks on regions that their coders have coded."""

import math
import statistics
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.data.pool import ImagePool, identity
from nnzoo.data.samples import Samples, cached_samples, joined
from nnzoo.models.base.zoo_module import MODULES, Assessment, ZooModule
from nnzoo.models.quality_mlp.accuracy import errors_on, scoring_samples
from nnzoo.models.quality_mlp.dynamic_network import DynamicCoder
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.samples import VERSION, region_samples, regions_of
from nnzoo.support.errors import check_range

_VALIDATION_REGIONS = 250
_FEWEST_REGIONS = 32  # in a batch, since some cannot reach their rate and are left out


@MODULES.register("quality_mlp")
class QualityMlpModule(ZooModule):
    """`samples` regions are drawn once, equally from the training images, and coded.

    A batch has the inputs and the PSNR of some regions, for each of the `predictors` in turn.
    """

    network: QualityMlp | DynamicCoder
    scores: tuple[str, ...] = ("mae", "rmse", "loss")
    sample_unit = "regions"
    makes_pictures = False

    def __init__(
        self, network: QualityMlp | DynamicCoder, batch_size: int = 1024, samples: int = 12000
    ) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 1 << 20, whole=True)
        check_range("module.samples", samples, 100, 1 << 26, whole=True)
        self.batch_size, self.samples = batch_size, samples
        self._validation_samples: dict[bytes, list[Samples]] = {}

    @property
    def predictors(self) -> Sequence[QualityMlp]:
        """The networks that train."""
        return [self.network] if isinstance(self.network, QualityMlp) else self.network.members

    @property
    def validation_cost(self) -> float:
        return 100

    def load_samples(self, pool: ImagePool) -> None:
        found = [self._samples_of(predictor, pool) for predictor in self.predictors]
        self._examples = [[each.cpu() for each in pair] for pair in map(_examples, self.predictors, found)]
        self.facts = {
            "regions": sum(len(samples["psnr"]) for samples in found),
            "regions_left_out": sum(int(samples["left_out"].sum()) for samples in found),
        }

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, ...]:
        rng, batch = pool.generator(step), list[Tensor]()
        for inputs, psnr in self._examples:
            chosen = torch.from_numpy(rng.integers(len(psnr), size=self.batch_size))
            batch += inputs[chosen], psnr[chosen]
        return tuple(batch)

    def fit_to(self, pool: ImagePool) -> None:
        """There is nothing to fit, and `batch_from` makes its own samples."""

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, ...]:
        count, batch = math.ceil(max(self.batch_size, _FEWEST_REGIONS) / len(images)), list[Tensor]()
        for predictor in self.predictors:
            batch += _examples(
                predictor, joined([region_samples(predictor.coder, x, count, rng) for x in images])
            )
        return tuple(batch)

    def loss(self, batch: tuple[Tensor, ...]) -> Tensor:
        """Huber's, in dB: the few regions that are coded without loss would dominate a squared error."""
        examples = zip(self.predictors, batch[::2], batch[1::2], strict=True)
        return torch.stack(
            [F.huber_loss(each.from_inputs(inputs), psnr) for each, inputs, psnr in examples]
        ).mean()

    def assess(self, image: Tensor) -> Assessment:
        if (key := identity(image)) not in self._validation_samples:
            drawn = [scoring_samples(each.coder, [image], _VALIDATION_REGIONS) for each in self.predictors]
            self._validation_samples[key] = drawn
        found = list(map(errors_on, self.predictors, self._validation_samples[key]))
        mae, rmse = (statistics.fmean(each[name] for each in found) for name in ("mae", "rmse"))
        return Assessment({"mae": mae, "rmse": rmse, "loss": mae})

    def _samples_of(self, predictor: QualityMlp, pool: ImagePool) -> Samples:
        images = pool.shard(0)
        count = math.ceil(self.samples / len(images))

        def make(index: int) -> Samples:
            return region_samples(
                predictor.coder, images[index], count, np.random.default_rng([pool.seed, index])
            )

        recipe = f"regions {VERSION} {predictor.config['coder']['name']} {count} {pool.seed}"
        return cached_samples(recipe, images, len(images), make)


@MODULES.register("dynamic_coder")
class DynamicCoderModule(QualityMlpModule):
    """Trains the network of each coder, side by side."""

    @property
    def validation_cost(self) -> float:
        return 1000


def _examples(predictor: QualityMlp, samples: Samples) -> tuple[Tensor, Tensor]:
    return predictor.encode(predictor.features_of(*regions_of(samples))), torch.from_numpy(samples["psnr"])
