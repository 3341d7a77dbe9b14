"""The context model as it is deployed: two small networks that give the logit of each bit of a residual.

One looks at a block and its surroundings. The other looks at a coefficient's decoded neighbours, and at the
same frequency in three guides: the prediction, the disagreement between the references, and a residual
that is known already. `models.tiny_video.context_model` is the form that trains.
"""

from typing import Annotated

import numpy as np

from nnzoo.bitstream.binary_coder import WRITE, Coder, code_bit, price
from nnzoo.runtime.integer_layers import (
    UNIT,
    WEIGHT_BITS,
    Linear,
    feed,
    linear,
    multiply_row,
    panels_of,
    rounded_bias,
    rounded_weight,
)
from nnzoo.runtime.lanes import LANES, clip, first, load, octaves, spread, store, total
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.contexts import BLOCK_OUTPUTS, COEFFICIENT_OUTPUTS, KEY
from nnzoo.runtime.tiny_video.intra import DIAGONAL, FLAT, HORIZONTAL, VERTICAL
from nnzoo.runtime.tiny_video.planes import LEVELS, MARGIN, STEPS
from nnzoo.runtime.tiny_video.residual_plane import DENSITY, DEPTH, INTER, MODE, OFFSET_LEVELS, ResidualPlane
from nnzoo.runtime.tiny_video.transforms import KINDS, ROOT, SCANS, take_block, transform
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Int16Array, Int32Array
from nnzoo.support.jit import inner_kernel
from nnzoo.support.structs import Struct

BLOCK_INPUTS, COEFFICIENT_INPUTS = 30, 36
UNCODED = -1  # in a log, for an output that no bit was coded with
MIDDLE_LEVEL = 48

_GUIDES = 3
_COUNTS = np.arange(1, 2050)
_OCTAVES = np.frexp(_COUNTS)[1] - 1
COMPANDED = (128 * _OCTAVES + (128 * _COUNTS >> _OCTAVES) - 128).astype(np.int16)  # about UNIT log4(1 + n)


class Log(Struct):
    """For training: a network's inputs while a stream was written, and the bits that it coded."""

    rows: int
    inputs: Annotated[Int16Array, 2]
    bits: Annotated[Int16Array, 2]
    blocks: Annotated[Int32Array, 1]  # the row of each coefficient's block


class ContextModel(Struct):
    coder: Coder
    block_first: Linear
    block_last: Linear  # its outputs are the coefficient network's first biases, and then the logits
    first: Linear
    second: Linear
    last: Linear
    block_log: Log
    coefficient_log: Log
    block_context: int
    coefficient_context: int
    macs: int  # so far, in the networks and the transforms

    # Of the block whose coefficients are being coded.
    depth: int
    nonzeros: int
    run: int
    recent: int
    guides: Annotated[Int32Array, 3]  # companded, with their signs
    agreements: Annotated[Int32Array, 1]  # how far the signs so far have followed each guide's
    points: Annotated[Int32Array, 2]  # companded, after two rows and two columns of zeros


def empty_log(rows: int, inputs: int, outputs: int) -> Log:
    bits = np.full((rows, outputs), UNCODED, np.int16)
    return Log(inputs=np.zeros((rows, inputs), np.int16), bits=bits, blocks=np.zeros(rows, np.int32))


