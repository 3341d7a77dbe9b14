"""tiny-lossless's time on two cores beside JPEG XL's on one, and its peak memory for a large array.

python -m benchmarks.tiny_lossless PHOTO.png ...    it needs the extra `jxl`
"""

import argparse
import filecmp
import math
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

import nnzoo
from benchmarks.timing import in_turns, peak_megabytes, peak_megabytes_of_python, report, seconds
from nnzoo.support.threads import core_count

CORES, TARGET_TIMES, EFFORT = 2, 0.5, 7
TARGET_MB = 500
MEGABYTES = 600  # of the large array: more than the target, so that one copy of it is a miss
PAGE_SIDE = 2000

ENCODING = (
    "import pathlib, sys, nnzoo, numpy;"
    "pathlib.Path(sys.argv[2]).write_bytes(nnzoo.compress_array(numpy.load(sys.argv[1])))"
)
DECODING = (
    "import pathlib, sys, nnzoo, numpy;"
    "numpy.save(sys.argv[2], nnzoo.decompress_array(pathlib.Path(sys.argv[1]).read_bytes()))"
)


def seconds_on(threads: int, function: Callable[[], object]) -> float:
    os.environ["OMP_NUM_THREADS"] = str(threads)
    return seconds(function)


def time_photo(path: Path, rounds: int) -> dict[str, float]:
    """The median seconds of each task. Ours reads the file, and JPEG XL is handed its pixels."""
    image = Image.open(path)
    if image.mode != "RGB" or image.format == "JPEG":
        raise SystemExit(f"{path}: give a photograph in RGB that is no JPEG")
    pixels = np.asarray(image)
    encode = partial(nnzoo.compress, path, lossless=True)
    decode = partial(nnzoo.decompress, encode())  # which also loads the loops
    if not np.array_equal(decode().samples, pixels):
        raise SystemExit(f"{path}: does not come back")
    peer = partial(imagecodecs.jpegxl_encode, pixels, lossless=True, effort=EFFORT, numthreads=1)
    measures: dict[str, Callable[[], float]] = {
        "encode": partial(seconds_on, CORES, encode),
        "JPEG XL": partial(seconds, peer),
        "decode": partial(seconds_on, CORES, decode),
        "encode on one thread": partial(seconds_on, 1, encode),
        "decode on one thread": partial(seconds_on, 1, decode),
    }
    times = in_turns(measures, rounds)
    print(f"{path.name}: " + ", ".join(f"{task} {taken:.3f} s" for task, taken in times.items()))
    return times | {"megapixels": image.width * image.height / 1e6}


def compare_speed(paths: Sequence[Path], rounds: int) -> bool:
    """The targets are for the photographs together."""
    rows = [time_photo(path, rounds) for path in paths]
    total = {key: sum(row[key] for row in rows) for key in rows[0]}

    def judged(task: str, against: str, most: float) -> bool:
        ours, theirs = (total["megapixels"] / total[each] for each in (task, against))
        figure = f"{ours:.2f} megapixels a second against {theirs:.2f}, or {theirs / ours:.2f} times as long"
        return report(f"{task} against {against}", figure, theirs / ours <= most, f"{most} times")

    for task in ("encode", "decode"):
        gain = total[f"{task} on one thread"] / total[task]
        print(f"{task}: {gain:.2f} times as fast on {CORES} threads as on one")
    return all([judged("encode", "JPEG XL", TARGET_TIMES), judged("decode", "encode", 1)])


def write_stack(source: Path, megabytes: float, array_path: Path, tiff_path: Path) -> float:
    """Pages of 12 bits: the photograph's luma, mirrored again and again, with noise. Returns their MB."""
    tile = np.asarray(Image.open(source).convert("L"), np.uint16)[:PAGE_SIDE, :PAGE_SIDE]
    page = 16 * np.pad(tile, [(0, PAGE_SIDE - side) for side in tile.shape], "symmetric")
    shape, random = (math.ceil(megabytes * 1e6 / page.nbytes), *page.shape), np.random.default_rng(0)
    stack = np.lib.format.open_memmap(array_path, "w+", np.uint16, shape)
    for each in stack:
        each[:] = page + random.integers(0, 16, page.shape, np.uint16)
    stack.flush()
    tifffile.imwrite(tiff_path, stack, photometric="minisblack")
    return stack.nbytes / 1e6


def measure_memory(source: Path, megabytes: float) -> bool:
    """From Python the stream is in memory too, as bytes, so its size is allowed beside the array's."""
    os.environ["OMP_NUM_THREADS"] = str(CORES)
    with tempfile.TemporaryDirectory() as folder:
        names = "large.npy", "large.tif", "large.nnz", "back.npy", "back.tif"
        array, tiff, stream, array_back, tiff_back = (Path(folder, name) for name in names)
        array_mb = write_stack(source, megabytes, array, tiff)
        from_python = {
            "compress_array": peak_megabytes_of_python("-c", ENCODING, array, stream),
            "decompress_array": peak_megabytes_of_python("-c", DECODING, stream, array_back),
        }
        stream_mb = stream.stat().st_size / 1e6
        commands = {
            "nnzoo compress": peak_megabytes("compress", tiff, "-o", stream, "--lossless"),
            "nnzoo decompress": peak_megabytes("decompress", stream, "-o", tiff_back),
        }
        is_same = filecmp.cmp(array, array_back, shallow=False)
        if not (is_same and np.array_equal(tifffile.imread(tiff_back), np.load(array, "r"))):
            raise SystemExit("the large array does not come back")
    print(f"an array of {array_mb:,.0f} MB, whose stream has {stream_mb:,.0f} MB")
    verdicts = []
    for task, peak in (from_python | commands).items():
        beyond = peak - array_mb
        figure = f"{peak:,.0f} MB, or {beyond:,.0f} beyond the array"
        if task in from_python:
            beyond -= stream_mb
            figure += f" and {beyond:,.0f} beyond it and the stream"
        is_met = array_mb > TARGET_MB and beyond <= TARGET_MB
        verdicts.append(report(task, figure, is_met, f"{TARGET_MB} MB beyond an array that is larger still"))
    return all(verdicts)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", nargs="+", type=Path, metavar="PHOTO", help="the first is also tiled")
    parser.add_argument("--rounds", type=int, default=5, help="of timing (default: 5); 0 for none")
    parser.add_argument(
        "--megabytes", type=float, default=MEGABYTES, help=f"of the array (default: {MEGABYTES}); 0 for none"
    )
    options = parser.parse_args()
    print(f"tiny-lossless has {CORES} threads, on {core_count()} core(s). {imagecodecs.jpegxl_version()}")
    is_fast = not options.rounds or compare_speed(options.photos, options.rounds)
    return (not options.megabytes or measure_memory(options.photos[0], options.megabytes)) and is_fast


if __name__ == "__main__":
    sys.exit(not main())
