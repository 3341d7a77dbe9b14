"""How far a quality network's predictions are from the truth."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from nnzoo.coders.regions import RegionCoder
from nnzoo.data.samples import Samples, joined
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.samples import region_samples, regions_of

_TEST_SEED = [2**32, 0]  # past any run's seed, so that these regions are not those that it trained on


def accuracy(network: QualityMlp, images: Sequence[Tensor], count: int) -> dict[str, float]:
    """Over `count` random regions of each grey image: the errors in dB, and how many were left out."""
    return errors_on(network, scoring_samples(network.coder, images, count))


def scoring_samples(coder: RegionCoder, images: Sequence[Tensor], count: int) -> Samples:
    """The regions that `accuracy` draws."""
    rng = np.random.default_rng(_TEST_SEED)
    return joined([region_samples(coder, image, count, rng) for image in images])


def errors_on(network: QualityMlp, samples: Samples) -> dict[str, float]:
    """As `accuracy`, on samples of the network's coder."""
    errors = np.abs(network.predict(*regions_of(samples)) - samples["psnr"])
    return {
        "mae": float(errors.mean()),
        "rmse": float(np.sqrt(np.square(errors).mean())),
        "regions": len(errors),
        "left_out": int(samples["left_out"].sum()),
    }
