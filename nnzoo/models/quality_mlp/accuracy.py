"""How far a quality network's predictions are from the truth."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from nnzoo.data.samples import joined
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.samples import region_samples

_TEST_SEED = [2**32, 0]  # past any run's seed, so that these regions are not those that it trained on


@torch.no_grad()
def accuracy(network: QualityMlp, images: Sequence[Tensor], count: int) -> dict[str, float]:
    """Over `count` random regions of each grey image: the errors in dB, and how many were left out."""
    rng = np.random.default_rng(_TEST_SEED)
    samples = joined([region_samples(network.coder, image, count, rng) for image in images])
    predicted = network(torch.from_numpy(samples["features"]).to(network.device)).cpu().numpy()
    errors = np.abs(predicted - samples["psnr"])
    return {
        "mae": float(errors.mean()),
        "rmse": float(np.sqrt(np.square(errors).mean())),
        "regions": len(errors),
        "left_out": int(samples["left_out"].sum()),
    }
