"""Networks that repair a decoded image."""

import itertools
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from nnzoo.coders.base import Coder, create_coder
from nnzoo.media.blocks import pad_to_grid
from nnzoo.media.jpeg import Quantisation
from nnzoo.media.pixels import as_batch, as_pixels, to_grey, to_unit
from nnzoo.models.base import Network

TILE = 768
_UNKNOWN = Quantisation((), ())


class Enhancer(Network):
    """`forward` repairs grey float images [N, 1, H, W] in [0, 1] that `coder` has coded and decoded.

    The coder is a submodule, so what it has learned is stored with the weights.
    """

    reach = 32  # the pixels around a pixel that can affect it, rounded up to the period of the network's grid
    reads_tables = False  # of a JPEG, and so suits every quality

    def __init__(self, coder: Mapping[str, Any], **config: Any) -> None:
        created = create_coder(coder)
        super().__init__(coder=dict(coder), **config)
        self.coder = created

    def coder_with(self, settings: Mapping[str, Any]) -> Coder:
        """The same coder, as it was fitted, at other settings."""
        coder = create_coder(self.config["coder"] | ({"bpp": None} if settings else {}) | dict(settings))
        coder.load_state_dict(self.coder.state_dict())
        return coder

    def damage_of(self, pixels: Tensor, stated: Quantisation | None) -> Quantisation | None:
        """What to repair, given what the file states. None leaves the picture alone."""
        return stated or _UNKNOWN

    def correction(self, pixels: Tensor, damage: Quantisation) -> Tensor:
        """What to add to uint8 [C, H, W], in grey levels. By default, only the luma is repaired."""
        luma = to_unit(to_grey(as_pixels(pixels))).to(self.device)
        return 255 * (self(luma[None])[0] - luma)

    @torch.no_grad()
    def enhance(
        self, pixels: Tensor, stated: Quantisation | None = None, strength: float = 1, tile: int = TILE
    ) -> Tensor:
        """Repair an image or a batch, uint8 or from 0 to 1. The result has its shape and type."""
        repaired = [self._enhance_tiles(image, stated, strength, tile) for image in as_batch(pixels).cpu()]
        result = (torch.stack(repaired) if len(repaired) > 1 else repaired[0]).reshape(pixels.shape)
        return (to_unit(result) if pixels.is_floating_point() else result).to(pixels)

    def _enhance_tiles(
        self, pixels: Tensor, stated: Quantisation | None, strength: float, tile: int
    ) -> Tensor:
        """uint8 [C, H, W]. Tiles overlap by the network's reach, so they leave no seam."""
        damage = self.damage_of(pixels, stated)
        if damage is None:
            return pixels.clone()
        down, across = (-start % 16 for start in damage.origin)
        source = pad_to_grid(pixels, 1, (down, across))
        result, side = torch.empty_like(source), max(1, tile // self.reach) * self.reach
        for top, left in itertools.product(range(0, source.shape[1], side), range(0, source.shape[2], side)):
            above, before = min(top, self.reach), min(left, self.reach)
            seen = source[:, top - above : top + side + self.reach, left - before : left + side + self.reach]
            repaired = (
                torch.add(seen, self.correction(seen, damage).cpu(), alpha=strength).round_().clamp_(0, 255)
            )
            result[:, top : top + side, left : left + side] = repaired[
                :, above : above + side, before : before + side
            ]
        return result[:, down:, across:]
