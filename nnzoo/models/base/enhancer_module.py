"""What the training of every enhancer shares: its inputs, from a coder or from pairs, and its gain."""

import logging
from dataclasses import replace
from typing import Any

from torch import Tensor

from nnzoo.coders.base import NoCoder
from nnzoo.data.batches import images_of
from nnzoo.data.pairs import joined, pair_in
from nnzoo.data.pool import ImagePool
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.metrics.quality import psnr
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.base.zoo_module import Assessment, ZooModule
from nnzoo.support.errors import UsageError

log = logging.getLogger(__name__)

_BATCH = "a batch"
_ON_PAIRS = "nnzoo_on_pairs"  # in a checkpoint


class EnhancerModule(ZooModule):
    """Trains a post-filter on its coder's output. A subclass gives `make_batch` and `loss`.

    To train on pairs too, it sets `takes_pairs`, and passes its crops through `damaged_and_clean`.
    """

    network: Enhancer
    scores: tuple[str, ...] = ("gain", "psnr", "ssim", "bpp", "loss")
    takes_pairs = False  # if so, an image may be a pair [2C, H, W], with the damaged planes first

    def __init__(self, network: Enhancer) -> None:
        super().__init__(network)
        if network.keeps_samples:
            raise UsageError(
                f"{type(network).__name__}: a post-filter takes grey or RGB of 8 bits. "
                "Leave out its `bits`, and set `channels` to 1 or 3."
            )

    def is_pair(self, images: Tensor) -> bool:
        """Whether [..., planes, H, W] holds a damaged picture and its clean one."""
        return images.shape[-3] == 2 * self.network.channels

    def damaged_and_clean(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The inputs and the targets of uint8 [..., planes, H, W]: a pair's halves, or else by the coder."""
        if self.is_pair(images):
            damaged, clean = images.chunk(2, -3)
            return damaged, clean
        return self.network.coder(images), images

    def check_takes_pairs(self) -> None:
        """Raise UsageError if this module would take a pair for something else."""
        if not self.takes_pairs:
            raise UsageError(
                f"{type(self).__name__} does not take pairs. Give it clean pictures alone; or set "
                "`takes_pairs = True` in it, and use `self.damaged_and_clean(crops)` in place of the coder."
            )

    def use_pairs(self) -> None:
        """Train on pairs from now on. The network loses its coder, whose damage it no longer learns."""
        self.check_takes_pairs()
        if not isinstance(self.network.coder, NoCoder):
            message = "the pairs take the place of the coder %s, whose settings have no effect"
            log.warning(message, self.network.config["coder"]["name"])
            self.network.drop_coder()

    def prepare(self, pool: ImagePool) -> None:
        coder = self.network.coder
        if isinstance(coder, NoCoder):
            return
        coder.fit(pool.shard(0), pool.fitting_generator())
        if coder.bpp and (rate := coder.code(pool.shard(0)[0]).bpp) > 1.2 * coder.bpp:
            log.warning("the coder cannot reach %g bpp: it takes %.2f on the first image", coder.bpp, rate)

    def examples_of(self, batch: Any) -> Tensor:
        """Also takes (damaged, clean), or a mapping with those two keys."""
        if self.pool is not None and isinstance(batch, Tensor) and self.is_pair(batch):
            return batch.cpu()[None]
        if not (pair := pair_in(batch, _BATCH)):
            return super().examples_of(batch)
        self.check_takes_pairs()
        if isinstance(batch, list | tuple) and getattr(pair[0], "ndim", 0) < 4:  # it may be a list of images
            raise UsageError("a batch of pairs is two tensors [N, C, H, W]. Crop the pairs to one size.")
        return joined(*pair, _BATCH, lambda each: images_of(each, self.network.channels))

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        if self.pool is None and pair_in(batch, _BATCH):
            self.use_pairs()
        return super().training_step(batch, batch_idx)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        pair = pair_in(batch, _BATCH)
        return super().predict_step(pair[0] if pair else batch, batch_idx, dataloader_idx)

    def assess(self, image: Tensor) -> Assessment:
        if self.is_pair(image):
            damaged, clean = self.damaged_and_clean(image)
            result = self.network.enhance(damaged)
            found = Assessment.of_picture(clean, result, gain=psnr(clean, result) - psnr(clean, damaged))
            return replace(found, original=clean)
        coded = self.network.coder.code(image)
        result = self.network.enhance(coded.pixels, Quantisation.of_file(coded.data))
        gain = psnr(image, result) - psnr(image, coded.pixels)
        return Assessment.of_picture(image, result, gain=gain, bpp=coded.bpp)

    def validation_loss(self, image: Tensor, assessment: Assessment) -> float:
        clean = self.damaged_and_clean(image)[1] if self.is_pair(image) else image
        return super().validation_loss(clean, assessment)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        if checkpoint.get(_ON_PAIRS):  # before the weights load, which hold nothing of a coder
            self.use_pairs()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        if isinstance(self.network.coder, NoCoder):
            checkpoint[_ON_PAIRS] = True
