"""numba's compiler, with its results kept on disk wherever that is possible, and quick to load from there."""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, types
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


def kernel(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a loop that allocates nothing, and so need not count references to its arrays."""
    return _with_wide_integers(compiled(nogil=True, _nrt=False, error_model="numpy")(function))


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that only other kernels call."""
    return _with_wide_integers(compiled(inner=True, _nrt=False, error_model="numpy")(function))


def _with_wide_integers(dispatcher: Any) -> Any:
    """numba would compile the function again for each width of integer, and for each constant."""
    resolve = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        return types.int64 if isinstance(kind, types.Integer | types.Boolean) else kind

    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(widened, kinds)), named)
    return dispatcher


class _Cache(caching.FunctionCache):
    """numba's own loads the whole compiler, and SciPy with it, before it looks for the compiled code.

    It also misses a change in a function that this one calls from another file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _digest_of_imports(function.__module__)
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
def _digest_of_imports(module: str) -> bytes:
    """Of the sources of all the package's modules that `module` imports, directly or through others."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {name for each in waiting for name in _imports_of(each)} - found
    return hashlib.sha256("".join(map(_source_of, sorted(found))).encode()).digest()


@cache
def _imports_of(module: str) -> list[str]:
    lines = re.findall(r"^from (nnzoo[\w.]*) import (\([^)]*|.*)", _source_of(module), re.MULTILINE)
    return [
        name
        for parent, members in lines
        for name in (parent, *(f"{parent}.{member}" for member in re.findall(r"\b[a-z_]+\b", members)))
    ]


@cache
def _source_of(module: str) -> str:
    """Empty for a package, or a name that is not a module of ours."""
    path = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if module.startswith("nnzoo.") and path.is_file() else ""


@cache
def _announce(message: str) -> None:
    """Once. The command line shows INFO; from Python, only a terminal or a notebook does."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    log.log(logging.WARNING if is_watched else logging.INFO, message)
