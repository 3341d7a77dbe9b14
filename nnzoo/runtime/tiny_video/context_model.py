"""The context model as it is deployed: two small networks that give the logit of each bit of a residual.

One looks at a block and its surroundings. The other looks at a coefficient's decoded neighbours, and at the
same frequency in three guides: the prediction, the disagreement between the references, and a residual
that is known already. `features` names their inputs. `models.tiny_video.context_model` is the form that
trains.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.integer_layers import (
    FIXED_ONE,
    WEIGHT_BITS,
    Linear,
    linear,
    multiply_row,
    panels_of,
    relu_into,
    rounded_bias,
    rounded_weight,
)
from nnzoo.runtime.kernels.lanes import LANES, clip, load, octaves, spread, store, total
from nnzoo.runtime.kernels.short_lanes import SHORTS, pair_sums, take, take_rows
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.layers.binary_coder import WRITE, Coder, code_bit, price
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.contexts import BLOCK_OUTPUTS, COEFFICIENT_OUTPUTS, KEY
from nnzoo.runtime.tiny_video.features import (
    BLOCK_INPUTS,
    COEFFICIENT_INPUTS,
    BlockFeature,
    CoefficientFeature,
)
from nnzoo.runtime.tiny_video.intra import DIAGONAL, FLAT, HORIZONTAL, VERTICAL
from nnzoo.runtime.tiny_video.planes import MARGIN, QP_COUNT, STEPS
from nnzoo.runtime.tiny_video.residual_plane import DENSITY, DEPTH, INTER, MODE, QP_PER_OFFSET, ResidualPlane
from nnzoo.runtime.tiny_video.transforms import DEPTHS, KINDS, ROOT, SCANS, take_block, transform
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Int16Array, Int32Array
from nnzoo.support.jit import inner_kernel

UNCODED = -1  # in a log, for an output that no bit was coded with
MIDDLE_QP = 48  # at which the input for the QP is 0

_GUIDES = 3
_PREDICTION, _DISAGREEMENT, _KNOWN_RESIDUAL = range(_GUIDES)
_EDGE = 4  # the rows above a block, and the columns to its left, that its network sees
_FIRST_COLUMNS = np.array([np.arange(SHORTS) % LANES < width for width in (8, 4)], np.int16)  # of two rows
_COUNTS = np.arange(1, 2050)
_OCTAVES = np.frexp(_COUNTS)[1] - 1
COMPANDED = (128 * _OCTAVES + (128 * _COUNTS >> _OCTAVES) - 128).astype(np.int16)  # FIXED_ONE log4(1 + n)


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
def qp_of(plane: ResidualPlane) -> int:
    """That of the current root block."""
    return min(max(plane.frame_qp + QP_PER_OFFSET * plane.offset, 0), QP_COUNT - 1)


@inner_kernel
def companded(value: int) -> int:
    return COMPANDED[np.uint64(min(value, len(COMPANDED) - 1))]


@inner_kernel
def _log_row(log: Log, inputs: Int16Array, block: int) -> None:
    if log.rows < len(log.inputs):
        for column in range(log.inputs.shape[1]):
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
    stride = samples.shape[1]
    start, away = top * stride + left, down * stride + across
    if width >= SHORTS:
        for x in range(start, start + width, SHORTS):
            for at in range(x, x + height * stride, stride):
                sums += pair_sums(abs(take(samples, at) - take(samples, at + away) * weight), 1)
    else:
        for at in range(start, start + height * stride, 2 * stride):
            both = take_rows(samples, at, stride) - take_rows(samples, at + away, stride) * weight
            sums += pair_sums(abs(both), take(_FIRST_COLUMNS, SHORTS * (width < LANES)))
    return companded((total(sums) << 11) // (height * width * step))


@inner_kernel
def _neighbour(
    plane: ResidualPlane, y: int, x: int, height: int, width: int, depth: int, step: int
) -> tuple[int, int, int, int]:
    """The density, the depth less `depth`, whether it is intra, and the residual, of a strip of samples."""
    near = plane.cells[y >> 2, x >> 2]
    far = plane.cells[(y + height - 1) >> 2, (x + width - 1) >> 2]
    return (
        (near[DENSITY] + far[DENSITY]) >> 1,
        (near[DEPTH] + far[DEPTH] - 2 * depth) * FIXED_ONE // 4,
        FIXED_ONE * (near[MODE] != INTER),
        _activity(plane.residual, y, x, height, width, 0, 0, step),
    )


@inner_kernel
def _direction(mode: int) -> int:
    """From −1 for vertical to 1 for horizontal, in fixed point."""
    if mode <= FLAT:
        return 0
    return 32 * (abs(mode - VERTICAL) - 8 if mode > DIAGONAL else 8 - abs(mode - HORIZONTAL))


@inner_kernel
def run_block_network(
    model: ContextModel, plane: ResidualPlane, top: int, left: int, depth: int, mode: int
) -> None:
    """If `mode` is not INTER, the block's prediction is in `plane.decoded`."""
    inputs = model.block_first.inputs[0]
    size = ROOT >> depth
    qp = qp_of(plane)
    step = STEPS[qp]
    inputs[BlockFeature.DEPTH] = (2 * depth - 3) * FIXED_ONE // 2
    inputs[BlockFeature.IS_LARGEST] = FIXED_ONE * (depth == 0)
    inputs[BlockFeature.IS_SMALLEST] = FIXED_ONE * (depth == DEPTHS - 1)
    inputs[BlockFeature.IS_CHROMA] = FIXED_ONE * (plane.component > 0)
    inputs[BlockFeature.IS_V] = FIXED_ONE * (plane.component == 2)
    inputs[BlockFeature.IS_KEY_FRAME] = FIXED_ONE * (plane.role == KEY)
    inputs[BlockFeature.ROLE] = (plane.role - 2) * FIXED_ONE // 2
    inputs[BlockFeature.QP] = (qp - MIDDLE_QP) * 12
    inputs[BlockFeature.QP_CHANGE] = (qp - plane.reference_qp) * 24
    inputs[BlockFeature.IS_INTRA] = FIXED_ONE * (mode != INTER)
    inputs[BlockFeature.IS_DIRECTIONAL] = FIXED_ONE * (mode > FLAT)
    inputs[BlockFeature.DIRECTION] = _direction(mode)

    prediction = plane.motion if mode == INTER else plane.decoded
    inputs[BlockFeature.PREDICTION_CHANGE_DOWN] = _activity(prediction, top, left, size, size, -1, 0, step)
    inputs[BlockFeature.PREDICTION_CHANGE_ACROSS] = _activity(prediction, top, left, size, size, 0, -1, step)
    inputs[BlockFeature.DISAGREEMENT] = _activity(plane.disagreement, top, left, size, size, 0, 0, step)
    inputs[BlockFeature.KNOWN_RESIDUAL] = _activity(plane.known_residual, top, left, size, size, 0, 0, step)

    density, deeper, is_intra, residual = _neighbour(plane, top - _EDGE, left, _EDGE, size, depth, step)
    inputs[BlockFeature.ABOVE_DENSITY] = density
    inputs[BlockFeature.ABOVE_DEPTH] = deeper
    inputs[BlockFeature.ABOVE_IS_INTRA] = is_intra
    inputs[BlockFeature.ABOVE_RESIDUAL] = residual
    inputs[BlockFeature.ABOVE_TEXTURE] = _activity(plane.decoded, top - _EDGE, left, _EDGE, size, 0, -1, step)

    density, deeper, is_intra, residual = _neighbour(plane, top, left - _EDGE, size, _EDGE, depth, step)
    inputs[BlockFeature.LEFT_DENSITY] = density
    inputs[BlockFeature.LEFT_DEPTH] = deeper
    inputs[BlockFeature.LEFT_IS_INTRA] = is_intra
    inputs[BlockFeature.LEFT_RESIDUAL] = residual
    inputs[BlockFeature.LEFT_TEXTURE] = _activity(plane.decoded, top, left - _EDGE, size, _EDGE, -1, 0, step)

    inputs[BlockFeature.CORNER_DENSITY] = plane.cells[(top - 1) >> 2, (left - 1) >> 2, DENSITY]
    is_at_start = top == MARGIN or left == MARGIN
    is_at_end = top + size == plane.bottom or left + size == plane.right
    inputs[BlockFeature.IS_AT_BORDER] = FIXED_ONE * (is_at_start or is_at_end)
    y, x = top + size // 2, left + size // 2  # the block's centre, in samples of luma
    if plane.component:
        y, x = 2 * y - MARGIN, 2 * x - MARGIN
    inputs[BlockFeature.LUMA_DENSITY] = plane.luma_cells[y >> 2, x >> 2, DENSITY] if plane.component else 0
    motion_size = plane.motion_sizes[(y - MARGIN) >> 3, (x - MARGIN) >> 3]
    inputs[BlockFeature.MOTION_SIZE] = companded(motion_size) - FIXED_ONE

    model.macs += model.block_first.weight.size + model.block_last.weight.size
    relu_into(model.block_first, model.block_last)
    multiply_row(model.block_last)
    model.block_context = contexts.BLOCK + (2 * depth + min(plane.component, 1)) * BLOCK_OUTPUTS
    if model.coder.mode == WRITE:
        _log_row(model.block_log, model.block_first.inputs, 0)


