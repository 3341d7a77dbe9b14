"""The share of tiny-video's work that lies on its critical path: the longest chain of what must wait.

The work is cut up as for so many threads, but runs on one, and each piece is timed. A simulated clock then
starts each step of a task as soon as what it waits for is done: a reference, its turn with the contexts,
a free frame coder. Within a step, a parallel loop counts as its longest chain of pieces. Reading and writing
the clip count as the caller's own work. No step ever lacks a thread, so the inverse bounds the speed-up.

It leaves out what threads cost each other: Python's lock, the time to wake, and the memory's bandwidth.
"""

import heapq
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import nnzoo
from nnzoo.runtime.kernels import wavefront
from nnzoo.runtime.kernels.scheduler import Scheduler

THREADS = 16


class _Clock:
    """Simulated time. It runs with the thread's own, but for what parallel work would have saved."""

    def __init__(self, threads: int) -> None:
        self._threads, self._offset = threads, -time.thread_time()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._serials = itertools.count()

    @property
    def now(self) -> float:
        return time.thread_time() + self._offset

    def _set(self, now: float) -> None:
        self._offset = now - time.thread_time()

    def schedule(self, event: Callable[[], None]) -> None:
        """It takes place at this time, once all earlier ones have."""
        heapq.heappush(self._events, (self.now, next(self._serials), event))

    def wait(self, future: Future[Any]) -> None:
        resumed = self.now
        while not future.done():
            when, _, event = heapq.heappop(self._events)
            self._set(when)
            event()
            resumed = max(resumed, when)
        self._set(resumed)

    def parallel_for(self, steps: Sequence[Callable[[int, int], None]], count: int, grain: int) -> None:
        size, begun = grain * math.ceil(max(count, 1) / (grain * self._threads)), self.now
        ends = [begun]
        for start in range(0, count, size):
            self._set(begun)
            for step in steps:
                step(start, min(start + size, count))
            ends.append(self.now)
        self._set(max(ends))

    def run_wavefront(
        self, step: wavefront.Step, rows: int, columns: int, threads: int, most_rows: int | None = None
    ) -> None:
        size = wavefront.run_length(columns, threads)
        starts, at_once = range(0, columns, size), min(threads, most_rows or rows)
        ends = np.full((rows + 1, len(starts) + 1), self.now)  # after a row and a column of the start
        for row in range(rows):
            if row >= at_once:
                ends[row + 1, 0] = ends[row + 1 - at_once, -1]
            for index, start in enumerate(starts, 1):
                above = ends[row, min(index + math.ceil(wavefront.LAG / size), len(starts))]
                self._set(max(ends[row + 1, index - 1], above))
                step(0, row, start, min(start + size, columns))
                ends[row + 1, index] = self.now
        self._set(ends[-1, -1])


def shares(source: Path, preset: str, quality: float, threads: int = THREADS) -> tuple[float, float]:
    """Of encoding a Y4M file, and of decoding that."""
    stream, result = source.with_name("path.nnz"), source.with_name("path.y4m")
    encode = partial(nnzoo.compress_video, source, stream, preset=preset, quality=quality, force=True)
    return share(encode, threads), share(partial(nnzoo.decompress_video, stream, result, force=True), threads)


def share(work: Callable[[], object], threads: int) -> float:
    with _on_one_thread(clock := _Clock(threads), threads):
        start, simulated_start = time.thread_time(), clock.now
        work()
        return (clock.now - simulated_start) / (time.thread_time() - start)


@contextmanager
def _on_one_thread(clock: _Clock, threads: int) -> Iterator[None]:
    """Each module has its own names for the functions, so each is patched."""
    set_result = Future.set_result

    def make_ready(scheduler: Scheduler, key: Any, step: Callable[[], None]) -> None:
        def run() -> None:
            scheduler._running.rank = key[1]
            step()

        clock.schedule(run)

    def wait(_: Scheduler, future: Future[Any]) -> Any:
        clock.wait(future)
        return future.result()

    def set_result_in_time(future: Future[Any], result: Any) -> None:
        """A step runs to its end at once. What it gives must not be seen by one that starts earlier."""
        clock.schedule(partial(set_result, future, result))

    replacements = {
        "thread_count": lambda: threads,
        "parallel_for": clock.parallel_for,
        "run_wavefront": clock.run_wavefront,
    }
    with ExitStack() as patches:
        patches.enter_context(patch.multiple(Scheduler, _make_ready=make_ready, wait=wait))
        patches.enter_context(patch.object(Future, "set_result", set_result_in_time))
        for name, module in list(sys.modules.items()):
            if name.startswith("nnzoo.runtime."):
                for attribute in replacements.keys() & vars(module).keys():
                    patches.enter_context(patch.object(module, attribute, replacements[attribute]))
            elif name.startswith("nnzoo.") and "thread_count" in vars(module):
                patches.enter_context(patch.object(module, "thread_count", lambda: 1))
        yield
