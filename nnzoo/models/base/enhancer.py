"""Networks that repair a decoded image."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nnzoo.coders.base import NO_CODER, Coder, NoCoder, create_coder
from nnzoo.data.pixels import as_batch, as_pixels, to_grey, to_unit
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.models.base.changes import outline_of
from nnzoo.models.base.networks import Network
from nnzoo.runtime.interfaces import ArrayEnhancer
from nnzoo.runtime.layers.tiles import repair_in_tiles
from nnzoo.support.arrays import UInt8Array, as_array, as_tensor

TILE = 768
_UNKNOWN = Quantisation((), ())


class Enhancer(Network):
    """`forward` repairs grey float images [N, 1, H, W] in [0, 1] that `coder` has coded and decoded.

    The coder is a submodule, so what it has learned is stored with the weights.
    """

    reach = 32  # the radius of the receptive field in pixels, rounded up to the period of the network's grid
    reads_tables = False  # whether it takes a JPEG's tables, and so suits every quality

    def __init__(self, coder: Mapping[str, Any], **config: Any) -> None:
        created = create_coder(coder)
        super().__init__(coder=dict(coder), **config)
        self.coder = created

    def coder_with(self, settings: Mapping[str, Any]) -> Coder:
        """The same coder, as it was fitted, at other settings."""
        coder = create_coder(self.config["coder"] | ({"bpp": None} if settings else {}) | dict(settings))
        coder.load_state_dict(self.coder.state_dict())
        return coder

    def drop_coder(self) -> None:
        """Become the network that `coder={"name": "none"}` builds, with these weights, to train on pairs.

        A subclass whose constructor reads the coder redoes that part here.
        """
        self.config["coder"], self.coder = {"name": NO_CODER}, NoCoder()
        now = outline_of(self)
        # This is no change of the user's.
        for outline in filter(None, (self._construction.as_stock, self._construction.as_built)):
            for name in [name for name in outline if name.partition(".")[0] == "coder"]:
                del outline[name]
            outline["coder"] = now["coder"]
            outline[""].settings.pop("reads_tables", None)

    def as_array_enhancer(self) -> ArrayEnhancer | None:
        """Itself as the tasks take it, if a family has a form that does more than call `enhance`."""
        return None

    def damage_of(self, pixels: Tensor, stated: Quantisation | None) -> Quantisation | None:
        """The quantisation to repair in uint8 [C, H, W], given the file's. None leaves the picture alone."""
        return stated or _UNKNOWN

    def correction(self, pixels: Tensor, damage: Quantisation) -> Tensor:
        """What to add to uint8 [C, H, W], in grey levels. By default, only the luma is repaired."""
        luma = to_unit(to_grey(as_pixels(pixels))).to(self.device)
        return 255 * (self(luma[None])[0] - luma)

    @torch.no_grad()
    def enhance(
        self, pixels: Tensor, stated: Quantisation | None = None, strength: float = 1, tile: int = TILE
    ) -> Tensor:
        """Repair an image [C, H, W] or a batch [N, C, H, W], uint8 or from 0 to 1.

        Args:
            pixels: as the coder decoded them. The result has their shape and type.
            stated: how their file says that it was quantised, if it was a JPEG.
            strength: scales the repair.
            tile: the side of the squares in which a large picture is done. They overlap, and leave no seam.
        """
        with self._evaluating():
            images = [
                self._enhance_array(each, stated, strength, tile) for each in as_array(as_batch(pixels))
            ]
        result = as_tensor(np.stack(images) if len(images) > 1 else images[0]).reshape(pixels.shape)
        return (to_unit(result) if pixels.is_floating_point() else result).to(pixels)

    def _enhance_array(
        self, pixels: UInt8Array, stated: Quantisation | None, strength: float, tile: int
    ) -> UInt8Array:
        damage = self.damage_of(as_tensor(pixels), stated)
        if damage is None:
            return pixels.copy()

        def repair(part: UInt8Array) -> UInt8Array:
            decoded = as_tensor(part)
            repaired = torch.add(decoded, self.correction(decoded, damage).cpu(), alpha=strength)
            return as_array(repaired.round_().clamp_(0, 255).byte())

        return repair_in_tiles(pixels, damage.origin, self.reach, tile, repair)
