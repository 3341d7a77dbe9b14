"""The steps of `ContextModel.forward` in integers, compiled. Each works on the blocks `start` to `stop`.

An offset is unsigned, because an index that might be negative prevents vectorisation.
"""

from typing import NamedTuple

import numpy as np

from nnzoo.runtime.kernels.products import BATCH, batch_for, copy, load_rows, multiply
from nnzoo.runtime.tiny_codec.trellis import SCALES
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array
from nnzoo.support.jit import compiled

STATE_ONE = 64  # the fixed-point value of 1
LIMIT = 16  # activations are clipped to ± this
SCALES_PER_OCTAVE = 3
SCALE_OF_ONE = 42  # the scale at which an index is 1 on average
OCTAVES_PER_OUTPUT = 2  # of that average, for each unit of the network's output
FIRST_OCTAVE = -2  # its binary logarithm where the output is 0
LARGEST_COMPANDED = 1023  # a larger magnitude counts as this


def _compander() -> Float32Array:
    """About 32 log2(1 + n): piecewise linear within each octave, so it is exact in integers."""
    counts = np.arange(1, LARGEST_COMPANDED + 2)
    octaves = np.frexp(counts)[1] - 1
    return (32 * octaves + (32 * counts >> octaves) - 32).astype(np.float32)


COMPANDED = _compander()  # of each magnitude from 0 up, in integers
AVERAGES = 2 ** ((np.arange(SCALES) + 0.5 - SCALE_OF_ONE) / SCALES_PER_OCTAVE)  # of an index
# About the standard deviation at each scale, with a floor for what rounds to zero.
SPREADS = np.sqrt(0.45 + 2 * AVERAGES + 4.4 * AVERAGES**2).astype(np.float32)
DEGREES_OF_FREEDOM = 5  # of the Student's t whose log density approximates a coefficient's cost

_ZERO = np.float32(0)
_LIMIT = np.float32(LIMIT * STATE_ONE)
_TO_HALVES = np.float32(0.5 / STATE_ONE)
_SCALES_PER_OUTPUT = np.float32(SCALES_PER_OCTAVE * OCTAVES_PER_OUTPUT / STATE_ONE)
_SCALE_OF_ZERO = np.float32(SCALE_OF_ONE + SCALES_PER_OCTAVE * FIRST_OCTAVE)
NEIGHBOURS = ((-1, 0), (1, 0), (0, -1), (0, 1))  # blocks down and across
_LAST_SCALE = np.float32(SCALES - 1)


class Layer(NamedTuple):
    """A linear layer in integers, with its weight laid out for the loop that uses it."""

    weight: np.ndarray
    bias: Float32Array


class Band(NamedTuple):
    """Each array is [blocks, size]. `values` are the predicted means, until the points are added to them."""

    scales: UInt8Array
    values: Float32Array
    points: Int32Array
    luma_size: int


@compiled()
def first_state(features: Float32Array, layer: Layer) -> Float32Array:
    """Each block's state [blocks, width] before the first band."""
    (weight, bias), blocks = layer, len(features)
    inputs, sums = batch_for(weight)
    state = np.empty((blocks, len(bias)), np.float32)
    for top in range(0, blocks, BATCH):
        count = load_rows(features, top, blocks, inputs)
        multiply(inputs, weight, sums)
        for row in range(count):
            for unit in range(len(bias)):
                state[top + row, unit] = _clamped(np.rint(sums[row, unit]) + bias[unit], -_LIMIT, _LIMIT)
    return state


@compiled(nogil=True)
def mix_neighbours(
    state: Float32Array,
    grid: tuple[int, int],
    expand: Layer,
    project: Layer,
    result: Float32Array,
    start: int,
    stop: int,
) -> None:
    """Each block's next state, from its own and the first channels of its four neighbours'."""
    inputs, expanded = batch_for(expand.weight)
    hidden, changes = batch_for(project.weight)
    expand_bias = expand.bias
    project_bias = project.bias
    zeros = batch_for(expand.weight)[0]
    (rows, columns), width = grid, state.shape[1]
    shared = (inputs.shape[1] - width) // 4
    for top in range(start, stop, BATCH):
        count = load_rows(state, top, stop, inputs)
        for row in range(count):
            y, x = (top + row) // columns, (top + row) % columns
            for neighbour in range(len(NEIGHBOURS)):
                down, across = NEIGHBOURS[neighbour]
                place = row * inputs.shape[1] + width + neighbour * shared
                if 0 <= y + down < rows and 0 <= x + across < columns:
                    copy(state, (top + row + down * columns + across) * width, inputs, place, shared)
                else:
                    copy(zeros, 0, inputs, place, shared)
        multiply(inputs, expand.weight, expanded)
        for row in range(count):
            for unit in range(len(expand_bias)):
                hidden[row, unit] = _clamped(np.rint(expanded[row, unit]) + expand_bias[unit], _ZERO, _LIMIT)
        multiply(hidden, project.weight, changes)
        for row in range(count):
            for unit in range(len(project_bias)):
                total = np.rint(changes[row, unit]) + project_bias[unit] + inputs[row, unit]
                result[top + row, unit] = _clamped(total, -_LIMIT, _LIMIT)


