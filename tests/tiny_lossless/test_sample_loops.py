"""The parts of the compiled loop, against numpy and torch."""

import numpy as np
import pytest
import torch

from nnzoo.models.tiny_lossless.distribution import bits_of
from nnzoo.runtime.kernels import float_lanes as lanes
from nnzoo.runtime.kernels.int16_batches import correlate, multiply_group, propagate_group
from nnzoo.runtime.tiny_lossless import interval_coder, learner, mixture
from nnzoo.runtime.tiny_lossless.interval_coder import TOTAL, next_point, take_interval
from nnzoo.support.errors import StreamError
from nnzoo.support.jit import kernel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@kernel
def float_results(given, results, integers):
    x, y = lanes.read(given, (0, 0)), lanes.read(given, (1, 0))
    lanes.write(results, (0, 0), (x * y + 3 - abs(x)) / lanes.root(y))
    lanes.write(results, (1, 0), lanes.clamp(x, -2, 5) + lanes.lesser(x, y) * lanes.greater(x, 1))
    lanes.write(results, (2, 0), lanes.rounded(x))
    lanes.write(results, (3, 0), lanes.exp2(x))
    lanes.write(results, (4, 0), lanes.log2(y))
    lanes.write(integers, (0,), x * 100)


def test_float_lanes_give_numpys_very_bits(rng):
    x, y = given = np.float32([[0.5, 1.5, -2.5, *rng.uniform(-20, 20, 13)], rng.uniform(0.01, 900, 16)])
    float_results(given, results := np.empty((5, 16), np.float32), integers := np.empty(16, np.int16))
    assert np.array_equal(results[0], (x * y + 3 - abs(x)) / np.sqrt(y))
    assert np.array_equal(results[1], x.clip(-2, 5) + np.minimum(x, y) * np.maximum(x, 1))
    assert np.array_equal(results[2], np.rint(x)) and np.array_equal(integers, np.rint(x * 100))
    assert results[3] == pytest.approx(np.exp2(x), rel=2e-4)
    fraction, exponent = np.frexp(y)
    assert results[4] == pytest.approx(exponent + 2 * fraction - 2, abs=1e-5)


@kernel
def products(weights, biases, inputs, outputs, passed, sums):
    multiply_group(weights, biases, inputs[0], outputs[0], -9)
    propagate_group(weights, inputs[0], inputs[1], passed)
    correlate(inputs, inputs, sums, len(sums), False)


@pytest.mark.parametrize("reach", [900, 32768])
def test_integer_products_round_clip_and_wrap_as_numpys(reach, rng):
    weights, biases, inputs = (
        rng.integers(-reach, reach, shape, np.int16) for shape in ((8, 12), 8, (3, 12, 16))
    )
    weights[0] = inputs[0, :, 0] = -reach
    outputs, passed = np.empty((1, 8, 16), np.int16), np.empty((8, 16), np.int16)
    products(weights, biases, inputs, outputs, passed, sums := np.empty((12, 12), np.int32))
    wide = inputs.astype(np.int32)
    total = weights @ wide[0] + 2048
    assert np.array_equal(outputs[0], (total + 256 * biases[:, None].astype(np.int32) >> 12).clip(-9, 32767))
    assert np.array_equal(passed, (total >> 12).clip(-32768, 32767) * (inputs[1, :8] > 0))
    assert np.array_equal(sums, np.einsum("gls,grs->lr", wide, wide))


@kernel
def gradient_of(state, outputs, facts, highest, gradient):
    values, scale = lanes.read(facts, (0, 0)), lanes.read(facts, (2, 0))
    west, north = lanes.read(facts, (3, 0)), lanes.read(facts, (4, 0))
    mixture.set_mixture(state, outputs, lanes.read(facts, (1, 0)), scale)
    mixture.find_gradient(state, gradient, values, west, north, scale, highest, lanes.filled(1))


