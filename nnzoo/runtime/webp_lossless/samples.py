"""libwebp's lossless coder behind the contract of a codec of samples, for one page of 8-bit grey or RGB."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import invalid
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.runtime.webp_lossless.codec import LosslessCodec, payload_of


class WebpSampleCodec(ArraySampleCodec):
    """Its one piece is the payload of `LosslessCodec`. It is exact under any bound."""

    architecture = LosslessCodec.architecture
    fingerprint = LosslessCodec.fingerprint

    def __init__(self, is_thorough: bool = False) -> None:
        self._is_thorough = is_thorough

    def compress(self, samples: NDArray[Any], max_error: int = 0) -> Iterator[bytes]:
        yield payload_of(samples, self._is_thorough)

    def decompress(self, pieces: Iterable[bytes], into: NDArray[Any]) -> None:
        if into.dtype != np.uint8 or into.shape[:-2] not in ((1,), (3,)):
            raise invalid("libwebp holds no such array")
        into[:] = LosslessCodec().decompress(next(iter(pieces)), (len(into), into.shape[1], into.shape[2]))

    def max_error_of(self, first_piece: bytes) -> int:
        return 0
