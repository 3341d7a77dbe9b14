"""The codec's post-filter as it is deployed. `layers.post_filter` is the form that trains."""

import math
from functools import partial
from typing import Any

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, Precision, batch_for, copy, multiply, panels_of
from nnzoo.runtime.layers.gated import CELL
from nnzoo.runtime.layers.gated_gradient import DifferentiableLayers
from nnzoo.runtime.layers.shifts import shifts_one_way
from nnzoo.runtime.layers.taps import FEWEST_CELLS, convolved
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.versions import IS_VISUAL, STEP_OFFSET
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array, Int32Array
from nnzoo.support.jit import compiled

CONDITION = 8  # hidden units of the network that turns the step into biases
PLACES = BLOCK // CELL  # cells along a block's side
OFFSET_OCTAVES = 0.4  # by which a block's strength rises for each unit of its offset
CHANGE_SHARE = 1 / 8  # of the strength, which an output of 1 changes a sample by
VISUAL_CONDITION = 2  # the condition's second input, for the visual tune


def strength_of(step: Any) -> Any:
    """About the size of the errors at a step, by which the filter's inputs are divided. In grey levels."""
    return 3 * step**0.8


def condition_of(log_step: Any) -> Any:
    """The condition's first input, from the natural logarithm of the step."""
    return log_step - 2.5


def reach_of(layers: int) -> int:
    """The radius of the filter's receptive field, in pixels."""
    return CELL * (1 + shifts_one_way(layers))


class PostFilter:
    """Removes ringing from decoded planes, given the quantiser's step.

    `side_inputs`, `heads` and `precision` are as in a `versions.Version`.
    """

    def __init__(
        self,
        weights: Weights,
        width: int,
        hidden: int,
        layers: int,
        planes: int = 3,
        side_inputs: int = 0,
        heads: int = 1,
        precision: Precision = "float32",
    ) -> None:
        condition = (2 if side_inputs else 1, CONDITION)
        self._layers = DifferentiableLayers(
            weights, planes, width, hidden, layers, condition, precision=precision
        )
        self._places = weights.take("places", PLACES, 1, PLACES, width).reshape(-1, width)
        if side_inputs:
            self._from_side_info = weights.take("from_side", side_inputs, width)
        head, self._head_bias = weights.linear("head", planes * CELL**2, width)
        visual_head = head + weights.take("visual_head", *head.shape) if heads == 2 else head
        self._heads, self._precision = (head, visual_head), precision
        self._head_panels = [panels_of(each, precision) for each in self._heads]
        self.reach = reach_of(layers)

    def apply(self, planes: Float32Array, step: float, side_info: Int32Array | None = None) -> None:
        """Filter contiguous `planes` [C, H, W] in place. They are in grey levels and whole blocks.

        A filter with side inputs needs each block's `side_info` [H / 16, W / 16, 2].
        """
        self.add_changes(planes, step, side_info, planes)

    def add_changes(
        self, planes: Float32Array, step: float, side_info: Int32Array | None, target: Float32Array
    ) -> None:
        """As `apply`, but the changes are added to `target`."""
        is_visual, strengths, inputs = self._inputs(planes, step, side_info)
        cells = self._layers(planes, 1 / strengths, *inputs)
        scales = (strengths * CHANGE_SHARE).astype(np.float32)
        add = partial(_add_changes, cells, self._head_panels[is_visual], self._head_bias, scales, target)
        parallel_for([add], strengths.size, FEWEST_CELLS)

    def gradient(
        self, planes: Float32Array, step: float, side_info: Int32Array | None, by_changes: Float32Array
    ) -> Float32Array:
        """By the `planes`, of a cost whose gradient by what `add_changes` adds is `by_changes`."""
        is_visual, strengths, inputs = self._inputs(planes, step, side_info)
        (rows, columns), head = strengths.shape, self._heads[is_visual]
        by_outputs = by_changes.reshape(-1, rows, CELL, columns, CELL).transpose(1, 3, 0, 2, 4).copy()
        by_outputs = by_outputs.reshape(rows, columns, len(head))
        by_outputs *= (strengths * CHANGE_SHARE).astype(np.float32)[..., None]
        by_cells = convolved(by_outputs, panels_of(head.T, self._precision), head.shape[1])
        return self._layers.gradient(planes, 1 / strengths, *inputs, by_cells)

    def _inputs(
        self, planes: Float32Array, step: float, side_info: Int32Array | None
    ) -> tuple[bool, np.ndarray, tuple[Float32Array, Float32Array, np.ndarray]]:
        """Whether the tune is visual, each cell's strength, and the layers' last three arguments."""
        grid = planes.shape[1] // BLOCK, planes.shape[2] // BLOCK
        condition = [condition_of(math.log(step))]
        is_visual = side_info is not None and bool(side_info[0, 0, IS_VISUAL])
        # Blocks of one offset are of one kind, and their cells differ only by their place.
        offsets = np.zeros(1)
        kinds = np.zeros(grid, np.intp)
        additions = self._places[None]
        if side_info is not None:
            offsets, kinds = np.unique(side_info[..., STEP_OFFSET], return_inverse=True)
            inputs = np.stack([np.full_like(offsets, is_visual), offsets], 1).astype(np.float32)
            additions = additions + (inputs @ self._from_side_info)[:, None]
            condition.append(VISUAL_CONDITION if is_visual else 0)
        kinds = kinds.reshape(grid).repeat(PLACES, 0).repeat(PLACES, 1)
        choices = kinds * PLACES**2 + np.tile(np.arange(PLACES**2).reshape(PLACES, PLACES), grid)
        strengths = (strength_of(step) * np.exp2(OFFSET_OCTAVES * offsets))[kinds]
        return is_visual, strengths, (additions, np.array(condition, np.float32), choices)


@compiled(nogil=True)
def _add_changes(
    cells: Float32Array,
    head: np.ndarray,
    bias: Float32Array,
    scales: Float32Array,
    planes: Float32Array,
    start: int,
    stop: int,
) -> None:
    (_, columns, channels), (inputs, changes) = cells.shape, batch_for(head)
    for top in range(start, stop, BATCH):
        count = min(BATCH, stop - top)
        copy(cells, top * channels, inputs, 0, count * channels)
        multiply(inputs, head, changes)
        for row in range(count):
            y, x = CELL * ((top + row) // columns), CELL * ((top + row) % columns)
            scale = scales[y // CELL, x // CELL]
            for line in range(len(planes) * CELL):
                plane, down = line // CELL, np.uint64(y + line % CELL)
                for across in range(CELL):
                    unit = line * CELL + across
                    planes[plane, down, np.uint64(x + across)] += scale * (changes[row, unit] + bias[unit])
