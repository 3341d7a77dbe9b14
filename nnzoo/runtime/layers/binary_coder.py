"""A binary range coder for compiled loops.

A bit's logit is a model's, plus a bias that adapts in its context.
One function writes, reads or prices a bit, so a syntax is written once and serves the encoder, its search
and the decoder. Each takes the value to write and returns the value that was coded.
"""

from typing import Annotated

import numpy as np

from nnzoo.bitstream.fields import invalid
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.support.arrays import Int32Array, UInt8Array
from nnzoo.support.jit import inner_kernel, kernel

WRITE, READ, PRICE = range(3)
LOGIT_UNIT = 256  # of a model's logit
BIAS_UNIT = 2**16
BIAS, RATE, ZEROS, ONES = range(4)  # the columns of a context

_RESOLUTION = 32  # the logistic table's entries in a unit of logit
_REACH = 10 * _RESOLUTION  # and on each side of 0
_PRECISION = 16
CERTAIN = 2**_PRECISION  # a chance of 1
LOGISTIC = 2**_PRECISION / (1 + np.exp(-np.arange(-_REACH, _REACH + 1) / _RESOLUTION))
_CHANCES = np.rint(LOGISTIC).astype(np.int32)  # that the bit is 1
_BITS = (_PRECISION - np.log2(_CHANCES)).astype(np.float32)
_LEAST_RANGE = 2**24
_FULL_RANGE = 2**32
_OVERRUN = 5  # bytes: a reader is three ahead of the writer, who leaves out up to two zeros
_LONGEST_CODE = 14  # the bits of an Exp-Golomb code's suffix


class Coder(Struct):
    mode: int
    data: Annotated[UInt8Array, 1]  # a reader takes zeros to follow it
    position: int  # past the end of `data` if a writer has run out of room
    low: int  # for a reader, the code's distance above it
    range: int
    bits: float  # the sum of the prices
    contexts: Annotated[Int32Array, 2]
    least_rates: Annotated[Int32Array, 1]  # to which each context's rate of adaptation falls, in 1/4096


def start(coder: Coder, mode: int, data: UInt8Array) -> None:
    coder.mode, coder.data, coder.range = mode, data, _FULL_RANGE
    coder.position = 4 * (mode == READ)
    coder.low = int.from_bytes(data[:4].tobytes().ljust(4, b"\0")) if mode == READ else 0


def finish(coder: Coder) -> bytes:
    """What was written, ending on the value in the last interval that takes the fewest bytes."""
    _flush(coder)
    assert coder.position <= len(coder.data)
    return coder.data[: coder.position].tobytes().removesuffix(b"\0").removesuffix(b"\0")


def check_end(coder: Coder, what: str = "a frame") -> None:
    """Raise StreamError unless a reader has come to where its writer finished."""
    if not _OVERRUN - 2 <= coder.position - len(coder.data) <= _OVERRUN:
        raise invalid(f"{what} does not decode")


@inner_kernel
def has_overrun(coder: Coder) -> bool:
    """A reader's loop may then stop, so that a few bytes cannot keep it busy."""
    return coder.position - len(coder.data) > _OVERRUN


@kernel
def _flush(coder: Coder) -> None:
    grain = _FULL_RANGE if -coder.low % _FULL_RANGE < coder.range else _LEAST_RANGE
    coder.low += -coder.low % grain
    _shift_out(coder)


@inner_kernel
def _shift_out(coder: Coder) -> None:
    data, position = coder.data, coder.position
    if position < len(data):
        data[position], carry = coder.low >> 24, coder.low >> 32
        while carry:
            position -= 1
            carry = (data[position] + carry) >> 8
            data[position] += 1
    coder.low = (coder.low & (_LEAST_RANGE - 1)) << 8
    coder.position += 1


@inner_kernel
def code_with_chance(coder: Coder, chance: int, bit: int) -> int:
    """`chance` is that of a 1, and lies strictly between 0 and CERTAIN."""
    split = (coder.range >> _PRECISION) * (2**_PRECISION - chance)  # a 0 takes the lower part
    is_reading = coder.mode == READ
    if is_reading:
        bit = 1 if coder.low >= split else 0
    if bit:
        coder.low += -split if is_reading else split
    coder.range = coder.range - split if bit else split
    while coder.range < _LEAST_RANGE:
        coder.range <<= 8
        if is_reading:
            coder.low = coder.low << 8 | (
                coder.data[coder.position] if coder.position < len(coder.data) else 0
            )
            coder.position += 1
        else:
            _shift_out(coder)
    return bit


@inner_kernel
def _entry(coder: Coder, context: int, logit: int) -> int:
    steps = (logit + (coder.contexts[np.uint64(context), BIAS] >> 8) + 4) >> 3
    return min(max(steps, -_REACH), _REACH)


@inner_kernel
def price(coder: Coder, context: int, logit: int, bit: int) -> float:
    """In bits."""
    entry = _entry(coder, context, logit)
    return _BITS[np.uint64(_REACH + (entry if bit else -entry))]


@inner_kernel
def _code_and_adapt(coder: Coder, context: int, logit: int, bit: int) -> int:
    """The bias takes one step of gradient descent on the code length."""
    contexts = coder.contexts
    chance = _CHANCES[_REACH + _entry(coder, context, logit)]
    bit, rate = code_with_chance(coder, chance, bit), contexts[context, RATE]
    moved = contexts[context, BIAS] + ((((bit << _PRECISION) - chance) * rate + 2048) >> 12)
    contexts[context, BIAS] = min(max(moved, -16 * BIAS_UNIT), 16 * BIAS_UNIT)
    contexts[context, RATE] = max(rate - (rate >> 5) - 1, coder.least_rates[context])
    contexts[context, ZEROS + bit] += 1
    return bit


@inner_kernel
def code_bit(coder: Coder, context: int, logit: int, bit: int) -> int:
    if coder.mode == PRICE:
        coder.bits += price(coder, context, logit, bit)
        return bit
    return _code_and_adapt(coder, context, logit, bit)


@kernel
def code_plain(coder: Coder, count: int, value: int) -> int:
    """The `count` low bits of `value`, each as likely 0 as 1."""
    if coder.mode == PRICE:
        coder.bits += count
        return value & ((1 << count) - 1)
    coded = 0
    for place in range(count - 1, -1, -1):
        coded = coded << 1 | code_with_chance(coder, 2 ** (_PRECISION - 1), value >> place & 1)
    return coded


@inner_kernel
def code_unary(coder: Coder, context: int, largest: int, value: int) -> int:
    """From 0 to `largest`, in as many contexts."""
    coded = 0
    while coded < largest and code_bit(coder, context + coded, 0, value > coded):
        coded += 1
    return coded


@inner_kernel
def code_golomb(coder: Coder, context: int, contexts: int, value: int) -> int:
    """An Exp-Golomb code, whose prefix is in so many `contexts`."""
    length = 0
    while length < _LONGEST_CODE and code_bit(
        coder, context + min(length, contexts - 1), 0, value + 1 >= 2 << length
    ):
        length += 1
    return (1 << length) - 1 + code_plain(coder, length, value + 1)
