"""A fixed number of threads for tasks that wait for each other, and for the parallel loops inside them."""

import itertools
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from nnzoo.runtime.kernels.parallel import take_helpers_from

R = TypeVar("R")

Task = Generator[Future[Any], Any, R]
"""It yields each future that it needs, and gets its result or its error. A step lasts until it must wait."""

_Rank = tuple[int, ...]  # the task's serial number, after those of the tasks that started it
_Key = tuple[bool, _Rank, int]  # whether it is a loop's helper, its task's rank, and a serial number


def task_of(function: Callable[..., R], *needed: Future[Any]) -> Task[R]:
    """It calls `function` with the results of the futures."""
    results = []
    for future in needed:
        results.append((yield future))
    return function(*results)


class Scheduler:
    """A free thread takes the earliest task that can go on. If there is none, it helps with another's loop.

    A task that waits holds no thread. With one thread, `start` runs the whole task and raises its error,
    so a task may wait only for those that were started before it, and for those that it starts.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads, "nnzoo", self._enter_thread)
        self._lock, self._serials, self._running = threading.Lock(), itertools.count(), threading.local()
        self._waiting: dict[_Key, Callable[[], None]] = {}
        self._ready: dict[_Key, Callable[[], None]] = {}
        self._is_closed = False

    def start(self, task: Task[R]) -> Future[R]:
        result = Future[R]()
        if self.threads == 1:
            result.set_result(_run_whole(task))
        else:
            rank = (*self._rank(), next(self._serials))
            self._make_ready((False, rank, 0), partial(self._step, task, result, None))
        return result

    def wait(self, future: Future[R]) -> R:
        """For the caller outside. A task yields the future instead."""
        return future.result()

    def call(self, function: Callable[[], R]) -> R:
        """The caller outside waits, so that the function's loops add no threads to these."""
        return self.wait(self.start(task_of(function)))

    def close(self) -> None:
        """Waits for the steps that have begun, and drops all others."""
        self._is_closed = True
        # The collector may close a generator that owns this on any thread, and a thread cannot join itself.
        self._pool.shutdown(wait=not hasattr(self._running, "rank"), cancel_futures=True)
        self._waiting.clear()
        self._ready.clear()

    def _enter_thread(self) -> None:
        self._running.rank = ()
        take_helpers_from(self._start_helper)

    def _rank(self) -> _Rank:
        return getattr(self._running, "rank", ())

    def _step(self, task: Task[R], result: Future[R], needed: Future[Any] | None) -> None:
        try:
            while not self._is_closed:
                needed = _resumed(task, needed)
                if not needed.done():
                    # A future keeps its callbacks for good, so this one must not hold the task's arrays.
                    key = False, self._rank(), 0
                    self._waiting[key] = partial(self._step, task, result, needed)
                    needed.add_done_callback(partial(self._wake, key))
                    return
        except StopIteration as end:
            result.set_result(end.value)
        except BaseException as error:
            result.set_exception(error)

    def _wake(self, key: _Key, _: Future[Any]) -> None:
        if step := self._waiting.pop(key, None):
            self._make_ready(key, step)

    def _start_helper(self, job: Callable[[], None]) -> Future[None]:
        key, future = (True, self._rank(), next(self._serials)), Future[None]()
        future.add_done_callback(partial(self._drop, key))
        self._make_ready(key, partial(_run_helper, job, future))
        return future

    def _drop(self, key: _Key, _: Future[None]) -> None:
        """A helper that was cancelled would hold its loop's arrays until some thread is idle."""
        with self._lock:
            self._ready.pop(key, None)

    def _make_ready(self, key: _Key, step: Callable[[], None]) -> None:
        with self._lock:
            self._ready[key] = step
        with suppress(RuntimeError):  # it is closed, or Python is exiting
            self._pool.submit(self._run_first)

    def _run_first(self) -> None:
        with self._lock:
            if not self._ready:
                return
            step = self._ready.pop(key := min(self._ready))
        self._running.rank = key[1]
        step()


def _resumed(task: Task[Any], needed: Future[Any] | None) -> Future[Any]:
    """The next future that it needs. Raises StopIteration at its end."""
    if needed is None:
        return next(task)
    error = needed.exception(0)
    return task.throw(error) if error else task.send(needed.result())


def _run_whole(task: Task[R]) -> R:
    needed = None
    try:
        while True:
            needed = _resumed(task, needed)
    except StopIteration as end:
        return end.value


def _run_helper(job: Callable[[], None], future: Future[None]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            job()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)
