"""A network of three layers that goes on learning from the samples that it codes.

The writer and the reader take the same steps of Adam, so the stream holds no weights.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nnzoo.runtime.kernels.float_lanes import WIDTH, clamp, filled, read, root, write
from nnzoo.runtime.kernels.int16_batches import correlate, multiply_group, propagate_group
from nnzoo.runtime.kernels.integer_layers import FIXED_ONE, LARGEST, WEIGHT_BITS, rounded_weight
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.support.arrays import Float32Array, Int16Array, Int32Array, aligned_zeros
from nnzoo.support.jit import inner_kernel

Layers = Sequence[tuple[NDArray, NDArray]]  # the weight and the bias of each

_GROUPS = 8  # of sixteen samples, in a step
_RATE = 0.003
_WARMUP_STEPS = 8
_HALVING_STEPS = 600  # after which the rate has fallen halfway to its last share
_LAST_SHARE = 0.1
_FIRST_DECAY = 0.4  # Adam's β₁. It is low, because much of the gain comes from following the last few samples
_SECOND_DECAY = 0.99
_LEAST_SQUARE = 1e6  # Adam's ε, in the units of the integer gradients


class Layer(Struct):
    """Its weights, biases and their gradients are views of the learner's flat arrays."""

    weights: Annotated[Int16Array, 2]
    biases: Annotated[Int16Array, 1]
    weight_gradients: Annotated[Int32Array, 2]
    bias_gradients: Annotated[Int32Array, 1]
    transposed: Annotated[Int16Array, 2]
    inputs: Annotated[Int16Array, 3]  # [groups, channels, 16], as are the next two
    outputs: Annotated[Int16Array, 3]
    output_gradients: Annotated[Int16Array, 3]


class Learner(Struct):
    first: Layer
    second: Layer
    last: Layer
    lane_sums: Annotated[Float32Array, 1]  # scratch space
    parameters: Annotated[Float32Array, 1]  # in units of the rounded ones
    rounded: Annotated[Int16Array, 1]
    gradients: Annotated[Int32Array, 1]
    moments: Annotated[Float32Array, 2]
    group: int  # of the batch, which is the next to be filled
    steps: int
    history: float  # the sum of the weights in the second moment
    learns: int


def new_learner(layers: Layers, learns: bool) -> Learner:
    """For one thread."""
    flat = np.concatenate([rounded_weight(each).ravel() for layer in layers for each in layer])
    size = len(flat) + -len(flat) % WIDTH
    parameters, rounded, gradients = (
        aligned_zeros((size,), kind) for kind in (np.float32, np.int16, np.int32)
    )
    parameters[: len(flat)] = rounded[: len(flat)] = flat
    built, start = [], 0
    inputs = _batch(layers[0][0].shape[1])
    for weight, bias in layers:
        matrix = slice(start, start + weight.size)
        vector = slice(matrix.stop, matrix.stop + len(bias))
        built.append(
            Layer(
                weights=rounded[matrix].reshape(weight.shape),
                biases=rounded[vector],
                weight_gradients=gradients[matrix].reshape(weight.shape),
                bias_gradients=gradients[vector],
                transposed=aligned_zeros(weight.shape[::-1], np.int16),
                inputs=inputs,
                outputs=_batch(len(bias)),
                output_gradients=_batch(len(bias)),
            )
        )
        inputs, start = built[-1].outputs, vector.stop
    first, second, last = built
    return Learner(
        first=first,
        second=second,
        last=last,
        lane_sums=np.zeros(WIDTH, np.float32),
        parameters=parameters,
        rounded=rounded,
        gradients=gradients,
        moments=aligned_zeros((2, size), np.float32),
        learns=learns,
    )


def _batch(channels: int) -> Int16Array:
    return aligned_zeros((_GROUPS, channels, WIDTH), np.int16)


@inner_kernel
def run_network(learner: Learner) -> None:
    """From the first layer's inputs to the last one's outputs, for the current group."""
    group = learner.group
    for layer, least in ((learner.first, 0), (learner.second, 0), (learner.last, -LARGEST)):
        multiply_group(layer.weights, layer.biases, layer.inputs[group], layer.outputs[group], least)


@inner_kernel
def finish_group(learner: Learner) -> None:
    """The last layer's output gradients are filled in. Once a batch is whole, it learns from that."""
    learner.group += 1
    if learner.group == _GROUPS:
        learner.group = 0
        _propagate(learner.last, learner.second.output_gradients)
        _propagate(learner.second, learner.first.output_gradients)
        for layer in (learner.first, learner.second, learner.last):
            _find_gradients(layer, learner.lane_sums)
        _step(learner)


@inner_kernel
def _propagate(layer: Layer, input_gradients: Int16Array) -> None:
    """Back through the layer, and through the ReLU before it."""
    weights, transposed = layer.weights, layer.transposed
    for row in range(np.uint64(len(transposed))):
        for column in range(np.uint64(len(weights))):
            transposed[row, column] = weights[column, row]
    for group in range(len(input_gradients)):
        gradients = layer.output_gradients[group]
        propagate_group(transposed, gradients, layer.inputs[group], input_gradients[group])


@inner_kernel
def _find_gradients(layer: Layer, lane_sums: Float32Array) -> None:
    gradients = layer.output_gradients
    correlate(gradients, layer.inputs, layer.weight_gradients, len(layer.weights), False)
    for channel in range(len(layer.biases)):
        sums = filled(0)
        for group in range(len(gradients)):
            sums += read(gradients, (group, channel, 0))
        write(lane_sums, (0,), sums)
        total = 0
        for lane in range(WIDTH):
            total += int(lane_sums[lane])
        layer.bias_gradients[channel] = total * FIXED_ONE


@inner_kernel
def _step(learner: Learner) -> None:
    """Of Adam, up the gradient. The rate rises at first, and then falls slowly."""
    learner.steps += 1
    learner.history = learner.history * _SECOND_DECAY + 1
    falling = _LAST_SHARE + (1 - _LAST_SHARE) / (1 + learner.steps / _HALVING_STEPS)
    size = _RATE * (1 << WEIGHT_BITS) * min(learner.steps / _WARMUP_STEPS, 1.0) * falling
    rate = filled(size * (1 - _FIRST_DECAY) * np.sqrt(learner.history))
    moments, parameters = learner.moments, learner.parameters
    for at in range(0, len(parameters), WIDTH):
        # Never zero, so that no moment decays to a subnormal number.
        gradient = read(learner.gradients, (at,)) + 0.25
        first = read(moments, (0, at)) * _FIRST_DECAY + gradient
        second = read(moments, (1, at)) * _SECOND_DECAY + gradient * gradient + _LEAST_SQUARE
        moved = clamp(read(parameters, (at,)) + first * rate / root(second), -LARGEST, LARGEST)
        write(moments, (0, at), first)
        write(moments, (1, at), second)
        write(parameters, (at,), moved)
        write(learner.rounded, (at,), moved)
