"""The steps of `ContextModel.forward` in integers, compiled. Each works on the blocks `start` to `stop`.

An offset is unsigned, because an index that might be negative keeps a loop from running in vectors.
"""

from typing import NamedTuple

import numpy as np

from nnzoo.bitstream.rans import Integers
from nnzoo.jit import compiled
from nnzoo.kernels.products import BATCH, Floats, batch_for, load_rows, multiply
from nnzoo.models.tiny_codec import context
from nnzoo.models.tiny_codec.trellis import SCALES, Bytes

_ZERO, _LIMIT = np.float32(0), np.float32(context.LIMIT * context.UNIT)
_HALF_PER_UNIT = np.float32(0.5 / context.UNIT)
_FEATURES = context.COMPANDED[len(context.COMPANDED) // 2 :].numpy()  # of each magnitude
_SCALES_PER_OUTPUT = np.float32(context.SCALES_PER_OCTAVE * context.OCTAVES_PER_UNIT / context.UNIT)
_SCALE_OF_ZERO = np.float32(context.SCALE_OF_ONE + context.SCALES_PER_OCTAVE * context.FIRST_OCTAVE)
_LAST_SCALE = np.float32(SCALES - 1)


class Layer(NamedTuple):
    weight: Floats
    bias: Floats


class Band(NamedTuple):
    """Each array is [blocks, size]. `values` are the predicted means, until the points are added to them."""

    scales: Bytes
    values: Floats
    points: Integers
    luma_size: int


@compiled()
def first_state(inputs: Floats, layer: Layer) -> Floats:
    (weight, bias), blocks = layer, len(inputs)
    (seen, sums), state = batch_for(weight), np.empty((blocks, len(bias)), np.float32)
    for top in range(0, blocks, BATCH):
        count = load_rows(inputs, top, blocks, seen)
        multiply(seen, weight, sums)
        for row in range(count):
            for unit in range(len(bias)):
                state[top + row, unit] = _clamped(np.rint(sums[row, unit]) + bias[unit], -_LIMIT, _LIMIT)
    return state


@compiled(nogil=True)
def look_around(
    state: Floats, grid: tuple[int, int], expand: Layer, project: Layer, result: Floats, start: int, stop: int
) -> None:
    (seen, expanded), (hidden, changes) = batch_for(expand.weight), batch_for(project.weight)
    expand_bias, project_bias = expand.bias, project.bias
    for top in range(start, stop, BATCH):
        count = load_rows(state, top, stop, seen)
        _load_neighbours(state, grid, top, count, seen)
        multiply(seen, expand.weight, expanded)
        for row in range(count):
            for unit in range(len(expand_bias)):
                hidden[row, unit] = _clamped(np.rint(expanded[row, unit]) + expand_bias[unit], _ZERO, _LIMIT)
        multiply(hidden, project.weight, changes)
        for row in range(count):
            for unit in range(len(project_bias)):
                total = np.rint(changes[row, unit]) + project_bias[unit] + seen[row, unit]
                result[top + row, unit] = _clamped(total, -_LIMIT, _LIMIT)


@compiled(nogil=True)
def predict(
    state: Floats, layer: Layer, spreads: Floats, before: Band, band: Band, start: int, stop: int
) -> None:
    """Fills the band's scales and values. Its colours lean on the brightness of the band `before`."""
    (weight, bias), scales, values, luma = layer, band.scales, band.values, before.values
    (seen, outputs), size = batch_for(weight), values.shape[1]
    for top in range(start, stop, BATCH):
        count = load_rows(state, top, stop, seen)
        multiply(seen, weight, outputs)
        for row in range(count):
            block = top + row
            for unit in range(len(bias)):
                outputs[row, unit] = np.rint(outputs[row, unit]) + bias[unit]
            for place in range(size):
                scale = outputs[row, place] * _SCALES_PER_OUTPUT + _SCALE_OF_ZERO
                scales[block, place] = np.int32(_clamped(scale, _ZERO, _LAST_SCALE))
            for place in range(size):
                lean = outputs[row, size + place] * _HALF_PER_UNIT
                values[block, place] = lean * spreads[scales[block, place]]
            for plane in range(2):
                slope = outputs[row, 2 * size + plane] * _HALF_PER_UNIT
                offset = np.uint64(band.luma_size + plane * before.luma_size)
                for place in range(np.uint64(before.luma_size)):
                    values[block, offset + place] += slope * luma[block, place]


@compiled(nogil=True)
def add_points(band: Band, start: int, stop: int) -> None:
    values, points = band.values[start:stop].reshape(-1), band.points[start:stop].reshape(-1)
    for place in range(len(values)):
        values[place] += np.float32(points[place])


@compiled(nogil=True)
def absorb(
    state: Floats, layer: Layer, keep: Floats, before: Band, band: Band, result: Floats, start: int, stop: int
) -> None:
    """Most points are 0, so only the others are multiplied. The two agreements follow them in `inputs`."""
    (weight, bias), points, luma, size = layer, band.points, before.points, band.points.shape[1]
    places, inputs = np.empty(size + 2, np.int64), np.empty(size + 2, np.float32)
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
            inputs[count + plane] = _clamped(np.rint(inputs[count + plane] * _HALF_PER_UNIT), -_LIMIT, _LIMIT)
        sums[:] = 0
        for index in range(count + 2):
            place, sign, magnitude = places[index], int(inputs[index] < 0), abs(inputs[index])
            for unit in range(len(sums) if magnitude else 0):
                sums[unit] += magnitude * weight[place, sign, unit]
        for unit in range(len(sums)):
            total = np.rint(state[block, unit] * keep[unit]) + (np.rint(sums[unit]) + bias[unit])
            result[block, unit] = _clamped(total, -_LIMIT, _LIMIT)


@compiled()
def _load_neighbours(state: Floats, grid: tuple[int, int], top: int, count: int, seen: Floats) -> None:
    """After each block's own state, what the blocks above, below, left and right of it show."""
    (rows, columns), width = grid, state.shape[1]
    shared = (seen.shape[1] - width) // 4
    for row in range(count):
        block = top + row
        y, x = block // columns % rows, block % columns
        for side, (down, across) in enumerate(((-1, 0), (1, 0), (0, -1), (0, 1))):
            is_inside = 0 <= y + down < rows and 0 <= x + across < columns
            beside, offset = block + down * columns + across, np.uint64(width + side * shared)
            for unit in range(np.uint64(shared)):
                seen[row, offset + unit] = state[beside, unit] if is_inside else _ZERO


@compiled()
def _feature(point: int) -> np.float32:
    magnitude = _FEATURES[min(abs(point), len(_FEATURES) - 1)]
    return -magnitude if point < 0 else magnitude


@compiled()
def _clamped(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """A NaN gives `low`, so that no weights lead to an index outside a table."""
    value = value if value > low else low
    return value if value < high else high
