"""The gated layers as they are deployed. `layers.gated` is the form that trains.

Cells are float32 [h, w, channels]. A loop takes a few cells at a time, so a layer passes over memory once.
"""

from functools import partial
from typing import Any

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, Precision, batch_for, copy, multiply, panels_of
from nnzoo.runtime.layers.shifts import SHIFTS
from nnzoo.runtime.layers.taps import FEWEST_CELLS, load_taps
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array, Int64Array, UInt32Array
from nnzoo.support.jit import compiled

CELL = 4  # pixels along a cell's side
MATH: dict[str, Any] = {"fastmath": {"contract", "nnan", "nsz", "reassoc"}, "error_model": "numpy"}

_PATCH = 3 * CELL  # the side of the patch of pixels from which a cell is embedded
_SATURATION = np.float32(9.9436)  # where `sigmoid` reaches 1


class GatedLayers:
    """The convolution from pixels to cells, and the layers after it, whose biases depend on a condition.

    Args:
        weights: with `from_pixels`, `condition`, `biases`, `expand` and `project`.
        planes: of the input.
        condition: the inputs and the hidden units of the network that gives the biases.
        shifted: whether a layer takes half its channels from the next cell, or is a 2×2 convolution.
        precision: of the matrix products. int16 is faster, but moves a few pixels by a grey level.
    """

    def __init__(
        self,
        weights: Weights,
        planes: int,
        width: int,
        hidden: int,
        layers: int,
        condition: tuple[int, int],
        shifted: bool = True,
        precision: Precision = "float32",
    ) -> None:
        self._shifted, self._precision, self._layers, self._matrices = shifted, precision, [], []
        for index in range(layers):
            expand = weights.take(f"expand.{index}.weight", 2 * hidden, width, *(() if shifted else (2, 2)))
            project = weights.take(f"project.{index}.weight", width, hidden)
            taps = _shifted_taps(index, width) if shifted else _convolution_taps(index, width)
            by_tap = np.moveaxis(expand, 1, -1).reshape(2 * hidden, -1)
            self._layers.append((taps, panels_of(by_tap, precision), panels_of(project, precision)))
            self._matrices.append((by_tap, project))
        self._condition = weights.linear("condition", condition[1], condition[0])
        self._biases = weights.linear("biases", layers * 2 * hidden, condition[1])
        filters = weights.take("from_pixels.weight", width, planes * CELL**2, 3, 3)
        filters = filters.reshape(width, planes, CELL, CELL, 3, 3).transpose(0, 1, 4, 2, 5, 3)
        self._filters = (filters - filters.mean((2, 3, 4, 5), keepdims=True)).reshape(width, -1)
        self._from_pixels = panels_of(self._filters, precision)

    def __call__(
        self,
        planes: Float32Array,
        scales: float | np.ndarray,
        additions: Float32Array,
        condition: Float32Array,
        choices: np.ndarray | None = None,
    ) -> Float32Array:
        """The last layer's cells, from `planes` [planes, 4h, 4w] times `scales`, one for all cells or [h, w].

        `additions` [h, w, width] are added to the convolution's result, and are overwritten. Or they are
        [k, width], and `choices` [h, w] picks one for each cell.
        """
        cells = self._embedded(planes, scales, additions, choices)
        spare = np.empty_like(cells)
        for index, bias in enumerate(self._biases_for(condition)):
            cells, spare = self._through_layer(index, bias, cells, spare), cells
        return cells

    def _biases_for(self, condition: Float32Array) -> Float32Array:
        """[layers, 2 hidden]."""
        hidden = (self._condition[0] * condition).sum(1) + self._condition[1]
        biases = (self._biases[0] * (hidden * (1 + np.tanh(hidden / 2)) / 2)).sum(1) + self._biases[1]
        return biases.reshape(len(self._layers), -1)

    def _embedded(
        self,
        planes: Float32Array,
        scales: float | np.ndarray,
        additions: Float32Array,
        choices: np.ndarray | None,
    ) -> Float32Array:
        grid = (planes.shape[1] // CELL, planes.shape[2] // CELL)
        count, width = grid[0] * grid[1], additions.shape[-1]
        cells = additions if choices is None else np.empty((*grid, width), np.float32)
        rows = np.arange(count, dtype=np.uint32) if choices is None else choices.astype(np.uint32).ravel()
        by_cell = np.full(count, np.ravel(scales), np.float32), additions.reshape(-1, width), rows
        embed = partial(_embed, _with_border(planes), self._from_pixels, *by_cell, self._shifted, cells)
        parallel_for([embed], count, FEWEST_CELLS)
        return cells

    def _through_layer(
        self, index: int, bias: Float32Array, cells: Float32Array, result: Float32Array
    ) -> Float32Array:
        taps, expand, project = self._layers[index]
        step = partial(_gated_layer, cells, result, taps, expand, bias, project)
        parallel_for([step], cells.shape[0] * cells.shape[1], FEWEST_CELLS)
        return result


def _shifted_taps(index: int, width: int) -> Int64Array:
    """What a layer's input is joined from."""
    half, (down, across) = (width + 1) // 2, SHIFTS[index % 4]
    first, second = ((down, across), (0, 0)) if down + across > 0 else ((0, 0), (down, across))
    return np.array([(*first, 0, half), (*second, half, width - half)], np.int64)


def _convolution_taps(index: int, width: int) -> Int64Array:
    return np.array(
        [(down - index % 2, across - index % 2, 0, width) for down, across in np.ndindex(2, 2)], np.int64
    )


def _with_border(planes: Float32Array) -> Float32Array:
    """With the outermost cells repeated on every side."""
    padded = np.empty((len(planes), *(side + 2 * CELL for side in planes.shape[1:])), np.float32)
    padded[:, CELL:-CELL, CELL:-CELL] = planes
    padded[:, :CELL, CELL:-CELL] = planes[:, :CELL]
    padded[:, -CELL:, CELL:-CELL] = planes[:, -CELL:]
    padded[..., :CELL], padded[..., -CELL:] = padded[..., CELL : 2 * CELL], padded[..., -2 * CELL : -CELL]
    return padded


@compiled(nogil=True, **MATH)
def _embed(
    padded: Float32Array,
    filters: np.ndarray,
    scales: Float32Array,
    additions: Float32Array,
    choices: UInt32Array,
    is_damped: bool,
    cells: Float32Array,
    start: int,
    stop: int,
) -> None:
    planes, height, width = padded.shape
    _, columns, channels = cells.shape
    patches, sums = batch_for(filters)
    for top in range(start, stop, BATCH):
        count = min(BATCH, stop - top)
        for row in range(count):
            corner = CELL * ((top + row) // columns * width + (top + row) % columns)
            for plane in range(planes):
                for line in range(_PATCH):
                    place = ((row * planes + plane) * _PATCH + line) * _PATCH
                    copy(padded, corner + (plane * height + line) * width, patches, place, _PATCH)
        multiply(patches, filters, sums)
        for row in range(count):
            y = np.uint64((top + row) // columns)
            x = np.uint64((top + row) % columns)
            energy = np.float32(0)
            scale, choice = scales[top + row], choices[top + row]
            for channel in range(channels):
                sums[row, channel] = value = additions[choice, channel] + scale * sums[row, channel]
                energy += value * value
            damping = np.float32(1 / np.sqrt(1 + energy / channels) if is_damped else 1)
            for channel in range(channels):
                cells[y, x, channel] = sums[row, channel] * damping


@compiled(nogil=True, **MATH)
def _gated_layer(
    source: Float32Array,
    target: Float32Array,
    taps: Int64Array,
    expand: np.ndarray,
    bias: Float32Array,
    project: np.ndarray,
    start: int,
    stop: int,
) -> None:
    _, width, channels = source.shape
    inputs, expanded = batch_for(expand)
    gated, changes = batch_for(project)
    hidden, zeros = gated.shape[1], batch_for(expand)[0]
    for top in range(start, stop, BATCH):
        count = load_taps(source, taps, top, stop, zeros, inputs)
        multiply(inputs, expand, expanded)
        for row in range(count):
            for unit in range(hidden):
                gate = expanded[row, hidden + unit] + bias[hidden + unit]
                gated[row, unit] = (expanded[row, unit] + bias[unit]) * sigmoid(gate)
        multiply(gated, project, changes)
        for row in range(count):
            y, x = np.uint64((top + row) // width), np.uint64((top + row) % width)
            for channel in range(channels):
                target[y, x, channel] = source[y, x, channel] + changes[row, channel]


@compiled(**MATH)
def sigmoid(value: np.float32) -> np.float32:
    """Within 5e-5, from Lambert's continued fraction for tanh. Unlike `exp`, it vectorises."""
    f = np.float32
    x = min(max(value, -_SATURATION), _SATURATION)
    square = x * x
    above = f(1 / 4) + square * (f(5 / 624) + square * (f(1 / 22880) + square * f(1 / 34594560)))
    below = f(1) + square * (f(3 / 26) + square * (f(5 / 3432) + square * f(1 / 308880)))
    return f(0.5) + x * above / below
