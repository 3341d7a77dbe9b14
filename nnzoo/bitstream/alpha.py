"""Lossless coding of an alpha channel: each sample's difference from the one before, deflated."""

import zlib

import numpy as np

from nnzoo.bitstream.fields import invalid
from nnzoo.support.arrays import Pixels, UInt8Array, as_array


def pack_alpha(alpha: Pixels) -> bytes:
    """The payload for uint8 [1, H, W]."""
    return zlib.compress(np.diff(as_array(alpha).ravel(), prepend=np.uint8(0)).tobytes())


def unpack_alpha(payload: bytes, height: int, width: int) -> UInt8Array:
    """uint8 [1, height, width]. Raises StreamError if the payload does not hold just that."""
    try:
        steps = zlib.decompressobj().decompress(payload, height * width + 1)
    except zlib.error as error:
        raise invalid("its alpha channel does not inflate") from error
    if len(steps) != height * width:
        raise invalid("its alpha channel has the wrong size")
    return np.frombuffer(steps, np.uint8).cumsum(dtype=np.uint8).reshape(1, height, width)
