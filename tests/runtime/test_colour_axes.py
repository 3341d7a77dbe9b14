import numpy as np
import pytest

from nnzoo.runtime.tiny_codec import colour_axes


def detail_along(axes, deviations, seed=0):
    """Coefficients [6, 6, 3, 16, 16] with these deviations along the rows of `axes`."""
    own = np.random.default_rng(seed).normal(size=(6, 6, 16, 16, 3)) * deviations
    return np.moveaxis(own @ np.asarray(axes), -1, 2).astype(np.float32)


def test_angles_are_in_256ths_of_a_turn_and_apply_in_order():
    assert colour_axes.rotation(np.int8([64, 0, 64])) == pytest.approx(
        np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]), abs=1e-7
    )
    assert np.array_equal(colour_axes.rotation(colour_axes.NO_ANGLES), np.eye(3))


def test_any_three_bytes_are_a_rotation():
    for angles in np.random.default_rng(0).integers(-128, 128, (50, 3), np.int8):
        matrix = colour_axes.rotation(angles)
        assert matrix @ matrix.T == pytest.approx(np.eye(3), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_axes_are_the_principal_components(seed):
    tilted = np.eye(3) + np.random.default_rng(seed).normal(0, 0.25, (3, 3))
    values = detail_along(np.linalg.qr(tilted)[0], [12, 2, 0.4], seed)
    components = np.linalg.eigh(np.cov(np.moveaxis(values, 2, 0).reshape(3, -1)))[1][:, ::-1]
    cosines = (colour_axes.rotation(colour_axes.fit(values)) @ components).diagonal()
    assert np.abs(cosines).min() > 0.995


def test_neither_the_means_nor_faint_detail_move_the_axes():
    values = detail_along([[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]], [0.01, 0.005, 0])
    values[..., 0, 0] = 300
    assert colour_axes.fit(values).tolist() == [0, 0, 0]
    assert colour_axes.fit(np.full_like(values, np.nan)).tolist() == [0, 0, 0]
