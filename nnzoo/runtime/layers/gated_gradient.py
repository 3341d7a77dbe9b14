"""Backpropagation through the deployed gated layers, to their input. An encoder needs it without PyTorch."""

from functools import cached_property, partial

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, batch_for, copy, load_rows, multiply, panels_of
from nnzoo.runtime.layers.gated import CELL, MATH, GatedLayers, sigmoid
from nnzoo.runtime.layers.taps import FEWEST_CELLS, add_to_sources, convolved, load_taps
from nnzoo.support.arrays import Float32Array, Int64Array
from nnzoo.support.jit import compiled


class DifferentiableLayers(GatedLayers):
    """Shifted `GatedLayers` with a `gradient`."""

    def gradient(
        self,
        planes: Float32Array,
        scales: np.ndarray,
        additions: Float32Array,
        condition: Float32Array,
        choices: np.ndarray,
        by_cells: Float32Array,
    ) -> Float32Array:
        """By the `planes`, of a cost whose gradient by the last layer's cells is `by_cells`.

        That is overwritten. The other arguments are as for a call.
        """
        biases, inputs = self._biases_for(condition), [self._embedded(planes, scales, additions, choices)]
        for index, bias in enumerate(biases[:-1]):
            inputs.append(self._through_layer(index, bias, inputs[-1], np.empty_like(by_cells)))
        by_joined, by_changes = np.empty_like(by_cells), by_cells.reshape(scales.size, -1)
        for index, (taps, expand, _) in reversed(list(enumerate(self._layers))):
            layer = taps, expand, biases[index], *self._transposed_layers[index]
            step = partial(_through_gates, inputs[index], by_changes, *layer, by_joined)
            parallel_for([step], scales.size, FEWEST_CELLS)
            add_to_sources(by_joined, taps, by_cells)
        return self._through_convolution(_through_damping(inputs[0], by_cells, scales))

    def _through_convolution(self, by_sums: Float32Array) -> Float32Array:
        rows, columns, width = by_sums.shape
        taps = np.array([(1 - down, 1 - across, 0, width) for down, across in np.ndindex(3, 3)], np.int64)
        with_border = np.pad(by_sums, ((1, 1), (1, 1), (0, 0)))
        cells = convolved(with_border, self._transposed_filters, self._filters.shape[1] // 9, taps)
        for view in (cells, cells.swapaxes(0, 1)):  # the border repeats the outermost cells
            view[1] += view[0]
            view[-2] += view[-1]
        inner = cells[1:-1, 1:-1].reshape(rows, columns, -1, CELL, CELL)
        return inner.transpose(2, 0, 3, 1, 4).reshape(-1, CELL * rows, CELL * columns)

    @cached_property
    def _transposed_layers(self) -> list[tuple[np.ndarray, ...]]:
        """They are made when first needed, because a decoder never needs them."""
        return [tuple(panels_of(each.T, self._precision) for each in pair) for pair in self._matrices]

    @cached_property
    def _transposed_filters(self) -> np.ndarray:
        """From the sums of the 3×3 cells about a cell, to its pixels."""
        width = len(self._filters)
        by_pixel = self._filters.reshape(width, -1, 3, CELL, 3, CELL).transpose(1, 3, 5, 2, 4, 0)
        return panels_of(by_pixel.reshape(-1, 9 * width), self._precision)


def _through_damping(cells: Float32Array, by_cells: Float32Array, scales: np.ndarray) -> Float32Array:
    """The gradient by the convolution's sums. The damped `cells` tell by how much they were damped."""
    energy, overlap = (np.einsum("hwc,hwc->hw", cells, each) / cells.shape[2] for each in (cells, by_cells))
    by_cells -= cells * overlap[..., None]
    by_cells *= (np.sqrt((1 - energy).clip(0)) * scales).astype(np.float32)[..., None]
    return by_cells


@compiled(nogil=True, **MATH)
def _through_gates(
    source: Float32Array,
    by_changes: Float32Array,
    taps: Int64Array,
    expand: np.ndarray,
    bias: Float32Array,
    expand_back: np.ndarray,
    project_back: np.ndarray,
    result: Float32Array,
    start: int,
    stop: int,
) -> None:
    """The gradient by what a layer joins from its `source`, from that by its changes [cells, width]."""
    inputs, expanded = batch_for(expand)
    by_outputs, by_gated = batch_for(project_back)
    by_expanded, by_inputs = batch_for(expand_back)
    hidden, width, zeros = len(bias) // 2, source.shape[2], batch_for(expand)[0]
    for top in range(start, stop, BATCH):
        count = load_taps(source, taps, top, stop, zeros, inputs)
        load_rows(by_changes, top, stop, by_outputs)
        multiply(inputs, expand, expanded)
        multiply(by_outputs, project_back, by_gated)
        for row in range(count):
            for unit in range(hidden):
                gate = sigmoid(expanded[row, hidden + unit] + bias[hidden + unit])
                by_expanded[row, unit] = by_gated[row, unit] * gate
                expanded[row, unit] = (expanded[row, unit] + bias[unit]) * (np.float32(1) - gate)
            for unit in range(hidden):
                by_expanded[row, hidden + unit] = by_expanded[row, unit] * expanded[row, unit]
        multiply(by_expanded, expand_back, by_inputs)
        for row in range(count):
            copy(by_inputs, row * by_inputs.shape[1], result, (top + row) * width, width)
