"""The filter inside the loop, in integers. `models.tiny_video.loop_filter` is the form that trains.

It is gated layers over cells of 4×4 luma samples, as in `runtime.layers.gated`. It sees the decoded planes,
the residual that was coded and the disagreement between the references, so it can weigh the references anew.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nnzoo.runtime.kernels.integer_layers import (
    FIXED_ONE,
    LARGEST,
    WEIGHT_BITS,
    Linear,
    linear,
    multiply_rows,
    panels_of,
    rounded_bias,
    rounded_weight,
)
from nnzoo.runtime.kernels.lanes import LANES, clip, first, load, spread, store, total
from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.layers.shifts import SHIFTS, shifts_one_way
from nnzoo.runtime.tiny_video.context_model import MIDDLE_QP
from nnzoo.runtime.tiny_video.contexts import ROLES
from nnzoo.runtime.tiny_video.features import FILTER_INPUTS
from nnzoo.runtime.tiny_video.planes import MARGIN
from nnzoo.runtime.tiny_video.residual_plane import CELL
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Int16Array, Int32Array, Int64Array
from nnzoo.support.jit import inner_kernel, kernel
from nnzoo.support.large_arrays import large_empty
from nnzoo.support.threads import thread_count

LUMA_PATCH = 8  # the side of the square of luma that a cell is embedded from
CHROMA_PATCH = 4  # and of the square of chroma
STRENGTH_BITS = 4  # after the binary point of a cell's strength
OUTPUTS = CELL**2 + 2 * (CELL // 2) ** 2  # the changes to a cell's Y, U and V
QP_PER_INPUT = 32  # of the input that tells the layers the frame's QP
CHANGE_BITS = 3  # after the binary point of a change, which is the output times the strength

_BATCH = 16
_FEWEST_CELLS = 32 * _BATCH  # per thread
_MOST_CELLS = 1 << 18  # in a band, which bounds the memory of a vast frame
_SATURATION = 5 * FIXED_ONE
_SIGMOID = (134806, -6960, -8912, 2110, -142)  # a polynomial for 2**19 (sigmoid(x) - 1/2) / x, good to 0.005


class FilterInputs(NamedTuple):
    luma: Int16Array  # [3, H, W], padded: decoded, residual and disagreement
    chroma: Int16Array  # [6, H / 2, W / 2], padded: the same three of U, and then of V
    side_info: Int16Array  # [rows, columns, FILTER_INPUTS]: how each cell was coded
    strengths: Int32Array  # [rows, columns]: the size of its errors, in sixteenths of a sample
    role: int
    qp: int


class _Stage(Struct):
    """One pass over a band's cells. They are numbered row by row, inside a border of one that stays zero."""

    first: Linear
    second: Linear
    top: int  # the band's first row in the frame
    numbers: Annotated[Int64Array, 1]  # of the cells to work on
    source: Annotated[Int16Array, 2]
    target: Annotated[Int16Array, 2]
    strengths: Annotated[Int32Array, 2]
    luma: Annotated[Int16Array, 3]
    chroma: Annotated[Int16Array, 3]
    side_info: Annotated[Int16Array, 3]
    lower_shift: int  # to the cell that the lower half of the channels comes from
    upper_shift: int


