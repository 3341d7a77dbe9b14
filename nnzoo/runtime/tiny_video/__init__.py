"""The video codec as it is deployed. docs/tiny_video.md has the design, and a map of these modules."""

from typing import Any

from nnzoo.runtime.weights import Weights


def build(weights: Weights, **config: Any) -> Any:
    """As `runtime.models` calls it."""
    from nnzoo.runtime.tiny_video.codec import TinyVideoCodec

    return TinyVideoCodec(weights, **config)
