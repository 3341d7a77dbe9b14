"""The peak memory of decoding a flat colour picture at the limit of 256 megapixels, and writing it as PNG.

python -m benchmarks.largest_picture [MODEL ...]    encoding the papers' codecs' streams takes up to 12 GB
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import nnzoo
from benchmarks.timing import peak_megabytes, report

SIDE, TARGET_MB = 16000, 2500
MODELS = (
    "tiny-codec-3",
    "tiny-codec-2",
    "tiny-codec",
    "lossless",
    "autoencoder-12",
    "random-net-bank",
    "dynamic-coder",
)


def measure(model: str, folder: Path) -> bool:
    picture = nnzoo.Picture(
        np.broadcast_to(np.array([90, 120, 150], np.uint8)[:, None, None], (3, SIDE, SIDE)).copy()
    )
    stream = nnzoo.compress(picture, model)
    (folder / "flat.nnz").write_bytes(stream)
    start = time.perf_counter()
    peak = peak_megabytes("decompress", folder / "flat.nnz", "-o", folder / "flat.png")
    figure = f"{len(stream):,} bytes take {peak:,.0f} MB and {time.perf_counter() - start:.0f} s"
    return report(model, figure, peak < TARGET_MB, f"{TARGET_MB:,} MB")


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return all([measure(model, Path(folder)) for model in sys.argv[1:] or MODELS])  # noqa: C419


if __name__ == "__main__":
    sys.exit(not main())
