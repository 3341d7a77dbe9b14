"""The second pass's gradient of the later bands' bits. PyTorch's autograd is the reference."""

import numpy as np
import pytest
import torch

import nnzoo
from nnzoo.data.sets import builtin_path
from nnzoo.layers.quantiser import _surrogate_nats
from nnzoo.media.images import read_image
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
from nnzoo.runtime.tiny_codec import bands, prediction_gradient, trellis
from nnzoo.runtime.tiny_codec.coefficients import LEAN, CodedBand
from nnzoo.runtime.tiny_codec.context_loops import SCALE_OF_ONE, SCALES_PER_OCTAVE
from nnzoo.runtime.tiny_codec.stream import level_of, step_of
from nnzoo.runtime.tiny_codec.tuned_tile import TunedTile
from nnzoo.support.targets import TUNES


def random_codec(**sizes):
    torch.manual_seed(0)
    network = TinyCodec2(predictor_bands=[4], visual_transform=True, **sizes).requires_grad_(False)
    for part in (network.predictors, network.transform, network.visual_transform, network.visual_steps):
        for weight in part.parameters():
            weight += 0.05 * torch.randn_like(weight)
    return network


def hooked(part, hook):
    """A hook makes it code in PyTorch."""
    network = nnzoo.load("tiny-codec-3")
    network.get_submodule(part).register_forward_hook(hook)
    return network


@pytest.mark.parametrize(
    ("width", "layers", "grid", "is_visual"),
    [(48, 3, (3, 5), False), (21, 5, (4, 2), True), (16, 1, (1, 1), True)],
)
def test_the_compiled_gradient_is_autograds(width, layers, grid, is_visual):
    network, rng = random_codec(predictor_width=width, predictor_layers=layers), np.random.default_rng(0)
    luma, by_detail = rng.standard_normal((2, *grid, 1, 16, 16), np.float32)
    side_info = np.stack([np.ones(grid), rng.integers(-2, 3, grid)], -1).astype(np.int32) * is_visual
    compiled, expected = (
        stages.for_tune(is_visual).detail_gradient(4, 3 * luma, 9.0, side_info, by_detail)
        for stages in (network.deployed()._stages, network._stages())
    )
    assert expected.std() > 0.005
    np.testing.assert_allclose(compiled, expected, atol=0.02 * expected.std())


