"""The judge as it is deployed. `models.tiny_restorer.judge` is the form that trains, and explains it."""

import numpy as np

from nnzoo.media.arrays import dct_matrix
from nnzoo.runtime.kernels.products import BATCH, batch_for, copy, multiply, panels_of
from nnzoo.runtime.layers.gated import MATH
from nnzoo.runtime.tiny_restorer.constants import (
    BLOCK,
    BLOCK_SAMPLES,
    CONDITION,
    ENERGIES,
    LEAST_ATTENTION,
    LEAST_ENERGY,
    PERIOD_FEATURES,
    USUAL_LOG_ERROR,
)
from nnzoo.runtime.tiny_restorer.judgement import Judgement
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array, Float64Array
from nnzoo.support.jit import compiled

_HALF = BLOCK // 2


def block_filters() -> Float32Array:
    """[ENERGIES, BLOCK_SAMPLES]: JPEG's transform of each plane, and then WebP's and H.264's of the luma.

    They ignore each plane's mean. They are not learned, since only an exact one sees an empty frequency.
    """
    whole, half = dct_matrix(BLOCK), dct_matrix(_HALF)
    quarters, filters = np.kron(np.eye(2), half), np.zeros((ENERGIES, BLOCK_SAMPLES), np.float32)
    filters[: BLOCK**2, : BLOCK**2] = np.kron(whole, whole)
    filters[BLOCK**2 : BLOCK_SAMPLES, BLOCK**2 :] = np.kron(np.eye(2), np.kron(half, half))
    filters[BLOCK_SAMPLES:, : BLOCK**2] = np.kron(quarters, quarters)
    by_plane = np.split(filters, [BLOCK**2, BLOCK**2 + _HALF**2], 1)
    return np.hstack([part - part.mean(1, keepdims=True) for part in by_plane])


class Judge:
    def __init__(self, weights: Weights, width: int) -> None:
        self._filters = panels_of(block_filters())
        first, first_bias = weights.linear("first", width, ENERGIES)
        self._first = panels_of(first), first_bias.copy()
        layers = weights.linear("second", width, width), weights.linear("attention", 1, width)
        second, second_bias = map(np.concatenate, zip(*layers, strict=True))
        self._second = panels_of(second), second_bias  # whose last output is the attention
        self._combine = weights.linear("combine", 2 * width, width + PERIOD_FEATURES)
        self._refine = weights.linear("refine", 2 * width, 2 * width)
        self._head = weights.linear("head", 3, 2 * width)
        self._describe = weights.linear("describe", CONDITION, 3 * width + PERIOD_FEATURES)
        self._width = width

    def sums(self, planes: Float32Array, top: int, bottom: int) -> Float64Array:
        """Over the blocks in those rows of `planes`: their weighted descriptions, and then their weights."""
        sums = np.zeros(self._width + 1)
        _add_blocks(planes, top, bottom, self._filters, *self._first, *self._second, sums)
        return sums

    def judgement(self, sums: Float64Array, periods: Float32Array) -> Judgement:
        """From the total of the `sums` of a picture."""
        summary = np.concatenate([sums[:-1] / sums[-1], periods], dtype=np.float64)
        hidden = _silu(_linear(self._combine, summary))
        hidden += _silu(_linear(self._refine, hidden))
        log_error, damaged, last_jpeg = _linear(self._head, hidden).astype(np.float32)
        condition = _linear(self._describe, np.concatenate([summary, np.tanh(hidden / 2)])).astype(np.float32)
        return Judgement(condition, log_error + np.float32(USUAL_LOG_ERROR), damaged, last_jpeg)


def _linear(layer: tuple[Float32Array, Float32Array], inputs: Float64Array) -> Float64Array:
    return (layer[0] * inputs).sum(1) + layer[1]


def _silu(values: Float64Array) -> Float64Array:
    return values * (1 + np.tanh(values / 2)) / 2


@compiled(nogil=True, **MATH)
def _add_blocks(
    planes: Float32Array,
    top: int,
    bottom: int,
    filters: Float32Array,
    first: Float32Array,
    first_bias: Float32Array,
    second: Float32Array,
    second_bias: Float32Array,
    sums: Float64Array,
) -> None:
    columns, width = planes.shape[2] // BLOCK, len(first_bias)
    blocks = (bottom - top) // BLOCK * columns
    samples, responses = batch_for(filters)
    energies, firsts = batch_for(first)
    hidden, seconds = batch_for(second)
    for start in range(0, blocks, BATCH):
        count = min(BATCH, blocks - start)
        for row in range(count):
            down, across = divmod(start + row, columns)
            _load_block(planes, top + BLOCK * down, BLOCK * across, samples, row)
        multiply(samples, filters, responses)
        for row in range(count):
            for unit in range(ENERGIES):
                energy = responses[row, unit] * responses[row, unit] + np.float32(LEAST_ENERGY)
                energies[row, unit] = np.float32(0.5) * np.log(energy)
        multiply(energies, first, firsts)
        for row in range(count):
            for unit in range(width):
                hidden[row, unit] = max(firsts[row, unit] + first_bias[unit], np.float32(0))
        multiply(hidden, second, seconds)
        for row in range(count):
            weight = _attention(seconds[row, width] + second_bias[width])
            for unit in range(width):
                sums[unit] += weight * max(seconds[row, unit] + second_bias[unit], np.float32(0))
            sums[width] += weight


@compiled(inner=True, **MATH)
def _attention(logit: np.float32) -> float:
    return 1 / (1 + np.exp(-max(float(logit), -50.0))) + LEAST_ATTENTION


@compiled(inner=True, **MATH)
def _load_block(planes: Float32Array, top: int, left: int, samples: Float32Array, row: int) -> None:
    for line in range(BLOCK):
        copy(
            planes, (top + line) * planes.shape[2] + left, samples, row * BLOCK_SAMPLES + line * BLOCK, BLOCK
        )
    for plane in range(1, 3):
        for line in range(_HALF):
            y, place = np.uint64(top + 2 * line), BLOCK**2 + ((plane - 1) * _HALF + line) * _HALF
            for column in range(_HALF):
                x, below, right = (
                    np.uint64(left + 2 * column),
                    y + np.uint64(1),
                    np.uint64(left + 2 * column + 1),
                )
                above = planes[plane, y, x] + planes[plane, y, right]
                samples[row, place + column] = (
                    above + planes[plane, below, x] + planes[plane, below, right]
                ) / 4
