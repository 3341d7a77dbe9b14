"""Backpropagation through the deployed context model, to the points that it was given."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nnzoo.runtime.kernels.products import panels_of
from nnzoo.runtime.layers.taps import add_to_sources, convolved
from nnzoo.runtime.tiny_codec import bands
from nnzoo.runtime.tiny_codec.coefficients import CodedBand
from nnzoo.runtime.tiny_codec.context_loops import (
    COMPANDED,
    LARGEST_COMPANDED,
    LIMIT,
    NEIGHBOURS,
    OCTAVES_PER_OUTPUT,
    SPREADS,
    STATE_ONE,
    Layer,
)
from nnzoo.support.arrays import Float32Array, UInt8Array

_LARGEST_STATE = LIMIT * STATE_ONE


class Activations(NamedTuple):
    """Of one band. Each is [h, w, k], and the states are in integers."""

    state: Float32Array
    mixed: Float32Array  # with the neighbours' states
    scales: UInt8Array
    decoded: Float32Array


class ContextGradient:
    """It takes the model's float weights, and those of its deployed layers that it has to run again."""

    def __init__(
        self,
        matrices: dict[str, Float32Array],
        keep: Float32Array,
        shared: int,
        expand: Layer,
        predict: Sequence[Layer],
    ) -> None:
        self._transposed = {
            name: (panels_of(each.T, "int16"), each.shape[1]) for name, each in matrices.items()
        }
        self._keep, self._expand, self._predict = keep, expand, predict
        own = 0, 0, 0, keep.shape[1]
        self._taps = np.array([own, *((*place, 0, shared) for place in NEIGHBOURS)], np.int64)

    def __call__(self, coded: Sequence[CodedBand], activations: Sequence[Activations]) -> list[Float32Array]:
        """As `Context.gradient`."""
        features = [_features(band.points) for band in coded]
        by_features, by_points = ([np.zeros_like(each) for each in features] for _ in range(2))
        by_state = np.zeros_like(activations[0].state)
        for index in range(len(coded) - 1, 0, -1):
            (_, by_means, by_octaves), (state, mixed, scales, _) = coded[index], activations[index]
            luma_size, size_before = bands.LUMA_SIZES[index], bands.LUMA_SIZES[index - 1]

            # The colours' means have a part that is a slope times the brightness of the band before.
            by_colours, layer = _by_plane(by_means, luma_size) / 2, self._predict[index]
            slopes = (convolved(mixed, layer.weight, len(layer.bias))[..., -2:] + layer.bias[-2:]) / STATE_ONE
            by_points[index - 1][..., :size_before] += np.einsum("hwp,hwpk->hwk", slopes, by_colours)
            luma = activations[index - 1].decoded[..., :size_before]
            by_slopes = np.einsum("hwk,hwpk->hwp", luma, by_colours)

            by_outputs = by_octaves * OCTAVES_PER_OUTPUT, by_means * SPREADS[scales] / 2, by_slopes
            by_mixed = self._back(f"predict.{index}", np.concatenate(by_outputs, -1))
            if index < len(self._keep):
                by_mixed += by_state * self._keep[index]
            by_state = self._through_mixing(state, by_mixed * (np.abs(mixed) < _LARGEST_STATE))
            self._through_absorbing(index - 1, by_state, features, by_features)
        return [
            direct + by_feature / (2 * math.log(2) * (1 + np.abs(np.rint(band.points)).clip(1)))
            for direct, by_feature, band in zip(by_points, by_features, coded, strict=True)
        ]

    def _through_mixing(self, state: Float32Array, by_mixed: Float32Array) -> Float32Array:
        """The gradient by the `state`, before it was clipped."""
        weight, bias = self._expand
        hidden = np.rint(convolved(state, weight, len(bias), self._taps)) + bias
        by_hidden = self._back("project", by_mixed) * ((hidden > 0) & (hidden < _LARGEST_STATE))
        add_to_sources(self._back("expand", by_hidden), self._taps, by_mixed)
        return by_mixed * (np.abs(state) < _LARGEST_STATE)

    def _through_absorbing(
        self,
        index: int,
        by_state: Float32Array,
        features: list[Float32Array],
        by_features: list[Float32Array],
    ) -> None:
        """Adds to `by_features` of the band, and through the correlations to that of the band before."""
        size, luma_size = bands.SIZES[index], bands.LUMA_SIZES[index]
        by_inputs = self._back(f"absorb.{index}", by_state)
        by_values, by_magnitudes, by_correlations = np.split(by_inputs, [size, 2 * size], -1)
        by_features[index] += by_values + by_magnitudes * np.sign(features[index])
        if index:
            colours = _by_plane(features[index], luma_size)
            luma = features[index - 1][..., : colours.shape[3]]
            by_sums = by_correlations * (np.abs(np.einsum("hwk,hwpk->hwp", luma, colours)) < 2 * LIMIT) / 2
            by_colours = by_sums[..., None] * luma[:, :, None]
            by_features[index][..., luma_size:] += by_colours.reshape(*luma.shape[:2], -1)
            by_features[index - 1][..., : luma.shape[2]] += np.einsum("hwp,hwpk->hwk", by_sums, colours)

    def _back(self, layer: str, by_outputs: Float32Array) -> Float32Array:
        return convolved(by_outputs, *self._transposed[layer])


def _by_plane(band: Float32Array, luma_size: int) -> Float32Array:
    """Its colours [h, w, 2, k]."""
    return band[..., luma_size:].reshape(*band.shape[:2], 2, -1)


def _features(points: Float32Array) -> Float32Array:
    """A point's lean is added, so that the feature of 0 has a sign."""
    whole = np.rint(points)
    magnitudes = COMPANDED[np.abs(whole).astype(np.int32).clip(max=LARGEST_COMPANDED)]
    return np.copysign(magnitudes, whole) / STATE_ONE + (points - whole)
