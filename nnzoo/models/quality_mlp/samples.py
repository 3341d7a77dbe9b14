"""Regions of random place, size and rate, with the PSNR that a coder gives them."""

import numpy as np
from torch import Tensor

from nnzoo.coders.planes import sample_patches
from nnzoo.coders.regions import SIDE, RegionCoder, Regions
from nnzoo.data.samples import Samples
from nnzoo.metrics.quality import PSNR_CEILING
from nnzoo.models.quality_mlp.features import RANGES, decision_features

VERSION = 2  # of the samples in the cache
_SIDES = (4, 8, 12, 16)


def region_samples(coder: RegionCoder, image: Tensor, count: int, rng: np.random.Generator) -> Samples:
    """`pixels`, `shapes`, `rates` and `psnr` of the regions that can meet their rate, and `left_out`."""
    pixels = sample_patches([image[0].numpy()], count, (SIDE, SIDE), rng).reshape(-1, SIDE, SIDE)
    regions, rates = Regions(pixels, rng.choice(_SIDES, (count, 2))), rng.uniform(*RANGES[-1], count)
    bits, decoded = coder.code_regions(regions, rates * regions.sizes)
    kept = (bits <= rates * regions.sizes) & (decision_features(regions, rates)[:, 1] <= RANGES[1][1])
    scores = region_psnr(regions.mse(decoded)).astype(np.float32)
    samples: Samples = {"pixels": pixels, "shapes": regions.shapes, "rates": rates, "psnr": scores}
    return {name: each[kept] for name, each in samples.items()} | {"left_out": np.array([count - kept.sum()])}


def regions_of(samples: Samples) -> tuple[Regions, np.ndarray]:
    """The regions and their rates, as a feature set takes them."""
    return Regions(samples["pixels"], samples["shapes"]), samples["rates"]


def region_psnr(mse: np.ndarray) -> np.ndarray:
    """The PSNR of mean squared errors in grey levels, up to `PSNR_CEILING`."""
    return np.minimum(10 * np.log10(255**2 / np.maximum(mse, 1e-30)), PSNR_CEILING)
