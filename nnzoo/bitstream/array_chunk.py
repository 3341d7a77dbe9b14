"""The `B` chunk: the shape and the type of each array in a stream of samples. See docs/formats.md."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.media.images.stored_arrays import page_shape_of

_TYPES = ("|u1", "|i1", "<u2", "<i2", ">u2", ">i2", "|b1")
_MOST_AXES = 64  # as in numpy
_MOST_SAMPLES = 1 << 60


class ArrayHeader(NamedTuple):
    """The middle fields are those of a `StoredArray`."""

    dtype: np.dtype
    shape: tuple[int, ...]
    band_axis: int | None
    alpha_bands: int
    bits: int
    fold_width: int  # to which its longest axis is folded; 0 if it is not

    @property
    def page_shape(self) -> tuple[int, int, int]:
        return page_shape_of(self.shape, self.band_axis)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_one_page(self) -> bool:
        return self.size == math.prod(self.page_shape)


def pack_arrays(headers: Iterable[ArrayHeader]) -> bytes:
    return b"".join(
        varints(_TYPES.index(each.dtype.str), len(each.shape), *each.shape)
        + varints(0 if each.band_axis is None else each.band_axis + 1)
        + varints(each.alpha_bands, each.bits, each.fold_width)
        for each in headers
    )


def unpack_arrays(payload: bytes, page_shape: tuple[int, int, int]) -> list[ArrayHeader]:
    """The inverse. Raises StreamError unless the first has the `page_shape` of the stream's header."""
    cursor = Cursor(payload)
    headers = [_unpack_one(cursor)]
    while cursor.position < len(payload):
        headers.append(_unpack_one(cursor))
    if headers[0].page_shape != page_shape:
        raise invalid("its array does not fit its size")
    return headers


def _unpack_one(cursor: Cursor) -> ArrayHeader:
    dtype = np.dtype(_TYPES[cursor.varint("the type of its samples", 0, len(_TYPES) - 1)])
    shape = tuple(cursor.varint("a size") for _ in range(cursor.varint("the number of axes", 0, _MOST_AXES)))
    if math.prod(max(size, 1) for size in shape) > _MOST_SAMPLES:
        raise invalid("no array can have its shape")
    place = cursor.varint("the axis of its bands", 0, len(shape) if len(shape) > 2 and all(shape) else 0)
    band_axis = place - 1 if place else None
    alpha_bands = cursor.varint("the number of bands of alpha", 0, page_shape_of(shape, band_axis)[0] - 1)
    bits = cursor.varint("the bits of a sample", 0, 8 * dtype.itemsize - 1 if dtype.kind == "u" else 0)
    return ArrayHeader(dtype, shape, band_axis, alpha_bands, bits, cursor.varint("a fold's width", 0, 65535))