class ContextWeights:
    """The rounded weights, from which each coder makes a `ContextModel` of its own."""

    def __init__(self, weights: Weights, width: int, block_width: int) -> None:
        shapes = {
            "block_first": (block_width, BLOCK_INPUTS),
            "block_last": (width + BLOCK_OUTPUTS, block_width),
            "first": (width, COEFFICIENT_INPUTS),
            "second": (width, width),
            "last": (COEFFICIENT_OUTPUTS, width),
        }
        self._layers = {}
        for name, shape in shapes.items():
            weight = weights.take(f"{name}.weight", *shape)
            bias = np.zeros(width) if name == "first" else weights.take(f"{name}.bias", shape[0])
            self._layers[name] = panels_of(rounded_weight(weight)), rounded_bias(bias)
        self.initial_contexts = contexts.initial_contexts(
            weights.take("priors", contexts.ROLES, contexts.PRIORS)
        )

    def model(self, coder: Coder) -> ContextModel:
        return ContextModel(
            coder=coder,
            block_log=empty_log(0, BLOCK_INPUTS, BLOCK_OUTPUTS),
            coefficient_log=empty_log(0, COEFFICIENT_INPUTS, COEFFICIENT_OUTPUTS),
            guides=np.zeros((_GUIDES, ROOT, ROOT), np.int32),
            agreements=np.zeros(_GUIDES, np.int32),
            points=np.zeros((ROOT + 3, ROOT + 2 * LANES), np.int32),
            **{name: linear(*layer) for name, layer in self._layers.items()},
        )


@inner_kernel
def level_of(plane: ResidualPlane) -> int:
    """That of the current root block."""
    return min(max(plane.frame_level + OFFSET_LEVELS * plane.offset, 0), LEVELS - 1)


@inner_kernel
def companded(value: int) -> int:
    return COMPANDED[np.uint64(min(value, len(COMPANDED) - 1))]


@inner_kernel
def _log_row(log: Log, inputs: Int16Array, block: int) -> None:
    if log.rows < len(log.inputs):
        for column in range(inputs.shape[1]):
            log.inputs[log.rows, column] = inputs[0, column]
        log.blocks[log.rows] = block
    log.rows += 1


@inner_kernel
def _code_logged(coder: Coder, log: Log, context: int, output: int, logit: int, bit: int) -> int:
    if coder.mode == WRITE and log.rows <= len(log.inputs):
        log.bits[log.rows - 1, output] = bit
    return code_bit(coder, context + output, logit >> WEIGHT_BITS, bit)


@inner_kernel
def code_block_bit(model: ContextModel, output: int, bit: int) -> int:
    logit = model.block_last.sums[0, model.second.inputs.shape[1] + output]
    return _code_logged(model.coder, model.block_log, model.block_context, output, logit, bit)


@inner_kernel
def code_coefficient_bit(model: ContextModel, output: int, bit: int) -> int:
    logit = model.last.sums[0, output]
    return _code_logged(model.coder, model.coefficient_log, model.coefficient_context, output, logit, bit)


@inner_kernel
def coefficient_price(model: ContextModel, output: int, bit: int) -> float:
    logit = model.last.sums[0, np.uint64(output)] >> WEIGHT_BITS
    return price(model.coder, model.coefficient_context + output, logit, bit)


