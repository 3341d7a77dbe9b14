"""Training tiny_codec_2: some crops of each batch for the eye, and the others for PSNR."""

import logging
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.data.pixels import to_unit
from nnzoo.data.pool import ImagePool
from nnzoo.data.screens import draw_screen
from nnzoo.layers.lapped_transform import to_rgb
from nnzoo.layers.losses import LossLike
from nnzoo.layers.precision import full_precision
from nnzoo.metrics.curves import Curve
from nnzoo.models.base.assessment import Assessment, codec_curve
from nnzoo.models.base.zoo_module import MODULES
from nnzoo.models.tiny_codec.crops import as_from_a_camera, varied_crop
from nnzoo.models.tiny_codec.loss_scale import LossScale
from nnzoo.models.tiny_codec.module import TinyCodecModule, default_cost
from nnzoo.models.tiny_codec.stages import DEFAULT_STEP
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2, features_of
from nnzoo.support.errors import check_range

log = logging.getLogger(__name__)


@MODULES.register("tiny_codec_2")
class TinyCodec2Module(TinyCodecModule):
    """The run's loss, which is `visual` by default, trains the visual tune. Squared error trains the other.

    Args:
        visual_share: of the crops, those that train the visual tune.
        screen_share: of the visual crops, those that are drawn screens. A DataLoader's batches get none.
        train_transform: whether the lapped transform learns too, which may reorder its basis functions.
            The visual tune's own transform always does.
        trellis_share, cuda_graph: as for `TinyCodecModule`.
        varied_share: of the crops, those that are rescaled and recoloured. A DataLoader's batches get none.
    """

    network: TinyCodec2
    makes_batches_in_workers = True

    def __init__(
        self,
        network: TinyCodec2,
        batch_size: int = 5,
        crop: int = 128,
        visual_share: float = 0.4,
        screen_share: float = 0.25,
        train_transform: bool = False,
        trellis_share: float = 1,
        varied_share: float = 0,
        cuda_graph: bool = False,
    ) -> None:
        super().__init__(network, batch_size, crop, trellis_share, cuda_graph)
        check_range("module.screen_share", screen_share, 0, 1)
        check_range("module.visual_share", visual_share, 0, 1)
        check_range("module.varied_share", varied_share, 0, 1)
        self.visual_share, self.screen_share, self.varied_share = visual_share, screen_share, varied_share
        network.transform.requires_grad_(train_transform)
        self.set_loss("visual")

    def set_loss(self, loss: LossLike) -> None:
        super().set_loss(loss)
        if not self.visual_share and loss != "visual":
            log.warning("the loss trains nothing, because module.visual_share is 0")
        self._fitted_scale: LossScale | None = None

    def prepare(self, pool: ImagePool) -> None:
        transform = self.network.transform
        if not (transform.core.requires_grad or transform.core.any()):
            log.warning("the transform is untrained, and stays so unless module.train_transform is true")
        if not any(weight.any() for weight in self.network.context.predict.parameters()):
            transform.sort_by_frequency()  # only now, since a trained context model depends on the order

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, ...]:
        crops, levels = super().make_batch(pool, step)
        rng = pool.generator(step).spawn(1)[0]
        if self.varied_share:
            for index in np.flatnonzero(rng.random(len(crops)) < self.varied_share):
                crops[index] = varied_crop(pool.images(step), self.crop, rng)
        crops = torch.stack([as_from_a_camera(crop, rng) for crop in crops])
        is_visual = self._tunes(len(crops), rng)
        for index in np.flatnonzero(is_visual.numpy() & (rng.random(len(crops)) < self.screen_share)):
            crops[index] = draw_screen(self.crop, pool.images(step), rng)
        return self._with_features(crops, levels, is_visual)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, ...]:
        return self._with_features(*super().batch_from(images, rng), self._tunes(len(images), rng))

    def validation_curve(self, image: Tensor) -> Curve:
        return codec_curve(self.network, image, tune="psnr")

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        if not self.visual_share:
            return assessment.scores["loss"]
        assert assessment.result is not None
        loss = self.distortion(to_unit(assessment.result)[None], to_unit(image)[None])
        return default_cost(
            float(loss * self._loss_scale.at(loss.new_tensor([DEFAULT_STEP]))), assessment.scores["bpp"]
        )

    def _validation_options(self) -> dict[str, Any]:
        """The visual tune's scores choose the best checkpoint, unless that tune is not trained."""
        return {"tune": "visual" if self.visual_share else "psnr"}

    def _tunes(self, count: int, rng: np.random.Generator) -> Tensor:
        """[count], true for the visual tune. A share that is no whole number of crops holds on average."""
        return torch.arange(count) + rng.random() < self.visual_share * count

    def _with_features(self, crops: Tensor, *rest: Tensor) -> tuple[Tensor, ...]:
        """A step that stays on the device needs the masking features, which only the CPU computes."""
        return (crops, *rest) if self.trellis_share == 1 else (crops, *rest, features_of(crops))

    def _summed_errors(
        self, filtered: Tensor, planes: Tensor, unfiltered: Tensor, steps: Tensor, *tune: Tensor
    ) -> Tensor:
        is_visual, uses_trellis = tune[0], self._uses_trellis()
        errors, distortion = (filtered - planes).square().sum((1, 2, 3)), self.distortion
        # The visual crops come first. Only the device knows their number, but this is the most there can be.
        count = math.ceil(self.visual_share * len(errors))
        if not (is_visual.any() if uses_trellis else count):
            return errors
        scored = is_visual if uses_trellis else slice(count)
        with full_precision(self.device):
            losses = distortion.per_image(
                *(to_rgb(each[scored].float()) / 255 for each in (filtered, planes))
            )
        scale_at = self._loss_scale.at if uses_trellis else self._loss_scale.on_device_at
        visual = (losses * scale_at(steps[scored]) * (255**2 * planes[0].numel())).to(errors)
        if uses_trellis:
            return errors.masked_scatter(is_visual, visual)
        return torch.where(is_visual, F.pad(visual, (0, len(errors) - count)), errors)

    @property
    def _loss_scale(self) -> LossScale:
        self._fitted_scale = self._fitted_scale or LossScale(self.distortion, self.device)
        return self._fitted_scale
