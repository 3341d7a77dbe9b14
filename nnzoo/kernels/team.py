"""Runs a compiled loop on torch's own threads.

They spin for some milliseconds after each operator, and threads of our own would lose a quarter of their
time to that. numba's would too, and they abort after a fork or when two callers meet.
"""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch

_PARTS_PER_THREAD = 4  # so that a thread which is held up leaves its share to the others
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def share(steps: Sequence[Callable[[int, int], None]], count: int, unit: int) -> None:
    """Cuts `count` items into parts of whole `unit`s, and calls each `step(start, stop)` in turn on each.

    A step should release the GIL.
    """
    threads = torch.get_num_threads()
    size = unit * max(1, count // (unit * threads * _PARTS_PER_THREAD))
    starts, errors = iter(range(0, count, size)), []

    def take_parts(_: object = None) -> None:
        try:
            for start in starts:
                for step in steps:
                    step(start, min(start + size, count))
        except BaseException as error:  # it cannot pass through C
            errors.append(error)

    if threads == 1 or count <= size:
        take_parts()
    elif parallel := _openmp_parallel():
        parallel(_Callback(take_parts), None, threads, 0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            pool.map(take_parts, range(threads))
    if errors:
        raise errors[0]


@cache
def _openmp_parallel() -> Callable[..., None] | None:
    """What GCC makes of `#pragma omp parallel`, if the runtime that torch links has it."""
    parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
    if parallel:
        parallel.argtypes, parallel.restype = (_Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint), None
    return parallel
