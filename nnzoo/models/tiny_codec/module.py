import math

import numpy as np
import torch
from torch import Tensor

from nnzoo.bitstream import rans
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pool import ImagePool, busy_crops
from nnzoo.errors import check_range
from nnzoo.media.blocks import pad_to_grid
from nnzoo.media.pixels import reorient, to_grey, to_unit
from nnzoo.models.assessment import round_trip
from nnzoo.models.module import MODULES, Assessment, ZooModule
from nnzoo.models.tiny_codec import symbols
from nnzoo.models.tiny_codec.network import LEVELS, TinyCodec, step_of
from nnzoo.models.tiny_codec.transform import BLOCK, to_planes, to_rgb
from nnzoo.precision import full_precision

_GREY_SHARE = 0.06
_FREEDOM = 5  # of the Student's t whose logarithm stands for a coefficient's cost


class _Lesson(symbols.Quantiser):
    """The real quantiser, with smooth stand-ins for its cost, through which gradients can pass."""

    def __init__(
        self, coefficients: Tensor, starts: rans.Integers, spreads: Tensor, rate_weight: float
    ) -> None:
        super().__init__(coefficients, starts, rate_weight=rate_weight)
        self._spreads, self._rate_weight = spreads, rate_weight
        self.stand_in = coefficients.new_zeros(len(coefficients))

    def __call__(self, band: int, predicted: Tensor, scales: Tensor, octaves: Tensor) -> Tensor:
        points = super().__call__(band, predicted, scales, octaves)
        misses = self.targets[band] - predicted
        with torch.no_grad():
            spreads = self._spreads.index_select(0, scales.flatten()).view(scales.shape)
            # Error plus rate is a parabola in a miss that rounds to zero, and grows as a logarithm far out.
            by_miss = (
                (_FREEDOM + 1) * misses / torch.addcmul(misses.square(), spreads, spreads, value=_FREEDOM)
            )
            # The geometric distribution's likelihood makes 2**octaves the average index.
            sizes = points.abs() / 2
            by_octave = ((sizes + 1) * torch.sigmoid(octaves * math.log(2)) - sizes) * math.log(2)
        nats = torch.addcmul(misses * by_miss, octaves, by_octave).sum((1, 2, 3))
        self.stand_in = self.stand_in + nats * (self._rate_weight / math.log(2))
        return points


@MODULES.register("tiny_codec")
class TinyCodecModule(ZooModule):
    """Each crop goes through the real encoder, at a quality of its own. The loss is error plus priced bits.

    The tables are not learned by gradients: they are the counts of what the encoder has lately chosen.
    """

    network: TinyCodec
    scores = ("psnr", "ssim", "bpp", "estimated_bpp", "loss")
    sample_unit = "crops"

    def __init__(self, network: TinyCodec, batch_size: int = 10, crop: int = 96) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 4096, whole=True)
        check_range("module.crop", crop, BLOCK, 4096, whole=True)
        self.batch_size, self.crop = batch_size, crop - crop % BLOCK

    @property
    def validation_cost(self) -> float:
        return 4e6 / (self.batch_size * self.crop**2)

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, Tensor]:
        rng = pool.generator(step)
        crops = [
            _varied(crop, rng) for crop in busy_crops(pool.images(step), self.batch_size, self.crop, rng)
        ]
        return torch.stack(crops), _random_levels(self.batch_size, rng)

    def batch_from(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        return pad_to_grid(images, BLOCK), _random_levels(len(images), rng)

    def set_rate_weight(self, weight: float) -> None:
        self.network.rate_weight = weight

    def loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        crops, levels = batch
        network, steps = self.network, step_of(levels)
        starts, filters = network.starts(), network.transform()
        with full_precision(self.device):
            planes = to_planes(crops.float())
            coefficients = filters.analyse(planes) / steps.view(-1, 1, 1, 1, 1, 1)
            lesson = _Lesson(coefficients, starts, network.context.spreads, network.rate_weight)
            errors = (network.follow(network.context, lesson, levels) - coefficients).detach()
            decoded = planes + filters.synthesise(errors) * steps.view(-1, 1, 1, 1)
        distortions = self._summed_errors(network.post_filter(decoded, steps), planes, decoded) / steps**2
        counts = lesson.counts()
        network.count(torch.from_numpy(counts))

        pixels = crops[:, 0].numel()
        rate = distortions.new_tensor(network.rate_weight * float((counts * rans.token_bits(starts)).sum()))
        self.loss_parts = {"distortion": distortions.detach().sum() / pixels, "rate": rate / pixels}
        weights = (steps / 16).clamp(max=2) ** 0.7  # a bit is a larger share of a small file
        slopes = (weights * (distortions + lesson.stand_in)).sum()
        return (distortions.detach().sum() + rate + slopes - slopes.detach()) / pixels

    def assess(self, image: Tensor) -> Assessment:
        bpp, result = round_trip(self.network, image)
        estimate = self.network.estimate_bits(image) / image[0].numel()
        found = Assessment.of_picture(image, result, bpp=bpp, estimated_bpp=estimate)
        return Assessment(found.scores | {"loss": _cost(found.scores["loss"], bpp)}, result)

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        if self.distortion.is_mse or assessment.result is None:
            return assessment.scores["loss"]
        pictures = (to_unit(each)[None] for each in (assessment.result, image, Jpeg(50)(image)))
        return _cost(float(self.distortion.as_squared_error(*pictures)), assessment.scores["bpp"])

    def _summed_errors(self, filtered: Tensor, planes: Tensor, unfiltered: Tensor) -> Tensor:
        """[N]: each crop's loss, as a sum of squared grey levels."""
        if self.distortion.is_mse:
            return (filtered - planes).square().sum((1, 2, 3))  # the colour transform is orthonormal
        with full_precision(self.device):
            pictures = (to_rgb(each.float()) / 255 for each in (filtered, planes, unfiltered))
            return self.distortion.as_squared_error(*pictures) * (255**2 * planes[0].numel())


def _cost(squared_error: float, bpp: float) -> float:
    """At the default quality and the default weight on rate, so that runs with other weights compare."""
    return 3 * squared_error * 255**2 / step_of(LEVELS / 2) ** 2 + symbols.BIT_PRICE * bpp


def _random_levels(count: int, rng: np.random.Generator) -> Tensor:
    """One from each `count`-th of their distribution, which favours the usual rates."""
    shares = (rng.permutation(count) + rng.random(count)) / count
    levels = LEVELS * np.interp(shares, [0, 0.06, 0.8, 0.95, 1], [0, 0.15, 0.6, 0.8, 1])
    return torch.from_numpy(levels).round().float()


def _varied(crop: Tensor, rng: np.random.Generator) -> Tensor:
    """Flipped and turned; often paler and with less contrast, as in scans; and now and then grey."""
    crop = reorient(crop, int(rng.integers(1, 9)))
    if rng.random() < _GREY_SHARE:
        return to_grey(crop).expand(3, -1, -1)
    if rng.random() < 0.5:
        paler = crop.float().lerp(crop.float().mean(0), rng.uniform(0, 0.6))
        return paler.lerp(torch.tensor(255 * rng.random()), rng.uniform(0, 0.3)).round().to(torch.uint8)
    return crop
