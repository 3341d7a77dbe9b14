"""The deployed video codec, from the weights and the constructor's arguments of the network that trains."""

from nnzoo.runtime.tiny_video.codec import TinyVideoCodec
from nnzoo.runtime.tiny_video.context_model import ContextWeights
from nnzoo.runtime.tiny_video.frames import Networks
from nnzoo.runtime.tiny_video.loop_filter import LoopFilter
from nnzoo.runtime.weights import Weights
from nnzoo.support.errors import check_multiples, check_range, check_sizes

RATE_WEIGHT = 0.46  # λ of the cost D + λR: D in squared steps, R in bits


def check_config(**sizes: int) -> None:
    """The compiled loops take whole vectors of channels."""
    check_sizes(**sizes)
    check_multiples(16, **{name: size for name, size in sizes.items() if name != "filter_layers"})


def check_rate_weight(weight: float) -> None:
    check_range("rate_weight", weight, 0.01, 10)


def build(
    weights: Weights,
    context_width: int,
    block_width: int,
    filter_width: int,
    filter_hidden: int,
    filter_layers: int,
    rate_weight: float = RATE_WEIGHT,
) -> TinyVideoCodec:
    """Of a `models.tiny_video.network.TinyVideo`."""
    check_config(context_width=context_width, block_width=block_width)
    check_config(filter_width=filter_width, filter_hidden=filter_hidden, filter_layers=filter_layers)
    check_rate_weight(rate_weight)
    networks = Networks(
        ContextWeights(weights.of("context"), context_width, block_width),
        LoopFilter(weights.of("loop_filter"), filter_width, filter_hidden, filter_layers),
        rate_weight,
    )
    return TinyVideoCodec(networks)


BUILDERS = {"tiny_video": build}
