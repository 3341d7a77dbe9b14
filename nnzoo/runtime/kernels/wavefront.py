"""Threads that work through a grid in which a cell needs those to its left, above it and above right."""

import math
import threading
from collections.abc import Callable

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.support.threads import thread_count

LAG = 2  # the columns by which a cell may look to the right in the row above

_RUNS_PER_THREAD = 3  # in a row. More would cost more calls, and fewer more waiting

Step = Callable[
    [int, int, int, int], None
]  # of a thread's number, a row, and the columns to start and stop at


def wavefront_threads(rows: int, columns: int) -> int:
    """As many as the grid can keep busy."""
    return max(1, min(thread_count(), rows, columns // (LAG + 1)))


def run_length(columns: int, threads: int) -> int:
    """The most columns that one call gets."""
    return columns if threads == 1 else max(LAG, columns // (threads * _RUNS_PER_THREAD))


def run_wavefront(step: Step, rows: int, columns: int, threads: int, most_rows: int | None = None) -> None:
    """Calls `step` for runs of columns, in order along each row. Any thread may take a row's next run.

    At most `most_rows` are under way, and they follow each other. So a row may use whatever belongs to its
    number modulo that.
    """
    if threads == 1:
        for row in range(rows):
            step(0, row, 0, columns)
        return
    front = _Front(rows, columns, run_length(columns, threads), most_rows or rows)

    def work(thread: int, _: int) -> None:
        try:
            run = front.next_run(None)
            while run:
                step(thread, *run)
                run = front.next_run(run)
        except BaseException:  # an interruption too, or the other threads would wait for ever
            front.abandon()
            raise

    parallel_for([work], threads, 1)


class _Front:
    """How far each row has come. It hands out the runs in diagonals, which keeps many of them ready."""

    def __init__(self, rows: int, columns: int, size: int, most_rows: int) -> None:
        self._columns, self._size, self._most_rows = columns, size, most_rows
        self._done, self._is_busy = [0] * rows, [False] * rows
        self._first = 0  # of the rows that are not finished
        self._threads = 0  # that have come
        self._changed = threading.Condition()

    def next_run(self, finished: tuple[int, int, int] | None) -> tuple[int, int, int] | None:
        """A row, a start and a stop, once one is ready. None when no row is left."""
        with self._changed:
            self._threads += not finished
            if finished and self._first < len(self._done):
                row, _, self._done[finished[0]] = finished
                self._is_busy[row] = False
                self._first += self._done[row] == self._columns
                self._changed.notify_all()
            while self._first < len(self._done):
                if run := self._ready_run():
                    self._is_busy[run[0]] = True
                    return run
                self._changed.wait()
        return None

    def abandon(self) -> None:
        with self._changed:
            self._first = len(self._done)
            self._changed.notify_all()

    def _ready_run(self) -> tuple[int, int, int] | None:
        if self._threads == 1 and self._first:  # the others are busy elsewhere, so long runs lose nothing
            return self._first, self._done[self._first], self._columns
        best, least, reach = None, math.inf, self._columns
        for row in range(self._first, min(self._first + self._most_rows, len(self._done))):
            start = self._done[row]
            stop, diagonal = min(reach, start + self._size), start + row * self._size
            is_worth_a_call = stop == self._columns or 2 * (stop - start) >= self._size
            if is_worth_a_call and not self._is_busy[row] and diagonal < least:
                best, least = (row, start, stop), diagonal
            if not start:
                break
            reach = start - LAG
        return best
