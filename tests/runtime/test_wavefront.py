import threading
import time

import numpy as np
import pytest

from nnzoo.runtime.kernels import parallel
from nnzoo.runtime.kernels.wavefront import LAG, run_wavefront


@pytest.fixture(autouse=True)
def many_threads(monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 4)


@pytest.mark.parametrize("seed", range(8))
def test_each_cell_runs_once_and_after_those_that_it_needs(seed):
    rng = np.random.default_rng(seed)
    rows, columns, threads, most_rows = rng.integers(1, [9, 30, 5, 5]).tolist()
    done, busy = np.zeros((rows, columns), int), [threading.Lock() for _ in range(threads)]

    def step(thread, row, start, stop):
        assert busy[thread].acquire(blocking=False)
        assert done[row, :start].all() and done[:row, : stop + LAG].all()
        assert done[: max(0, row + 1 - most_rows)].all()
        time.sleep((row * 7 + start) % 3 * 1e-4)  # so that the threads take turns
        done[row, start:stop] += 1
        busy[thread].release()

    run_wavefront(step, rows, columns, threads, most_rows)
    assert (done == 1).all()


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("failing_row", [0, 1, 5])
def test_an_error_in_any_row_ends_all_threads_and_is_raised(failing_row, error):
    def step(thread, row, start, stop):
        time.sleep(1e-4)
        if row == failing_row and stop == 24:
            raise error

    with pytest.raises(error):
        run_wavefront(step, 6, 24, 2)