@inner_kernel
def start_coefficients(
    model: ContextModel, plane: ResidualPlane, top: int, left: int, depth: int, mode: int, kind: int
) -> None:
    """After `run_block_network`. An intra block has no disagreement, and takes its neighbours as guides."""
    size, is_intra = ROOT >> depth, mode != INTER
    scale = (1 << 22) // STEPS[qp_of(plane)]  # to quarters of a step, after a shift of 13
    for guide in range(_GUIDES):
        samples = plane.decoded if is_intra else plane.motion
        y = top
        x = left
        values = model.guides[guide]
        if guide == _DISAGREEMENT:
            samples, x = (plane.decoded, left - size) if is_intra else (plane.disagreement, left)
        elif guide == _KNOWN_RESIDUAL:
            samples, y = (
                (plane.decoded, top - size)
                if is_intra and plane.component == 0
                else (plane.known_residual, top)
            )
        model.agreements[guide] = 0
        if not take_block(samples, y, x, size, values):
            continue
        transform(plane.bases, values, plane.spare, values, depth, kind, 0)
        for y in range(size):
            for x in range(0, size, LANES):
                value = load(values, (y, x))
                magnitude = (octaves(((abs(value) * scale) >> 13) + 4) - 512) >> 1
                store(values, (y, x), magnitude * clip(value, -1, 1))
    for y in range(2, size + 3):
        for x in range(0, size + 3, LANES):
            store(model.points, (y, x), spread(0))
    for at in range(0, model.second.inputs.shape[1], LANES):
        store(model.first.bias, (at,), load(model.block_last.sums, (0, at)))
    inputs = model.first.inputs[0]
    inputs[CoefficientFeature.BASIS_RISES_DOWN] = FIXED_ONE * (KINDS[kind, 0] & 1)
    inputs[CoefficientFeature.BASIS_FALLS_DOWN] = FIXED_ONE * (KINDS[kind, 0] >> 1)
    inputs[CoefficientFeature.BASIS_RISES_ACROSS] = FIXED_ONE * (KINDS[kind, 1] & 1)
    inputs[CoefficientFeature.BASIS_FALLS_ACROSS] = FIXED_ONE * (KINDS[kind, 1] >> 1)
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
def _guide_at(model: ContextModel, guide: int, y: int, x: int) -> tuple[int, int, int]:
    """A guide's value at this frequency, the mean size of the four beside it, and the value as agreed."""
    values, last = model.guides[guide], (ROOT >> model.depth) - 1
    around = abs(_at(values, max(y - 1, 0), x)) + abs(_at(values, min(y + 1, last), x))
    around += abs(_at(values, y, max(x - 1, 0))) + abs(_at(values, y, min(x + 1, last)))
    value = _at(values, y, x)
    return value, around >> 2, value * model.agreements[guide] >> 9


