"""tiny-codec-2 as it is deployed. `models.tiny_codec.tuned_network` is the network that trains."""

from collections.abc import Sequence

import numpy as np

from nnzoo.bitstream import rans
from nnzoo.runtime import block_means
from nnzoo.runtime.bands import LUMA_SIZES
from nnzoo.runtime.coefficients import RATE_WEIGHT
from nnzoo.runtime.context_model import IntegerContext
from nnzoo.runtime.lapped_transform import LappedTransform
from nnzoo.runtime.post_filter import PostFilter
from nnzoo.runtime.tiny_codec import CompiledStages, in_colour
from nnzoo.runtime.tuned_stream import TunedStreamCodec
from nnzoo.runtime.visual_steps import VisualSteps
from nnzoo.runtime.weights import NotDeployableError, Weights
from nnzoo.support.arrays import Float32Array, Int32Array
from nnzoo.support.errors import check_sizes


def build(
    weights: Weights,
    context_width: int,
    context_hidden: int,
    context_shared: int,
    filter_width: int,
    filter_hidden: int,
    filter_layers: int,
    predictor_bands: Sequence[int],
    predictor_width: int,
    predictor_layers: int,
    rate_weight: float = RATE_WEIGHT,
) -> TunedStreamCodec:
    """From the weights and the constructor's arguments of a `TinyCodec2`."""
    check_sizes(context_width=context_width, context_hidden=context_hidden, filter_width=filter_width)
    check_sizes(filter_hidden=filter_hidden, filter_layers=filter_layers)
    check_sizes(predictor_width=predictor_width, predictor_layers=predictor_layers)
    possible = range(len(LUMA_SIZES) - 1) if isinstance(predictor_bands, list) else ()
    if predictor_bands != [band for band in possible if band in predictor_bands]:  # sorted, and each once
        raise NotDeployableError("predictor_bands")
    sizes = predictor_width, predictor_width, predictor_layers
    stages = CompiledTunedStages(
        LappedTransform(weights.of("transform")),
        PostFilter(weights.of("post_filter"), filter_width, filter_hidden, filter_layers, is_tuned=True),
        {
            band: PostFilter(weights.of(f"predictors.{band}"), *sizes, planes=1, is_tuned=True)
            for band in predictor_bands
        },
        VisualSteps(weights.of("visual_steps")),
    )
    context = IntegerContext(
        weights.of("context"), context_width, context_hidden, context_shared, is_tuned=True
    )
    counts = weights.take("counts", block_means.OFFSETS[0] + block_means.TABLES, rans.TOKENS, dtype=np.int64)
    return TunedStreamCodec(stages, context, counts, rate_weight)


class CompiledTunedStages(CompiledStages):
    """The `TunedStages` of the runtime."""

    def __init__(
        self,
        transform: LappedTransform,
        post_filter: PostFilter,
        predictors: dict[int, PostFilter],
        steps: VisualSteps,
    ) -> None:
        super().__init__(transform, post_filter)
        self._predictors, self.predictor_bands = predictors, predictors.keys()
        self.colours, self.offsets, self.factors = steps.colours, steps.offsets, steps.factors

    def predict_detail(self, band: int, luma: Float32Array, step: float, side: Int32Array) -> Float32Array:
        return self._changes(self._predictors[band], self._transform.synthesise(luma, step), step, side)

    def filter_changes(self, values: Float32Array, step: float, side: Int32Array) -> Float32Array:
        return self._changes(
            self._post_filter, in_colour(self._transform.synthesise(values, step)), step, side
        )

    def _changes(
        self, network: PostFilter, planes: Float32Array, step: float, side: Int32Array
    ) -> Float32Array:
        changes = np.zeros_like(planes)
        network.add_changes(planes, step, side, changes)
        return self._transform.analyse_planes(changes, step)
