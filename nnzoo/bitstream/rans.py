"""Signed integers through rANS, each with a table of its own.

constriction needs the model of every symbol before it decodes any. Here the table of a symbol may depend on
the symbol before it, so a decoder calls `pop` from its own compiled loop.

A magnitude is coded as a token. Tokens 0 to 7 are literals; above them there are two tokens per octave, and
the low bits follow raw. Every non-zero value has a raw sign bit.
"""

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import invalid
from nnzoo.support.arrays import Int32Array, UInt32Array
from nnzoo.support.jit import compiled

TOKENS = 32
LARGEST = 2**15 - 1
PRECISION = 20  # most symbols have a probability near 1, and 16 bits would waste 0.5% on them

_LITERALS = 8
_MIN_STATE = 2**31  # the state stays between this and 2**63
_WORD = 2**32 - 1

PLAIN_BITS = np.array([0] + [1] * 7 + [token // 2 - 1 for token in range(_LITERALS, TOKENS)])
"""The number of raw bits that follow each token, including the sign."""


def cumulative(counts: NDArray[np.int64]) -> Int32Array:
    """Counts [tables, TOKENS] -> cumulative frequencies [tables, TOKENS + 1], from 0 to 2**PRECISION."""
    frequencies = 1 + counts * (2**PRECISION - TOKENS) // np.maximum(counts.sum(1, keepdims=True), 1)
    frequencies[np.arange(len(frequencies)), frequencies.argmax(1)] += 2**PRECISION - frequencies.sum(1)
    return np.pad(frequencies.cumsum(1), ((0, 0), (1, 0))).astype(np.int32)


def token_bits(cdf: Int32Array) -> NDArray[np.float64]:
    """The code length [tables, TOKENS] in bits of a value with each token, including its raw bits."""
    return PRECISION - np.log2(np.diff(cdf)) + PLAIN_BITS


@compiled()
def token_of(magnitude: int) -> int:
    """A small magnitude is its own token. Larger ones share a token, and their low bits are sent raw."""
    if magnitude < _LITERALS:
        return magnitude
    dropped = 2
    while magnitude >> dropped > 3:
        dropped += 1
    return 2 * dropped + 2 + (magnitude >> dropped)


@compiled(nogil=True)
def count_tokens(values: Int32Array, tables: NDArray[np.uint8], counts: NDArray[np.int64]) -> None:
    """Adds each value's token to `counts` [tables, tokens], in the row of its table."""
    for index in range(len(values)):
        counts[tables[index], token_of(abs(values[index]))] += 1


def encode(values: Int32Array, tables: NDArray[np.uint8], cdf: Int32Array) -> bytes:
    """The rANS code of `values` [n], each by the row of `cdf` [tables, tokens + 1] that `tables` names."""
    words = np.empty(len(values) * 9 // 8 + 4, np.uint32)  # a value takes at most 34 bits
    return words[_push_all(values, tables, cdf, words) :].astype("<u4").tobytes()


class Decoder:
    """`cursor` is the state and the index of the next word, which a compiled loop passes to `pop`."""

    def __init__(self, data: bytes) -> None:
        if len(data) % 4 or len(data) < 8 or data[3] > 127:
            raise invalid("its coded data does not start as it should")
        self.words = np.frombuffer(data, "<u4").astype(np.uint32)
        self.cursor = np.array([int(self.words[0]) << 32 | int(self.words[1]), 2], np.int64)

    def check(self, is_done: bool = False) -> None:
        """Raise StreamError on an overrun; with `is_done`, also unless the state is the encoder's first."""
        state, place = self.cursor
        if place > len(self.words) or (is_done and (state, place) != (_MIN_STATE, len(self.words))):
            raise invalid("its coded data does not decode")


@compiled(inline="always")
def pop(state: int, place: int, words: UInt32Array, cdf: Int32Array, table: int) -> tuple[int, int, int]:
    """The next value, state and place. Past the last word it reads zeros, which `Decoder.check` notices.

    It is inlined, and uses the arrays before its last branch. Otherwise numba counts references to them at
    each symbol, which takes longer than all the rest.
    """
    slot, token = state & (2**PRECISION - 1), 0
    while cdf[table, token + 1] <= slot:
        token += 1
    start = cdf[table, token]
    state = (cdf[table, token + 1] - start) * (state >> PRECISION) + slot - start
    if state < _MIN_STATE:
        state, place = state << 32 | (words[place] if place < len(words) else 0), place + 1
    following = words[place] if place < len(words) else 0
    if token == 0:
        return 0, state, place
    count = PLAIN_BITS[token]
    raw, state = state & ((1 << count) - 1), state >> count
    if state < _MIN_STATE:
        state, place = state << 32 | following, place + 1
    magnitude = token if token < _LITERALS else (2 + token % 2) << (count - 1) | raw >> 1
    return -magnitude if raw & 1 else magnitude, state, place


@compiled(nogil=True)
def _push_all(values: Int32Array, tables: NDArray[np.uint8], cdf: Int32Array, words: UInt32Array) -> int:
    """The last value first, and the words from the end backwards, so that both are read forwards.

    It returns the place of the first word.
    """
    state, place = _MIN_STATE, len(words)
    for index in range(len(values) - 1, -1, -1):
        magnitude = abs(int(values[index]))
        token = token_of(magnitude)
        if token:
            count = PLAIN_BITS[token]
            if state >> (63 - count):
                place -= 1
                words[place], state = state & _WORD, state >> 32
            state = state << count | (magnitude << 1 | (values[index] < 0)) & (2**count - 1)
        start = cdf[tables[index], token]
        frequency = cdf[tables[index], token + 1] - start
        if state >> (63 - PRECISION) >= frequency:
            place -= 1
            words[place], state = state & _WORD, state >> 32
        state = (state // frequency << PRECISION) + state % frequency + start
    words[place - 2], words[place - 1] = state >> 32, state & _WORD
    return place - 2
