import threading
import time
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

import pytest

from nnzoo.runtime.kernels import parallel
from nnzoo.runtime.kernels.scheduler import Scheduler, task_of


@pytest.fixture
def scheduler(monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 4)
    with closing(Scheduler(2)) as scheduler:
        yield scheduler


def test_a_task_that_waits_holds_no_thread(scheduler):
    last = first = Future()
    for _ in range(10):
        last = scheduler.start(task_of(lambda value: 2 * value, last))
    scheduler.start(task_of(lambda: first.set_result(1)))
    assert last.result(30) == 1024


def test_loops_share_the_schedulers_threads_and_add_none(scheduler):
    meeting, threads = threading.Barrier(2, timeout=30), set()

    def part(start, stop):
        threads.add(threading.current_thread())
        meeting.wait()
        time.sleep(1e-3)

    scheduler.call(lambda: parallel.parallel_for([part], 8, 1))
    assert len(threads) == 2


def test_the_earliest_task_goes_first(scheduler):
    gates, order, released = [Future() for _ in range(4)], [], threading.Semaphore(0)
    tasks = [scheduler.start(task_of(order.append, gate)) for gate in gates]
    meeting = threading.Barrier(3, timeout=30)
    for _ in range(2):
        scheduler.start(task_of(lambda: (meeting.wait(), released.acquire(timeout=30))))
    meeting.wait()
    for number in (2, 3, 0, 1):
        gates[number].set_result(number)
    released.release()
    for task in tasks:
        task.result(30)
    released.release()
    assert order == [0, 1, 2, 3]


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_reaches_the_caller_through_the_tasks_that_wait(threads):
    with closing(Scheduler(threads)) as scheduler, pytest.raises(ZeroDivisionError):
        scheduler.wait(scheduler.start(task_of(abs, scheduler.start(task_of(lambda: 1 / 0)))))


def test_closing_ends_the_threads_and_drops_what_waits(scheduler):
    gate, done = Future(), []
    scheduler.start(task_of(done.append, gate))
    thread = scheduler.call(threading.current_thread)
    scheduler.close()
    gate.set_result(1)
    assert not thread.is_alive() and not done


def test_the_benchmark_finds_the_longest_chain(monkeypatch):
    """A takes 2 and hands on, and takes 1 more. B then takes 3, and a loop of 4 × 1. C takes 5."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks import video_critical_path

    spent = [0.0]
    monkeypatch.setattr(time, "thread_time", lambda: spent[0])

    def spend(seconds):
        spent[0] += seconds

    def work():
        scheduler, handed = Scheduler(4), Future()
        first = task_of(lambda: (spend(2), handed.set_result(3), spend(1)))
        second = task_of(lambda s: (spend(s), parallel.parallel_map(spend, [1] * 4)), handed)
        for task in [scheduler.start(each) for each in (first, second, task_of(lambda: spend(5)))]:
            scheduler.wait(task)

    assert video_critical_path.share(work, 4) == (2 + 3 + 1) / 15
