"""The floating-point half of the codec in PyTorch: for `forward`, ONNX and coding on a GPU."""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.data.blocks import pad_to_grid
from nnzoo.layers.bounds import round_straight_through
from nnzoo.layers.lapped_transform import Filters, to_planes, to_rgb
from nnzoo.layers.pixel_prediction import changes_by
from nnzoo.layers.post_filter import PostFilter
from nnzoo.layers.precision import full_precision
from nnzoo.layers.visual_steps import VisualSteps
from nnzoo.models.base import Graph
from nnzoo.models.tiny_codec.gradients import input_gradients
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.masking import masking_features
from nnzoo.runtime.tiny_codec.stream import level_of, step_of
from nnzoo.runtime.tiny_codec.visual_steps import LARGEST_OFFSET
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array, as_array, as_tensor

DEFAULT_STEP = step_of(level_of(None))


class TorchStages:
    """The transform and the post-filter of one network. It has the runtime's `PixelStages` interface."""

    def __init__(self, filters: Filters, post_filter: PostFilter) -> None:
        self._filters, self._post_filter = filters, post_filter

    @property
    def reach(self) -> int:
        """A user's module that wraps a filter sees as far as that, unless it says otherwise."""
        return max((getattr(layer, "reach", 0) for layer in self._post_filter.modules()), default=0) or BLOCK

    def for_tune(self, is_visual: bool) -> Self:
        return self

    def encode(self, images: Tensor) -> Tensor:
        """[N, 1 or 3, H, W] in [0, 1] -> coefficients [N, rows, columns, 1 or 3, 16, 16], in grey levels."""
        planes = to_planes(255 * pad_to_grid(images, BLOCK).expand(-1, 3, -1, -1))
        return self._filters.analyse(planes[:, : images.shape[1]])

    def decode(self, coefficients: Tensor, step: Tensor | None, *side_info: Tensor) -> Tensor:
        """The inverse of `encode`, in whole blocks, post-filtered if the trellis's `step` is given."""
        planes = self._filters.synthesise(coefficients)
        is_grey = planes.shape[1] == 1
        if step is not None:
            planes = self._post_filter(
                F.pad(planes, (0, 0, 0, 0, 0, 2)) if is_grey else planes, step[None], *side_info
            )
        return (planes[:, :1] / 3**0.5 + 128 if is_grey else to_rgb(planes)) / 255

    def round_trip(self, images: Tensor, step: Tensor) -> Tensor:
        """`encode`, rounding to multiples of twice the step, and `decode`."""
        rounded = round_straight_through(self.encode(images) / (2 * step)) * (2 * step)
        return self.decode(rounded, step)[..., : images.shape[2], : images.shape[3]]

    def graphs(self) -> dict[str, Graph]:
        """`round_trip`, `encode` and `decode`, to export."""
        step = {"step": torch.tensor(DEFAULT_STEP)}

        def example_coefficients(height: int, width: int) -> Tensor:
            return self.encode(_example(height, width))

        return {
            "": Graph(self.round_trip, _example, fixed_inputs=step),
            "encoder": Graph(self.encode, _example, output_name="coefficients"),
            "decoder": Graph(
                self.decode, example_coefficients, "coefficients", free_axes=(0, 1, 2), fixed_inputs=step
            ),
        }

    @torch.no_grad()
    def analyse(self, pixels: UInt8Array, step: float) -> Float32Array:
        with full_precision(self._filters.lap.device):
            rgb = self._as_batch(pixels).expand(-1, 3, -1, -1)
            return as_array((self._filters.analyse(to_planes(rgb))[0] / step).float())

    @torch.no_grad()
    def synthesise(
        self, coefficients: Float32Array, step: float, is_filtered: bool, *side_info: Int32Array
    ) -> UInt8Array:
        with full_precision(self._filters.lap.device):
            values = self._as_batch(coefficients) * step
            images = self.decode(
                values, values.new_tensor(step) if is_filtered else None, *map(self._as_batch, side_info)
            )
        return as_array((255 * images[0]).round().clamp(0, 255).byte())

    def _as_batch(self, array: np.ndarray) -> Tensor:
        return as_tensor(array)[None].to(self._filters.lap)


class TorchTunedStages(TorchStages):
    """With the other parts of `TinyCodec2`. It has the runtime's `TunedStages` interface."""

    def __init__(
        self,
        filters: Filters,
        post_filter: PostFilter,
        predictors: Mapping[int, nn.Module],
        steps: VisualSteps,
        visual_filters: Filters | None = None,
    ) -> None:
        super().__init__(filters, post_filter)
        self._filters_by_tune = filters, visual_filters or filters
        self._predictors, self._steps, self.predictor_bands = predictors, steps, predictors.keys()

    def for_tune(self, is_visual: bool) -> Self:
        stages = copy.copy(self)
        stages._filters = self._filters_by_tune[is_visual]
        return stages

    def predict_detail(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array
    ) -> Float32Array:
        return self._changes(self._predictors[band], luma, step, side_info)

    def detail_gradient(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array, by_detail: Float32Array
    ) -> Float32Array:
        def cost(network: nn.Module, inputs: list[Tensor]) -> Tensor:
            filters = copy.deepcopy(self._filters)  # they may have been made in inference mode
            steps, side = filters.lap.new_tensor([step]), self._as_batch(side_info)
            detail = changes_by(network, filters, inputs[0] * step, steps, side) / step
            return (detail * self._as_batch(by_detail)).sum()

        return input_gradients(cost, self._predictors[band], [luma], self._filters.lap)[0]

    def filter_changes(self, values: Float32Array, step: float, side_info: Int32Array) -> Float32Array:
        in_colour = np.pad(values, ((0, 0), (0, 0), (0, 3 - values.shape[2]), (0, 0), (0, 0)))
        return self._changes(self._post_filter, in_colour, step, side_info)

    @torch.no_grad()
    def colours(self) -> Float32Array:
        return as_array(self._steps.colours().float())

    @torch.no_grad()
    def offsets(self, pixels: UInt8Array, step: float) -> Int32Array:
        with full_precision(self._filters.lap.device):
            features = self._as_batch(masking_features(pixels))
            offsets = self._steps.offsets(features, features.new_tensor([step]))[0]
        return as_array(offsets.nan_to_num().clamp(-LARGEST_OFFSET, LARGEST_OFFSET).int())

    @torch.no_grad()
    def factors(self, step: float) -> Float32Array:
        with full_precision(self._filters.lap.device):
            offsets = self._as_batch(np.arange(-LARGEST_OFFSET, LARGEST_OFFSET + 1)[None])
            return as_array(self._steps.octaves(offsets, offsets.new_tensor([step]))[0, 0].exp2().float())

    @torch.no_grad()
    def _changes(
        self, network: nn.Module, values: Float32Array, step: float, side_info: Int32Array
    ) -> Float32Array:
        with full_precision(self._filters.lap.device):
            known, steps = self._as_batch(values) * step, self._filters.lap.new_tensor([step])
            changes = changes_by(network, self._filters, known, steps, self._as_batch(side_info))
        return as_array((changes[0] / step).float())


def _example(height: int, width: int) -> Tensor:
    """Weak noise: no coefficient is near a rounding threshold, where two runtimes could differ."""
    return 0.502 + 0.02 * (torch.rand(2, 3, height, width, generator=torch.Generator().manual_seed(0)) - 0.5)
