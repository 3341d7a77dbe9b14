"""The codec's post-filter as it is deployed. `layers.post_filter` is the form that trains."""

import math
from functools import partial

import numpy as np

from nnzoo.runtime.bands import BLOCK
from nnzoo.runtime.context_model import SIDE_INPUTS
from nnzoo.runtime.gated import CELL, FEWEST_CELLS, GatedLayers
from nnzoo.runtime.parallel import parallel_for
from nnzoo.runtime.products import BATCH, batch_for, copy, multiply, panels_of
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array, Int32Array
from nnzoo.support.jit import compiled

CONDITION = 8  # hidden units of the network that turns the step into biases
PLACES = BLOCK // CELL  # cells along a block's side


def reach_of(layers: int) -> int:
    """The radius of the filter's receptive field, in pixels."""
    return CELL * (1 + (layers + 3) // 4)


class PostFilter:
    """Removes ringing from decoded planes, given the quantiser's step, and if `is_tuned` each block's."""

    def __init__(
        self, weights: Weights, width: int, hidden: int, layers: int, planes: int = 3, is_tuned: bool = False
    ) -> None:
        # Only a tuned filter is narrow, so that tiny-codec's streams keep the very pixels that they had.
        self._layers = GatedLayers(
            weights, planes, width, hidden, layers, (1 + is_tuned, CONDITION), is_narrow=is_tuned
        )
        self._places = weights.take("places", PLACES, 1, PLACES, width).reshape(-1, width)
        if is_tuned:
            self._from_side = weights.take("from_side", SIDE_INPUTS, width)
        head, self._head_bias = weights.linear("head", planes * CELL**2, width)
        heads = [head, head + weights.take("visual_head", *head.shape)] if is_tuned else [head]
        self._heads, self.reach = [panels_of(each, is_tuned) for each in heads], reach_of(layers)

    def apply(self, planes: Float32Array, step: float, side: Int32Array | None = None) -> None:
        """Filter contiguous `planes` [C, H, W] in place. They are in grey levels and whole blocks.

        A tuned filter needs `side` [H / 16, W / 16, 2]: 1 for the visual tune, and each block's offset.
        """
        self.add_changes(planes, step, side, planes)

    def add_changes(
        self, planes: Float32Array, step: float, side: Int32Array | None, target: Float32Array
    ) -> None:
        """As `apply`, but the changes are added to `target`."""
        grid, condition = (planes.shape[1] // BLOCK, planes.shape[2] // BLOCK), [math.log(step) - 2.5]
        # Blocks of one offset are of one kind, and their cells differ only by their place.
        offsets, kinds, additions = np.zeros(1), np.zeros(grid, np.intp), self._places[None]
        if side is not None:
            offsets, kinds = np.unique(side[..., 1], return_inverse=True)
            inputs = np.stack([np.full_like(offsets, side[0, 0, 0]), offsets], 1).astype(np.float32)
            additions = additions + (inputs @ self._from_side)[:, None]
            condition.append(2 * side[0, 0, 0])
        kinds = kinds.reshape(grid).repeat(PLACES, 0).repeat(PLACES, 1)
        choices = kinds * PLACES**2 + np.tile(np.arange(PLACES**2).reshape(PLACES, PLACES), grid)
        strengths = (3 * step**0.8 * np.exp2(0.4 * offsets))[kinds]
        cells = self._layers(planes, 1 / strengths, additions, np.array(condition, np.float32), choices)
        head = self._heads[0 if side is None else side[0, 0, 0]]
        add = partial(_add_changes, cells, head, self._head_bias, (strengths / 8).astype(np.float32), target)
        parallel_for([add], strengths.size, FEWEST_CELLS)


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
