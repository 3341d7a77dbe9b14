"""The deployed tiny codecs, from the weights and the constructor's arguments of the networks that train."""

from collections.abc import Sequence

import numpy as np

from nnzoo.bitstream import rans
from nnzoo.runtime.tiny_codec.bands import LUMA_SIZES
from nnzoo.runtime.tiny_codec.coefficients import PLAIN, RATE_WEIGHT, SymbolCoding
from nnzoo.runtime.tiny_codec.context_model import IntegerContext
from nnzoo.runtime.tiny_codec.lapped_transform import LappedTransform
from nnzoo.runtime.tiny_codec.post_filter import PostFilter
from nnzoo.runtime.tiny_codec.stages import CompiledStages, CompiledTunedStages
from nnzoo.runtime.tiny_codec.stream import TinyStreamCodec
from nnzoo.runtime.tiny_codec.tuned_stream import TunedStreamCodec
from nnzoo.runtime.tiny_codec.versions import VERSION_1, VERSION_2, Version
from nnzoo.runtime.tiny_codec.visual_steps import VisualSteps
from nnzoo.runtime.weights import NotDeployableError, Weights
from nnzoo.support.arrays import Int64Array
from nnzoo.support.errors import check_sizes


def build_version_1(
    weights: Weights,
    context_width: int,
    context_hidden: int,
    context_shared: int,
    filter_width: int,
    filter_hidden: int,
    filter_layers: int,
    rate_weight: float = RATE_WEIGHT,
) -> TinyStreamCodec:
    """Of a `models.tiny_codec.network.TinyCodec`."""
    check_sizes(context_width=context_width, context_hidden=context_hidden, filter_width=filter_width)
    check_sizes(filter_hidden=filter_hidden, filter_layers=filter_layers)
    stages = CompiledStages(
        LappedTransform(weights.of("transform")),
        _filter(VERSION_1, weights.of("post_filter"), filter_width, filter_hidden, filter_layers),
    )
    context = IntegerContext(
        weights.of("context"), context_width, context_hidden, context_shared, VERSION_1.side_inputs
    )
    return TinyStreamCodec(stages, context, _counts(VERSION_1, weights), rate_weight)


def build_version_2(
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
    trellis_states: int = PLAIN.trellis_states,
    adaptive_means: bool = PLAIN.adaptive_means,
    visual_transform: bool = False,
    adaptive_colours: bool = PLAIN.adaptive_colours,
    first_band_price: float = PLAIN.first_band_price,
) -> TunedStreamCodec:
    """Of a `models.tiny_codec.tuned_network.TinyCodec2`."""
    check_sizes(context_width=context_width, context_hidden=context_hidden, filter_width=filter_width)
    check_sizes(filter_hidden=filter_hidden, filter_layers=filter_layers)
    check_sizes(predictor_width=predictor_width, predictor_layers=predictor_layers)
    possible = range(len(LUMA_SIZES) - 1) if isinstance(predictor_bands, list) else ()
    if predictor_bands != [band for band in possible if band in predictor_bands]:  # sorted, and each once
        raise NotDeployableError("predictor_bands")
    sizes = predictor_width, predictor_width, predictor_layers
    transform = LappedTransform(shared := weights.of("transform"))
    stages = CompiledTunedStages(
        transform,
        _filter(VERSION_2, weights.of("post_filter"), filter_width, filter_hidden, filter_layers),
        {
            band: _filter(VERSION_2, weights.of(f"predictors.{band}"), *sizes, planes=1)
            for band in predictor_bands
        },
        VisualSteps(weights.of("visual_steps")),
        LappedTransform(shared, weights.of("visual_transform")) if visual_transform else transform,
    )
    context = IntegerContext(
        weights.of("context"), context_width, context_hidden, context_shared, VERSION_2.side_inputs
    )
    coding = SymbolCoding(trellis_states, adaptive_means, adaptive_colours, first_band_price)
    return TunedStreamCodec(stages, context, _counts(VERSION_2, weights), rate_weight, coding)


def _filter(
    version: Version, weights: Weights, width: int, hidden: int, layers: int, planes: int = 3
) -> PostFilter:
    return PostFilter(
        weights, width, hidden, layers, planes, version.side_inputs, version.heads, version.precision
    )


def _counts(version: Version, weights: Weights) -> Int64Array:
    return weights.take("counts", version.tables, rans.TOKENS, dtype=np.int64)


BUILDERS = {"tiny_codec": build_version_1, "tiny_codec_2": build_version_2}
