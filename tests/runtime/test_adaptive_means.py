import numpy as np
import pytest

from nnzoo.bitstream import rans
from nnzoo.runtime.tiny_codec import adaptive_means, block_means

STARTS = rans.cumulative(np.ones((160, 32), np.int64))
FREE = np.zeros((160, 32), np.float32)
HALF_STEP = 14 / 16 / 2


def quantised(targets, prices=FREE):
    return adaptive_means.quantise(np.asarray(targets, np.float32), prices)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 5), (3, 5, 1), (3, 9, 11)])
@pytest.mark.parametrize("spread", [0.3, 20, 1e5])
def test_the_reader_finds_the_very_means(shape, spread):
    targets = np.random.default_rng(0).normal(0, spread, shape)
    means, indices, tables = quantised(targets)
    decoder = rans.Decoder(rans.encode(indices, tables, STARTS))
    assert np.array_equal(adaptive_means.read(decoder.cursor, decoder.words, STARTS, shape), means)
    decoder.check(is_done=True)
    assert np.abs(means - targets.clip(-block_means.LARGEST, block_means.LARGEST)).max() <= HALF_STEP + 1e-3


def test_a_hand_worked_row():
    """The first mean is predicted as 0. Each of the others is predicted as its west neighbour."""
    means, indices, _ = quantised([[[7, 7.3, 8]]])
    assert indices.tolist() == [8, 0, 1]
    assert means.ravel().tolist() == [7, 7, 7.875]


def test_a_price_moves_an_index_towards_zero():
    prices = np.tile(2 * np.arange(32, dtype=np.float32), (160, 1))
    assert [quantised([[[0.55]]], each)[1].item() for each in (FREE, prices)] == [1, 0]


def test_it_learns_a_slanted_pattern_and_how_the_planes_go_together():
    rng, (rows, columns) = np.random.default_rng(0), np.indices((32, 32))
    stripes = rng.normal(0, 8, 64)[rows + columns]
    noise = rng.normal(0, 8, (32, 32))
    for targets, plane in (([stripes], 0), ([noise, -0.7 * noise], 1)):
        targets = np.array(targets, np.float32)
        own, fixed = (
            np.abs(each[1]).reshape(targets.shape)[plane].mean()
            for each in (quantised(targets), block_means.quantise(targets))
        )
        assert own < 0.4 * fixed


def test_any_indices_give_means_within_the_range():
    indices = np.random.default_rng(0).choice([-rans.LARGEST, 0, rans.LARGEST], 3 * 8 * 8).astype(np.int32)
    decoder = rans.Decoder(rans.encode(indices, np.zeros(len(indices), np.uint8), STARTS))
    means = adaptive_means.read(decoder.cursor, decoder.words, STARTS, (3, 8, 8))
    assert np.abs(means).max() == block_means.LARGEST
