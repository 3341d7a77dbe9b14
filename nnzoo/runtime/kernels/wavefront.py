"""Working through a grid on several threads, where a cell needs those to its left, above it and above right."""

import threading
from collections.abc import Callable

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.support.threads import thread_count

LAG = 2  # the columns by which a cell may look to the right in the row above

_PARTS_PER_THREAD = 3  # of a row. More would cost more calls, and fewer more waiting


def wavefront_threads(rows: int, columns: int) -> int:
    """As many as the grid can keep busy."""
    return max(1, min(thread_count(), rows, columns // (LAG + 1)))


def run_wavefront(step: Callable[[int, int, int], None], rows: int, columns: int, threads: int) -> None:
    """Calls `step(row, start, stop)` for runs of columns, in order along each row.

    At most `threads` rows are under way, and they follow each other. So a row may use whatever belongs to its
    number modulo `threads`, or modulo any greater number.
    """
    if threads == 1:
        for row in range(rows):
            step(row, 0, columns)
        return
    size = max(1, columns // (threads * _PARTS_PER_THREAD))
    done, changed = [0] * rows, threading.Condition()
    unclaimed, has_failed = iter(range(rows)), threading.Event()

    def reach(row: int) -> int:
        return columns if row == 0 or done[row - 1] == columns else done[row - 1] - LAG

    def run_row(row: int) -> None:
        while (start := done[row]) < columns:
            with changed:
                changed.wait_for(lambda: reach(row) > start or has_failed.is_set())
            if has_failed.is_set():
                return
            stop = min(reach(row), start + size)
            step(row, start, stop)
            with changed:
                done[row] = stop
                changed.notify_all()

    def take_rows(*_: int) -> None:
        try:
            for row in unclaimed:
                run_row(row)
        except BaseException:  # an interruption too, or the other threads would wait for ever
            with changed:
                has_failed.set()
                changed.notify_all()
            raise

    parallel_for([take_rows], threads, 1)