@inner_kernel
def _activity(
    samples: Int16Array, top: int, left: int, height: int, width: int, down: int, across: int, step: int
) -> int:
    """The mean difference from the sample so far down and across, or from 0 if that is no way; companded."""
    sums, weight = spread(0), 1 if down or across else 0
    for y in range(top, top + height):
        for x in range(left, left + width, LANES):
            sums += first(
                width, abs(load(samples, (y, x)) - load(samples, (y + down, x + across)) * weight), 0
            )
    return companded((total(sums) << 11) // (height * width * step))


@inner_kernel
def look_at_block(
    model: ContextModel, plane: ResidualPlane, top: int, left: int, depth: int, mode: int
) -> None:
    """Runs the block's network. If `mode` is not INTER, its prediction is in `plane.decoded`."""
    inputs, cells, size, level = model.block_first.inputs[0], plane.cells, ROOT >> depth, level_of(plane)
    step, is_intra, prediction = STEPS[level], mode != INTER, plane.motion if mode == INTER else plane.decoded
    inputs[0], inputs[1], inputs[2] = (2 * depth - 3) * UNIT // 2, UNIT * (depth == 0), UNIT * (depth == 3)
    inputs[3], inputs[4] = UNIT * (plane.component > 0), UNIT * (plane.component == 2)
    inputs[5], inputs[6] = UNIT * (plane.role == KEY), (plane.role - 2) * UNIT // 2
    inputs[7], inputs[8] = (level - MIDDLE_LEVEL) * 12, (level - plane.reference_level) * 24
    inputs[9], inputs[10] = UNIT * is_intra, UNIT * (mode > FLAT)
    inputs[11] = (
        0
        if mode <= FLAT
        else 32 * (abs(mode - VERTICAL) - 8 if mode > DIAGONAL else 8 - abs(mode - HORIZONTAL))
    )
    inputs[12] = _activity(prediction, top, left, size, size, -1, 0, step)
    inputs[13] = _activity(prediction, top, left, size, size, 0, -1, step)
    inputs[14] = _activity(plane.disagreement, top, left, size, size, 0, 0, step)
    inputs[15] = _activity(plane.hint, top, left, size, size, 0, 0, step)
    for side in range(2):
        y, x, height, width = (top, left - 4, size, 4) if side else (top - 4, left, 4, size)
        near, far, at = (
            cells[y >> 2, x >> 2],
            cells[(y + height - 1) >> 2, (x + width - 1) >> 2],
            16 + 5 * side,
        )
        inputs[at] = (near[DENSITY] + far[DENSITY]) >> 1
        inputs[at + 1] = (near[DEPTH] + far[DEPTH] - 2 * depth) * UNIT // 4
        inputs[at + 2] = UNIT * (near[MODE] != INTER)
        inputs[at + 3] = _activity(plane.residual, y, x, height, width, 0, 0, step)
        inputs[at + 4] = _activity(plane.decoded, y, x, height, width, -side, side - 1, step)
    y, x = top + size // 2, left + size // 2
    inputs[26], inputs[27] = cells[(top - 1) >> 2, (left - 1) >> 2, DENSITY], 0
    inputs[28] = UNIT * (
        top == MARGIN or left == MARGIN or top + size == plane.bottom or left + size == plane.right
    )
    if plane.component:
        y, x = 2 * y - MARGIN, 2 * x - MARGIN
        inputs[27] = plane.luma_cells[y >> 2, x >> 2, DENSITY]
    inputs[29] = companded(plane.motion_sizes[(y - MARGIN) >> 3, (x - MARGIN) >> 3]) - UNIT

    model.macs += model.block_first.weight.size + model.block_last.weight.size
    feed(model.block_first, model.block_last)
    multiply_row(model.block_last)
    model.block_context = contexts.BLOCK + (2 * depth + min(plane.component, 1)) * BLOCK_OUTPUTS
    if model.coder.mode == WRITE:
        _log_row(model.block_log, model.block_first.inputs, 0)


@inner_kernel
def start_coefficients(
    model: ContextModel, plane: ResidualPlane, top: int, left: int, depth: int, mode: int, kind: int
) -> None:
    """After `look_at_block`. An intra block has no disagreement, and takes its neighbours as guides."""
    size, is_intra = ROOT >> depth, mode != INTER
    scale = (1 << 22) // STEPS[level_of(plane)]  # to quarters of a step, after a shift of 13
    for guide in range(_GUIDES):
        samples, y, x, values = plane.decoded if is_intra else plane.motion, top, left, model.guides[guide]
        if guide == 1:
            samples, x = (plane.decoded, left - size) if is_intra else (plane.disagreement, left)
        elif guide == 2:
            samples, y = (
                (plane.decoded, top - size) if is_intra and plane.component == 0 else (plane.hint, top)
            )
        take_block(samples, y, x, size, values)
        transform(plane.bases, values, plane.spare, values, depth, kind, 0)
        for y in range(size):
            for x in range(0, size, LANES):
                value = load(values, (y, x))
                magnitude = (octaves(((abs(value) * scale) >> 13) + 4) - 512) >> 1
                store(values, (y, x), magnitude * clip(value, -1, 1))
        model.agreements[guide] = 0
    for y in range(2, size + 3):
        for x in range(0, size + 3, LANES):
            store(model.points, (y, x), spread(0))
    for at in range(0, model.second.inputs.shape[1], LANES):
        store(model.first.bias, (at,), load(model.block_last.sums, (0, at)))
    for axis in range(2):
        model.first.inputs[0, 32 + 2 * axis] = UNIT * (KINDS[kind, axis] & 1)
        model.first.inputs[0, 33 + 2 * axis] = UNIT * (KINDS[kind, axis] >> 1)
    model.macs += (_GUIDES + 1) * 2 * size**3  # with the inverse transform
    model.depth, model.nonzeros, model.run, model.recent = depth, 0, 0, 0
    model.coefficient_context = (
        contexts.COEFFICIENT + (2 * min(plane.component, 1) + is_intra) * COEFFICIENT_OUTPUTS
    )


@inner_kernel
def _at(values: Int32Array, y: int, x: int) -> int:
    """An unsigned index needs no test for a negative one."""
    return values[np.uint64(y), np.uint64(x)]


@inner_kernel
def look_at_coefficient(model: ContextModel, index: int) -> None:
    """Runs the coefficient's network, for this place in the scan."""
    inputs, points, last = model.first.inputs[0], model.points, (ROOT >> model.depth) - 1
    place = _at(SCANS, model.depth, index)
    y, x = place >> 5, place & 31
    inputs[0], inputs[1] = _at(points, y + 2, x + 1), _at(points, y + 1, x + 2)
    inputs[2], inputs[3] = _at(points, y + 2, x), _at(points, y, x + 2)
    for at in range(4):
        inputs[4 + at] = abs(inputs[at])
    inputs[8], inputs[9] = abs(_at(points, y + 1, x + 1)), abs(_at(points, y + 3, x + 1))
    inputs[10], inputs[11] = (
        abs(_at(points, y + 1, x)) + abs(_at(points, y, x + 1)),
        abs(_at(points, y + 3, x)),
    )
    inputs[12], inputs[13], inputs[14] = companded(model.nonzeros), companded(model.run), model.recent >> 3
    inputs[15], inputs[16], inputs[17], inputs[18] = (
        companded(y),
        companded(x),
        UNIT * (y == 0),
        UNIT * (x == 0),
    )
    inputs[19] = (y + x) << (3 + model.depth)
    for guide in range(_GUIDES):
        values, at = model.guides[guide], 20 + 4 * guide
        around = abs(_at(values, max(y - 1, 0), x)) + abs(_at(values, min(y + 1, last), x))
        around += abs(_at(values, y, max(x - 1, 0))) + abs(_at(values, y, min(x + 1, last)))
        value = _at(values, y, x)
        inputs[at], inputs[at + 1], inputs[at + 2] = abs(value), around >> 2, value
        inputs[at + 3] = value * model.agreements[guide] >> 9

    model.macs += model.first.weight.size + model.second.weight.size + model.last.weight.size
    feed(model.first, model.second)
    feed(model.second, model.last)
    multiply_row(model.last)
    if model.coder.mode == WRITE:
        _log_row(model.coefficient_log, model.first.inputs, model.block_log.rows - 1)


@inner_kernel
def take_in(model: ContextModel, index: int, point: int) -> None:
    """Makes the coefficient at this place in the scan a neighbour of those that follow."""
    magnitude = companded(abs(point))
    model.recent += magnitude - (model.recent >> 3)
    model.run += 1
    if point:
        place, signed = _at(SCANS, model.depth, index), magnitude if point > 0 else -magnitude
        y, x = place >> 5, place & 31
        model.points[y + 2, x + 2], model.nonzeros, model.run = signed, model.nonzeros + 1, 0
        for guide in range(_GUIDES if index else 0):
            agreement = model.agreements[guide] + (signed * _at(model.guides[guide], y, x) >> 9)
            model.agreements[guide] = min(max(agreement - (agreement >> 3), -4 * UNIT), 4 * UNIT)
