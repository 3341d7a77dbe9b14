"""The deployed form of a network that has no other way to code."""

from typing import Any

from nnzoo.models.base.networks import Network
from nnzoo.runtime.models import deploy
from nnzoo.runtime.weights import NotDeployableError
from nnzoo.support.errors import UsageError


def deploy_or_refuse(network: Network, architecture: str) -> Any:
    """With the network's fingerprint. Raises UsageError if its weights do not fit, or are not finite."""
    try:
        codec = deploy(architecture, network.config, network.arrays())
    except NotDeployableError as error:
        raise UsageError(
            f"this {architecture} cannot code: {error} is not as it should be, or is not finite"
        ) from error
    codec.fingerprint = network.fingerprint()
    return codec