@compiled(nogil=True)
def predict(state: Float32Array, layer: Layer, before: Band, band: Band, start: int, stop: int) -> None:
    """Fills the band's scales and values. Its chroma is predicted from the luma of the band `before`."""
    weight, bias = layer
    scales = band.scales
    values = band.values
    luma = before.values
    (inputs, outputs), size = batch_for(weight), values.shape[1]
    for top in range(start, stop, BATCH):
        count = load_rows(state, top, stop, inputs)
        multiply(inputs, weight, outputs)
        for row in range(count):
            block = top + row
            for unit in range(len(bias)):
                outputs[row, unit] = np.rint(outputs[row, unit]) + bias[unit]
            for place in range(size):
                scale = outputs[row, place] * _SCALES_PER_OUTPUT + _SCALE_OF_ZERO
                scales[block, place] = np.int32(_clamped(scale, _ZERO, _LAST_SCALE))
            for place in range(size):
                in_spreads = outputs[row, size + place] * _TO_HALVES
                values[block, place] = in_spreads * SPREADS[scales[block, place]]
            for plane in range(2):
                slope = outputs[row, 2 * size + plane] * _TO_HALVES
                offset = np.uint64(band.luma_size + plane * before.luma_size)
                for place in range(np.uint64(before.luma_size)):
                    values[block, offset + place] += slope * luma[block, place]


@compiled(nogil=True)
def update_state(
    state: Float32Array,
    layer: Layer,
    keep: Float32Array,
    before: Band,
    band: Band,
    result: Float32Array,
    start: int,
    stop: int,
) -> None:
    """Updates each state from the band's points. Most are 0, so only the others are multiplied.

    After them in `inputs` come the correlations of both colour differences with the brightness.
    """
    weight, bias = layer
    points = band.points
    luma = before.points
    size = band.points.shape[1]
    places = np.empty(size + 2, np.int64)
    inputs = np.empty(size + 2, np.float32)
    sums = np.empty(len(bias), np.float32)
    for block in range(start, stop):
        count = 0
        for place in range(size):
            places[count] = place
            count += points[block, place] != 0
        inputs[count] = inputs[count + 1] = 0
        for index in range(count):
            inputs[index] = _feature(points[block, places[index]])
            if places[index] >= band.luma_size:
                plane, place = divmod(places[index] - band.luma_size, before.luma_size)
                inputs[count + plane] += inputs[index] * _feature(luma[block, place])
        for plane in range(2):
            places[count + plane] = size + plane
            inputs[count + plane] = _clamped(np.rint(inputs[count + plane] * _TO_HALVES), -_LIMIT, _LIMIT)
        for unit in range(len(sums)):
            sums[unit] = 0
        for index in range(count + 2):
            place = places[index]
            sign = int(inputs[index] < 0)
            magnitude = abs(inputs[index])
            for unit in range(len(sums) if magnitude else 0):
                sums[unit] += magnitude * weight[place, sign, unit]
        for unit in range(len(sums)):
            total = np.rint(state[block, unit] * keep[unit]) + (np.rint(sums[unit]) + bias[unit])
            result[block, unit] = _clamped(total, -_LIMIT, _LIMIT)


@compiled(inner=True)
def _feature(point: int) -> np.float32:
    magnitude = COMPANDED[min(abs(point), LARGEST_COMPANDED)]
    return -magnitude if point < 0 else magnitude


@compiled(inner=True)
def _clamped(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """A NaN gives `low`, so that no weights lead to an index outside a table."""
    value = value if value > low else low
    return value if value < high else high
