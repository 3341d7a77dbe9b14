import itertools
import threading

import pytest

from nnzoo.support.notices import _unheard, muted
from nnzoo.support.read_ahead import read_ahead


def test_the_items_come_from_another_thread_and_then_the_error():
    def made():
        yield from ((number, threading.current_thread(), _unheard.get()) for number in range(5))
        raise ValueError("damaged")

    with muted() as messages, read_ahead(made(), 2) as items:
        numbers, threads, contexts = zip(*itertools.islice(items, 5), strict=True)
        with pytest.raises(ValueError, match="damaged"):
            next(items)
    assert numbers == (0, 1, 2, 3, 4)
    assert threading.current_thread() not in threads
    assert contexts[0] is messages


def test_it_reads_only_so_far_and_stops_with_its_caller():
    numbers, is_full, before = itertools.count(), threading.Event(), threading.active_count()

    def made():
        for number in numbers:
            if number == 3:  # one was taken, and two wait
                is_full.set()
            yield number

    def interrupted():
        with read_ahead(made(), 2) as items:
            next(items)
            assert is_full.wait(30)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (next(numbers), threading.active_count()) == (4, before)
