"""Training any network that has `rate_distortion`."""

import inspect
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nnzoo.coders.pillow import Jpeg
from nnzoo.coders.sample_jpeg2000 import SampleJpeg2000
from nnzoo.data.pixels import reorient
from nnzoo.data.pool import ImagePool, busy_crops
from nnzoo.layers.entropy_models import estimated_bpp
from nnzoo.metrics.curves import ranking_gain
from nnzoo.models.base.assessment import round_trip
from nnzoo.models.base.learned_codec import LearnedCodec
from nnzoo.models.base.networks import Codec, Network, RateDistortion
from nnzoo.models.base.rate_steps import lambdas_of
from nnzoo.models.base.zoo_module import MODULES, Assessment, ZooModule
from nnzoo.support.errors import UsageError, check_range

log = logging.getLogger(__name__)

DEFAULT_LMBDA = 0.01

_GETTING_IMAGES = ("batch_from", "loss", "assess", "validation_loss", "prepare", "fit_to", "settle")


@MODULES.register_for_method("rate_distortion")
class RateDistortionModule(ZooModule):
    """The loss is CompressAI's, with its values of λ: `lmbda` · 255² · MSE + bits per pixel.

    Another `loss=` is scaled to the size of the squared error, so that one λ suits them all. With more
    than 8 bits, the error is of samples that run from 0 to 1 over the data's range.

    For a `LearnedCodec`, `lmbda` may be a range [lowest, highest]. Each crop then gets a λ of its own.
    """

    scores = ("gain", "psnr", "ssim", "bpp", "estimated_bpp", "loss")
    sample_unit = "crops"

    def __init__(
        self,
        network: Network,
        lmbda: float | Sequence[float] = DEFAULT_LMBDA,
        batch_size: int = 4,
        crop: int = 192,
    ) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 4096, whole=True)
        check_range("module.crop", crop, 1, 4096, whole=True)
        self.batch_size, self.crop = batch_size, crop
        self._set_lmbda(lmbda)
        # A subclass that has its own of these methods was written for uint8, unless it says otherwise.
        if all(getattr(type(self), name) is getattr(RateDistortionModule, name) for name in _GETTING_IMAGES):
            self.takes_floats = (
                not isinstance(network, Codec) or type(network).compress is LearnedCodec.compress
            )

    @property
    def validation_cost(self) -> float:
        round_trips = 5 if self._has_range else 1
        return round_trips * 2e6 / (self.batch_size * self.crop**2)

    def set_rate_weight(self, weight: float) -> None:
        """The weight on bits per pixel, against squared grey levels: 1 / `lmbda`."""
        check_range("rate_weight", weight, 1e-9, 1e9)
        if self.lmbda not in (DEFAULT_LMBDA, 1 / weight):
            log.warning("rate_weight=%g takes the place of module.lmbda=%s", weight, self.lmbda)
        self._set_lmbda(1 / weight)
        provenance = self.network.provenance
        provenance["module"] = dict(provenance.get("module") or {}) | {"lmbda": self.lmbda}

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, int]:
        rng = pool.generator(step)
        crops = busy_crops(pool.images(step), self.batch_size, self.crop, rng)
        return self.batch_from(torch.stack([reorient(crop, int(rng.integers(1, 9))) for crop in crops]), rng)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, int]:
        """The images, and a seed for the quantisation noise, so that a resumed run draws the same."""
        return images, int(rng.integers(2**31))

    def loss(self, batch: tuple[Tensor, int]) -> Tensor:
        images = self.network.to_unit(batch[0]).contiguous(memory_format=torch.channels_last)
        with torch.random.fork_rng([self.device] if self.device.type == "cuda" else []):
            # `torch.manual_seed` also queues a call for each kind of GPU, and formats the stack as it does.
            (torch.default_generator if self.device.type == "cpu" else torch).manual_seed(batch[1])
            if self._has_range:
                return self._loss_over_range(images)
            output = self._rate_distortion(images)
        x_hat, rates = output["x_hat"].float(), estimated_bpp(output["likelihoods"], images)
        distortion = 255**2 * self.distortion.as_squared_error(x_hat, images, x_hat.detach()).mean()
        rate = torch.stack(list(rates.values())).sum()
        parts = {"distortion": distortion, "rate": rate} | {f"rate_{name}": rates[name] for name in rates}
        self.loss_parts = {name: part.detach() for name, part in parts.items()}
        return self._middle_lmbda * distortion + rate

    def assess(self, image: Tensor) -> Assessment:
        """By real bytes, if the network is a `Codec`; otherwise by its estimate alone."""
        images = self.network.to_unit(image)[None].to(self.device)
        output = self._rate_distortion(images)
        rates = {"estimated_bpp": float(sum(estimated_bpp(output["likelihoods"], images).values()))}
        if isinstance(self.network, Codec):
            rates["bpp"], result = round_trip(self.network, image)
        else:
            result = self.network.to_samples(output["x_hat"][0], image.dtype)
        found = Assessment.of_samples(image, result, self.network, **rates)
        point = rates.get("bpp", rates["estimated_bpp"]), found.scores["psnr"]
        return Assessment({"gain": ranking_gain(self.peer_curve_of(image), point)} | found.scores, result)

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        assert assessment.result is not None
        scores, error = assessment.scores, assessment.scores["loss"]
        if not self.distortion.is_mse:
            typical = SampleJpeg2000().coded_at(image, 60) if self.network.keeps_samples else Jpeg(50)(image)
            pictures = (self.network.to_unit(each)[None] for each in (assessment.result, image, typical))
            error = float(self.distortion.as_squared_error(*pictures))
        return self._middle_lmbda * 255**2 * error + scores.get("bpp", scores["estimated_bpp"])

    def _set_lmbda(self, lmbda: float | Sequence[float]) -> None:
        low, high = lambdas_of(lmbda)
        network, name = self.network, type(getattr(self.network, "inner", self.network)).__name__
        if low < high and not isinstance(network, LearnedCodec):
            raise UsageError(
                f"a range of λ needs a LearnedCodec, and {name} is not one. Give one module.lmbda."
            )
        for method in ("rate_distortion", "forward") if low < high else ():
            if "quality" not in inspect.signature(getattr(network, method)).parameters:
                raise UsageError(f"for a range of λ, {name}.{method} must take a quality and pass it on")
        self.lmbda: Any = [low, high] if low < high else low
        self.hparams["lmbda"] = self.lmbda
        if isinstance(network, LearnedCodec):
            network.set_lmbda(self.lmbda)

    @property
    def _has_range(self) -> bool:
        return isinstance(self.lmbda, list)

    @property
    def _middle_lmbda(self) -> float:
        """That of the default quality, at which a picture is validated."""
        return math.sqrt(math.prod(self.lmbda)) if self._has_range else self.lmbda

    def _loss_over_range(self, images: Tensor) -> Tensor:
        """The batch spreads evenly over log λ.

        A crop's loss grows about as √λ. It is divided by that, or the high rates would outweigh the low ones.
        """
        count, (low, high) = len(images), self.lmbda
        shares = ((torch.randperm(count) + torch.rand(count)) / count).to(images.device)
        output = self._rate_distortion(images, quality=100 * shares)
        x_hat, lambdas = output["x_hat"].float(), low * (high / low) ** shares
        distortions = 255**2 * self.distortion.as_squared_error(x_hat, images, x_hat.detach())
        rates = {
            f"rate_{name}": -each.float().log2().flatten(1).sum(1) / images[0, 0].numel()
            for name, each in output["likelihoods"].items()
        }
        rate = torch.stack(list(rates.values())).sum(0)
        parts = {"distortion": distortions, "rate": rate} | rates
        self.loss_parts = {name: part.detach().mean() for name, part in parts.items()}
        return ((lambdas * distortions + rate) * (self._middle_lmbda / lambdas).sqrt()).mean()

    def _rate_distortion(self, images: Tensor, **options: Tensor) -> RateDistortion:
        output = self.network.rate_distortion(images, **options)  # type: ignore[operator]
        if not (isinstance(output, Mapping) and "x_hat" in output and output.get("likelihoods")):
            raise UsageError(
                f"{type(self.network).__name__}.rate_distortion must return "
                '{"x_hat": images, "likelihoods": {name: tensor}}'
            )
        return output  # type: ignore[return-value]
