"""The share of tiny-video's work that lies on its critical path, if it has 16 threads.

The work is cut up as for so many, but runs on one thread, and each piece is timed. The critical path is all
that runs outside a parallel loop, plus the longest chain of pieces in each. Its inverse bounds the speed-up.
It leaves out the work that threads take on beside the coding: leaves, writing a plane, reading the clip.
It also leaves out the handing out of a wavefront's runs, which holds Python's lock and so lengthens the path.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import nnzoo
from nnzoo.runtime.kernels import parallel, wavefront

THREADS = 16


class _Clock:
    """Sums the time by which parallel loops are longer on one thread than along their critical paths."""

    def __init__(self) -> None:
        self.saved = 0.0

    def path_of(self, work: Callable[..., object], *arguments: Any) -> float:
        """The length of the critical path of a piece, which may hold parallel loops itself."""
        start, saved = time.thread_time(), self.saved
        work(*arguments)
        return time.thread_time() - start - (self.saved - saved)

    def parallel_for(self, steps: Sequence[Callable[[int, int], None]], count: int, grain: int) -> None:
        size = grain * max(1, count // (grain * THREADS))
        parts = [
            sum(self.path_of(step, start, min(start + size, count)) for step in steps)
            for start in range(0, count, size)
        ]
        self.saved += sum(parts) - max(parts, default=0)

    def run_wavefront(
        self, step: wavefront.Step, rows: int, columns: int, threads: int, most_rows: int | None = None
    ) -> None:
        size = wavefront.run_length(columns, threads)
        starts = range(0, columns, size)
        ends, total = np.zeros((rows + 1, len(starts) + 1)), 0.0  # after a row and a column of zeros
        for row in range(rows):
            if most_rows and row >= most_rows:
                ends[row + 1, 0] = ends[row + 1 - most_rows, -1]
            for index, start in enumerate(starts, 1):
                length = self.path_of(step, 0, row, start, min(start + size, columns))
                above = ends[row, min(index + math.ceil(wavefront.LAG / size), len(starts))]
                ends[row + 1, index] = max(ends[row + 1, index - 1], above) + length
                total += length
        self.saved += total - ends[-1, -1]


def shares(source: Path, preset: str, quality: float) -> tuple[float, float]:
    """Of encoding a Y4M file, and of decoding that."""
    stream, result = source.with_name("path.nnz"), source.with_name("path.y4m")
    return (
        _share(lambda: nnzoo.compress_video(source, stream, preset=preset, quality=quality, force=True)),
        _share(lambda: nnzoo.decompress_video(stream, result, force=True)),
    )


def _share(work: Callable[[], object]) -> float:
    with _on_one_thread(clock := _Clock()):
        path = clock.path_of(work)
    return path / (path + clock.saved)


@contextmanager
def _on_one_thread(clock: _Clock) -> Iterator[None]:
    """Each module has its own names for these, so each is patched."""
    background = parallel.Background
    replacements = {
        "thread_count": lambda: THREADS,
        "parallel_for": clock.parallel_for,
        "run_wavefront": clock.run_wavefront,
        "Background": lambda _: background(False),
    }
    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("nnzoo.runtime."):
                for attribute in replacements.keys() & vars(module).keys():
                    patches.enter_context(patch.object(module, attribute, replacements[attribute]))
            elif name.startswith("nnzoo.") and "thread_count" in vars(module):
                patches.enter_context(patch.object(module, "thread_count", lambda: 1))
        yield
