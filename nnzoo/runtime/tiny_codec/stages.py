"""The floating-point half of the tiny codecs in compiled loops. `models.tiny_codec.stages` is in PyTorch."""

import copy
from typing import Self

import numpy as np

from nnzoo.runtime.tiny_codec.lapped_transform import LappedTransform, to_pixels
from nnzoo.runtime.tiny_codec.post_filter import PostFilter
from nnzoo.runtime.tiny_codec.visual_steps import VisualSteps
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array


class CompiledStages:
    """The `PixelStages` of the runtime."""

    def __init__(self, transform: LappedTransform, post_filter: PostFilter) -> None:
        self._transform, self._post_filter = transform, post_filter
        self.reach = post_filter.reach

    def for_tune(self, is_visual: bool) -> Self:
        return self

    def analyse(self, pixels: UInt8Array, step: float) -> Float32Array:
        return self._transform.analyse(pixels, step)

    def synthesise(
        self, coefficients: Float32Array, step: float, is_filtered: bool, *side_info: Int32Array
    ) -> UInt8Array:
        planes = self._transform.synthesise(coefficients, step)
        count = coefficients.shape[2]
        if is_filtered:
            planes = _in_colour(planes)
            self._post_filter.apply(planes, step, *side_info)
        return to_pixels(planes[:count])


class CompiledTunedStages(CompiledStages):
    """The `TunedStages` of the runtime."""

    def __init__(
        self,
        transform: LappedTransform,
        post_filter: PostFilter,
        predictors: dict[int, PostFilter],
        steps: VisualSteps,
        visual_transform: LappedTransform,
    ) -> None:
        super().__init__(transform, post_filter)
        self._transforms = transform, visual_transform
        self._predictors, self.predictor_bands = predictors, predictors.keys()
        self.colours = steps.colours
        self.offsets = steps.offsets
        self.factors = steps.factors

    def for_tune(self, is_visual: bool) -> Self:
        stages = copy.copy(self)
        stages._transform = self._transforms[is_visual]
        return stages

    def predict_detail(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array
    ) -> Float32Array:
        return self._changes(self._predictors[band], self._transform.synthesise(luma, step), step, side_info)

    def detail_gradient(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array, by_detail: Float32Array
    ) -> Float32Array:
        planes, back = self._transform.synthesise(luma, step), self._transform.transposed()
        by_planes = self._predictors[band].gradient(planes, step, side_info, back.synthesise(by_detail, 1))
        return back.analyse_planes(by_planes, 1)

    def filter_changes(self, values: Float32Array, step: float, side_info: Int32Array) -> Float32Array:
        return self._changes(
            self._post_filter, _in_colour(self._transform.synthesise(values, step)), step, side_info
        )

    def _changes(
        self, network: PostFilter, planes: Float32Array, step: float, side_info: Int32Array
    ) -> Float32Array:
        changes = np.zeros_like(planes)
        network.add_changes(planes, step, side_info, changes)
        return self._transform.analyse_planes(changes, step)


def _in_colour(planes: Float32Array) -> Float32Array:
    """[1 or 3, H, W] -> [3, H, W]: the brightness alone gets two colour differences of 0."""
    return planes if len(planes) == 3 else np.pad(planes, ((0, 2), (0, 0), (0, 0)))
