"""The codec's colour and lapped transforms as they are deployed. `layers.lapped_transform` trains."""

from copy import copy as shallow_copy
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.arrays import dct_matrix
from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, batch_for, copy, multiply, panels_of
from nnzoo.runtime.layers.colour import mix_planes
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.weights import NotDeployableError, Weights
from nnzoo.support.arrays import Float32Array, Float64Array, UInt8Array
from nnzoo.support.jit import compiled

HALF = BLOCK // 2
# From RGB to brightness and two colour differences. It is orthonormal.
COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# From the 16 samples about a border to their sums and their differences across it.
BUTTERFLY = np.block([[np.eye(HALF), np.eye(HALF)[::-1]], [np.eye(HALF)[::-1], -np.eye(HALF)]])

_FEWEST_BLOCKS = 8 * BATCH  # per thread


def initial_lap() -> Float64Array:
    """[8, 8]: what the filter of Tran, Liang and Tu (2003) does to the differences across a border."""
    index = np.arange(HALF) + 0.5
    dct_iv = (2 / HALF) ** 0.5 * np.cos(np.pi / HALF * index[:, None] * index)
    return np.flip(dct_matrix(HALF).T * np.array([1.25] + [1.0] * (HALF - 1)) @ dct_iv)


class LappedTransform:
    """A filter across the borders of 16×16 blocks, and then a transform inside them. It inverts exactly."""

    def __init__(self, *weights: Weights) -> None:
        """What each of the `weights` has learned is added up."""
        eye = np.eye(HALF)
        differences = initial_lap() + sum(each.take("lap", HALF, HALF) for each in weights)
        self._lap = BUTTERFLY @ np.block([[eye, 0 * eye], [0 * eye, differences]]) @ BUTTERFLY / 2
        mixing = sum(np.pad(each.take("core", BLOCK - 1, BLOCK - 1), (1, 0)) for each in weights)
        core_back = dct_matrix(BLOCK).T @ (np.eye(BLOCK) + mixing)
        try:
            self._lap_back = np.linalg.inv(self._lap)
            functions = [
                self._lap_back[:, HALF:] @ core_back[:HALF],
                self._lap_back[:, :HALF] @ core_back[HALF:],
            ]
            self._core_back = core_back / np.linalg.norm(np.concatenate(functions), axis=0)
            self._core = np.linalg.inv(self._core_back)
        except np.linalg.LinAlgError as error:
            raise NotDeployableError("transform") from error

    def transposed(self) -> Self:
        """At a step of 1, its `synthesise` is the transpose of `analyse_planes`, and the other way round."""
        other = shallow_copy(self)
        other._lap, other._lap_back = self._lap_back.T, self._lap.T
        other._core, other._core_back = self._core_back.T, self._core.T
        return other

    def analyse(self, pixels: UInt8Array, step: float) -> Float32Array:
        """[1 or 3, H, W] in whole blocks -> coefficients [H / 16, W / 16, 3, 16, 16], in units of `step`."""
        mirrored = np.pad(pixels, ((0, 0), (HALF, HALF), (HALF, HALF)), "symmetric")
        return self._analyse_mirrored(mix_planes(mirrored, COLOURS, -128 * COLOURS.sum(1), np.float32), step)

    def analyse_planes(self, planes: Float32Array, step: float) -> Float32Array:
        """The inverse of `synthesise`."""
        return self._analyse_mirrored(np.pad(planes, ((0, 0), (HALF, HALF), (HALF, HALF)), "symmetric"), step)

    def _analyse_mirrored(self, planes: Float32Array, step: float) -> Float32Array:
        _transform(_blocks_of(planes), self._lap, _blocks_of(planes))
        blocks = _blocks_of(planes[:, HALF:-HALF, HALF:-HALF])
        coefficients = np.empty(blocks.shape, np.float32)
        _transform(blocks, self._core / step**0.5, coefficients)
        return coefficients

    def synthesise(self, coefficients: Float32Array, step: float) -> Float32Array:
        """Coefficients [h, w, C, 16, 16] in units of `step` -> planes [C, 16h, 16w], in levels about 0."""
        rows, columns, count = coefficients.shape[:3]
        planes = np.empty((count, (rows + 1) * BLOCK, (columns + 1) * BLOCK), np.float32)
        inner = planes[:, HALF:-HALF, HALF:-HALF]
        _transform(coefficients, self._core_back * step**0.5, _blocks_of(inner))
        for view in (planes[..., HALF:-HALF], planes.mT):  # the filter leaves a mirrored border as it is
            view[:, :HALF], view[:, -HALF:] = view[:, HALF:BLOCK][:, ::-1], view[:, -BLOCK:-HALF][:, ::-1]
        _transform(_blocks_of(planes), self._lap_back, _blocks_of(planes))
        return inner.copy()


def to_pixels(planes: Float32Array) -> UInt8Array:
    """Brightness alone [1, H, W], or with both colour differences, to grey or RGB."""
    matrix = COLOURS.T if len(planes) == 3 else np.array([[COLOURS[0, 0], 0, 0]])
    return mix_planes(planes, matrix, np.full(len(planes), 128), np.uint8)


def _blocks_of(planes: Float32Array) -> Float32Array:
    """[C, H, W] seen as [H / 16, W / 16, C, 16, 16]."""
    count, height, width = planes.shape
    return planes.reshape(count, height // BLOCK, BLOCK, width // BLOCK, BLOCK).transpose(1, 3, 0, 2, 4)


def _transform(source: Float32Array, matrix: NDArray, target: Float32Array) -> None:
    """Writes matrix @ block @ matrix.T for each block of [h, w, C, 16, 16], whose rows must be contiguous."""
    layouts = [np.array(each.strides[:4], np.int64) // each.itemsize for each in (source, target)]
    step = partial(
        _transform_blocks,
        _memory_of(source),
        _memory_of(target),
        *layouts,
        *source.shape[1:3],
        panels_of(matrix),
    )
    parallel_for([step], source.size // BLOCK**2, _FEWEST_BLOCKS)


def _memory_of(blocks: Float32Array) -> Float32Array:
    """From a view's first element to its last. That is one type for any layout, so the loop compiles once."""
    length = np.dot(np.subtract(blocks.shape, 1), blocks.strides) // blocks.itemsize + 1
    return np.lib.stride_tricks.as_strided(blocks, (length,), (blocks.itemsize,))


@compiled(nogil=True)
def _transform_blocks(
    source: Float32Array,
    target: Float32Array,
    source_strides: NDArray,
    target_strides: NDArray,
    columns: int,
    planes: int,
    matrix: Float32Array,
    start: int,
    stop: int,
) -> None:
    inputs, products = batch_for(matrix)
    block = np.empty((1, BLOCK, BLOCK), np.float32)
    left = batch_for(matrix)[0]
    for line in range(BLOCK):
        for place in range(BLOCK):
            left[line, place] = matrix[0, place, line]
    for index in range(start, stop):
        row = index // planes // columns
        column = index // planes % columns
        plane = index % planes
        corner = row * source_strides[0] + column * source_strides[1] + plane * source_strides[2]
        for line in range(BLOCK):
            copy(source, corner + line * source_strides[3], block, line * BLOCK, BLOCK)
        multiply(left, block, inputs)
        multiply(inputs, matrix, products)
        corner = row * target_strides[0] + column * target_strides[1] + plane * target_strides[2]
        for line in range(BLOCK):
            copy(products, line * BLOCK, target, corner + line * target_strides[3], BLOCK)
