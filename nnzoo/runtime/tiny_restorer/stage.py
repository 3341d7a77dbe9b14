"""One stage as it is deployed. `models.tiny_restorer.stage` is the form that trains."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, batch_for, load_rows, multiply, panels_of
from nnzoo.runtime.layers.gated import CELL, MATH, GatedLayers
from nnzoo.runtime.layers.taps import FEWEST_CELLS
from nnzoo.runtime.tiny_restorer.constants import CONDITION, GRID, PROFILES
from nnzoo.runtime.tiny_restorer.judgement import Examination, unit_of
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array
from nnzoo.support.jit import compiled


class Stage:
    """Works on Y, Cb and Cr, `shrink` times smaller than the picture, and gives `outputs` a cell."""

    def __init__(
        self, weights: Weights, shrink: int, width: int, hidden: int, layers: int, outputs: int
    ) -> None:
        self._side = CELL * shrink
        self._layers = GatedLayers(weights, 3, width, hidden, layers, (CONDITION, CONDITION))
        self._from_profiles = [
            weights.take(f"from_{name}.weight", width, PROFILES, 3 * self._side)
            for name in ("rows", "columns")
        ]
        self._places = weights.take("places", 2, GRID // self._side, width)
        head, bias = weights.linear("head", outputs, width)
        self._head = panels_of(head), bias.copy()

    def lines(self, found: Examination) -> tuple[Float32Array, Float32Array]:
        """What the profiles add to each row of cells [h, width], and to each column [w, width]."""
        return self._of_profiles(found.rows, 0), self._of_profiles(found.columns, 1)

    def context(self, planes: Float32Array, found: Examination, finer: "Stage") -> Float32Array:
        """All that is added to the cells [2h, 2w, width] of the `finer` stage."""
        by_row, by_column = self.lines(found)
        cells = self._cells(planes, found, by_row[:, None] + by_column)
        by_row, by_column = finer.lines(found)
        context = np.empty((len(by_row), *by_column.shape), np.float32)
        split = partial(_split_cells, cells, *self._head, by_row, by_column, context)
        parallel_for([split], len(cells), FEWEST_CELLS)
        return context

    def changes(self, planes: Float32Array, found: Examination, context: Float32Array) -> Float32Array:
        """What to add to `planes`."""
        cells, changes = self._cells(planes, found, context), np.empty_like(planes)
        unit = np.float32(unit_of(found.judgement.log_error))
        parallel_for([partial(_to_pixels, cells, *self._head, unit, changes)], len(cells), FEWEST_CELLS)
        return changes

    def _cells(self, planes: Float32Array, found: Examination, additions: Float32Array) -> Float32Array:
        """[h w, width]."""
        scale = 1 / unit_of(found.judgement.log_error)
        return self._layers(planes, scale, additions, found.judgement.condition).reshape(
            -1, additions.shape[2]
        )

    def _of_profiles(self, profiles: Float32Array, axis: int) -> Float32Array:
        padded = np.pad(profiles, ((0, 0), (self._side, self._side)))
        spans = sliding_window_view(padded, 3 * self._side, 1)[:, :: self._side]
        places = np.resize(self._places[axis], (spans.shape[1], self._places.shape[2]))
        return np.ascontiguousarray(np.einsum("pnk,cpk->nc", spans, self._from_profiles[axis]) + places)


@compiled(nogil=True, **MATH)
def _split_cells(
    cells: Float32Array,
    head: Float32Array,
    bias: Float32Array,
    by_row: Float32Array,
    by_column: Float32Array,
    context: Float32Array,
    start: int,
    stop: int,
) -> None:
    columns, width = len(by_column) // 2, context.shape[2]
    inputs, outputs = batch_for(head)
    for top in range(start, stop, BATCH):
        count = load_rows(cells, top, stop, inputs)
        multiply(inputs, head, outputs)
        for row in range(count):
            for quarter in range(4):
                y = np.uint64(2 * ((top + row) // columns) + quarter // 2)
                x = np.uint64(2 * ((top + row) % columns) + quarter % 2)
                for channel in range(width):
                    unit = np.uint64(quarter * width + channel)
                    lines = by_row[y, channel] + by_column[x, channel]
                    context[y, x, channel] = outputs[row, unit] + bias[unit] + lines


@compiled(nogil=True, **MATH)
def _to_pixels(
    cells: Float32Array,
    head: Float32Array,
    bias: Float32Array,
    unit: np.float32,
    changes: Float32Array,
    start: int,
    stop: int,
) -> None:
    columns = changes.shape[2] // CELL
    inputs, outputs = batch_for(head)
    for top in range(start, stop, BATCH):
        count = load_rows(cells, top, stop, inputs)
        multiply(inputs, head, outputs)
        for row in range(count):
            corner_y, corner_x = CELL * ((top + row) // columns), CELL * ((top + row) % columns)
            for plane in range(3):
                for line in range(CELL):
                    for column in range(CELL):
                        index = (plane * CELL + line) * CELL + column
                        y, x = np.uint64(corner_y + line), np.uint64(corner_x + column)
                        changes[plane, y, x] = unit * (outputs[row, index] + bias[index])
