"""The deployed models against their networks, and the choice between the two."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch

import nnzoo
from nnzoo.coders.pillow import Jpeg
from nnzoo.media.images.jpeg import standard
from nnzoo.runtime.codec_advisor.features import block_features, cut_blocks
from nnzoo.runtime.weights import read_exported
from nnzoo.zoo.catalogue import weights_path

FROZEN = Path(__file__).parents[1] / "frozen" / "v1"


def in_torch(name):
    network = nnzoo.load(name)
    network.register_forward_hook(lambda *_: None)
    assert network.deployed() is None
    return network


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tiny-codec", {}),
        ("tiny-codec", {"post_filter": False}),
        ("tiny-codec-2", {}),
        ("tiny-codec-2", {"tune": "psnr"}),
        ("tiny-codec-3", {}),
        ("tiny-codec-3", {"tune": "psnr"}),
    ],
)
def test_the_codec(channels, name, options, colour):
    pixels, network = colour[:channels], in_torch(name)
    streams = [nnzoo.compress(pixels, model, **options) for model in (name, network)]
    # The later codecs' two forms round differently, and so take other paths through the trellis.
    assert len(streams[0]) == pytest.approx(len(streams[1]), rel=0.01 if name == "tiny-codec" else 0.02)
    for stream in streams:
        difference = nnzoo.decompress(stream).pixels.int() - nnzoo.decompress(stream, network).pixels
        assert difference.abs().max() <= 1
        assert difference.abs().float().mean() < 0.01


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "model", ["deblocker-fast", FROZEN / "deblocker.safetensors"], ids=["shifted", "convolutions"]
)
def test_the_deblocker(channels, model, colour):
    decoded, network = Jpeg(20)(colour[:channels]), nnzoo.load(model)
    assert network.deployed() is not None
    ours, theirs = (each.enhance(decoded, standard(20), 0.8) for each in (network, in_torch(model)))
    assert (ours.int() - theirs).abs().max() <= 1
    assert (ours != theirs).float().mean() < 0.01 < (ours != decoded).float().mean()


def test_the_advisor(colour):
    ours, theirs = (nnzoo.predict(colour, psnr=33, model=each) for each in (None, in_torch("codec-advisor")))
    for codec, curve in ours.curves.items():
        assert curve.psnr == pytest.approx(theirs.curves[codec].psnr, abs=1e-3)
        assert curve.bpp == pytest.approx(theirs.curves[codec].bpp, rel=1e-4)


def test_the_advisors_features_are_those_that_its_weights_were_trained_on(colour):
    expected = np.load(FROZEN / "advisor_features.npy")
    assert block_features(cut_blocks(colour, 12)) == pytest.approx(expected, abs=0.02)


def test_the_advisor_samples_the_blocks_that_torchs_generator_would():
    numbered = np.arange(200, dtype=np.uint8).reshape(1, 10, 20).repeat(16, 1).repeat(16, 2)
    jitter = torch.rand(30, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    assert (
        cut_blocks(numbered, 30)[:, 0, 0, 0].tolist()
        == ((torch.arange(30) + jitter) * 200 / 30).long().tolist()
    )


def test_a_network_is_deployed_with_its_present_weights_and_a_users_layers(colour):
    network, decoded = nnzoo.load("deblocker-fast"), Jpeg(10)(colour[:1])
    assert not torch.equal(network.enhance(decoded), decoded)
    network.luma.head.weight.data.zero_()
    network.luma.head.bias.data.zero_()
    assert torch.equal(network.enhance(decoded), decoded)

    class Brightening(torch.nn.Module):
        def forward(self, planes, *_):
            return torch.ones_like(planes)

    network.luma = Brightening()
    assert torch.equal(nnzoo.enhance(decoded, network).pixels, decoded.clamp(max=254) + 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda config, arrays: config.update(filter_width=65), "do not fit"),
        (lambda config, arrays: config.update(filter_layers="5"), "filter_layers"),
        (lambda config, arrays: config.update(colour=True), "colour"),
        (lambda config, arrays: arrays.update(extra=np.zeros(1, np.float32)), "do not fit"),
        (lambda config, arrays: arrays.update(counts=arrays["counts"][:100]), "do not fit"),
        (lambda config, arrays: arrays["context.keep"].fill(np.nan), "not finite"),
    ],
)
def test_weights_that_do_not_fit_never_reach_the_loops(change, words, cli, photo):
    description, arrays = read_exported(weights_path("tiny-codec"))
    change(description["config"], arrays)
    safetensors.numpy.save_file(arrays, "odd.safetensors", {"nnzoo": json.dumps(description)})
    assert cli("compress", photo, "-o", "a.nnz", "--model", "odd.safetensors").failed(
        1, "odd.safetensors", words
    )


@pytest.mark.starts_process
def test_the_successors_run_without_torch_or_scipy(photo, colour):
    nnzoo.export("tiny-codec", "mine.safetensors")
    turned = nnzoo.Picture(colour).to_pil()
    turned.getexif()[0x0112] = 6
    turned.save("a.jpg", quality=60, exif=turned.getexif())
    nnzoo.Picture(colour, colour[:1]).save("clear.png")
    commands = [
        "compress clear.png -o a.nnz --psnr 33 --grey",
        "compress photo.png -o b.nnz --bpp 1 --model mine.safetensors",
        "decompress a.nnz -o a.png",
        "enhance a.jpg -o b.png",
        "predict photo.png --psnr 34 -o small.webp",
    ]
    program = (
        "import sys; from nnzoo.cli.main import main;"
        f"assert not any(main(command.split()) for command in {commands}); print(*sys.modules)"
    )
    nnzoo.decompress(nnzoo.compress(photo))  # compiling does import SciPy
    nnzoo.enhance("a.jpg")
    modules = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "nnzoo.runtime.deblocker.enhancer" in modules
    assert not {"torch", "torchvision", "scipy.linalg"} & set(modules)


def test_a_pictures_pixels_are_a_tensor_that_shares_the_array(photo):
    picture = nnzoo.decompress(nnzoo.compress(photo))
    picture.pixels[0, 0, 0] = 7
    assert isinstance(picture.pixels, torch.Tensor)
    assert (picture.array[0, 0, 0], picture.pixels.dtype, picture.alpha) == (7, torch.uint8, None)
