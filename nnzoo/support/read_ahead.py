"""Taking an iterator's items on a thread of its own, while the caller works on the earlier ones."""

import contextvars
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class _End(NamedTuple):
    error: BaseException | None = None


@contextmanager
def read_ahead(items: Iterator[T], most_waiting: int) -> Iterator[Iterator[T]]:
    """The same items, and then the same error if there is one.

    Leaving the context waits for the item that is being made, so that its source can then be closed.
    So `items` must not wait for ever, as a pipe may.
    """
    waiting = queue.Queue[Any](most_waiting)
    is_stopped = threading.Event()

    def fill() -> None:
        end = _End()
        try:
            for item in items:
                waiting.put(item)
                if is_stopped.is_set():
                    return
        except BaseException as error:
            end = _End(error)
        if not is_stopped.is_set():
            waiting.put(end)

    def taken() -> Iterator[T]:
        while not isinstance(item := waiting.get(), _End):
            yield item
        if item.error:
            raise item.error

    thread = threading.Thread(
        target=contextvars.copy_context().run, args=[fill], name="nnzoo-read-ahead", daemon=True
    )
    thread.start()
    try:
        yield taken()
    finally:
        is_stopped.set()
        with suppress(queue.Empty):  # the thread puts one more at most, and must find room for it
            waiting.get_nowait()
        thread.join()
