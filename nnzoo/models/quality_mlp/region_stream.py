"""The bytes of dynamic coding: each region's choice of coder, and then each coder's regions."""

from collections.abc import Sequence

import numpy as np

from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.bitstream.range_coding import RangeReader, RangeWriter
from nnzoo.coders.planes import Plane
from nnzoo.coders.regions import SIDE, RegionCoder, Regions
from nnzoo.support.arrays import Int64Array


def write_regions(
    coders: Sequence[RegionCoder], regions: Regions, choices: Int64Array, budgets: np.ndarray
) -> bytes:
    """Region i is coded by `coders[choices[i]]`, within `budgets[i]` bits if that coder can."""
    writer = RangeWriter()
    writer.write_choices(choices, len(coders))
    parts = [writer.finish()]
    for index, coder in enumerate(coders):
        chosen = regions[choices == index]
        parts.append(coder.pack(chosen, coder.search(chosen, budgets[choices == index].astype(np.int64))))
    return b"".join(varints(len(part)) + part for part in parts)


def read_regions(coders: Sequence[RegionCoder], data: bytes, shapes: Int64Array) -> tuple[Int64Array, Plane]:
    """The choices [n] and the decoded regions [n, 16, 16]. Raises StreamError if `data` is damaged."""
    cursor = Cursor(data)
    of_choices, *parts = (cursor.take(cursor.varint("a part's length")) for _ in range(len(coders) + 1))
    if cursor.rest():
        raise invalid("bytes follow its last region")
    choices = RangeReader(of_choices).read_choices(len(shapes), len(coders))
    pixels = np.empty((len(shapes), SIDE, SIDE), np.uint8)
    for index, (coder, part) in enumerate(zip(coders, parts, strict=True)):
        pixels[choices == index] = coder.unpack(part, shapes[choices == index])
    return choices, pixels
