"""A range coder of intervals out of 2**30, for compiled loops. A sample of 16 bits is one step of it."""

from typing import Annotated, Any

import numpy as np

from nnzoo.bitstream.fields import invalid
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.support.arrays import Int32Array, UInt8Array
from nnzoo.support.jit import inner_kernel, kernel

PRECISION = 30
TOTAL = 1 << PRECISION

_WINDOW_BYTES = 7
_FULL_RANGE = 1 << 8 * _WINDOW_BYTES
_LEAST_RANGE = _FULL_RANGE >> 8
_OVERRUN = _WINDOW_BYTES - 1  # the bytes by which a reader ends past the code
_MOST_BYTES = 4  # for an interval


class IntervalCoder(Struct):
    is_reading: int
    data: Annotated[UInt8Array, 1]  # a reader takes zeros to follow it
    position: int
    low: int  # for a reader, the code's distance above it
    range: int
    log: Annotated[Int32Array, 2]  # a writer's intervals
    count: int


def writer(most_intervals: int) -> IntervalCoder:
    """Pages that stay untouched take no memory."""
    data, log = np.empty(_MOST_BYTES * most_intervals + 1, np.uint8), np.empty((most_intervals, 2), np.int32)
    return IntervalCoder(data=data, range=_FULL_RANGE, log=log)


def reader(code: bytes) -> IntervalCoder:
    return IntervalCoder(
        is_reading=True,
        data=np.frombuffer(code, np.uint8),
        position=_WINDOW_BYTES,
        low=int.from_bytes(code[:_WINDOW_BYTES].ljust(_WINDOW_BYTES, b"\0")),
        range=_FULL_RANGE,
        log=np.empty((0, 2), np.int32),
    )


def finish(coder: IntervalCoder) -> bytes | None:
    """What a writer has coded, or None if that does not read back as the intervals that it was given."""
    _flush(coder)
    code = coder.data[: coder.position].tobytes()
    return code if _reads_as_logged(reader(code), coder.log[: coder.count]) else None


def check_reader(coder: IntervalCoder, is_at_end: bool) -> None:
    """Raise StreamError if it has run past its code, or has not come to where its writer finished."""
    overrun = coder.position - len(coder.data)
    if overrun > _OVERRUN or (is_at_end and overrun < _OVERRUN):
        raise invalid("its samples do not decode")


@inner_kernel
def next_point(coder: IntervalCoder) -> Any:
    """For a reader, one that lies in the next interval."""
    return np.int64(np.uint64(coder.low) // np.uint64(coder.range >> PRECISION))


@inner_kernel
def take_interval(coder: IntervalCoder, start: int, stop: int) -> None:
    """Writes it, or moves a reader past it."""
    unit = coder.range >> PRECISION
    low, span, data = coder.low, unit * (stop - start), coder.data
    if coder.is_reading:
        low -= unit * start
        while span < _LEAST_RANGE:
            low = low << 8 | (data[np.uint64(coder.position)] if coder.position < len(data) else 0)
            coder.position += 1
            span <<= 8
        coder.low = low
    else:
        coder.log[np.uint64(coder.count), 0], coder.log[np.uint64(coder.count), 1] = start, stop
        coder.count += 1
        coder.low = low + unit * start
        while span < _LEAST_RANGE:
            _shift_out(coder)
            span <<= 8
    coder.range = span


@inner_kernel
def _shift_out(coder: IntervalCoder) -> None:
    data, position = coder.data, coder.position
    data[position], carry = coder.low // _LEAST_RANGE, coder.low // _FULL_RANGE
    while carry:
        position -= 1
        carry = (data[position] + carry) >> 8
        data[position] += 1
    coder.low = (coder.low & _LEAST_RANGE - 1) << 8
    coder.position += 1


@kernel
def _flush(coder: IntervalCoder) -> None:
    coder.low += -coder.low % _LEAST_RANGE
    _shift_out(coder)


@kernel
def _reads_as_logged(coder: IntervalCoder, log: Int32Array) -> bool:
    for index in range(len(log)):
        if not log[index, 0] <= next_point(coder) < log[index, 1]:
            return False
        take_interval(coder, log[index, 0], log[index, 1])
    return coder.position - len(coder.data) == _OVERRUN
