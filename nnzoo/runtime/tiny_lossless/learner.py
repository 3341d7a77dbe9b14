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
from nnzoo.runtime.tiny_lossless.tuning import T
from nnzoo.support.arrays import Float32Array, Int16Array, Int32Array, aligned_zeros
from nnzoo.support.jit import inner_kernel

Layers = Sequence[tuple[NDArray, NDArray]]  # the weight and the bias of each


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
    rate: float  # 0 if it does not learn
    warm: int
    decay: float
    beta1: float
    beta2: float
    floor: float
    every: int
    first_every: int
    seen: int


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
        matrix, vector = (
            slice(start, start + weight.size),
            slice(start + weight.size, start + weight.size + len(bias)),
        )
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
    return Learner(
        **dict(zip(("first", "second", "last"), built, strict=True)),
        lane_sums=np.zeros(WIDTH, np.float32),
        parameters=parameters,
        rounded=rounded,
        gradients=gradients,
        moments=aligned_zeros((2, size), np.float32),
        rate=T["rate"] * learns,
        **{k: T[k] for k in ("warm", "decay", "beta1", "beta2", "floor", "every", "first_every")},
    )


def _batch(channels: int) -> Int16Array:
    return aligned_zeros((T["groups"], channels, WIDTH), np.int16)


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
    if learner.group == len(learner.first.inputs):
        learner.group = 0
        _propagate(learner.last, learner.second.output_gradients)
        if learner.steps % learner.first_every == 0:
            _propagate(learner.second, learner.first.output_gradients)
            _find_gradients(learner.first, learner.lane_sums)
        else:
            for i in range(learner.first.weights.size + len(learner.first.biases)):
                learner.gradients[i] = 0
        for layer in (learner.second, learner.last):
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
        propagate_group(
            transposed, layer.output_gradients[group], layer.inputs[group], input_gradients[group]
        )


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
    beta1, beta2 = learner.beta1, learner.beta2
    learner.history = learner.history * beta2 + 1
    schedule = min(learner.steps / learner.warm, 1.0) / (1 + learner.steps / learner.decay) + learner.floor
    rate = filled(learner.rate * (1 << WEIGHT_BITS) * schedule * (1 - beta1) * np.sqrt(learner.history))
    moments, parameters, keep1, keep2 = learner.moments, learner.parameters, filled(beta1), filled(beta2)
    for at in range(0, len(parameters), WIDTH):
        gradient = (
            read(learner.gradients, (at,)) + 0.25
        )  # never zero, so that no moment decays to a subnormal
        first = read(moments, (0, at)) * keep1 + gradient
        second = read(moments, (1, at)) * keep2 + gradient * gradient + 1e6
        moved = clamp(read(parameters, (at,)) + first * rate / root(second), -LARGEST, LARGEST)
        write(moments, (0, at), first)
        write(moments, (1, at), second)
        write(parameters, (at,), moved)
        write(learner.rounded, (at,), moved)
