"""Linear layers over cells [h, w, channels], whose input is joined from a cell and from those about it.

Each row of `taps` is: cells down, cells across, the first channel, and how many.
"""

from functools import partial

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, batch_for, copy, multiply
from nnzoo.support.arrays import Float32Array, Int64Array
from nnzoo.support.jit import compiled

FEWEST_CELLS = 8 * BATCH  # per thread


def convolved(
    cells: Float32Array, panels: np.ndarray, outputs: int, taps: Int64Array | None = None
) -> Float32Array:
    """[h, w, outputs], by a matrix from `panels_of`. Without `taps`, its input is a cell's own channels."""
    cells = np.ascontiguousarray(cells, np.float32)
    if taps is None:
        taps = np.array([(0, 0, 0, cells.shape[2])], np.int64)
    result = np.empty((*cells.shape[:2], outputs), np.float32)
    parallel_for([partial(_convolve, cells, taps, panels, result)], result[..., 0].size, FEWEST_CELLS)
    return result


def add_to_sources(joined: Float32Array, taps: Int64Array, cells: Float32Array) -> None:
    """The transpose of `load_taps`: adds each part of `joined` to the `cells` from which it was taken."""
    place = 0
    for *shifts, first, size in taps.tolist():
        sides = list(zip(shifts, cells.shape, strict=False))
        takers = [slice(max(-shift, 0), side - max(shift, 0)) for shift, side in sides]
        sources = [slice(max(shift, 0), side - max(-shift, 0)) for shift, side in sides]
        cells[*sources, first : first + size] += joined[*takers, place : place + size]
        place += size


@compiled()
def load_taps(
    source: Float32Array, taps: Int64Array, top: int, stop: int, zeros: Float32Array, batch: Float32Array
) -> int:
    """As `load_rows`, with what the `taps` join for each cell. Beyond the border, they take `zeros`."""
    height, width, channels = source.shape
    count, place = min(BATCH, stop - top), 0
    for cell in range(top, top + count):
        y, x = cell // width, cell % width
        for tap in range(len(taps)):
            down = taps[tap, 0]
            across = taps[tap, 1]
            first = taps[tap, 2]
            size = taps[tap, 3]
            if 0 <= y + down < height and 0 <= x + across < width:
                copy(source, (cell + down * width + across) * channels + first, batch, place, size)
            else:
                copy(zeros, 0, batch, place, size)
            place += size
    return count


@compiled(nogil=True)
def _convolve(
    cells: Float32Array, taps: Int64Array, panels: np.ndarray, result: Float32Array, start: int, stop: int
) -> None:
    (inputs, outputs), zeros, width = batch_for(panels), batch_for(panels)[0], result.shape[2]
    for top in range(start, stop, BATCH):
        count = load_taps(cells, taps, top, stop, zeros, inputs)
        multiply(inputs, panels, outputs)
        for row in range(count):
            copy(outputs, row * outputs.shape[1], result, (top + row) * width, width)
