"""Arrays of a frame's size, in pages of their own.

The C allocator keeps what a thread has freed for that thread, so with it memory grows with the threads and
with time. Here all threads share the spare blocks, whose pages need not be faulted in again.
"""

import math
import mmap
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LEAST_BYTES = 1 << 18  # a smaller array comes from numpy
_SLACK_BYTES = 32 << 20  # by which the spare blocks may raise the peak
_MOST_SPARE_BYTES = 256 << 20

_spare: list[mmap.mmap] = []  # the latest last
_reusers: list[None] = []  # one for each `reusing_large_arrays` that is open
_lock = threading.Lock()  # nobody waits for it: the collector may free an array while its thread holds it


@contextmanager
def reusing_large_arrays() -> Iterator[None]:
    """Outside of it, an array's memory goes back to the system as soon as it is freed."""
    _reusers.append(None)
    try:
        yield
    finally:
        _reusers.pop()
        with _spare_blocks() as blocks:
            blocks.clear()


def large_empty(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.empty(shape, dtype)
    block = _take(size) or _new_block(size, has_huge_pages=True)
    array = np.frombuffer(block, dtype)  # which each of its views keeps alive
    weakref.finalize(array, _keep, block)
    return array.reshape(shape)


def large_full(shape: Sequence[int], values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """As `np.full`."""
    array = large_empty(shape, dtype)
    array[:] = values
    return array


def sparse_zeros(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.zeros`, for an array that is mostly left so. Only the pages that are written take memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LEAST_BYTES:
        return np.zeros(shape, dtype)
    return np.frombuffer(_new_block(size, has_huge_pages=False), dtype).reshape(shape)


def _new_block(size: int, has_huge_pages: bool) -> mmap.mmap:
    try:
        block = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)  # so that a forked child has its own
    except OSError as error:
        raise MemoryError(f"no room for an array of {size:,} bytes") from error
    if has_huge_pages and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            block.madvise(mmap.MADV_HUGEPAGE)
    return block


@contextmanager
def _spare_blocks() -> Iterator[list[mmap.mmap]]:
    """While another has them, there seem to be none."""
    if not _lock.acquire(blocking=False):
        yield []
        return
    try:
        yield _spare
    finally:
        _lock.release()


def _take(size: int) -> mmap.mmap | None:
    """A spare block of this size. If there is none, others make room for a new one."""
    with _spare_blocks() as blocks:
        if places := [place for place, block in enumerate(blocks) if len(block) == size]:
            return blocks.pop(places[-1])
        _trim(blocks, max(_SLACK_BYTES, sum(map(len, blocks)) - size))
    return None


def _keep(block: mmap.mmap) -> None:
    if _reusers:
        with _spare_blocks() as blocks:
            blocks.append(block)
            _trim(blocks, _MOST_SPARE_BYTES)


def _trim(blocks: list[mmap.mmap], most_bytes: int) -> None:
    while sum(map(len, blocks)) > most_bytes:
        del blocks[0]
