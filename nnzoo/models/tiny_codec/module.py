"""Training the tiny codec, through its real encoder or a stand-in for it."""

import logging
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nnzoo.coders.pillow import Jpeg
from nnzoo.data.blocks import pad_to_grid
from nnzoo.data.pixels import to_unit
from nnzoo.data.pool import ImagePool, busy_crops
from nnzoo.layers.cuda_graph import GraphedLoss
from nnzoo.layers.device_quantiser import DeviceQuantiser
from nnzoo.layers.lapped_transform import to_planes, to_rgb
from nnzoo.layers.precision import full_precision
from nnzoo.layers.quantiser import TrainingQuantiser
from nnzoo.models.base.assessment import round_trip
from nnzoo.models.base.zoo_module import MODULES, Assessment, ZooModule
from nnzoo.models.tiny_codec.crops import augmented
from nnzoo.models.tiny_codec.network import TinyCodec
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.coefficients import RATE_WEIGHT
from nnzoo.runtime.tiny_codec.stream import LEVELS, step_of
from nnzoo.support.errors import UsageError, check_flag, check_range

log = logging.getLogger(__name__)


@MODULES.register("tiny_codec")
class TinyCodecModule(ZooModule):
    """Each crop goes through the real encoder, at a quality of its own. The loss is D + λR.

    The tables are not learned by gradients: they are the counts of the encoder's recent tokens.

    Args:
        trellis_share: of the steps, the last ones, which go through the real encoder on the CPU. Those before
            them stay on the device, with `DeviceQuantiser` in its place.
        cuda_graph: whether those steps replay the first one's kernels on a CUDA GPU. That is faster, but no
            Python of the network or of the loss runs in them.
    """

    network: TinyCodec
    scores = ("psnr", "ssim", "bpp", "estimated_bpp", "loss")
    sample_unit = "crops"
    pretraining_settings: tuple[str, ...] = ("cuda_graph",)
    makes_batches_in_workers = True

    def __init__(
        self,
        network: TinyCodec,
        batch_size: int = 10,
        crop: int = 96,
        trellis_share: float = 1,
        cuda_graph: bool = False,
    ) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 4096, whole=True)
        check_range("module.crop", crop, BLOCK, 4096, whole=True)
        check_range("module.trellis_share", trellis_share, 0, 1)
        self.batch_size, self.crop = batch_size, crop - crop % BLOCK
        check_flag("module.cuda_graph", cuda_graph)
        self.trellis_share, self.cuda_graph = trellis_share, cuda_graph
        self._graphed = GraphedLoss()

    @property
    def validation_cost(self) -> float:
        return 4e6 / (self.batch_size * self.crop**2)

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, ...]:
        rng = pool.generator(step)
        crops = [
            augmented(crop, rng) for crop in busy_crops(pool.images(step), self.batch_size, self.crop, rng)
        ]
        return torch.stack(crops), _random_levels(self.batch_size, rng)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, ...]:
        return pad_to_grid(images, BLOCK), _random_levels(len(images), rng)

    def set_rate_weight(self, weight: float) -> None:
        self.network.rate_weight = weight

    def on_fit_start(self) -> None:
        super().on_fit_start()
        if self.cuda_graph and self.device.type != "cuda":
            log.warning("module.cuda_graph has no effect: this run is on %s", self.device.type)
        elif self.cuda_graph and self.trellis_share == 1:
            log.warning("module.cuda_graph has no effect, unless module.trellis_share is under 1")
        elif self.cuda_graph and self.trainer.precision == "16-mixed":
            raise UsageError("module.cuda_graph cannot scale its loss for 16-mixed. Use bf16-mixed.")

    def teardown(self, stage: str) -> None:
        self._graphed.clear()

    def loss(self, batch: tuple[Tensor, ...]) -> Tensor:
        is_graphed = self.cuda_graph and self.device.type == "cuda" and torch.is_grad_enabled()
        if is_graphed and not self._uses_trellis():
            settings = self.network.rate_weight, self._distortion
            loss, self.loss_parts = self._graphed(self._loss_and_parts, self.network, batch, settings)
        else:
            loss, self.loss_parts = self._loss_and_parts(batch)
        return loss

    def _loss_and_parts(self, batch: tuple[Tensor, ...]) -> tuple[Tensor, dict[str, Tensor]]:
        crops, levels, *tune = batch
        network, steps = self.network, step_of(levels)
        kind = TrainingQuantiser if self._uses_trellis() else DeviceQuantiser
        filters = network.filters(*tune[:1])
        with full_precision(self.device):
            planes = to_planes(crops.float())
            values = filters.analyse(planes) / steps.view(-1, 1, 1, 1, 1, 1)
            errors, quantiser, side_info = network.quantise(values, crops, levels, kind, *tune)
            decoded = planes + filters.synthesise(errors) * steps.view(-1, 1, 1, 1)
        filtered = network.post_filter(decoded, steps, *side_info)
        distortions = self._summed_errors(filtered, planes, decoded, steps, *tune) / steps**2
        network.update_counts(torch.as_tensor(quantiser.token_counts()))

        pixels = crops[:, 0].numel()
        rate = torch.as_tensor(network.rate_weight * quantiser.bits(), dtype=distortions.dtype).to(
            self.device
        )
        parts = {"distortion": distortions.detach().sum() / pixels, "rate": rate / pixels}
        weights = (steps / 16).clamp(max=2) ** 0.7  # a bit is a larger share of a small file
        surrogate = (weights * (distortions + quantiser.surrogate)).sum()
        # The value is the real cost, and the gradient is the surrogate's.
        return (distortions.detach().sum() + rate + surrogate - surrogate.detach()) / pixels, parts

    def assess(self, image: Tensor) -> Assessment:
        options = self._validation_options()
        bpp, result = round_trip(self.network, image, **options)
        estimate = self.network.estimate_bits(image, **options) / image[0].numel()
        found = Assessment.of_picture(image, result, bpp=bpp, estimated_bpp=estimate)
        return Assessment(found.scores | {"loss": default_cost(found.scores["loss"], bpp)}, result)

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        if self.distortion.is_mse or assessment.result is None:
            return assessment.scores["loss"]
        pictures = (to_unit(each)[None] for each in (assessment.result, image, Jpeg(50)(image)))
        return default_cost(float(self.distortion.as_squared_error(*pictures)), assessment.scores["bpp"])

    def _validation_options(self) -> dict[str, Any]:
        return {}

    def _uses_trellis(self) -> bool:
        """Whether this step goes through the real encoder. Without a Trainer, it is a run's first step."""
        if self.trellis_share in (0, 1) or self._trainer is None:
            return self.trellis_share == 1
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < math.inf:
            raise UsageError("trellis_share needs a run of known length. Give the Trainer max_steps.")
        return steps - self.global_step <= max(1, round(self.trellis_share * steps))

    def _summed_errors(
        self, filtered: Tensor, planes: Tensor, unfiltered: Tensor, steps: Tensor, *tune: Tensor
    ) -> Tensor:
        """[N]: each crop's loss, as a sum of squared grey levels."""
        if self.distortion.is_mse:
            return (filtered - planes).square().sum((1, 2, 3))  # the colour transform is orthonormal
        with full_precision(self.device):
            pictures = (to_rgb(each.float()) / 255 for each in (filtered, planes, unfiltered))
            return self.distortion.as_squared_error(*pictures) * (255**2 * planes[0].numel())


def default_cost(squared_error: float, bpp: float) -> float:
    """At the default quality and the default weight on rate, so that runs with other weights compare."""
    return 3 * squared_error * 255**2 / step_of(LEVELS / 2) ** 2 + RATE_WEIGHT * bpp


def _random_levels(count: int, rng: np.random.Generator) -> Tensor:
    """[count] levels, by stratified sampling from a distribution that favours the usual rates."""
    shares = (rng.permutation(count) + rng.random(count)) / count
    levels = LEVELS * np.interp(shares, [0, 0.06, 0.8, 0.95, 1], [0, 0.15, 0.6, 0.8, 1])
    return torch.from_numpy(levels).round().float()
