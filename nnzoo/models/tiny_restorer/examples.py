"""A damaged picture as training keeps it, and the batches that are drawn from some of those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from nnzoo.data.blocks import pad_to_grid
from nnzoo.data.pixels import centred_planes
from nnzoo.models.tiny_restorer.judge import blocks_of
from nnzoo.models.tiny_restorer.profiles import Profiles, profiles_of
from nnzoo.runtime.tiny_restorer.constants import GRID

Batch = dict[str, Tensor]

_JUDGED_BLOCKS = 256  # of each picture in a batch
_PLAIN_ERROR = 8  # the mean squared error from which a picture is as likely to be repaired as any
_LEAST_CHANCE = 0.1  # of a clean picture, beside that


@dataclass(frozen=True)
class Example:
    damaged: Tensor  # uint8 [3, H, W]
    clean: Tensor
    blocks: Tensor  # as the judge takes them, in half precision
    profiles: Profiles
    error: float  # the mean squared one
    luma_error: float
    crop_errors: np.ndarray  # the same for the crop at each place of the grid
    last_jpeg: float  # the share of the error that is a last JPEG's; NaN if that is not known

    @classmethod
    def of(
        cls, damaged: Tensor, clean: Tensor, crop: int, before_jpeg: Tensor | float = math.nan
    ) -> "Example":
        """Of uint8 [3, H, W]. `before_jpeg` is as in a `Pair`; or else the share that is a last JPEG's."""
        squares = (damaged.float() - clean).square_().mean(0)
        error = float(squares.mean())
        luma_error = float(
            (centred_planes(damaged[None]) - centred_planes(clean[None]))[0, 0].square_().mean()
        )
        last_jpeg = before_jpeg
        if isinstance(last_jpeg, Tensor):
            last_jpeg = max(0, 1 - float((last_jpeg.float() - clean).square_().mean()) / max(error, 1e-6))
        damaged, clean, squares = (
            _at_least(pad_to_grid(each, GRID), crop) for each in (damaged, clean, squares)
        )
        planes = centred_planes(damaged[None])
        macroblocks = torch.nn.functional.avg_pool2d(squares[None], GRID)
        crop_errors = torch.nn.functional.avg_pool2d(macroblocks, crop // GRID, 1)[0].numpy()
        blocks = blocks_of(planes)[0].half().contiguous()
        return cls(damaged, clean, blocks, profiles_of(planes), error, luma_error, crop_errors, last_jpeg)


def batch_of(examples: Sequence[Example], crops: int, crop: int, rng: np.random.Generator) -> Batch:
    """The judge sees all the `examples`. The first `crops` rows of the batch also give a crop to repair."""
    chances = np.array([min(1, _LEAST_CHANCE + each.error / _PLAIN_ERROR) for each in examples])
    order = rng.choice(len(examples), len(examples), replace=False, p=chances / chances.sum())
    examples = [examples[index] for index in order]
    cuts = [_crop_of(example, crop, rng) for example in examples[:crops]]
    return judged_batch_of(examples, rng) | {
        name: torch.stack([cut[name] for cut in cuts]) for name in cuts[0]
    }


def judged_batch_of(examples: Sequence[Example], rng: np.random.Generator) -> Batch:
    """What the judge sees of each, and what it should say."""
    labels = "error", "luma_error", "last_jpeg"
    return {
        "blocks": torch.stack(
            [each.blocks[rng.integers(len(each.blocks), size=_JUDGED_BLOCKS)] for each in examples]
        ),
        "periods": torch.cat([each.profiles.periods for each in examples]),
    } | {name: torch.tensor([float(getattr(each, name)) for each in examples]) for name in labels}


def _crop_of(example: Example, crop: int, rng: np.random.Generator) -> Batch:
    """A crop is the likelier the more of the picture's error it has."""
    chances = example.crop_errors.astype(float) + example.error / 4 + 1e-3
    top, left = np.unravel_index(rng.choice(chances.size, p=chances.ravel() / chances.sum()), chances.shape)
    down, across = (slice(GRID * int(start), GRID * int(start) + crop) for start in (top, left))
    return {
        "damaged": example.damaged[:, down, across],
        "clean": example.clean[:, down, across],
        "rows": example.profiles.rows[0, :, down],
        "columns": example.profiles.columns[0, :, across],
    }


def _at_least(image: Tensor, side: int) -> Tensor:
    """[..., H, W], repeated until no side is shorter."""
    if min(image.shape[-2:]) >= side:
        return image
    return image.tile([-(-side // each) for each in image.shape[-2:]])
