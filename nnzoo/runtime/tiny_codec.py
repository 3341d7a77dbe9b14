"""The tiny codec as it is deployed. `models.tiny_codec` is the network that trains."""

import numpy as np

from nnzoo.bitstream import rans
from nnzoo.runtime import block_means
from nnzoo.runtime.coefficients import RATE_WEIGHT
from nnzoo.runtime.context_model import IntegerContext
from nnzoo.runtime.lapped_transform import LappedTransform, to_pixels
from nnzoo.runtime.post_filter import PostFilter
from nnzoo.runtime.tiny_stream import TinyStreamCodec
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array
from nnzoo.support.errors import check_sizes


def build(
    weights: Weights,
    context_width: int,
    context_hidden: int,
    context_shared: int,
    filter_width: int,
    filter_hidden: int,
    filter_layers: int,
    rate_weight: float = RATE_WEIGHT,
) -> TinyStreamCodec:
    """From the weights and the constructor's arguments of a `TinyCodec`."""
    check_sizes(context_width=context_width, context_hidden=context_hidden, filter_width=filter_width)
    check_sizes(filter_hidden=filter_hidden, filter_layers=filter_layers)
    post_filter = PostFilter(weights.of("post_filter"), filter_width, filter_hidden, filter_layers)
    stages = CompiledStages(LappedTransform(weights.of("transform")), post_filter)
    context = IntegerContext(weights.of("context"), context_width, context_hidden, context_shared)
    counts = weights.take("counts", block_means.FIRST_TABLE + block_means.TABLES, rans.TOKENS, dtype=np.int64)
    return TinyStreamCodec(stages, context, counts, rate_weight)


class CompiledStages:
    """The `PixelStages` of the runtime."""

    def __init__(self, transform: LappedTransform, post_filter: PostFilter) -> None:
        self._transform, self._post_filter = transform, post_filter
        self.reach = post_filter.reach

    def analyse(self, pixels: UInt8Array, step: float) -> Float32Array:
        return self._transform.analyse(pixels, step)

    def synthesise(
        self, coefficients: Float32Array, step: float, is_filtered: bool, *side: Int32Array
    ) -> UInt8Array:
        planes, count = self._transform.synthesise(coefficients, step), coefficients.shape[2]
        if is_filtered:
            planes = in_colour(planes)
            self._post_filter.apply(planes, step, *side)
        return to_pixels(planes[:count])


def in_colour(planes: Float32Array) -> Float32Array:
    """[1 or 3, H, W] -> [3, H, W]: the brightness alone gets two colour differences of 0."""
    return planes if len(planes) == 3 else np.pad(planes, ((0, 2), (0, 0), (0, 0)))
