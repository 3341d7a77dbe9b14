"""One restorer for the luma, and a smaller one for the chroma at half size."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.coders.pillow import Jpeg
from nnzoo.errors import check_range
from nnzoo.media.blocks import pad_to_grid
from nnzoo.media.jpeg import Quantisation, standard
from nnzoo.media.pixels import as_float_images, as_pixels, centred_planes, planes_to_rgb
from nnzoo.models.base import NETWORKS, Graph, example_images
from nnzoo.models.deblocker.forensics import earlier_jpeg
from nnzoo.models.deblocker.restorer import Restorer
from nnzoo.models.enhancer import Enhancer

_FINEST_QUALITY = 96  # above it, rounding the repair to 8 bits can cost more than it gains
_ANY_OTHER_CODER = Quantisation((48,) * 64, (48,) * 64)


@NETWORKS.register("deblocker")
class Deblocker(Enhancer):
    """For JPEG it is told the file's tables, and so serves every quality. For another coder it serves one."""

    channels = 3

    def __init__(
        self,
        coder: Mapping[str, Any],
        width: int = 48,
        hidden: int = 72,
        layers: int = 6,
        chroma_width: int = 32,
        chroma_layers: int = 4,
        shifted: bool = False,
    ) -> None:
        sizes = {
            "width": width,
            "hidden": hidden,
            "layers": layers,
            "chroma_width": chroma_width,
            "chroma_layers": chroma_layers,
        }
        for name, size in sizes.items():
            check_range(name, size, 1, 1024, whole=True)
        super().__init__(coder, **sizes, shifted=shifted)
        self.reads_tables = isinstance(self.coder, Jpeg)
        usual = [standard(quality) for quality in range(1, 101) if self.reads_tables]
        self.luma = Restorer(1, 0, width, hidden, layers, shifted, [each.luma for each in usual])
        self.chroma = Restorer(
            2, 1, chroma_width, chroma_width, chroma_layers, shifted, [each.chroma for each in usual]
        )
        self.reach = -(-max(self.luma.reach, 2 * self.chroma.reach) // 16) * 16

    def damage_of(self, pixels: Tensor, stated: Quantisation | None) -> Quantisation | None:
        if not self.reads_tables:
            return _ANY_OTHER_CODER
        damage = earlier_jpeg(as_pixels(pixels).cpu(), stated) or stated
        return damage if damage and sum(damage.luma) >= sum(standard(_FINEST_QUALITY).luma) else None

    def luma_correction(self, planes: Tensor, steps: Tensor) -> Tensor:
        """For centred planes [N, 1 or 3, H, W] in grey levels, with sides that are multiples of 16."""
        return self.luma(planes[:, :1], steps, torch.full_like(steps[:, :2], 2))

    def chroma_correction(self, planes: Tensor, steps: Tensor, subsampling: Tensor) -> Tensor:
        halved = F.avg_pool2d(planes.roll(-1, 1), 2)  # the luma goes last, as the guide
        return F.interpolate(self.chroma(halved, steps, subsampling), scale_factor=2, mode="bilinear")

    def correction(self, pixels: Tensor, damage: Quantisation) -> Tensor:
        pixels = as_pixels(pixels)
        height, width = pixels.shape[1:]
        planes = centred_planes(pad_to_grid(pixels, 16).to(self.device)[None])
        changes = self.luma_correction(planes, planes.new_tensor([damage.luma]))
        if len(pixels) == 3:
            chroma = self.chroma_correction(
                planes, *map(planes.new_tensor, ([damage.chroma], [damage.subsampling]))
            )
            changes = planes_to_rgb(torch.cat([changes, chroma], 1))
        return changes[0, :, :height, :width] * _caution(planes.new_tensor(damage.luma))

    def forward(self, images: Tensor, steps: Tensor | None = None) -> Tensor:
        """[N, 1 or 3, H, W] in [0, 1], and their luma table [64]: by default, that of the coder's quality.

        Colour is taken to be 4:2:0, with the standard chroma table that goes with the luma's.
        """
        images = as_float_images(images)
        steps = self._default_steps().to(images) if steps is None else steps
        is_grey = images.shape[1] == 1
        planes = centred_planes(pad_to_grid(255 * images, 8 if is_grey else 16))
        changes = self.luma_correction(planes, steps[None])
        if not is_grey:
            table = tuple(steps.round().int().tolist())
            usual = standard(Quantisation(table, table).quality) if self.reads_tables else _ANY_OTHER_CODER
            chroma = self.chroma_correction(planes, *map(planes.new_tensor, ([usual.chroma], [(2, 2)])))
            changes = planes_to_rgb(torch.cat([changes, chroma], 1))
        return images + changes[..., : images.shape[2], : images.shape[3]] * (_caution(steps) / 255)

    def macs_per_pixel(self) -> float:
        return self.luma.macs_per_pixel()

    def matrices(self) -> list[Tensor]:
        return self.luma.matrices() + self.chroma.matrices()

    @torch.no_grad()
    def basis_functions(self) -> Tensor:
        """The first filters of the luma, as pictures of 12×12 pixels."""
        return F.pixel_shuffle(self.luma.from_pixels.weight, 4)[:, 0]

    def graphs(self) -> dict[str, Graph]:
        return {"": Graph(self.forward, example_images, fixed_inputs={"steps": self._default_steps()})}

    def _default_steps(self) -> Tensor:
        quantisation = standard(max(1, int(self.coder.setting))) if self.reads_tables else _ANY_OTHER_CODER
        return torch.tensor(quantisation.luma, dtype=torch.float32)


def _caution(steps: Tensor) -> Tensor:
    """The share of the repair to apply: 1 up to quality 85, and 0.6 at 95.

    So little is lost at those qualities that a full repair harms a few pictures, and gains the rest no more.
    """
    return (0.35 + steps.mean() / 25).clamp(max=1)
