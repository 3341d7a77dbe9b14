import numpy as np

from nnzoo.support.large_arrays import large_empty, large_full, reusing_large_arrays, sparse_zeros

SHAPE = 512, 300


def test_memory_is_used_again_only_once_no_view_is_left():
    with reusing_large_arrays():
        row = large_full(SHAPE, 7, np.int16)[3]
        other = large_full(SHAPE, 8, np.int16)
        assert (row == 7).all()
        del row
        assert not sparse_zeros(SHAPE, np.int16).any()
        assert (large_empty(SHAPE, np.int16) == 7).all() and (other == 8).all()


def test_nothing_is_kept_afterwards():
    with reusing_large_arrays():
        later = large_full(SHAPE, 7, np.int16)
        large_full(SHAPE, 7, np.int16)
    del later
    assert not large_empty(SHAPE, np.int16).any()
