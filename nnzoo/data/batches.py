"""Batches of images from a user's own DataLoader."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from nnzoo.data.pixels import as_batch, to_grey
from nnzoo.data.pool import ImagePool
from nnzoo.support.errors import UsageError

_RECENT_PIXELS = 1 << 23


def images_of(batch: Any, channels: int) -> Tensor:
    """uint8 [N, channels, H, W] on the CPU, from images, (images, labels) or a mapping with `image`."""
    if isinstance(batch, Mapping) and "image" in batch:
        batch = batch["image"]
    elif isinstance(batch, list | tuple) and batch:
        batch = batch[0]
        if isinstance(batch, Tensor) and batch.ndim < 4:
            raise UsageError(
                "a batch is one tensor [N, C, H, W], and not a list of images. Crop them to one size."
            )
    images = as_batch(batch).cpu()
    if images.shape[1] > channels:
        return torch.stack([to_grey(image) for image in images])
    return images.expand(-1, channels, -1, -1)


class RecentImages:
    """The last few megapixels of training images, on which to fit what is not learned by gradients."""

    def __init__(self) -> None:
        self._batches: deque[Tensor] = deque()
        self._pixels = 0

    def add(self, images: Tensor) -> None:
        self._batches.append(images)
        self._pixels += images[:, 0].numel()
        while self._pixels > _RECENT_PIXELS and len(self._batches) > 1:
            self._pixels -= self._batches.popleft()[:, 0].numel()

    def pool(self) -> ImagePool:
        return ImagePool.of([image for batch in self._batches for image in batch])
