import itertools

import numpy as np
import pytest
import torch

from nnzoo.bitstream import rans
from nnzoo.layers import bands
from nnzoo.layers.lapped_transform import LappedTransform, to_planes, to_rgb
from nnzoo.runtime.tiny_codec import block_means, trellis


@pytest.fixture
def filters():
    """Far from where training starts: what holds must hold whatever is learned."""
    torch.manual_seed(0)
    transform = LappedTransform().requires_grad_(False)
    for weight in transform.parameters():
        weight.normal_(0, 0.05)
    return transform()


def test_the_transform_is_inverted_exactly(filters, colour):
    rgb = colour[None, :, :48, :80].float()
    parts = bands.split(filters.analyse(to_planes(rgb)))
    assert torch.allclose(to_rgb(filters.synthesise(bands.join(list(parts)))), rgb, atol=0.01)


def test_a_flat_picture_has_only_means(filters):
    means, *others = bands.split(filters.analyse(to_planes(torch.full((1, 3, 32, 48), 200.0))))
    assert torch.cat(others, -1).abs().max() < 0.01
    assert means[..., 0].std() < 0.01 < means[..., 0].min()


def test_an_error_in_a_coefficient_is_as_large_in_the_pixels(filters):
    impulses = torch.zeros(256, 3, 3, 1, 16, 16)
    impulses[:, 1, 1, 0] = torch.eye(256).view(256, 16, 16)
    assert torch.allclose(filters.synthesise(impulses).square().sum((1, 2, 3)), torch.ones(256), atol=1e-4)


def cost_of(indices, targets, scales, prices, checks):
    """The quantiser as the format describes it, one symbol at a time, with Ungerboeck's feedback encoder."""
    state, total = 0, 0
    for index, target, scale in zip(indices, targets, scales, strict=True):
        is_odd = scale >= 24 and state % 2
        point = 2 * index - is_odd * np.sign(index)
        total += (target - point) ** 2 + prices[64 * is_odd + scale, abs(index)]
        if scale >= 24:
            state = (state ^ (checks[0] if state % 2 else 0) ^ (checks[1] if index % 2 else 0)) // 2
    return total


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("states", "checks"), [(4, (5, 2)), (32, (37, 8)), (512, (539, 226))])
def test_the_trellis_finds_what_trying_every_path_finds(states, checks, seed):
    rng = np.random.default_rng(seed)
    targets, scales = rng.uniform(-3, 3, 7).astype(np.float32), rng.integers(20, 40, 7).astype(np.uint8)
    prices = np.tile(0.3 * np.arange(32, dtype=np.float32), (128, 1))
    indices, tables, points = trellis.search(targets, scales, prices, states)
    paths = itertools.product(*(np.sign(target).astype(int) * np.arange(3) for target in targets))
    least = min(cost_of(path, targets, scales.astype(int), prices, checks) for path in paths)
    assert cost_of(indices, targets, scales.astype(int), prices, checks) <= least + 1e-4

    starts = rans.cumulative(rng.integers(1, 99, (128, 32)))
    decoder = rans.Decoder(rans.encode(indices, tables, starts))
    assert trellis.read(decoder.cursor, decoder.words, starts, scales, states).tolist() == points.tolist()


@pytest.mark.parametrize(("states", "decibels"), [(4, 0.99), (32, 1.27), (256, 1.33), (512, 1.37)])
def test_the_trellis_gains_a_decibel_on_plain_rounding(states, decibels):
    """Up to 256 states, the figures are Marcellin and Fischer's."""
    targets = np.random.default_rng(0).uniform(50, 500, 20000).astype(np.float32)
    *_, points = trellis.search(
        targets, np.full(20000, 60, np.uint8), np.zeros((128, 32), np.float32), states
    )
    gain = 10 * np.log10(2**2 / 12 / np.mean((targets - points) ** 2))
    assert gain == pytest.approx(decibels, abs=0.08)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 5), (3, 5, 1), (3, 4, 6)])
def test_the_largest_means_come_back(shape):
    means = (
        np.random.default_rng(0)
        .choice([-block_means.LARGEST, 0, 1, block_means.LARGEST], shape)
        .astype(np.int32)
    )
    starts = rans.cumulative(np.ones((160, 32), np.int64))
    decoder = rans.Decoder(rans.encode(*block_means.errors_of(means), starts))
    assert np.array_equal(
        block_means.read(decoder.cursor, decoder.words, starts, shape, block_means.MEANS), means
    )
