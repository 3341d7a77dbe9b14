import numpy as np
import pytest
import torch
from torch import nn

import nnzoo
from nnzoo.models.tiny_codec import bands, context
from nnzoo.models.tiny_codec.integer_context import IntegerContext, in_integers


@pytest.fixture(params=["shipped", "of odd sizes"])
def model(request):
    if request.param == "shipped":
        return nnzoo.load("tiny-codec").context
    torch.manual_seed(0)
    model = context.ContextModel(21, 13, 5).requires_grad_(False)
    for weight in model.predict.parameters():
        weight.normal_(0, 0.2)
    return model


def test_no_sum_can_pass_what_float32_holds(model):
    for layer in (each for each in model.modules() if isinstance(each, nn.Linear)):
        integers = (in_integers(layer)[0].double() * 2**20).long().numpy()
        grids = np.gcd.reduce(integers, 1, keepdims=True).clip(min=1)
        assert (np.abs(integers) // (grids & -grids)).sum(1).max() * context.LIMIT * context.UNIT <= 2**24


def scales_in_float64(model, means, coarseness, points):
    """The integer model, written plainly and with bits to spare."""

    def linear(layer, *inputs):
        weight, bias = (each.double().numpy() for each in in_integers(layer))
        return np.rint(np.concatenate(inputs, -1) @ weight.T) + bias

    def features(values):
        counts = np.minimum(np.abs(values), 1023) + 1
        octaves = np.log2(counts).astype(int)
        return np.sign(values) * (32 * octaves + (32 * counts >> octaves) - 32)

    def around(values, mode):
        edged = np.pad(values, ((0, 0), (1, 1), (1, 1), (0, 0)), mode)
        return edged[:, :-2, 1:-1], edged[:, 2:, 1:-1], edged[:, 1:-1, :-2], edged[:, 1:-1, 2:]

    slopes = [features(beside - means) for beside in around(means, "edge")]
    state = linear(model.start, *slopes, 0 * means[..., :1] + coarseness[:, None, None, None])
    state, luma = state.clip(-1024, 1024), means[..., :0]
    for band, (size, luma_size) in enumerate(zip(bands.SIZES, bands.LUMA_SIZES, strict=True)):
        hidden = linear(model.expand, state, *around(state[..., : model.shared], "constant")).clip(0, 1024)
        state = (state + linear(model.project, hidden)).clip(-1024, 1024)
        yield (linear(model.predict[band], state)[..., :size] * 6 / 64 + 36).clip(0, 63).astype(int)
        if band < len(model.absorb):
            seen = features(points[band])
            sums = np.stack(
                [(colour * luma).sum(-1) for colour in np.split(seen[..., luma_size:], 2, -1)], -1
            )
            taken = linear(model.absorb[band], seen, np.abs(seen), np.rint(sums / 128).clip(-1024, 1024))
            keep = np.rint(model.keep[band].detach().double().numpy() * 1024) / 1024
            state, luma = (np.rint(state * keep) + taken).clip(-1024, 1024), seen[..., :luma_size]


def decode(model, means, coarseness, points):
    seen = []

    def choose(band, predicted, scales, octaves):
        seen.append(scales)
        return torch.from_numpy(points[band])

    values = model(torch.from_numpy(means), torch.from_numpy(coarseness), choose)
    return torch.cat(seen, -1).int().numpy(), torch.cat(values, -1).detach().numpy()


def picture(power):
    rng, grid = np.random.default_rng(0), (2, 11, 13)
    points = [(rng.normal(size=(*grid, size)) ** power).astype(np.int32) for size in bands.SIZES]
    return rng.integers(-99, 99, (*grid, 3), np.int32), np.array([-100, 100]), points


def test_the_scales_are_those_of_plain_arithmetic(model, two_threads):
    scales, _ = decode(IntegerContext(model), *picture(5))
    assert len(np.unique(scales)) > 30
    assert np.array_equal(scales, np.concatenate(list(scales_in_float64(model, *picture(5))), -1))


def test_integers_follow_the_model_that_was_trained(model):
    (scales, values), trained = decode(IntegerContext(model), *picture(1)), decode(model, *picture(1))
    assert np.abs(scales - trained[0]).mean() < 0.3
    means = trained[1] - np.concatenate(picture(1)[2], -1)
    assert np.abs(values - trained[1]).mean() < 0.15 * np.abs(means).mean()
