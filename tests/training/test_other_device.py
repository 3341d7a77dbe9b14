"""Training, validating and coding on a device that is not the CPU."""

import copy
import weakref

import pytest
import torch

import nnzoo
from nnzoo.layers import exact
from nnzoo.layers.constants import constant, copied_constants
from nnzoo.layers.entropy_models import FactorizedPrior
from nnzoo.models.tiny_codec import search
from nnzoo.optimisers.muon import Muon
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import compose, experiments
from nnzoo.training.loop import build_module
from tests.simulated_device import DEVICE, simulated_device

FEWER_SAMPLES = {
    "codec_advisor": ["module.pictures_per_image=3"],
    "dynamic_coder": ["module.samples=300"],
    "quality_mlp": ["module.samples=300"],
    "quality_mlp_extended": ["module.samples=300"],
}


@pytest.fixture
def prepared(small_set, smaller):
    """The module of an experiment, its data, and its first batch."""

    def prepare(experiment, *overrides):
        small = [f"data={small_set}", "images=[astronaut,chelsea]", "loader.val_crop=32"]
        small += ["module.batch_size=3", *smaller(experiment), *FEWER_SAMPLES.get(experiment, [])]
        config = compose("train", [f"experiment={experiment}", *small, *overrides])
        module = build_module(config)
        data = ZooData(config, module)
        module.load_samples(data.pool)
        module.prepare(data.pool)
        return module, data, module.make_batch(data.pool, 0)

    return prepare


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda values: values.double(), "float64"),
        (lambda values: values.to("cpu", torch.float64), "float64"),
        (lambda values: values + torch.ones(2), "mixes"),
        (lambda values: values.numpy(), "numpy"),
    ],
)
def test_the_simulated_device_refuses_what_a_real_one_does(mistake, words):
    with simulated_device(), pytest.raises((TypeError, RuntimeError), match=words):
        mistake(torch.ones(2, device=DEVICE))


@pytest.mark.trains
@pytest.mark.parametrize("experiment", experiments())
def test_it_takes_a_step_and_validates(experiment, prepared):
    module, data, batch = prepared(experiment)
    image = next(iter(data.validation.values()))
    with simulated_device():
        module.to(DEVICE)
        optimizer = torch.optim.SGD(module.parameters(), 1e-6)
        module.training_step(module.transfer_batch_to_device(batch, DEVICE, 0)).backward()
        optimizer.step()
        with torch.no_grad():
            module.eval().on_validation_start()
            found = module.validation_step(image.to(DEVICE))["assessment"]
            module.network.basis_functions()
    assert torch.tensor(list(found.scores.values())).isfinite().all()
    assert all(picture is None or picture.is_cpu for picture in (found.result, found.original))  # to be drawn


@pytest.mark.parametrize("model", ["hyperprior", "tiny-codec-2", "random-net-bank", "dynamic-coder"])
def test_the_cpu_decodes_what_the_device_wrote(model, colour):
    codec, image = nnzoo.load(model), colour[:, :40, :56]
    moved = copy.deepcopy(codec)
    with simulated_device():
        payload = moved.to(DEVICE).compress(image.to(DEVICE))
        there = moved.decompress(payload, image.shape).cpu()
    assert (codec.decompress(payload, image.shape).int() - there).abs().max() <= 1


def test_the_slow_preset_searches_on_the_device(colour, monkeypatch):
    monkeypatch.setattr(search, "PASSES", 2)
    codec, image = nnzoo.load("tiny-codec-2"), colour[:, :32, :48]
    expected = codec.compress(image, preset="slow")
    with simulated_device():
        payload = codec.to(DEVICE).compress(image.to(DEVICE), preset="slow")
    assert len(payload) == pytest.approx(len(expected), rel=0.05)


@torch.no_grad()
def test_a_priors_tables_and_the_exact_functions_are_the_cpus():
    prior, values = FactorizedPrior(2), torch.linspace(-9, 9, 16).view(1, 2, 8)
    moved = copy.deepcopy(prior)
    with simulated_device():
        data = moved.to(DEVICE).compress(values.to(DEVICE))
        powers = exact.exp(values.to(DEVICE)).cpu()
    assert data == prior.compress(values)
    assert torch.equal(powers, exact.exp(values))


@pytest.mark.parametrize(
    "settings",
    [["tiny_codec"], ["tiny_codec_2"], ["tiny_codec_3"], ["tiny_codec_3", "loss=ms_ssim"]],
    ids=" ".join,
)
def test_without_the_trellis_a_step_never_waits_for_the_device(settings, prepared):
    module, _, batch = prepared(*settings, "module.trellis_share=0")
    with simulated_device() as waits:
        batch = module.to(DEVICE).transfer_batch_to_device(batch, DEVICE, 0)
        module.loss(batch)  # the first step copies the constants
        assert waits
        waits.clear()
        module.loss(batch).backward()
        assert waits == []


@pytest.mark.trains
def test_muon_takes_the_cpus_steps_in_its_batches():
    shapes = [(5, 9), (9, 5), (130, 7), (6, 2, 3, 3), (3, 200), (4,), (2, 3)]  # the last two are no matrices
    generator = torch.Generator().manual_seed(0)
    start, *gradients = ([torch.randn(shape, generator=generator) for shape in shapes] for _ in range(4))

    def trained(device):
        weights = [each.clone().to(device) for each in start]
        optimizer = Muon(weights[:-2], weights[-2:], lr=0.1, weight_decay=0.2)
        for step in gradients:
            for weight, gradient in zip(weights, step, strict=True):
                weight.grad = gradient.to(device)
            optimizer.step()
        return [each.cpu() for each in weights]

    expected = trained("cpu")
    with simulated_device():
        found = trained(DEVICE)
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)
    assert all((after - before).abs().max() > 0.01 for before, after in zip(start, found, strict=True))


def test_a_constant_is_listed_for_as_long_as_the_cache_or_a_graph_holds_it():
    with simulated_device():
        copied = weakref.ref(constant(torch.ones(3), DEVICE))
        held = copied_constants()
    assert copied() is not None  # the cache has been cleared
    del held
    assert copied() is None