@pytest.mark.parametrize("grid", [(3, 4), (1, 1)])
def test_the_context_models_gradient_is_autograds(grid):
    network, rng = nnzoo.load("tiny-codec-3"), np.random.default_rng(0)
    # A hidden unit near 0 could be on in integers and off in floats, so each is put well to one side.
    network.context.expand.weight.data *= 0.2
    network.context.expand.bias.data = torch.tensor([2.0, -2.0]).repeat(48)
    network.context.project.weight.data *= 0.3
    coded = [CodedBand(*rng.standard_normal((3, *grid, size), np.float32)) for size in bands.SIZES]
    coded = [band._replace(points=np.rint(band.points) + LEAN * np.sign(band.by_means)) for band in coded]
    means, side_info = rng.integers(-9, 9, (*grid, 3)).astype(np.float32), np.ones((*grid, 2), np.int32)
    compiled, expected = (
        np.concatenate(context.gradient(means, 20, side_info, coded), -1)
        for context in (network._integer_context(), network._float_context())
    )
    assert np.linalg.norm(compiled - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("coded_size", [6, 2])  # a grey picture codes the brightness alone
def test_the_slopes_of_the_code_length_are_those_that_training_estimates(coded_size):
    rng = np.random.default_rng(0)
    residuals = 3 * rng.standard_normal((5, 7, coded_size), np.float32)
    scales = rng.integers(0, trellis.SCALES, residuals.shape).astype(np.uint8)
    points = np.pad(np.rint(residuals).astype(np.int32), ((0, 0), (0, 0), (0, 6 - coded_size)))
    band = prediction_gradient._coded_band(points, residuals, scales.ravel())

    means = torch.zeros(residuals.shape, requires_grad=True)
    middles = torch.tensor(scales) + 0.5  # a scale is rounded down from the octaves
    octaves = ((middles - SCALE_OF_ONE) / SCALES_PER_OCTAVE).requires_grad_()
    coded = torch.tensor(points[..., :coded_size]), torch.tensor(scales).long()
    _surrogate_nats(torch.tensor(residuals) - means, *coded, octaves).sum().backward()
    for found, expected in ((band.by_means, means.grad), (band.by_octaves, octaves.grad)):
        np.testing.assert_allclose(found[..., :coded_size], expected, atol=1e-5)
        assert not found[..., coded_size:].any()


def test_a_tiles_gradient_is_the_slope_of_its_prediction_in_its_own_steps():
    stages, rng = random_codec()._stages().for_tune(True), np.random.default_rng(0)
    tile = TunedTile(stages, 9.0, (2, 3), rng.integers(-3, 4, (2, 3)))
    luma, weights = rng.standard_normal((2, 2, 3, 1, 16, 16), np.float32)
    luma, weights = luma * (bands.LUMA_BANDS < 4), weights * (bands.LUMA_BANDS == 4)

    def cost(known):
        return (tile.predict_luma(4, bands.split_luma(known)[:5]) * bands.split_luma(weights)[5]).sum()

    gradient = tile.prediction_gradient(4, luma, weights) * (bands.LUMA_BANDS < 4)
    length = np.linalg.norm(gradient)
    nudge = 0.1 * gradient / length
    assert (cost(luma + nudge) - cost(luma - nudge)) / 0.2 == pytest.approx(length, rel=0.02)


def test_the_brightness_is_split_and_joined_as_the_whole_block_is():
    values = np.random.default_rng(0).standard_normal((2, 3, 3, 16, 16), np.float32)
    parts = bands.split(values)
    assert np.array_equal(bands.join_luma(parts), values[:, :, :1])
    assert np.array_equal(bands.join_luma(bands.split_luma(values[:, :, :1])), values[:, :, :1])
    assert np.array_equal(bands.join_luma(parts[:3]), values[:, :, :1] * (bands.LUMA_BANDS < 2))
    assert bands.LUMA_BANDS[:3, :3].tolist() == [[-1, 0, 1], [0, 1, 2], [1, 2, 3]]


@pytest.mark.parametrize("model", ["tiny-codec-2", "tiny-codec-3"])
@pytest.mark.parametrize(("planes", "post_filter"), [(3, True), (1, False)])
def test_each_kind_of_move_saves_more_bits_than_it_adds_error(model, planes, post_filter, monkeypatch):
    pictures = [
        read_image(builtin_path(name)).pixels[:planes, :256, :384] for name in ("astronaut", "coffee")
    ]

    def cost(pixels):
        data = nnzoo.compress(pixels, model, tune="psnr", quality=30, post_filter=post_filter)
        error = (nnzoo.decompress(data).pixels.float() - pixels).square().sum() * 3 / planes
        return error / step_of(level_of(30)) ** 2 + 0.4 * 8 * len(data)

    both = sum(map(cost, pictures))
    monkeypatch.setattr(prediction_gradient, "_CONTEXT_WEIGHT", 0)
    through_pixels = sum(map(cost, pictures))
    monkeypatch.setattr(prediction_gradient, "_PIXEL_WEIGHT", 0)
    assert both < through_pixels < 0.995 * sum(map(cost, pictures))


@pytest.mark.parametrize("tune", TUNES)
@pytest.mark.parametrize("part", ["predictors.7", "context.project"])
def test_a_changed_part_has_a_gradient_in_inference_mode_too(part, tune, colour, caplog):
    network, pixels = hooked(part, lambda *_: None), colour[:, :48, :64]
    expected = network.compress(pixels, tune=tune, post_filter=False)
    assert expected != network.compress(pixels, tune=tune, post_filter=False, preset="fast")
    assert all(weight.grad is None for weight in network.parameters())
    with torch.inference_mode():
        for each in (network, hooked(part, lambda *_: None)):
            assert each.compress(pixels, tune=tune, post_filter=False) == expected
    assert "no gradient" not in caplog.text


@pytest.mark.parametrize("part", ["predictors.7", "context.project"])
def test_a_hook_that_cannot_take_gradients_still_codes(part, colour, caplog):
    seen, pixels = [], colour[:, :48, :64]
    network = hooked(part, lambda module, inputs, output: seen.append(output.numpy()))
    decoded = network.decompress(network.compress(pixels, 80), pixels.shape)
    assert seen and (decoded.float() - pixels).abs().mean() < 3
    assert "no gradient" in caplog.text
