"""What `warm_start` does: some layers of a new network begin as those of a trained one, of any size."""

from collections.abc import Mapping

import torch
from torch import Tensor

from nnzoo.models.base import Network
from nnzoo.support.errors import UsageError, unknown
from nnzoo.zoo.loading import load


def warm_start(network: Network, config: object) -> None:
    """Copy the `layers` of the trained `model` into those of `network`, as far as their shapes overlap."""
    if (
        not isinstance(config, Mapping)
        or config.keys() != {"model", "layers"}
        or not isinstance(config["layers"], list)
    ):
        raise UsageError(f"warm_start holds a model and a list of layers, or is null, not {config!r}")
    own, trained = network.state_dict(), load(str(config["model"])).state_dict()
    shared = [name for name in own if name in trained and own[name].ndim == trained[name].ndim]
    for layer in config["layers"]:
        names = [name for name in shared if f"{name}.".startswith(f"{layer}.")]
        if not names:
            raise unknown("layer that both networks have:", layer, {name.split(".")[0] for name in shared})
        for name in names:
            _copy_overlap(trained[name], own[name])


@torch.no_grad()
def _copy_overlap(source: Tensor, target: Tensor) -> None:
    """New inputs get a weight of 0, so that the old outputs stay as they were. New outputs stay random."""
    overlap = tuple(slice(min(sizes)) for sizes in zip(source.shape, target.shape, strict=True))
    target[overlap[:1]] = 0
    target[overlap] = source[overlap]
