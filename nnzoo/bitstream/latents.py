"""Range coding of integers of any size, each by a table that both sides have chosen. See docs/formats.md."""

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from constriction import stream

from nnzoo.bitstream.fields import Cursor, invalid
from nnzoo.bitstream.tables import TOTAL, categorical
from nnzoo.support.arrays import Int64Array
from nnzoo.support.errors import StreamError

LIMIT = 2**31  # of a value's magnitude

_HALF_WORD = 2**16
_SPARE_BITS = 128  # more than the coder's state can hold


def encode_latents(values: Int64Array, choices: Int64Array, tables: Sequence[Int64Array]) -> bytes:
    """The bytes of `values` [n], each coded by `tables[choice]`.

    A table has the frequencies of −r to r, and then that of an escape, after which a value is sent in full.
    """
    encoder = stream.queue.RangeEncoder()
    for choice, places in _groups(choices):
        table, group = tables[choice], values[places]
        radius = len(table) // 2 - 1
        is_outside = np.abs(group) > radius
        encoder.encode(
            np.where(is_outside, len(table) - 1, group + radius).astype(np.int32), categorical(table)
        )
        halves = np.stack(np.divmod(group[is_outside] + LIMIT, _HALF_WORD), 1)
        encoder.encode(halves.ravel().astype(np.int32), stream.model.Uniform(_HALF_WORD))
    return _checksum(choices) + _checksum(values) + encoder.get_compressed().astype("<u4").tobytes()


def decode_latents(data: bytes, choices: Int64Array, tables: Sequence[Int64Array]) -> Int64Array:
    """The values [n]. Raises StreamError if `data` is damaged, or was coded with other `choices`."""
    cursor = Cursor(data)
    of_choices, of_values, words = cursor.take(4), cursor.take(4), cursor.rest()
    if of_choices != _checksum(choices):
        raise StreamError(
            "the network chooses other tables here than where the stream was written, so it would decode to "
            "noise. Decode it on that machine, with as many threads. For streams that decode anywhere, "
            "compute the scales with the layers of nnzoo.layers.exact."
        )
    if len(words) % 4:
        raise invalid("its range-coded data is not whole words")
    decoder = stream.queue.RangeDecoder(np.frombuffer(words, "<u4").astype(np.uint32))
    values, bits_left = np.empty(len(choices), np.int64), 8.0 * len(words) + _SPARE_BITS
    try:
        for choice, places in _groups(choices):
            table = tables[choice]
            symbols = decoder.decode(categorical(table), len(places))
            bits_left -= np.log2(TOTAL / table[symbols]).sum()
            if bits_left < 0:  # constriction reads on past the end
                raise invalid("its codes end early")
            group, is_outside = symbols.astype(np.int64) - (len(table) // 2 - 1), symbols == len(table) - 1
            halves = decoder.decode(stream.model.Uniform(_HALF_WORD), 2 * int(is_outside.sum()))
            group[is_outside] = halves.reshape(-1, 2).astype(np.int64) @ [_HALF_WORD, 1] - LIMIT
            values[places] = group
    except AssertionError as error:  # constriction raises this for invalid data
        raise invalid("its range-coded data does not decode") from error
    if of_values != _checksum(values):
        raise invalid("its latents fail their checksum")
    return values


def _groups(choices: Int64Array) -> Iterator[tuple[int, Int64Array]]:
    """Each table in use, rising, with the places that have it."""
    order = np.argsort(choices.astype(np.uint16), kind="stable")
    for choice, places in enumerate(np.split(order, np.bincount(choices).cumsum()[:-1])):
        if len(places):
            yield choice, places


def _checksum(values: Int64Array) -> bytes:
    return zlib.crc32(values.astype("<i4").tobytes()).to_bytes(4, "little")
