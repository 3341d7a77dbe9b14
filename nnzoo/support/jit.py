"""numba's compiler, with its results kept on disk wherever that is possible, and quick to load from there."""

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]


def compiled(*, inner: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit(**options)`, with a cache. An `inner` function is called only by other compiled ones."""

    def compile_function(function: Callable[..., Any]) -> Any:
        # Each wrapper takes as long to compile as a small loop.
        wrappers: dict[str, Any] = {"no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
        dispatcher = numba.njit(**wrappers, **options)(function)
        if inner:
            return dispatcher
        try:
            dispatcher._cache = _Cache(function)
        except RuntimeError:  # a read-only install with no writable home
            dispatcher._cache = _NoCache()
        return dispatcher

    return compile_function


class _Cache(caching.FunctionCache):
    """numba's own loads the whole compiler, and SciPy with it, before it looks for the compiled code.

    It also misses a change in a function that this one calls from another file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _digest_of_loops()
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # the allocator, which is all that compiled code needs
        with self._guard_against_spurious_io_errors():
            if (found := self._load_overload(signature, context)) is not None:
                return found
        _announce("compiling the loops that this needs, once for this machine. It takes some seconds")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a full disk costs only the cache
            super().save_overload(signature, result)


class _NoCache(caching.NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce("compiling loops, with nowhere to keep them. Set NUMBA_CACHE_DIR to a writable folder")


@cache
def _digest_of_loops() -> bytes:
    sources = sorted(path for folder in ("runtime", "bitstream") for path in (_PACKAGE / folder).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


@cache
def _announce(message: str) -> None:
    """Once. The command line shows INFO; from Python, only a terminal or a notebook does."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    log.log(logging.WARNING if is_watched else logging.INFO, message)
