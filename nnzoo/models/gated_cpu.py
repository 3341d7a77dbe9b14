"""The gated layers for inference on a CPU: a few cells at a time, so that a layer passes over memory once."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from nnzoo.jit import compiled
from nnzoo.kernels.products import BATCH, Floats, batch_for, load_rows, multiply, panels_of
from nnzoo.kernels.team import share

_FEWEST_CELLS = 8 * BATCH  # that are worth a thread
_NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # down and across
_MATH = {"contract", "nnan", "nsz"}
_SATURATION = np.float32(9.9436)  # where `_sigmoid` reaches 1


def run_layers(cells: Tensor, weights: Sequence[tuple[Tensor, Tensor]], biases: Tensor) -> Tensor:
    """Contiguous float32 cells [N, h, w, C], which are overwritten, through every layer."""
    source, target = cells.numpy(), torch.empty_like(cells).numpy()
    for index, ((expand, project), bias) in enumerate(zip(weights, biases.numpy(), strict=True)):
        layer = panels_of(expand), bias, panels_of(project), _NEIGHBOURS[index % 4]
        share([partial(_run_layer, source, target, *layer)], cells[..., 0].numel(), _FEWEST_CELLS)
        source, target = target, source
    return torch.from_numpy(source)


def run_linear(inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """`F.linear`, whose library leaves AVX-512 unused on AMD's CPUs."""
    rows = inputs.detach().flatten(0, -2).contiguous()
    result = rows.new_empty(len(rows), len(weight))
    step = partial(_run_linear, rows.numpy(), panels_of(weight), bias.detach().numpy(), result.numpy())
    share([step], len(rows), _FEWEST_CELLS)
    return result.unflatten(0, inputs.shape[:-1])


@compiled(nogil=True)
def _run_linear(inputs: Floats, weight: Floats, bias: Floats, result: Floats, start: int, stop: int) -> None:
    seen, sums = batch_for(weight)
    for top in range(start, stop, BATCH):
        count = load_rows(inputs, top, stop, seen)
        multiply(seen, weight, sums)
        for row in range(count):
            for unit in range(len(bias)):
                result[top + row, unit] = sums[row, unit] + bias[unit]


@compiled(nogil=True, fastmath=_MATH, error_model="numpy")
def _run_layer(
    source: Floats,
    target: Floats,
    expand: Floats,
    bias: Floats,
    project: Floats,
    neighbour: tuple[int, int],
    start: int,
    stop: int,
) -> None:
    (_, height, width, channels), (down, across) = source.shape, neighbour
    cells, results = source.reshape(-1, channels), target.reshape(-1, channels)
    (seen, expanded), (gated, changes) = batch_for(expand), batch_for(project)
    hidden, half = gated.shape[1], (channels + 1) >> 1
    offset = down * width + across
    low, high = (0, half) if down + across > 0 else (half, channels)
    moved = np.uint64(low), np.uint64(high)  # a signed index would keep the loop from running in vectors
    for top in range(start, stop, BATCH):
        count = load_rows(cells, top, stop, seen)
        for row in range(count):
            cell = top + row
            is_inside = 0 <= cell // width % height + down < height and 0 <= cell % width + across < width
            for channel in range(*moved):
                seen[row, channel] = cells[cell + offset, channel] if is_inside else np.float32(0)
        multiply(seen, expand, expanded)
        for row in range(count):
            for unit in range(hidden):
                gate = expanded[row, hidden + unit] + bias[hidden + unit]
                gated[row, unit] = (expanded[row, unit] + bias[unit]) * _sigmoid(gate)
        multiply(gated, project, changes)
        for row in range(count):
            for channel in range(channels):
                results[top + row, channel] = cells[top + row, channel] + changes[row, channel]


@compiled(fastmath=_MATH, error_model="numpy")
def _sigmoid(value: np.float32) -> np.float32:
    """Within 5e-5, from Lambert's continued fraction for tanh. Unlike `exp`, it runs in vectors."""
    f = np.float32
    x = min(max(value, -_SATURATION), _SATURATION)
    square = x * x
    above = f(1 / 4) + square * (f(5 / 624) + square * (f(1 / 22880) + square * f(1 / 34594560)))
    below = f(1) + square * (f(3 / 26) + square * (f(5 / 3432) + square * f(1 / 308880)))
    return f(0.5) + x * above / below
