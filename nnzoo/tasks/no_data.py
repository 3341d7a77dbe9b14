"""Under a bound on the error, the samples that mark missing data stay exact, and no other comes to."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.container import EXACT_SAMPLES, ChunkReader, ChunkWriter
from nnzoo.bitstream.fields import invalid

_RUN = 1 << 22  # samples a chunk


def write_exact_samples(writer: ChunkWriter, samples: NDArray[Any], no_data: int, max_error: int) -> None:
    """Those within `max_error` of `no_data`: for each run, a bit a sample, and then their values."""
    for run in _runs(samples):
        is_near = (run >= no_data - max_error) & (run <= no_data + max_error)
        values = run[is_near].astype(run.dtype.newbyteorder("<"))
        writer.write(EXACT_SAMPLES, zlib.compress(np.packbits(is_near).tobytes() + values.tobytes()))


def read_exact_samples(reader: ChunkReader, into: NDArray[Any]) -> None:
    """Puts them in their places, if the stream has any next."""
    for run in _runs(into) if reader.next_tag() == EXACT_SAMPLES else ():
        mask_bytes = (run.size + 7) // 8
        try:
            data = zlib.decompressobj().decompress(reader.take(EXACT_SAMPLES), mask_bytes + run.nbytes + 1)
        except zlib.error as error:
            raise invalid("its exact samples do not inflate") from error
        is_near = np.unpackbits(
            np.frombuffer(data[:mask_bytes].ljust(mask_bytes), np.uint8), count=run.size
        ).view(bool)
        if len(data) != mask_bytes + np.count_nonzero(is_near) * run.itemsize:
            raise invalid("its exact samples have the wrong size")
        run[is_near] = np.frombuffer(data[mask_bytes:], run.dtype.newbyteorder("<"))


def _runs(samples: NDArray[Any]) -> Iterator[NDArray[Any]]:
    flat = samples.reshape(-1)
    return (flat[start : start + _RUN] for start in range(0, flat.size, _RUN))
