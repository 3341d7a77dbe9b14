"""The codec's post-filter as it is deployed. `layers.post_filter` is the form that trains."""

import math
from functools import partial

import numpy as np

from nnzoo.runtime.bands import BLOCK
from nnzoo.runtime.gated import CELL, FEWEST_CELLS, GatedLayers
from nnzoo.runtime.parallel import parallel_for
from nnzoo.runtime.products import BATCH, batch_for, copy, multiply, panels_of
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array
from nnzoo.support.jit import compiled

CONDITION = 8  # hidden units of the network that turns the step into biases
PLACES = BLOCK // CELL  # cells along a block's side


def reach_of(layers: int) -> int:
    """The radius of the filter's receptive field, in pixels."""
    return CELL * (1 + (layers + 3) // 4)


class PostFilter:
    """Removes ringing from three decoded planes, given the quantiser's step."""

    def __init__(self, weights: Weights, width: int, hidden: int, layers: int) -> None:
        self._layers = GatedLayers(weights, 3, width, hidden, layers, (1, CONDITION))
        self._places = weights.take("places", PLACES, 1, PLACES, width)[:, 0]
        head, self._head_bias = weights.linear("head", 3 * CELL**2, width)
        self._head, self.reach = panels_of(head), reach_of(layers)

    def apply(self, planes: Float32Array, step: float) -> None:
        """Filter contiguous `planes` [3, H, W] in place. They are in grey levels and whole blocks."""
        strength, rows, columns = 3 * step**0.8, planes.shape[1] // BLOCK, planes.shape[2] // BLOCK
        cells = np.tile(self._places, (rows, columns, 1)) if rows * columns > 1 else self._places.copy()
        cells = self._layers(planes, 1 / strength, cells, np.array([math.log(step) - 2.5], np.float32))
        add = partial(_add_changes, cells, self._head, self._head_bias, np.float32(strength / 8), planes)
        parallel_for([add], rows * columns * PLACES**2, FEWEST_CELLS)


@compiled(nogil=True)
def _add_changes(
    cells: Float32Array,
    head: Float32Array,
    bias: Float32Array,
    scale: float,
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
            for line in range(3 * CELL):
                plane, down = line // CELL, np.uint64(y + line % CELL)
                for across in range(CELL):
                    unit = line * CELL + across
                    planes[plane, down, np.uint64(x + across)] += scale * (changes[row, unit] + bias[unit])
