"""Arrays of a frame's size, in pages of their own.

The C allocator keeps what a thread has freed for that thread, so with it memory grows with the threads and
with time. Here all threads share a few spare blocks, whose pages need not be faulted in again.
"""

import math
import mmap
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LEAST_BYTES = 1 << 18  # a smaller array comes from numpy
_MOST_SPARE_BYTES = 48 << 20

_spare: list[mmap.mmap] = []  # the latest last
_lock = threading.Lock()  # nobody waits for it: the collector may free an array while its thread holds it


def large_empty(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.empty(shape, dtype)
    block = _spare_block(size) or _new_block(size, has_huge_pages=True)
    array = np.frombuffer(block, dtype)  # which each of its views keeps alive
    weakref.finalize(array, _keep, block).atexit = False
    return array.reshape(shape)


def large_zeros(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.zeros`, for an array that is mostly left so. Only the pages that are written take memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.zeros(shape, dtype)
    return np.frombuffer(_new_block(size, has_huge_pages=False), dtype).reshape(shape)


def large_full(shape: Sequence[int], values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """As `np.full`."""
    array = large_empty(shape, dtype)
    array[:] = values
    return array


def _new_block(size: int, has_huge_pages: bool) -> mmap.mmap:
    try:
        block = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)  # so that a forked child has its own
    except OSError as error:
        raise MemoryError(f"no room for an array of {size:,} bytes") from error
    if has_huge_pages and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            block.madvise(mmap.MADV_HUGEPAGE)
    return block


def _spare_block(size: int) -> mmap.mmap | None:
    if not _lock.acquire(blocking=False):
        return None
    try:
        places = [place for place, block in enumerate(_spare) if len(block) == size]
        return _spare.pop(places[-1]) if places else None
    finally:
        _lock.release()


def _keep(block: mmap.mmap) -> None:
    if len(block) <= _MOST_SPARE_BYTES and _lock.acquire(blocking=False):
        try:
            _spare.append(block)
            while sum(map(len, _spare)) > _MOST_SPARE_BYTES:
                del _spare[0]
        finally:
            _lock.release()
