"""Linear layers in 16-bit integers, which give the same result on every machine."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nnzoo.runtime.lanes import clip, load, load_pair, multiply_pairs, store
from nnzoo.support.arrays import Int16Array, Int32Array, aligned_zeros
from nnzoo.support.jit import inner_kernel
from nnzoo.support.structs import Struct

UNIT = 256  # the fixed-point value of an activation of 1
WEIGHT_BITS = 12  # after the binary point, so a weight is within ±8
LARGEST = 2**15 - 1
PANEL = 32  # the outputs that are summed at once

_LARGEST_BIAS = 2**30


class Linear(Struct):
    """`sums` [rows, outputs] is filled from `inputs` [rows, inputs], in units of UNIT << WEIGHT_BITS."""

    weight: Annotated[Int16Array, 3]  # [panels, inputs / 2, PANEL × 2]
    bias: Annotated[Int32Array, 1]
    inputs: Annotated[Int16Array, 2]
    sums: Annotated[Int32Array, 2]


def rounded_weight(weight: NDArray) -> Int32Array:
    return np.rint(weight.astype(np.float64) * 2**WEIGHT_BITS).clip(-LARGEST, LARGEST).astype(np.int32)


def rounded_bias(bias: NDArray) -> Int32Array:
    """With a half added, so that a shift by WEIGHT_BITS rounds the sum."""
    scaled = np.rint((bias.astype(np.float64) * UNIT + 0.5) * 2**WEIGHT_BITS)
    return scaled.clip(-_LARGEST_BIAS, _LARGEST_BIAS).astype(np.int32)


def panels_of(weight: Int32Array) -> Int16Array:
    """Rounded weights [outputs, an even number of inputs], filled up with zeros and laid out for `Linear`."""
    padded = np.pad(weight.clip(-LARGEST, LARGEST), ((0, -len(weight) % PANEL), (0, 0))).astype(np.int16)
    pairs = padded.reshape(-1, PANEL, weight.shape[1] // 2, 2).transpose(0, 2, 1, 3)
    panels = aligned_zeros((len(pairs), pairs.shape[1], 2 * PANEL), np.int16)
    panels[:] = pairs.reshape(panels.shape)
    return panels


def linear(panels: Int16Array, bias: Int32Array, rows: int = 1) -> Linear:
    """A layer with buffers of its own, which is for one thread."""
    outputs = len(panels) * PANEL
    padded = np.zeros(outputs, np.int32)
    padded[: len(bias)] = bias
    inputs = aligned_zeros((rows, 2 * panels.shape[1]), np.int16)
    return Linear(weight=panels, bias=padded, inputs=inputs, sums=aligned_zeros((rows, outputs), np.int32))


@inner_kernel
def multiply_row(layer: Linear) -> None:
    """The sums of the first row."""
    weight, bias, sums = layer.weight, layer.bias, layer.sums
    for panel in range(len(weight)):
        at = panel * PANEL
        a, b, c, d = load(bias, (at,)), load(bias, (at + 8,)), load(bias, (at + 16,)), load(bias, (at + 24,))
        for index in range(weight.shape[1]):
            pair = load_pair(layer.inputs, (0, 2 * index))
            a += multiply_pairs(weight, (panel, index, 0), pair)
            b += multiply_pairs(weight, (panel, index, 16), pair)
            c += multiply_pairs(weight, (panel, index, 32), pair)
            d += multiply_pairs(weight, (panel, index, 48), pair)
        store(sums, (0, at), a)
        store(sums, (0, at + 8), b)
        store(sums, (0, at + 16), c)
        store(sums, (0, at + 24), d)


@inner_kernel
def multiply_rows(layer: Linear) -> None:
    """The sums of all rows, whose number is a multiple of 4. Eight vectors of sums stay in registers."""
    weight, inputs, sums = layer.weight, layer.inputs, layer.sums
    for half in range(2 * len(weight)):
        panel, column, at = half >> 1, (half & 1) * PANEL, half * 16
        for row in range(0, len(inputs), 4):
            a = c = e = g = load(layer.bias, (at,))
            b = d = f = h = load(layer.bias, (at + 8,))
            for index in range(weight.shape[1]):
                low, high = (panel, index, column), (panel, index, column + 16)
                pair = load_pair(inputs, (row, 2 * index))
                a, b = a + multiply_pairs(weight, low, pair), b + multiply_pairs(weight, high, pair)
                pair = load_pair(inputs, (row + 1, 2 * index))
                c, d = c + multiply_pairs(weight, low, pair), d + multiply_pairs(weight, high, pair)
                pair = load_pair(inputs, (row + 2, 2 * index))
                e, f = e + multiply_pairs(weight, low, pair), f + multiply_pairs(weight, high, pair)
                pair = load_pair(inputs, (row + 3, 2 * index))
                g, h = g + multiply_pairs(weight, low, pair), h + multiply_pairs(weight, high, pair)
            store(sums, (row, at), a)
            store(sums, (row, at + 8), b)
            store(sums, (row + 1, at), c)
            store(sums, (row + 1, at + 8), d)
            store(sums, (row + 2, at), e)
            store(sums, (row + 2, at + 8), f)
            store(sums, (row + 3, at), g)
            store(sums, (row + 3, at + 8), h)


@inner_kernel
def feed(layer: Linear, following: Linear) -> None:
    """Gives the first row of `following` the ReLU of that of `layer`."""
    multiply_row(layer)
    for at in range(0, following.inputs.shape[1], 8):
        store(following.inputs, (0, at), clip(load(layer.sums, (0, at)) >> WEIGHT_BITS, 0, LARGEST))