@pytest.mark.parametrize("highest", [9, 60000])
def test_the_gradient_of_the_mixture_is_autograds(highest, rng):
    values = np.array([0, highest, *rng.integers(highest, size=14)])
    scale = rng.uniform(0.1, 0.3, 16) * highest
    prediction = values + scale * rng.normal(size=16)
    west, north = values + rng.integers(3, size=(2, 16))
    outputs, found = rng.integers(-250, 250, (8, 16), np.int16), np.empty((8, 16), np.int16)
    facts = np.float32([values, prediction, scale, west, north])
    gradient_of(mixture.new_mixture(), outputs, facts, highest, found)

    flags = [values == each for each in (0, highest, west, north)]
    targets = torch.tensor(np.float32([(values - prediction) / scale, 1 / scale, *flags]).T)
    real = torch.tensor(outputs.T / 256, requires_grad=True)
    (-np.log(2) * bits_of(real, targets).sum()).backward()
    assert found / mixture.GRADIENT_ONE == pytest.approx(real.grad.T.numpy(), abs=0.01)
    assert real.grad.abs().amax(0).min() > 0.1


@kernel
def learn_from_a_batch(state):
    for _ in range(len(state.first.inputs)):
        learner.run_network(state)
        learner.finish_group(state)


def test_a_backward_pass_is_autograds_and_the_step_follows_it(rng):
    shapes = (16, 12), (8, 16), (8, 8)
    layers = [(rng.normal(0, 0.4, shape), rng.normal(0, 0.2, shape[0])) for shape in shapes]
    state = learner.new_learner(layers, learns=True)
    state.first.inputs[:] = rng.normal(0, 256, state.first.inputs.shape)
    state.last.output_gradients[:] = rng.normal(0, 512, state.last.outputs.shape)
    before = state.parameters.copy()
    learn_from_a_batch(state)

    tensors = [[torch.tensor(each, requires_grad=True) for each in layer] for layer in layers]
    signal = torch.tensor(state.first.inputs / 256)
    for (weight, bias), ours in zip(tensors, (state.first, state.second, state.last), strict=True):
        signal = weight @ signal + bias[:, None]
        if ours is not state.last:  # the same units are open, even where rounding decides
            signal = signal * torch.tensor(ours.outputs > 0)
        assert ours.outputs / 256 == pytest.approx(signal.detach().numpy(), abs=0.03)
    (signal * torch.tensor(state.last.output_gradients / 512)).sum().backward()
    wanted = torch.cat([each.grad.flatten() for layer in tensors for each in layer]).numpy()
    assert state.gradients[: len(wanted)] / (256 * 512) == pytest.approx(wanted, abs=0.2)
    is_clear = np.abs(wanted) > 1
    assert is_clear.mean() > 0.8
    assert (np.sign(state.parameters - before)[: len(wanted)] == np.sign(wanted))[is_clear].all()


@kernel
def pass_intervals(coder, intervals, points):
    for index in range(len(intervals)):
        points[index] = next_point(coder)
        take_interval(coder, intervals[index, 0], intervals[index, 1])


@pytest.mark.parametrize("kind", ["any", "least", "top", "middle"])
def test_intervals_read_back_in_their_ideal_length(kind, rng):
    """Those at the top or across the middle make long carries, and the least ones fill the buffer."""
    sizes = np.ones(500, int) if kind == "least" else np.exp2(rng.uniform(0, 30, 500)).astype(int)
    starts = {"top": TOTAL - sizes, "middle": (TOTAL - sizes) // 2}.get(kind, rng.integers(TOTAL - sizes + 1))
    intervals, points = np.stack([starts, starts + sizes], 1), np.empty(500, int)
    pass_intervals(writer := interval_coder.writer(500), intervals, points)
    code = interval_coder.finish(writer)
    assert 0 <= len(code) - np.log2(TOTAL / sizes).sum() / 8 < 2

    pass_intervals(reader := interval_coder.reader(code), intervals, points)
    assert ((starts <= points) & (points < starts + sizes)).all()
    interval_coder.check_reader(reader, is_at_end=True)
    for wrong in (code[:-1], code + b"\0"):
        pass_intervals(reader := interval_coder.reader(wrong), intervals, points)
        with pytest.raises(StreamError):
            interval_coder.check_reader(reader, is_at_end=True)


def test_a_writer_notices_a_code_that_does_not_read_back():
    pass_intervals(writer := interval_coder.writer(9), np.tile([5, 900], (9, 1)), np.empty(9, int))
    writer.data[3] ^= 64
    assert interval_coder.finish(writer) is None


def test_the_logistic_table_rounds_alike_everywhere():
    assert np.abs(mixture.REAL_LOGISTIC % 1 - 0.5).min() > 1e-5  # 40 times the rounding of its largest entry
