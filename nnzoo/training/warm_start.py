"""What `warm_start` does: some layers of a new network begin as those of a trained one."""

import logging
from collections.abc import Mapping

import torch
from torch import Tensor

from nnzoo.models.base import Network
from nnzoo.support.errors import UsageError, unknown
from nnzoo.zoo.loading import load

log = logging.getLogger(__name__)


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
    matrices = {each.data_ptr() for each in network.matrices()}
    for layer in config["layers"]:
        names = [name for name in shared if f"{name}.".startswith(f"{layer}.")]
        if not names:
            raise unknown("layer that both networks have:", layer, {name.split(".")[0] for name in shared})
        for name in names:
            _copy_overlap(trained[name], own[name])
        if resized := [
            name
            for name in names
            if own[name].data_ptr() in matrices and own[name].shape != trained[name].shape
        ]:
            log.warning(
                "warm_start: %s has another shape, so %s starts poorly. Leave it out of layers.",
                resized[0],
                layer,
            )


@torch.no_grad()
def _copy_overlap(source: Tensor, target: Tensor) -> None:
    """Inputs that are added at the end get a weight of 0, and outputs that are added stay random."""
    overlap = tuple(slice(min(sizes)) for sizes in zip(source.shape, target.shape, strict=True))
    target[overlap[:1]] = 0
    target[overlap] = source[overlap]
