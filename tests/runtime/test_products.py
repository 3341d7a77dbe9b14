import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnzoo.runtime.products import BATCH, batch_for, load_rows, multiply, panels_of


@given(st.integers(1, 130), st.integers(1, 130), st.integers(1, BATCH))
def test_a_product_of_integers_is_exact(outputs, depth, rows):
    rng = np.random.default_rng(0)
    weight, source = rng.integers(-99, 99, (outputs, depth)), rng.integers(-99, 99, (rows + 2, depth))
    panels = panels_of(weight)
    inputs, result = batch_for(panels)
    assert load_rows(source.astype(np.float32), 2, len(source), inputs) == rows
    multiply(inputs, panels, result)
    assert np.array_equal(result[:rows, :outputs], source[2:] @ weight.T)


def test_arrays_of_the_wrong_size_are_not_written_past():
    inputs, result = batch_for(panels_of(np.ones((8, 5))))
    with pytest.raises(AssertionError):
        multiply(inputs, panels_of(np.ones((80, 5))), result)