class LoopFilter:
    def __init__(self, weights: Weights, width: int, hidden: int, layers: int) -> None:
        luma = rounded_weight(weights.take("from_luma.weight", width, 3, LUMA_PATCH, LUMA_PATCH))
        chroma = rounded_weight(weights.take("from_chroma.weight", width, 6, CHROMA_PATCH, CHROMA_PATCH))
        for filters in (luma[:, 0], chroma[:, 0], chroma[:, 3]):
            _make_sums_zero(filters)
        self._embed = (
            panels_of(np.hstack([luma.reshape(width, -1), chroma.reshape(width, -1)])),
            np.zeros(0, np.int32),
        )
        self._from_side_info, self._head = (
            (panels_of(rounded_weight(weight)), rounded_bias(bias))
            for weight, bias in (
                weights.linear("from_sides", width, FILTER_INPUTS),
                weights.linear("head", OUTPUTS, width),
            )
        )
        self._expand, self._project = (
            [
                panels_of(rounded_weight(weights.take(f"{name}.{index}.weight", *shape)))
                for index in range(layers)
            ]
            for name, shape in (("expand", (2 * hidden, width)), ("project", (width, hidden)))
        )
        self._biases = rounded_bias(weights.take("biases", ROLES, layers, 2 * hidden))
        self._slopes = rounded_bias(weights.take("slopes", layers, 2 * hidden)) // QP_PER_INPUT
        self._width, self._reach = width, shifts_one_way(layers)
        panels = self._embed[0], self._from_side_info[0], self._head[0], *self._expand, *self._project
        self._macs_per_cell = sum(each.size for each in panels)

    def changes(self, inputs: FilterInputs, is_wanted: NDArray[np.bool_]) -> tuple[Int16Array, int]:
        """[rows, columns, OUTPUTS], and the multiply-accumulates that they took.

        Only the wanted cells are written, and they are the same whichever others are wanted too.
        """
        changes = large_empty((*is_wanted.shape, OUTPUTS), np.int16)
        most_rows = max(1, _MOST_CELLS // is_wanted.shape[1])
        cells = sum(
            self._fill_band(inputs, is_wanted, changes, slice(top, min(top + most_rows, len(is_wanted))))
            for top in range(0, len(is_wanted), most_rows)
        )
        return changes, cells * self._macs_per_cell

    def _fill_band(
        self, inputs: FilterInputs, is_wanted: NDArray[np.bool_], changes: Int16Array, band: slice
    ) -> int:
        """Returns the number of cells that it needed. Each thread takes an equal share of them."""
        top = max(band.start - self._reach, 0)
        rows, columns = is_wanted[top : band.stop + self._reach].shape
        is_needed = np.zeros((rows + 2, columns + 2), bool)
        inner = is_needed[1:-1, 1:-1]
        inner[band.start - top : band.stop - top] = is_wanted[band]
        wanted = np.flatnonzero(is_needed)
        if not len(wanted):
            return 0
        for _ in range(self._reach):
            inner |= is_needed[:-2, 1:-1] | is_needed[2:, 1:-1]
            inner |= is_needed[1:-1, :-2] | is_needed[1:-1, 2:]
        needed = np.flatnonzero(is_needed)
        # What a cell that is not needed holds does not matter, but the border must be zero.
        both = large_empty((2, *is_needed.shape, self._width), np.int16)
        both[:, 0] = both[:, -1] = both[:, :, 0] = both[:, :, -1] = 0
        cells, spare = both.reshape(2, -1, self._width)
        shares = np.array_split(needed, min(thread_count(), -(-len(needed) // _FEWEST_CELLS)))
        shared = {"luma": inputs.luma, "chroma": inputs.chroma, "side_info": inputs.side_info}
        stages = [_Stage(numbers=each, strengths=inputs.strengths, top=top, **shared) for each in shares]

        for stage in stages:
            stage.first, stage.second = linear(*self._embed, _BATCH), linear(*self._from_side_info, _BATCH)
            stage.target = cells
        parallel_map(_embed, stages)

        biases = self._biases[inputs.role] + self._slopes * np.int32(inputs.qp - MIDDLE_QP)
        for stage in stages:
            stage.first = linear(self._expand[0], biases[0], _BATCH)
            stage.second = linear(self._project[0], rounded_bias(np.zeros(self._width)), _BATCH)
        for index, bias in enumerate(biases):
            down, across = SHIFTS[index % len(SHIFTS)]
            shift = down * (columns + 2) + across
            for stage in stages:
                stage.first.weight, stage.first.bias = self._expand[index], bias
                stage.second.weight = self._project[index]
                stage.lower_shift, stage.upper_shift = max(shift, 0), min(shift, 0)
                stage.source, stage.target = cells, spare
            parallel_map(_gated_layer, stages)
            cells, spare = spare, cells

        for stage, share in zip(stages, np.array_split(wanted, len(stages)), strict=True):
            stage.first, stage.numbers = linear(*self._head, _BATCH), share
            stage.source, stage.target = cells, changes.reshape(-1, OUTPUTS)
        parallel_map(_head, stages)
        return len(needed)


def _make_sums_zero(filters: Int32Array) -> None:
    """Takes the mean from each of [n, h, w] in whole numbers, so that brightness does not matter at all."""
    count = math.prod(filters.shape[1:])
    filters -= (
        ((filters.sum((1, 2))[:, None] + np.arange(count)) // count).reshape(filters.shape).astype(np.int32)
    )


@inner_kernel
def _place(stage: _Stage, index: int) -> tuple[int, int]:
    number, stride = stage.numbers[index], stage.strengths.shape[1] + 2
    return stage.top + number // stride - 1, number % stride - 1


@kernel
def _embed(stage: _Stage) -> None:
    """From samples over the strength, damped so that a strong edge does not saturate every gate."""
    patches = stage.first.inputs
    sums = stage.first.sums
    width = stage.target.shape[1]
    for top in range(0, len(stage.numbers), _BATCH):
        count = min(_BATCH, len(stage.numbers) - top)
        for row in range(count):
            y, x = _place(stage, top + row)
            for line in range(3 * LUMA_PATCH):
                where = line >> 3, MARGIN - 2 + CELL * y + (line & 7), MARGIN - 2 + CELL * x
                store(patches, (row, LUMA_PATCH * line), load(stage.luma, where))
            for line in range(0, 6 * CHROMA_PATCH, 2):
                plane = line >> 2
                v = MARGIN - 1 + 2 * y + (line & 3)
                u = MARGIN - 1 + 2 * x
                lines = first(4, load(stage.chroma, (plane, v, u)), load(stage.chroma, (plane, v + 1, u - 4)))
                store(patches, (row, 3 * LUMA_PATCH**2 + CHROMA_PATCH * line), lines)
            for feature in range(FILTER_INPUTS):
                stage.second.inputs[row, feature] = stage.side_info[np.uint64(y), np.uint64(x), feature]
        multiply_rows(stage.first)
        multiply_rows(stage.second)
        for row in range(count):
            scale = (1 << 14 + STRENGTH_BITS) // stage.strengths[_place(stage, top + row)]
            energy = 0
            for at in range(0, width, LANES):
                value = (((load(sums, (row, at)) + 128) >> 8) * scale + 512) >> 10
                value = clip(value + (load(stage.second.sums, (row, at)) >> WEIGHT_BITS), -LARGEST, LARGEST)
                store(sums, (row, at), value)
                energy += total(value * value)
            # The root's floor is exact.
            damping = (FIXED_ONE << 14) // int(math.sqrt(FIXED_ONE * FIXED_ONE + energy // width))
            for at in range(0, width, LANES):
                store(
                    stage.target,
                    (stage.numbers[top + row], at),
                    (load(sums, (row, at)) * damping + 8192) >> 14,
                )


@kernel
def _gated_layer(stage: _Stage) -> None:
    expand, project, source = stage.first, stage.second, stage.source
    width, hidden = source.shape[1], project.inputs.shape[1]
    for top in range(0, len(stage.numbers), _BATCH):
        count = min(_BATCH, len(stage.numbers) - top)
        for row in range(count):
            number = stage.numbers[top + row]
            for at in range(0, width // 2, LANES):
                store(expand.inputs, (row, at), load(source, (number + stage.lower_shift, at)))
                store(
                    expand.inputs,
                    (row, width // 2 + at),
                    load(source, (number + stage.upper_shift, width // 2 + at)),
                )
        multiply_rows(expand)
        for row in range(count):
            for at in range(0, hidden, LANES):
                gate = clip(load(expand.sums, (row, hidden + at)) >> WEIGHT_BITS, -_SATURATION, _SATURATION)
                size, slope = abs(gate), spread(_SIGMOID[4])
                for power in range(3, -1, -1):
                    slope = ((slope * size) >> 8) + _SIGMOID[power]
                value = load(expand.sums, (row, at)) >> WEIGHT_BITS
                gated = (value * (((gate * slope) >> 15) + 2048) + 2048) >> 12
                store(project.inputs, (row, at), clip(gated, -LARGEST, LARGEST))
        multiply_rows(project)
        for row in range(count):
            number = stage.numbers[top + row]
            for at in range(0, width, LANES):
                changed = load(source, (number, at)) + (load(project.sums, (row, at)) >> WEIGHT_BITS)
                store(stage.target, (number, at), clip(changed, -LARGEST, LARGEST))


@kernel
def _head(stage: _Stage) -> None:
    head = stage.first
    for top in range(0, len(stage.numbers), _BATCH):
        count = min(_BATCH, len(stage.numbers) - top)
        for row in range(count):
            for at in range(0, stage.source.shape[1], LANES):
                store(head.inputs, (row, at), load(stage.source, (stage.numbers[top + row], at)))
        multiply_rows(head)
        for row in range(count):
            y, x = _place(stage, top + row)
            strength, number = stage.strengths[y, x], y * stage.strengths.shape[1] + x
            for at in range(0, OUTPUTS, LANES):
                change = ((load(head.sums, (row, at)) >> WEIGHT_BITS) * strength + 2048) >> 12
                store(stage.target, (number, at), clip(change, -4095, 4095))
