"""Coding a picture region by region with the quality networks: the figures and the map."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from nnzoo.coders.regions import SIDE
from nnzoo.metrics.quality import psnr
from nnzoo.models.quality_mlp.allocation import Outcome
from nnzoo.tasks.choice_map import draw_choices


def summarise(image: Tensor, outcomes: Mapping[str, Outcome]) -> list[dict[str, Any]]:
    """A row of scores for each strategy's outcome on `image`."""
    return [
        {
            "strategy": name,
            "bpp": outcome.bits / image.numel(),
            "psnr": psnr(image, outcome.pixels),
            "worst_region": float(outcome.region_psnr.min()),
            "spread": float(outcome.region_psnr.std()),
        }
        for name, outcome in outcomes.items()
    ]


def draw_coders(path: Path, outcome: Outcome, names: Sequence[str]) -> None:
    """Draw which of the coders `names` took each region."""
    draw_choices(path, outcome.pixels, torch.from_numpy(outcome.choices), SIDE, list(names))