@inner_kernel
def run_coefficient_network(model: ContextModel, index: int) -> None:
    """For this place in the scan."""
    inputs, points = model.first.inputs[0], model.points
    place = _at(SCANS, model.depth, index)
    y, x = place >> 5, place & 31
    row, column = y + 2, x + 2  # in `points`
    left = _at(points, row, column - 1)
    second_left = _at(points, row, column - 2)
    above = _at(points, row - 1, column)
    second_above = _at(points, row - 2, column)
    inputs[CoefficientFeature.LEFT] = left
    inputs[CoefficientFeature.ABOVE] = above
    inputs[CoefficientFeature.SECOND_LEFT] = second_left
    inputs[CoefficientFeature.SECOND_ABOVE] = second_above
    inputs[CoefficientFeature.LEFT_SIZE] = abs(left)
    inputs[CoefficientFeature.ABOVE_SIZE] = abs(above)
    inputs[CoefficientFeature.SECOND_LEFT_SIZE] = abs(second_left)
    inputs[CoefficientFeature.SECOND_ABOVE_SIZE] = abs(second_above)
    inputs[CoefficientFeature.ABOVE_LEFT_SIZE] = abs(_at(points, row - 1, column - 1))
    inputs[CoefficientFeature.BELOW_LEFT_SIZE] = abs(_at(points, row + 1, column - 1))
    far_above_left = abs(_at(points, row - 1, column - 2)) + abs(_at(points, row - 2, column - 1))
    inputs[CoefficientFeature.FAR_ABOVE_LEFT_SIZE] = far_above_left
    inputs[CoefficientFeature.FAR_BELOW_LEFT_SIZE] = abs(_at(points, row + 1, column - 2))

    inputs[CoefficientFeature.NONZEROS] = companded(model.nonzeros)
    inputs[CoefficientFeature.ZERO_RUN] = companded(model.run)
    inputs[CoefficientFeature.RECENT_SIZE] = model.recent >> 3
    inputs[CoefficientFeature.ROW] = companded(y)
    inputs[CoefficientFeature.COLUMN] = companded(x)
    inputs[CoefficientFeature.IS_FIRST_ROW] = FIXED_ONE * (y == 0)
    inputs[CoefficientFeature.IS_FIRST_COLUMN] = FIXED_ONE * (x == 0)
    inputs[CoefficientFeature.FREQUENCY] = (y + x) << (3 + model.depth)

    value, around, agreed = _guide_at(model, _PREDICTION, y, x)
    inputs[CoefficientFeature.PREDICTION_SIZE] = abs(value)
    inputs[CoefficientFeature.PREDICTION_SIZE_AROUND] = around
    inputs[CoefficientFeature.PREDICTION] = value
    inputs[CoefficientFeature.PREDICTION_AGREED] = agreed

    value, around, agreed = _guide_at(model, _DISAGREEMENT, y, x)
    inputs[CoefficientFeature.DISAGREEMENT_SIZE] = abs(value)
    inputs[CoefficientFeature.DISAGREEMENT_SIZE_AROUND] = around
    inputs[CoefficientFeature.DISAGREEMENT] = value
    inputs[CoefficientFeature.DISAGREEMENT_AGREED] = agreed

    value, around, agreed = _guide_at(model, _KNOWN_RESIDUAL, y, x)
    inputs[CoefficientFeature.KNOWN_RESIDUAL_SIZE] = abs(value)
    inputs[CoefficientFeature.KNOWN_RESIDUAL_SIZE_AROUND] = around
    inputs[CoefficientFeature.KNOWN_RESIDUAL] = value
    inputs[CoefficientFeature.KNOWN_RESIDUAL_AGREED] = agreed

    model.macs += model.first.weight.size + model.second.weight.size + model.last.weight.size
    relu_into(model.first, model.second)
    relu_into(model.second, model.last)
    multiply_row(model.last)
    if model.coder.mode == WRITE:
        _log_row(model.coefficient_log, model.first.inputs, model.block_log.rows - 1)


@inner_kernel
def record_coefficient(model: ContextModel, index: int, point: int) -> None:
    """Makes the coefficient at this place in the scan a neighbour of those that follow."""
    magnitude = companded(abs(point))
    model.recent += magnitude - (model.recent >> 3)
    model.run += 1
    if point:
        place = _at(SCANS, model.depth, index)
        signed = magnitude if point > 0 else -magnitude
        y, x = place >> 5, place & 31
        model.points[y + 2, x + 2] = signed
        model.nonzeros = model.nonzeros + 1
        model.run = 0
        for guide in range(_GUIDES if index else 0):
            agreement = model.agreements[guide] + (signed * _at(model.guides[guide], y, x) >> 9)
            model.agreements[guide] = min(max(agreement - (agreement >> 3), -4 * FIXED_ONE), 4 * FIXED_ONE)
