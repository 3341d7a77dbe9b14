"""The codec advisor as it is deployed. `models.codec_advisor` is the network that trains."""

import numpy as np

from nnzoo.runtime.advisor_features import FEATURES
from nnzoo.runtime.interfaces import ArrayAdvisor
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array
from nnzoo.support.errors import check_range

CODECS = ("jpeg", "webp", "avif")
SETTINGS = 101  # Pillow's quality, from 0
CONTEXT = 16  # channels of a picture's summary, which each of its blocks sees
USUAL_BLOCKS = 400
BLOCKS_SEEN = (36, 2304)  # in the pictures it trains on; beyond these, size makes no more difference

_ROWS_AT_ONCE = 32  # a larger product starts BLAS threads, whose busy-waiting slows the next picture


def build(weights: Weights, width: int, knots: int) -> "CodecAdvisor":
    """From the weights and the constructor's arguments of a `models.codec_advisor.network.CodecAdvisor`."""
    check_range("width", width, 1, 4096, whole=True)
    check_range("knots", knots, 2, SETTINGS, whole=True)
    return CodecAdvisor(weights, width, knots)


def outlier_score(features: Float32Array, usual: Float32Array, spread: Float32Array) -> float:
    """How far the mean of `features` [n, FEATURES] lies outside `usual` [2, FEATURES], in `spread`s."""
    means, (low, high) = features.mean(0), usual
    return max(float((np.maximum(low - means, means - high) / spread).max()), 0.0)


class CodecAdvisor(ArrayAdvisor):
    """Predicts each block's error and bytes at a few knots. A picture's curves interpolate their sums."""

    def __init__(self, weights: Weights, width: int, knots: int) -> None:
        outputs, self._knots = len(CODECS) * 2 * knots, knots
        self._centre, self._spread = weights.take("centre", FEATURES), weights.take("spread", FEATURES)
        self._usual_range = weights.take("familiar", 2, FEATURES)
        self._first, self._head = (
            weights.linear("first", width, FEATURES),
            weights.linear("head", outputs, width),
        )
        self._second, self._third = (weights.linear(name, width, width) for name in ("second", "third"))
        self._to_context = weights.linear("to_context", CONTEXT, width)
        self._from_context = weights.linear("from_context", width, CONTEXT + 1)
        self._shortcut = weights.take("shortcut.weight", outputs, FEATURES) / 4
        self._header_bytes = np.exp(weights.take("log_header", len(CODECS)))
        spacing = weights.take("spacing", len(CODECS), SETTINGS - 1)
        gaps = np.exp(spacing - spacing.max(1, keepdims=True))
        places = np.pad((gaps / gaps.sum(1, keepdims=True)).cumsum(1), ((0, 0), (1, 0))) * (knots - 1)
        self._interpolation = (1 - np.abs(places[:, None] - np.arange(knots)[:, None])).clip(min=0)
        # From a curve's level and its rises to its value at each knot: the error falls, and the bytes rise.
        sums = np.triu(np.ones((knots, knots), np.float32))
        sums -= sums[:, knots // 2, None].copy()
        falling, rising = -sums, sums
        falling[0] = rising[0] = 1
        self._accumulate = np.kron(np.diag([1, 0] * len(CODECS)), falling.T) + np.kron(
            np.diag([0, 1] * len(CODECS)), rising.T
        )

    def curves(self, features: Float32Array, count: int) -> Float32Array:
        inputs = (features - self._centre) / self._spread
        hidden = _silu(_linear(inputs, *self._first))
        summary = self._to_context[0] @ hidden.mean(0) + self._to_context[1]
        size = np.log(np.clip(count, *BLOCKS_SEEN) / USUAL_BLOCKS)
        context = self._from_context[0] @ np.append(summary, size).astype(np.float32) + self._from_context[1]
        hidden += _silu(_linear(hidden, self._second[0], self._second[1] + context))
        hidden += _silu(_linear(hidden, *self._third))
        outputs = _linear(hidden, *self._head) + _linear(inputs, self._shortcut)
        rises = np.log1p(np.exp(np.minimum(outputs - 1, 80)))  # softplus
        rises[:, :: self._knots] = outputs[:, :: self._knots] + 2.5
        means = np.exp(_linear(rises, self._accumulate.astype(np.float32)).clip(-20, 20)).mean(0, np.float64)
        logs = np.log(means).reshape(len(CODECS), 2, self._knots) @ self._interpolation
        psnr = 10 / np.log(10) * (np.log(255**2) - logs[:, 0])
        return np.stack([psnr, np.exp(logs[:, 1]) * count + self._header_bytes[:, None]], 1).astype(
            np.float32
        )

    def strangeness(self, features: Float32Array) -> float:
        return outlier_score(features, self._usual_range, self._spread)


def _linear(inputs: Float32Array, weight: Float32Array, bias: Float32Array | float = 0) -> Float32Array:
    whole, transposed = len(inputs) - len(inputs) % _ROWS_AT_ONCE, weight.T.copy()
    result = np.empty((len(inputs), len(weight)), np.float32)
    np.matmul(
        inputs[:whole].reshape(-1, _ROWS_AT_ONCE, inputs.shape[1]),
        transposed,
        result[:whole].reshape(-1, _ROWS_AT_ONCE, len(weight)),
    )
    result[whole:] = inputs[whole:] @ transposed
    result += bias
    return result


def _silu(values: Float32Array) -> Float32Array:
    return values / (1 + np.exp(np.minimum(-values, 80)))
