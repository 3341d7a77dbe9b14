"""What the size of a Zarr array's chunks costs in bits and in time, beside Zarr's usual compressors.

python -m benchmarks.chunk_sizes PICTURE ...    it needs the extra `zarr`, and has no target
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, ZstdCodec

from benchmarks.timing import seconds
from nnzoo.media.images.stored_reading import as_stored

SIDES = (32, 64, 128, 256, 1024)
CODECS: dict[str, dict[str, Any]] = {
    "nnzoo": {"serializer": {"name": "nnzoo"}, "compressors": None},
    "Blosc": {"compressors": BloscCodec(cname="zstd", clevel=9, shuffle="shuffle")},
    "Zstandard": {"compressors": ZstdCodec()},  # Zarr's default
}


def measure(planes: NDArray[Any], side: int, codec: dict[str, Any]) -> tuple[int, float]:
    """The chunks' bytes, and the seconds to write them. Each has all the pages and bands of [..., H, W]."""
    store: dict[str, Any] = {}
    chunks = (*planes.shape[:-2], *(min(side, each) for each in planes.shape[-2:]))
    array = zarr.create_array(store, shape=planes.shape, chunks=chunks, dtype=planes.dtype, **codec)
    taken = seconds(lambda: array.set_basic_selection(..., planes))
    if not np.array_equal(array[...], planes):
        raise SystemExit("an array does not come back")
    return sum(len(data) for key, data in store.items() if key != "zarr.json"), taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pictures", nargs="+", type=Path, metavar="PICTURE", help="each becomes one array")
    arrays = [as_stored(path).arrays[0].planes for path in parser.parse_args().pictures]
    samples = sum(each.size for each in arrays)
    measure(arrays[0][..., :32, :32], 32, CODECS["nnzoo"])  # which loads the loops
    print("Bits a sample, and in brackets the millions of samples written a second")
    print(f"| a chunk's side | {' | '.join(CODECS)} |\n|{'---|' * (1 + len(CODECS))}")
    for side in SIDES:
        totals = [np.sum([measure(each, side, codec) for each in arrays], 0) for codec in CODECS.values()]
        cells = [f"{8 * size / samples:.2f} ({samples / taken / 1e6:.1f})" for size, taken in totals]
        print(f"| {side} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
