import threading

import pytest

from nnzoo.kernels import team


@pytest.fixture(params=["torch's threads", "its own threads"], autouse=True)
def runtime(request, monkeypatch, two_threads):
    if request.param == "its own threads":
        monkeypatch.setattr(team, "_openmp_parallel", lambda: None)


@pytest.mark.parametrize("count", [0, 1, 10, 11, 1003])
def test_each_item_goes_through_each_step_once_and_in_order(count):
    visits = [[] for _ in range(count)]

    def step_named(name):
        def step(start, stop):
            assert start % 10 == 0
            for item in range(start, stop):
                visits[item].append(name)

        return step

    team.share([step_named("first"), step_named("second")], count, 10)
    assert visits == [["first", "second"]] * count


def test_two_parts_run_at_once():
    meeting, threads = threading.Barrier(2, timeout=60), set()

    def step(start, stop):
        threads.add(threading.get_ident())
        meeting.wait()

    team.share([step], 2, 1)
    assert len(threads) == 2


def test_an_error_in_a_part_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        team.share([lambda start, stop: 1 / (stop - 100)], 100, 10)
