"""Regions of random place, size and rate, with their features and the PSNR that a coder gives them."""

import numpy as np
from torch import Tensor

from nnzoo.coders.planes import sample_patches
from nnzoo.coders.regions import SIDE, RegionCoder, Regions
from nnzoo.data.samples import Samples
from nnzoo.metrics.quality import PSNR_CEILING
from nnzoo.models.quality_mlp.features import RANGES, decision_features

VERSION = 1  # of the samples in the cache
_SIDES = (4, 8, 12, 16)


def region_samples(coder: RegionCoder, image: Tensor, count: int, rng: np.random.Generator) -> Samples:
    """`features` and `psnr` of those of `count` regions that can meet their rate, and `left_out`."""
    pixels = sample_patches([image[0].numpy()], count, (SIDE, SIDE), rng).reshape(-1, SIDE, SIDE)
    regions, rates = Regions(pixels, rng.choice(_SIDES, (count, 2))), rng.uniform(*RANGES[-1], count)
    features = decision_features(regions, rates)
    bits, decoded = coder.code_regions(regions, rates * regions.sizes)
    kept = (bits <= rates * regions.sizes) & (features[:, 1] <= RANGES[1][1])
    scores = region_psnr(regions.mse(decoded)).astype(np.float32)
    return {"features": features[kept], "psnr": scores[kept], "left_out": np.array([count - kept.sum()])}


def region_psnr(mse: np.ndarray) -> np.ndarray:
    """The PSNR of mean squared errors in grey levels, up to `PSNR_CEILING`."""
    return np.minimum(10 * np.log10(255**2 / np.maximum(mse, 1e-30)), PSNR_CEILING)
