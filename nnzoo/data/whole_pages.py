"""Pictures for a lossless model: each page [bands, H, W] with all its bands, in its own type of integer."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from nnzoo.data.reading import as_file
from nnzoo.data.sets import ImageFile
from nnzoo.media.images.samples import as_model_input
from nnzoo.support.arrays import as_tensor
from nnzoo.support.errors import NnzooError, UsageError

log = logging.getLogger(__name__)

_ANY_BANDS, _MOST_BITS = 1, 16  # as `as_model_input` takes them


def pages_of(picture: Any, name: str) -> list[Tensor]:
    """Of a path, an array, a tensor or a PIL image. Raises UsageError for floats."""
    pages = as_model_input(picture, _ANY_BANDS, _MOST_BITS).pages
    if pages.dtype.kind not in "iu":
        raise UsageError(
            f"{name}: holds floats, and a lossless model learns from integers of up to 16 bits. "
            "Give the samples as they are stored; in torchvision, use PILToTensor and not ToTensor."
        )
    return [as_tensor(page) for page in pages]


def read_whole(files: Sequence[ImageFile], channels: int) -> Iterator[tuple[ImageFile, Tensor]]:
    """As `pool.read_all`, whatever the `channels`."""
    for file in files:
        try:
            with as_file(file.source(), str(file.path)) as path:
                pages = pages_of(path, str(file.path))
        except UsageError:
            raise
        except NnzooError as error:
            log.warning("skipped %s", error)
            continue
        for number, page in enumerate(pages):
            yield replace(file, name=f"{file.name}#{number + 1}") if len(pages) > 1 else file, page


def pages_in_batch(batch: Any) -> list[Tensor]:
    """Of a DataLoader's [N, C, H, W], alone, as (images, labels) or in a mapping with `image`."""
    if isinstance(batch, Mapping) and "image" in batch:
        batch = batch["image"]
    elif isinstance(batch, list | tuple) and batch and getattr(batch[0], "ndim", 0) == 4:
        batch = batch[0]
    if not isinstance(batch, Tensor):
        raise UsageError(f"a batch is one tensor [N, C, H, W], not {type(batch).__name__}")
    return pages_of(batch.cpu(), "the batch")
