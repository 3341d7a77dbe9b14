import math

import numpy as np
import torch
from torch import Tensor

from nnzoo.bitstream import rans
from nnzoo.data.pool import ImagePool, busy_crops
from nnzoo.errors import check_range
from nnzoo.media.pixels import reorient, to_grey
from nnzoo.models.module import MODULES, Assessment, ZooModule
from nnzoo.models.tiny_codec import symbols
from nnzoo.models.tiny_codec.network import LEVELS, TinyCodec, step_of
from nnzoo.models.tiny_codec.transform import BLOCK, to_planes
from nnzoo.precision import full_precision

_GREY_SHARE = 0.06
_FREEDOM = 5  # of the Student's t whose logarithm stands for a coefficient's cost


class _Lesson(symbols.Quantiser):
    """The real quantiser, with smooth stand-ins for its cost, through which gradients can pass."""

    def __init__(self, coefficients: Tensor, starts: rans.Integers, spreads: Tensor) -> None:
        super().__init__(coefficients, starts)
        self._spreads = spreads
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
        self.stand_in = self.stand_in + nats * (symbols.BIT_PRICE / math.log(2))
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

    def make_batch(self, pool: ImagePool, step: int) -> tuple[Tensor, Tensor]:
        rng = pool.generator(step)
        crops = [
            _varied(crop, rng) for crop in busy_crops(pool.images(step), self.batch_size, self.crop, rng)
        ]
        shares = (rng.permutation(self.batch_size) + rng.random(self.batch_size)) / self.batch_size
        levels = LEVELS * np.interp(shares, [0, 0.06, 0.8, 0.95, 1], [0, 0.15, 0.6, 0.8, 1])
        return torch.stack(crops), torch.from_numpy(levels).round().float()

    def loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        crops, levels = batch
        network, steps = self.network, step_of(levels)
        starts, filters = network.starts(), network.transform()
        with full_precision(self.device):
            planes = to_planes(crops.float())
            coefficients = filters.analyse(planes) / steps.view(-1, 1, 1, 1, 1, 1)
            lesson = _Lesson(coefficients, starts, network.context.spreads)
            errors = (network.follow(network.context, lesson, levels) - coefficients).detach()
            decoded = planes + filters.synthesise(errors) * steps.view(-1, 1, 1, 1)
        distortions = (network.post_filter(decoded, steps) - planes).square().sum((1, 2, 3)) / steps**2
        counts = lesson.counts()
        network.count(torch.from_numpy(counts))

        weights = (steps / 16).clamp(max=2) ** 0.7  # a bit is a larger share of a small file
        slopes = (weights * (distortions + lesson.stand_in)).sum()
        value = distortions.sum() + symbols.BIT_PRICE * float((counts * rans.token_bits(starts)).sum())
        return (value.detach() + slopes - slopes.detach()) / crops[:, 0].numel()

    def assess(self, image: Tensor) -> Assessment:
        network, pixels = self.network, image[0].numel()
        payload = network.compress(image)
        result = network.decompress(payload, (len(image), image.shape[1], image.shape[2]))
        bpp = 8 * len(payload) / pixels
        found = Assessment.of_picture(
            image, result, bpp=bpp, estimated_bpp=network.estimate_bits(image) / pixels
        )
        distortion = 3 * found.scores["loss"] * 255**2 / step_of(LEVELS / 2) ** 2
        return Assessment(found.scores | {"loss": distortion + symbols.BIT_PRICE * bpp}, result)


def _varied(crop: Tensor, rng: np.random.Generator) -> Tensor:
    """Flipped and turned; often paler and with less contrast, as in scans; and now and then grey."""
    crop = reorient(crop, int(rng.integers(1, 9)))
    if rng.random() < _GREY_SHARE:
        return to_grey(crop).expand(3, -1, -1)
    if rng.random() < 0.5:
        paler = crop.float().lerp(crop.float().mean(0), rng.uniform(0, 0.6))
        return paler.lerp(torch.tensor(255 * rng.random()), rng.uniform(0, 0.3)).round().to(torch.uint8)
    return crop
