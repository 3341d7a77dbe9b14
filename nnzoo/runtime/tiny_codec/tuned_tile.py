"""One tile of a tiny_codec_2 stream: its steps, its axes of colour and its prediction from pixels."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from nnzoo.runtime.tiny_codec import bands, colour_axes
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.stream import PixelStages
from nnzoo.runtime.tiny_codec.versions import IS_VISUAL, STEP_OFFSET
from nnzoo.runtime.tiny_codec.visual_steps import LARGEST_OFFSET
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array
from nnzoo.support.jit import compiled


class TunedStages(PixelStages, Protocol):
    """`side_info` [h, w, 2] is 1 for the visual tune, and each block's offset."""

    @property
    def predictor_bands(self) -> Collection[int]:
        """Those before which `predict_detail` runs."""

    def predict_detail(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array
    ) -> Float32Array:
        """What the coefficients `luma` [h, w, 1, 16, 16] still lack, in units of `step`."""

    def detail_gradient(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array, by_detail: Float32Array
    ) -> Float32Array:
        """By `luma`, of a cost whose gradient by the result of `predict_detail` is `by_detail`."""

    def filter_changes(self, values: Float32Array, step: float, side_info: Int32Array) -> Float32Array:
        """What the post-filter adds [h, w, 3, 16, 16] to coefficients of 1 or 3 planes, in steps."""

    def colours(self) -> Float32Array:
        """This and the next two are as in `VisualSteps`."""

    def offsets(self, pixels: UInt8Array, step: float) -> Int32Array: ...

    def factors(self, step: float) -> Float32Array: ...


class TunedTile:
    """Only the visual tune has `offsets`. The `stages` are those of the tile's tune.

    Attributes:
        angles: of its axes of colour, which are the fixed ones until these are set.
        predictor_bands: those of the `stages`, in order.
        side_info: as the `stages` take it.
    """

    def __init__(
        self, stages: TunedStages, step: float, grid: tuple[int, ...], offsets: Int32Array | None
    ) -> None:
        self._stages, self._step = stages, step
        self.predictor_bands = sorted(stages.predictor_bands)
        self._is_visual = offsets is not None
        self.angles = colour_axes.NO_ANGLES
        self.side_info = np.zeros((*grid, 2), np.int32)
        self._factor_rows = np.zeros(grid, np.int32)
        self._factors, self._colours = np.ones((1, 3, BLOCK, BLOCK), np.float32), np.eye(3, dtype=np.float32)
        if offsets is not None:
            self._factor_rows = (offsets + LARGEST_OFFSET).astype(np.int32)
            self._factors, self._colours = stages.factors(step), stages.colours()
            self.side_info[..., IS_VISUAL] = 1
            self.side_info[..., STEP_OFFSET] = offsets
        self._luma_factors = self._factors[self._factor_rows, :1] if self._is_visual else np.float32(1)
        self._predictions: list[Float32Array] = []

    def in_own_steps(self, values: Float32Array) -> Float32Array:
        """From coefficients [h, w, 3, 16, 16] in the picture's step to what is quantised."""
        if self._is_visual:
            values = _mixed(self._colours, values) / self._factors[self._factor_rows]
        return _mixed(colour_axes.rotation(self.angles), values) if self.angles.any() else values

    def joined(self, decoded: list[Float32Array], planes: int) -> Float32Array:
        """The inverse, from what the context model gives to [h, w, planes, 16, 16]."""
        values = bands.join(decoded)
        if self._is_visual or self.angles.any():
            values[:, :, planes:] = 0
            matrices = np.array(
                [colour_axes.rotation(self.angles).T, np.linalg.inv(self._colours)], np.float32
            )
            factors = np.ascontiguousarray(self._factors).reshape(-1, 3, BLOCK**2)
            _from_own_steps(values.reshape(-1, 3, BLOCK**2), matrices, factors, self._factor_rows.ravel())
        return values[:, :, :planes]

    def predict_luma(self, band: int, decoded: list[Float32Array]) -> Float32Array | None:
        """As `layers.pixel_prediction.LumaPredictor`, which is the form that trains."""
        if band == 0:
            self._predictions = []
        if band in self.predictor_bands:
            luma = bands.join_luma(decoded) * self._luma_factors
            detail = self._stages.predict_detail(band, luma, self._step, self.side_info)
            self._predictions = bands.split_luma(detail / self._luma_factors)
        return self._predictions[band + 1] if self._predictions else None

    def prediction_gradient(self, band: int, luma: Float32Array, by_prediction: Float32Array) -> Float32Array:
        """As the stages' `detail_gradient`, in each coefficient's own step."""
        factors = self._luma_factors
        inputs = luma * factors, self._step, self.side_info, by_prediction / factors
        return self._stages.detail_gradient(band, *inputs) * factors


def _mixed(colours: Float32Array, values: Float32Array) -> Float32Array:
    """The planes of [h, w, C, 16, 16] through a matrix [C, C]."""
    return (colours @ values.reshape(*values.shape[:3], -1)).reshape(values.shape)


@compiled(nogil=True, _nrt=False)
def _from_own_steps(
    values: Float32Array, matrices: Float32Array, factors: Float32Array, factor_rows: Int32Array
) -> None:
    """In place, block by block of [blocks, 3, 256]: the first matrix, the factors, and the second.

    The decoder's time is tight, and `_mixed` would make a copy of the tile for each of the three.
    """
    for block in range(len(values)):
        own, scale = values[block], factors[factor_rows[block]]
        _mix_block(matrices[0], own)
        for plane in range(3):
            for place in range(BLOCK**2):
                own[plane, place] *= scale[plane, place]
        _mix_block(matrices[1], own)


@compiled(inner=True, _nrt=False)
def _mix_block(matrix: Float32Array, block: Float32Array) -> None:
    # In tuples, because the loop vectorises only if no store can change them.
    first = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    second = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    third = matrix[2, 0], matrix[2, 1], matrix[2, 2]
    for place in range(BLOCK**2):
        a, b, c = block[0, place], block[1, place], block[2, place]
        block[0, place] = first[0] * a + first[1] * b + first[2] * c
        block[1, place] = second[0] * a + second[1] * b + second[2] * c
        block[2, place] = third[0] * a + third[1] * b + third[2] * c
