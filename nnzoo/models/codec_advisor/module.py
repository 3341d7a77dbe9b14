import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.data.pool import ImagePool, identity
from nnzoo.data.samples import Samples, cached_samples, joined
from nnzoo.models.base.zoo_module import MODULES, Assessment, ZooModule
from nnzoo.models.codec_advisor.network import CODECS, CodecAdvisor, mean_by_owner
from nnzoo.models.codec_advisor.samples import measure, recipe
from nnzoo.models.codec_advisor.variations import varied_picture
from nnzoo.support.errors import check_range

Batch = dict[str, Tensor]

_LEAST_MSE = 0.05  # 61 dB: differences above that do not matter
_DECIBELS = 10 / math.log(10)


@MODULES.register("codec_advisor")
class CodecAdvisorModule(ZooModule):
    """`pictures_per_image` variations are made for each training image, and coded by the real codecs.

    The decoded picture gives the error of every block, which is far more to learn from than one PSNR.
    """

    network: CodecAdvisor
    scores = ("mae", "size_error", "loss")
    sample_unit = "pictures"
    makes_pictures = False

    def __init__(self, network: CodecAdvisor, batch_size: int = 12, pictures_per_image: int = 20) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 1024, whole=True)
        check_range("module.pictures_per_image", pictures_per_image, 1, 1 << 16, whole=True)
        self.batch_size, self.pictures_per_image = batch_size, pictures_per_image
        self._validation: dict[bytes, Batch] = {}

    @property
    def validation_cost(self) -> float:
        return 20

    def load_samples(self, pool: ImagePool) -> None:
        images = pool.shard(0)

        def make(index: int) -> Samples:
            rng = np.random.default_rng([pool.seed, index])
            pixels, is_photograph = varied_picture(images, rng)
            return measure(pixels, rng) | {"is_photograph": np.array([is_photograph])}

        samples = cached_samples(
            f"{recipe()} {pool.seed}", images, self.pictures_per_image * len(images), make
        )
        self._keep(samples)
        self.facts = {"pictures": len(self._blocks_of)}

    def fit_to(self, pool: ImagePool) -> None:
        images = pool.shard(0)
        samples = joined([measure(image, pool.fitting_generator()) for image in images])
        self._keep(samples | {"is_photograph": np.ones(len(images), bool)})
        self.prepare(pool)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> Batch:
        return _as_tensors(joined([measure(image, rng) for image in images]))

    def _keep(self, samples: Samples) -> None:
        self._samples = _as_tensors(samples)
        self._blocks_of = torch.arange(len(samples["mse"])).split(samples["blocks"].tolist())

    def prepare(self, pool: ImagePool) -> None:
        features = self._samples["features"]
        some = features[:: max(1, len(features) // 100_000)].float()
        self.network.centre.copy_(some.mean(0))
        self.network.spread.copy_(some.std(0).nan_to_num().clamp(min=0.1))
        means = torch.stack([features[blocks].float().mean(0) for blocks in self._blocks_of])
        photographs = means[self._samples["is_photograph"]] if self._samples["is_photograph"].any() else means
        self.network.familiar.copy_(photographs.quantile(torch.tensor([0.005, 0.995]), 0))

    def make_batch(self, pool: ImagePool, step: int) -> Batch:
        pictures = pool.generator(step).integers(len(self._blocks_of), size=self.batch_size).tolist()
        blocks = torch.cat([self._blocks_of[picture] for picture in pictures])
        return {name: self._samples[name][blocks] for name in ("features", "mse")} | {
            name: self._samples[name][pictures] for name in ("blocks", "settings", "bytes")
        }

    def count_samples(self, batch: Batch) -> int:
        return len(batch["blocks"])

    def misses(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """The errors, predicted minus true, of each block's PSNR, each picture's PSNR, and its log size."""
        counts, settings = batch["blocks"].float(), batch["settings"]
        owners = torch.repeat_interleave(batch["blocks"])
        blocks = self.network.block_curves(batch["features"].float(), owners, counts)
        pictures = self.network.picture_curves(blocks, owners, counts)
        psnr, size = (pictures[:, :, index].gather(2, settings) for index in range(2))
        codecs = torch.arange(len(CODECS), device=self.device)[:, None]
        weights = self.network.interpolation().mT[codecs, settings]  # [pictures, codecs, trials, knots]
        block_logs = (weights.index_select(0, owners) * blocks[:, :, None, 0]).sum(-1)
        true_psnr = (
            _DECIBELS * (255**2 / mean_by_owner(batch["mse"], owners, counts).clamp(min=_LEAST_MSE)).log()
        )
        block_miss = _DECIBELS * (batch["mse"].clamp(min=_LEAST_MSE).log() - block_logs)
        return block_miss, psnr - true_psnr, (size / batch["bytes"]).log()

    def loss(self, batch: Batch) -> Tensor:
        blocks, psnr, size = self.misses(batch)
        parts = {
            "block_psnr": _smooth_l1(blocks, 0.5),
            "psnr": _smooth_l1(psnr, 0.1),
            "size": 10 * _smooth_l1(size, 0.02),
        }
        self.loss_parts = {f"{name}_error": part.detach() for name, part in parts.items()}
        return parts["block_psnr"] + parts["psnr"] + parts["size"]

    def assess(self, image: Tensor) -> Assessment:
        key = identity(image)
        if key not in self._validation:
            samples = measure(image, np.random.default_rng(list(key)))
            self._validation[key] = {
                name: torch.from_numpy(each).to(self.device) for name, each in samples.items()
            }
        _, psnr, size = (float(miss.abs().mean()) for miss in self.misses(self._validation[key]))
        return Assessment({"mae": psnr, "size_error": 100 * size, "loss": psnr + 10 * size})


def _as_tensors(samples: Samples) -> Batch:
    return {name: torch.from_numpy(values) for name, values in samples.items()}


def _smooth_l1(misses: Tensor, scale: float) -> Tensor:
    return F.smooth_l1_loss(misses, torch.zeros_like(misses), beta=scale)
