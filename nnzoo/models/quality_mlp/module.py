import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.data.pool import ImagePool
from nnzoo.data.samples import Samples, cached_samples, joined
from nnzoo.models.base.zoo_module import MODULES, Assessment, ZooModule
from nnzoo.models.quality_mlp.accuracy import accuracy
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.samples import VERSION, region_samples
from nnzoo.support.errors import check_range

_VALIDATION_REGIONS = 250
_FEWEST_REGIONS = 32  # in a batch, since some cannot reach their rate and are left out


@MODULES.register("quality_mlp")
class QualityMlpModule(ZooModule):
    """`samples` regions are drawn once, equally from the training images, and coded."""

    network: QualityMlp
    scores = ("mae", "rmse", "loss")
    sample_unit = "regions"
    makes_pictures = False

    def __init__(self, network: QualityMlp, batch_size: int = 1024, samples: int = 12000) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 1 << 20, whole=True)
        check_range("module.samples", samples, 100, 1 << 26, whole=True)
        self.batch_size, self.samples = batch_size, samples

    @property
    def validation_cost(self) -> float:
        return 100

    def load_samples(self, pool: ImagePool) -> None:
        images, coder = pool.shard(0), self.network.coder
        count = math.ceil(self.samples / len(images))

        def make(index: int) -> Samples:
            return region_samples(coder, images[index], count, np.random.default_rng([pool.seed, index]))

        recipe = f"regions {VERSION} {self.network.config['coder']['name']} {count} {pool.seed}"
        samples = cached_samples(recipe, images, len(images), make)
        self._inputs = self.network.encode(torch.from_numpy(samples["features"]))
        self._psnr = torch.from_numpy(samples["psnr"])
        self.facts = {"regions": len(self._psnr), "regions_left_out": int(samples["left_out"].sum())}

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, Tensor]:
        chosen = torch.from_numpy(pool.generator(step).integers(len(self._psnr), size=self.batch_size))
        return self._inputs[chosen], self._psnr[chosen]

    def fit_to(self, pool: ImagePool) -> None:
        """There is nothing to fit, and `batch_from` makes its own samples."""

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        count = math.ceil(max(self.batch_size, _FEWEST_REGIONS) / len(images))
        samples = joined([region_samples(self.network.coder, image, count, rng) for image in images])
        features = torch.from_numpy(samples["features"]).to(self.device)
        return self.network.encode(features), torch.from_numpy(samples["psnr"])

    def loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        """Huber's, in dB: the few regions that are coded without loss would dominate a squared error."""
        return F.huber_loss(self.network.from_inputs(batch[0]), batch[1])

    def assess(self, image: Tensor) -> Assessment:
        found = accuracy(self.network, [image], _VALIDATION_REGIONS)
        return Assessment({"mae": found["mae"], "rmse": found["rmse"], "loss": found["mae"]})
