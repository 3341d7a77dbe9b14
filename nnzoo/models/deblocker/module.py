import io
import math
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from nnzoo.data.pool import ImagePool, busy_crops
from nnzoo.errors import UsageError, check_range
from nnzoo.media.jpeg import Quantisation, standard
from nnzoo.media.pixels import centred_planes, from_pil, reorient, to_pil
from nnzoo.models.deblocker.network import Deblocker
from nnzoo.models.enhancer_module import EnhancerModule
from nnzoo.models.module import MODULES
from nnzoo.precision import full_precision

Batch = dict[str, Tensor]

_SUBSAMPLINGS = ("4:2:0",) * 4 + ("4:2:2", "4:4:4")
_CHROMA_SHARE = 1 / 3  # of the crops, which are in colour; the luma learns from all


@MODULES.register("deblocker")
class DeblockerModule(EnhancerModule):
    """Each crop is coded afresh. A JPEG takes a quality from `qualities`, and now and then a custom table."""

    network: Deblocker
    sample_unit = "crops"

    def __init__(
        self, network: Deblocker, batch_size: int = 12, crop: int = 96, qualities: Sequence[int] = (5, 97)
    ) -> None:
        super().__init__(network)
        check_range("module.batch_size", batch_size, 1, 4096, whole=True)
        check_range("module.crop", crop, 16, 4096, whole=True)
        if not isinstance(qualities, list | tuple) or len(qualities) != 2:
            raise UsageError(
                f"module.qualities is the lowest and the highest, as in [5,95], not {qualities!r}"
            )
        check_range("the lowest of module.qualities", qualities[0], 1, 100, whole=True)
        check_range("the highest of module.qualities", qualities[1], qualities[0], 100, whole=True)
        self.batch_size, self.crop, self.qualities = batch_size, crop - crop % 16, qualities
        self.in_colour = math.ceil(_CHROMA_SHARE * batch_size)

    def make_batch(self, pool: ImagePool, step: int) -> Batch:
        rng, rows = pool.generator(step), []
        for index, crop in enumerate(busy_crops(pool.images(step), self.batch_size, self.crop, rng)):
            image = _varied(crop, rng)
            image = image if index < self.in_colour else image.convert("L")
            decoded, damage = self._coded(image, rng)
            pictures = (each.expand(3, -1, -1) for each in (from_pil(image), decoded))
            rows.append(
                [
                    *pictures,
                    *(
                        torch.tensor(each).float()
                        for each in (damage.luma, damage.chroma, damage.subsampling)
                    ),
                ]
            )
        names = "original", "decoded", "luma", "chroma", "subsampling"
        return dict(zip(names, map(torch.stack, zip(*rows, strict=True)), strict=True))

    def count_samples(self, batch: Batch) -> int:
        return self.batch_size

    def loss(self, batch: Batch) -> Tensor:
        """Each crop's squared error as a share of the coder's own, so that every quality counts alike."""
        with full_precision(self.device):
            decoded = centred_planes(batch["decoded"])
            lost, colour = centred_planes(batch["original"]) - decoded, slice(self.in_colour)
        luma = self.network.luma_correction(decoded, batch["luma"])
        chroma = self.network.chroma_correction(
            decoded[colour], batch["chroma"][colour], batch["subsampling"][colour]
        )
        return _share_left(luma, lost[:, :1]) + _share_left(chroma, lost[colour, 1:])

    def _coded(self, image: Image.Image, rng: np.random.Generator) -> tuple[Tensor, Quantisation]:
        if not self.network.reads_tables:
            decoded = self.network.coder(from_pil(image))
            damage = self.network.damage_of(decoded, None)
        else:
            low, high = self.qualities
            quality = round(low * (high / low) ** rng.beta(1.3, 1.2))  # low ones have more to gain
            tables = np.array([standard(quality).luma, standard(quality).chroma], float)
            if rng.random() < 0.12:  # flatter or steeper, as in cameras and other encoders
                tables = (
                    tables.mean()
                    * (tables / tables.mean()) ** rng.uniform(0.1, 1.3)
                    * rng.lognormal(0, 0.12, (2, 64))
                )
            file = io.BytesIO()
            image.save(
                file,
                "JPEG",
                qtables=tables.round().clip(1, 255).astype(int).tolist(),
                subsampling=str(rng.choice(_SUBSAMPLINGS)),
            )
            decoded, damage = from_pil(Image.open(file)), Quantisation.of_file(file.getvalue())
        assert damage is not None
        return decoded, damage


def _varied(crop: Tensor, rng: np.random.Generator) -> Image.Image:
    """Flipped and turned; and often with less contrast, as in scans and video stills."""
    crop = reorient(crop, int(rng.integers(1, 9)))
    if rng.random() < 0.5:
        contrast = rng.uniform(0.7, 1)
        crop = (crop * contrast + 255 * (1 - contrast) * rng.random()).round().to(torch.uint8)
    return to_pil(crop)


def _share_left(correction: Tensor, lost: Tensor) -> Tensor:
    return ((correction - lost).square().mean((1, 2, 3)) / (lost.square().mean((1, 2, 3)) + 1)).mean()
