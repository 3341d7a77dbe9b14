"""Running a compiled loop on several threads.

They are Python threads, and the loops release the GIL. numba's abort after a fork, or on concurrent calls.
"""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from nnzoo.support.threads import core_count, thread_count

T = TypeVar("T")
R = TypeVar("R")

_PARTS_PER_THREAD = 4  # for load balancing

_caller = threading.local()


def parallel_for(steps: Sequence[Callable[[int, int], None]], count: int, grain: int) -> None:
    """Cut `count` items into parts of whole `grain`s, and call each `step(start, stop)` on each part."""
    threads = thread_count()
    size = grain * max(1, count // (grain * threads * _PARTS_PER_THREAD)) if threads > 1 else max(count, 1)
    starts = iter(range(0, count, size))

    def take_parts() -> None:
        for start in starts:
            for step in steps:
                step(start, min(start + size, count))

    start_helper = getattr(_caller, "start_helper", None) or _pool().submit
    helpers = [start_helper(take_parts) for _ in range(min(threads, -(-count // size)) - 1)]
    try:
        take_parts()
    finally:
        for helper in helpers:
            if not helper.cancel():  # one that has not begun would find nothing left
                helper.result()


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order."""
    results: dict[int, R] = {}

    def run(start: int, stop: int) -> None:
        results.update((index, function(items[index])) for index in range(start, stop))

    parallel_for([run], len(items), 1)
    return [results[index] for index in range(len(items))]


def parallel_stream(function: Callable[[T], R], items: Iterable[T], most_threads: int) -> Iterator[R]:
    """As `parallel_map`, but it takes items only a little ahead of the results, so memory stays flat."""
    threads, items = min(thread_count(), most_threads), iter(items)
    firsts = list(itertools.islice(items, 2))
    if threads == 1 or len(firsts) < 2:
        yield from map(function, itertools.chain(firsts, items))
        return
    pool, waiting = ThreadPoolExecutor(threads, "nnzoo"), deque[Future[R]]()
    try:
        for item in itertools.chain(firsts, items):
            waiting.append(pool.submit(function, item))
            if len(waiting) >= 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def take_helpers_from(start_helper: Callable[[Callable[[], None]], Future[None]]) -> None:
    """This thread's loops then get other threads by `start_helper(job)`, and not from the common pool."""
    _caller.start_helper = start_helper


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "nnzoo")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads
