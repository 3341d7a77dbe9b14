"""The deployed coder of samples, from the weights and the config of the network that trains."""

import itertools

from nnzoo.runtime.kernels.int16_batches import TILE
from nnzoo.runtime.tiny_lossless.codec import TinyLosslessCodec
from nnzoo.runtime.tiny_lossless.features import GUIDED_FEATURES, Feature
from nnzoo.runtime.tiny_lossless.learner import Layers
from nnzoo.runtime.tiny_lossless.mixture import Output
from nnzoo.runtime.tiny_lossless.segments import Networks
from nnzoo.runtime.weights import Weights
from nnzoo.support.errors import check_multiples


def check_config(**sizes: int) -> None:
    """The compiled loops take whole tiles of channels."""
    check_multiples(TILE, **sizes)


def build(weights: Weights, width: int, hidden: int) -> TinyLosslessCodec:
    """Of a `models.tiny_lossless.network.TinyLossless`."""
    check_config(width=width, hidden=hidden)

    def layers(name: str, features: int) -> Layers:
        sizes = itertools.pairwise((features, width, hidden, Output.END))
        return [
            weights.linear(f"{name}.{layer}", outputs, inputs)
            for layer, (inputs, outputs) in zip(("first", "second", "last"), sizes, strict=True)
        ]

    return TinyLosslessCodec(Networks(layers("alone", Feature.END), layers("guided", GUIDED_FEATURES)))


BUILDERS = {"tiny_lossless": build}
