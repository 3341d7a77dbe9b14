"""Huffman codes, and reading and writing them from compiled code. Bits are held one to a byte."""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nnzoo.support.arrays import Int64Array
from nnzoo.support.jit import compiled

Bits = NDArray[np.uint8]


def huffman_code(weights: Sequence[int]) -> Int64Array:
    """[symbols, 2]: each symbol's codeword and its length. A lone symbol takes no bits."""
    code = np.zeros((len(weights), 2), np.int64)
    trees = [(weight, [symbol]) for symbol, weight in enumerate(weights)]
    heapq.heapify(trees)
    while len(trees) > 1:
        (light, zeros), (heavy, ones) = heapq.heappop(trees), heapq.heappop(trees)
        code[ones, 0] |= 1 << code[ones, 1]
        code[zeros + ones, 1] += 1
        heapq.heappush(trees, (light + heavy, zeros + ones))
    return code


@compiled(nogil=True)
def put(bits: Bits, position: int, value: int, length: int) -> int:
    """Write `value`, highest bit first, and return the next position. Past the end, bits are only counted."""
    if position + length <= len(bits):
        for index in range(length):
            bits[position + index] = value >> (length - 1 - index) & 1
    return position + length


@compiled(nogil=True)
def get(bits: Bits, position: int, length: int) -> tuple[int, int]:
    """The value, and the next position. Past the end, bits are zero."""
    value = 0
    for index in range(position, position + length):
        value = 2 * value + (int(bits[index]) if index < len(bits) else 0)
    return value, position + length


@compiled(nogil=True)
def get_symbol(bits: Bits, position: int, code: Int64Array) -> tuple[int, int]:
    """The symbol, and the next position. The search is linear, so the likely symbols should come first."""
    ahead, _ = get(bits, position, 32)
    symbol = 0
    while ahead >> (32 - code[symbol, 1]) != code[symbol, 0]:
        symbol += 1
    return symbol, position + code[symbol, 1]


@compiled(nogil=True)
def size_of(value: int) -> int:
    """The bit length of a non-negative integer."""
    size = 0
    while value >> size:
        size += 1
    return size
