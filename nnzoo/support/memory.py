"""The C allocator's settings, for a process that trains or codes video."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_MOST_KEPT, _LARGEST_FROM_HEAP = 512 << 20, 32 << 20


def keep_freed_memory() -> None:
    """Stop glibc from returning each step's tensors to the system, unless the user has tuned it.

    Faulting their pages in again at the next step can double the time of a small network's step.
    """
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not is_tuned:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_FROM_HEAP)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)


def return_freed_memory() -> None:
    """Have glibc give back the gaps between live arrays. Frames that are freed out of order leave many."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
