"""Code odd arrays with tiny-lossless, and mutate their payloads. The loops check no index, so run it as

NUMBA_BOUNDSCHECK=1 python -m tools.fuzz_samples [RUNS] [SEED]

The checksum that it prints covers every payload, and must be the same on every machine.
"""

import random
import sys
import zlib
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import varints
from nnzoo.support.errors import StreamError
from nnzoo.tasks.models import open_sample_codec

_TYPES = ("u1", "i1", "<u2", "<i2", ">u2")
_SIDES = (1, 2, 3, 16, 17, 47, 131)
_NUMBERS = (0, 1, 2, 3, 127, 255, 256, 4096, 65535, 65536, 2**31, 2**62)
_MUTATIONS = 4  # of each payload


def odd_array(rng: np.random.Generator) -> NDArray[Any]:
    """[pages, bands, H, W]: noise of any strength on a slope, clipped to its type, perhaps on few levels."""
    dtype = np.dtype(_TYPES[rng.integers(len(_TYPES))])
    kind, height = np.iinfo(dtype), rng.choice(_SIDES)
    shape = (*rng.integers(1, (3, 5)), height, rng.choice(_SIDES[:4] if height > 100 else _SIDES))
    reach = 1 << int(rng.integers(8 * dtype.itemsize + 3))
    values = rng.integers(-reach, reach, shape) + np.indices(shape).sum(0) * rng.choice((0, 1, 900))
    values = (values + rng.integers(kind.min, kind.max)) & rng.choice((-1, -1, -8, ~0x36))
    return values.clip(kind.min, kind.max).astype(dtype)


def mutated(pieces: list[bytes], rng: random.Random) -> list[bytes]:
    """Most often near the start of a piece, where the fields are."""
    place = rng.randrange(len(pieces))
    start = int(len(pieces[place]) * rng.random() ** 2)
    before, rest = pieces[place][:start], pieces[place][start:]
    endings = (
        b"",
        rng.randbytes(1) + rest[1:],
        rng.randbytes(len(rest)),
        bytes([rng.choice((0, 255))]) * len(rest),
        varints(rng.choice(_NUMBERS)) + rest[1:],
        rest + rng.randbytes(2),
    )
    changed = [before + rng.choice(endings)] * rng.choice((0, 1, 1, 1, 1, 1, 1, 2))
    return pieces[:place] + changed + pieces[place + 1 :]


def fuzz(runs: int = 2000, seed: int = 0) -> tuple[dict[str, int], int]:
    """How the mutated payloads fared, and a checksum of the sound ones. A wrong decode is an error."""
    codec, arrays, rng = open_sample_codec("tiny-lossless"), np.random.default_rng(seed), random.Random(seed)
    outcomes, checksum = Counter[str](), 0
    for _ in range(runs // _MUTATIONS):
        array, max_error = odd_array(arrays), rng.choice((0, 0, 1, 7))
        pieces = list(codec.compress(array, max_error))
        checksum = zlib.crc32(b"".join(pieces), checksum)
        codec.decompress(pieces, decoded := np.empty_like(array))
        assert np.abs(decoded.astype(int) - array).max() <= max_error
        for _ in range(_MUTATIONS):
            try:
                codec.decompress(mutated(pieces, rng), again := np.empty_like(array))
            except StreamError:
                outcomes["refused"] += 1
            else:
                assert np.array_equal(again, decoded)
                outcomes["unchanged"] += 1
    return dict(sorted(outcomes.items())), checksum


if __name__ == "__main__":
    print(*fuzz(*map(int, sys.argv[1:])))
