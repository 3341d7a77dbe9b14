"""A context model in PyTorch behind the runtime's interface, for one that the integer form cannot replace."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from nnzoo.layers.context_model import BandPrediction
from nnzoo.layers.precision import full_precision
from nnzoo.layers.reproducible import DoubleRounding
from nnzoo.models.tiny_codec.gradients import input_gradients
from nnzoo.runtime.tiny_codec import block_means, coefficients
from nnzoo.support.arrays import Float32Array, Int32Array, as_array, as_tensor


class FloatContext:
    """Calls `model` as training does. Its streams carry a checksum of the tables that it chose."""

    is_exact = False

    def __init__(self, model: nn.Module, like: Tensor) -> None:
        """`like` has the type and the device of the model's weights."""
        self._model, self._like = model, like

    @torch.no_grad()
    def code_coefficients(
        self,
        coder: coefficients.BandCoder,
        coarseness: int,
        side_info: Int32Array | None = None,
        predict_luma: Callable[[int, list[Float32Array]], Float32Array | None] | None = None,
    ) -> list[Float32Array]:
        """As `IntegerContext.code_coefficients`."""
        like, rounding = self._like, DoubleRounding()

        def code_band(band: BandPrediction) -> Tensor:
            scales = as_array(band.scales[0].clamp(0, coefficients.LAST_SCALE).byte())
            points = coder.code_band(coefficients.BandPrediction(band.index, _array(band.means), scales))
            return as_tensor(points)[None].to(like.device)

        def from_pixels(band: int, decoded: list[Tensor]) -> Tensor | None:
            with rounding.paused():  # it moves the means, which choose no table
                means = predict_luma(band, [_array(part) for part in decoded]) if predict_luma else None
            return None if means is None else as_tensor(means)[None].to(like)

        means = as_tensor(coder.block_means)[None].to(like.device)
        tuned = () if side_info is None else (as_tensor(side_info)[None].to(like), from_pixels)
        with full_precision(like.device), rounding:
            bands = self._model(means, like.new_tensor([coarseness]), code_band, *tuned)
        return [_array(part) for part in (means * block_means.STEP, *bands)]

    def gradient(
        self, means: np.ndarray, coarseness: int, side_info: Int32Array, coded: list[coefficients.CodedBand]
    ) -> list[Float32Array]:
        """As `Context.gradient`."""
        like = self._like

        def cost(model: nn.Module, points: list[Tensor]) -> Tensor:
            costs = []

            def code_band(band: BandPrediction) -> Tensor:
                by_means, by_octaves = (as_tensor(each).to(like) for each in coded[band.index][1:])
                costs.append((band.means * by_means + band.octaves * by_octaves).sum())
                return points[band.index]

            first = as_tensor(means)[None].to(like.device), like.new_tensor([coarseness])
            model(*first, code_band, as_tensor(side_info)[None].to(like), lambda *_: None)
            return torch.stack(costs).sum()

        return input_gradients(cost, self._model, [band.points for band in coded], like)


def _array(batch: Tensor) -> Float32Array:
    return as_array(batch[0].float())
