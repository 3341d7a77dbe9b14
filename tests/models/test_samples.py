"""Codecs that state their `channels` and `bits`, and what those of 8-bit RGB say to such data."""

import base64
import io
import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import tifffile
import torch
from lightning import Trainer
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn
from torch.utils.data import DataLoader

import nnzoo
from nnzoo.bitstream.layout_chunk import pack_layout, unpack_layout
from nnzoo.coders.sample_jpeg2000 import SampleJpeg2000
from nnzoo.layers.entropy_models import FactorizedPrior
from nnzoo.media.images import read_image
from nnzoo.media.images.layout import Layout
from nnzoo.models.base import NETWORKS
from nnzoo.models.base.learned_codec import LearnedCodec
from nnzoo.models.base.rate_distortion_module import RateDistortionModule

QUIET = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}


@NETWORKS.register("test_rounding")
class Rounding(LearnedCodec):
    """Its latent is the picture in `levels` steps, so its error is known. It notes what it was given."""

    stride = 1

    def __init__(self, channels=4, bits=16, levels=4095):
        super().__init__(channels=channels, bits=bits, levels=levels)
        self.channels, self.bits, self.levels = channels, bits, levels
        self.prior, self.gain, self.seen = FactorizedPrior(channels), nn.Parameter(torch.ones(())), []

    def encode(self, images):
        self.seen.append(images.detach())
        return {"y": images * self.levels}

    def decode(self, latents):
        return latents.take("y", self.prior) / self.levels * self.gain


def slices(count, side=64, seed=0):
    """int16 [count, side, side] like CT: air, a ring of bone, and noisy tissue."""
    rng = np.random.default_rng(seed)
    radius = np.hypot(*np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]) / rng.uniform(
        0.6, 0.9, (count, 1, 1)
    )
    values = np.select([radius < 0.9, radius < 1], [40, 1500], -1000) + rng.normal(0, 10, radius.shape)
    return values.astype(np.int16)


def real_psnr(original, result, peak):
    return 10 * np.log10(peak**2 / np.square(original.astype(float) - result).mean())


@pytest.fixture
def exact():
    """Writes a codec that gives back every sample from −2048 to 2047."""

    def write(channels):
        network = Rounding(channels)
        network.sample_range.set(-2048, 2047)
        return nnzoo.export(network, f"exact{channels}.safetensors")[0]

    return write


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "channels"),
    [
        ("in.tif", (3, 20, 24), "int16", 1),
        ("in.tif", (20, 24, 4), "uint16", 4),
        ("in.npy", (2, 4, 20, 24), "int8", 4),
        ("in.npy", (20, 24, 4), "int32", 1),
        ("in.npy", (20, 24), "float32", 3),
        ("in.png", (20, 24), "uint16", 1),
    ],
)
def test_a_file_comes_back_in_its_own_shape_and_type(name, shape, dtype, channels, exact, cli):
    low = 0 if dtype == "uint16" else -2048
    array = np.random.default_rng(0).integers(low, 2048, shape).astype(dtype)
    write, read = {
        ".tif": (lambda: tifffile.imwrite(name, array, photometric="minisblack"), tifffile.imread),
        ".npy": (lambda: np.save(name, array), np.load),
        ".png": (lambda: Image.fromarray(array).save(name), lambda path: np.asarray(Image.open(path))),
    }[Path(name).suffix]
    write()
    model = exact(channels)
    outcome = cli("compress", name, "-o", "a.nnz", "--model", model, "--json")
    assert outcome.json["psnr"] == 100
    assert "cannot keep" not in outcome.err
    assert cli("decompress", "a.nnz", "-o", f"out_{name}", "--model", model).status == 0
    assert read(f"out_{name}").dtype == dtype
    np.testing.assert_allclose(read(f"out_{name}"), array, atol=1e-3)


def test_arrays_tensors_and_folders_are_taken(exact, cli):
    model, stack = exact(1), slices(2, 16)
    np.testing.assert_array_equal(nnzoo.decompress(nnzoo.compress(stack, model), model).samples, stack)
    tensor = torch.from_numpy(stack[:1])
    assert torch.equal(nnzoo.decompress(nnzoo.compress(tensor, model), model).pixels, tensor)
    Path("in").mkdir()
    np.save("in/a.npy", stack)
    assert cli("compress", "in", "-o", "coded/", "--model", model).status == 0
    assert cli("decompress", "coded", "-o", "out/", "--model", model).status == 0
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), stack)


def test_pillow_saves_and_opens_deep_grey(exact):
    import nnzoo.pillow

    model, array = exact(1), np.arange(480, dtype=np.uint16).reshape(20, 24) * 4
    Image.fromarray(array).save("a.nnz", model=model)
    with Image.open("a.nnz") as image:
        image.model = model
        image.load()
        assert image.mode == "I;16"
        np.testing.assert_array_equal(image, array)
    Path("b.nnz").write_bytes(nnzoo.compress(np.stack([array] * 2), model))
    with Image.open("b.nnz") as image, pytest.raises(OSError, match="no mode"):
        image.model = model
        image.load()


def test_a_layout_that_is_not_the_headers_is_damage():
    layout = Layout("QYXS", (2, 20, 24, 4), "int16")
    assert unpack_layout(pack_layout(layout), (4, 20, 24)) == layout
    for wrong in (
        replace(layout, shape=(2, 20, 24, 5)),
        replace(layout, axes="SYXS"),
        replace(layout, axes="YXS"),
    ):
        with pytest.raises(nnzoo.StreamError, match="layout"):
            unpack_layout(pack_layout(wrong), (4, 20, 24))


def test_other_bands_are_refused_and_another_range_is_pointed_out(exact, cli):
    np.save("five.npy", np.zeros((20, 24, 5), "int16"))
    assert cli("compress", "five.npy", "-o", "a.nnz", "--model", exact(4)).failed(2, "5 band", "channels=5")
    np.save("far.npy", np.full((3, 20, 24), 9000, "int16"))
    outcome = cli("compress", "far.npy", "-o", "a.nnz", "--model", exact(1), "--json")
    assert (outcome.json["psnr"], outcome.err.count("from -2048 to 2047")) == (100, 1)


@pytest.fixture
def twelve_bits(grey):
    array = grey[0, :64, :64].numpy().astype(np.uint16) * 16 + 7
    tifffile.imwrite("twelve.tif", array)
    return array


def test_a_model_of_8_bits_says_so_and_is_scored_against_the_real_samples(twelve_bits, cli):
    outcome = cli("compress", "twelve.tif", "-o", "a.nnz", "--json")
    decoded = nnzoo.decompress("a.nnz").array[0] * 257.0
    assert outcome.json["peak"] == 4095
    assert outcome.json["psnr"] == pytest.approx(real_psnr(twelve_bits, decoded, 4095))
    assert outcome.err.count("8 bits") == 1
    assert cli("compress", "twelve.tif", "-o", "b.nnz", "--psnr", 50).failed(1, "50 dB cannot be reached")
    assert cli("predict", "twelve.tif", "--psnr", 40).err.count("8 bits") == 1

    Path("set").mkdir()
    tifffile.imwrite("set/two.tif", np.stack([twelve_bits] * 2), photometric="minisblack")
    outcome = cli("evaluate", "model=tiny-codec-3", "data=set", "curves=false", "run_dir=scores")
    found = json.loads(Path("scores/metrics.json").read_text())
    assert (found["peak"], outcome.err.count("8 bits")) == (4095, 1)
    assert [row["image"] for row in found["images"]] == ["two.tif#1", "two.tif#2"]
    assert found["mean"]["psnr"] == pytest.approx(real_psnr(twelve_bits, decoded, 4095))
    cli("evaluate", "model=tiny-codec-3", "data=set", "curves=false", "run_dir=wide", "peak=65535")
    found = json.loads(Path("wide/metrics.json").read_text())
    assert found["mean"]["psnr"] == pytest.approx(real_psnr(twelve_bits, decoded, 65535))


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((20, 24), "uint16", {}),
        ((20, 24, 3), "uint16", {"photometric": "rgb"}),
        ((20, 24, 4), "uint8", {"photometric": "rgb", "extrasamples": [0]}),
        ((5, 20, 24), "uint8", {}),
    ],
)
def test_lossless_keeps_every_bit_band_and_page(shape, dtype, options):
    samples = np.random.default_rng(0).integers(0, 4096, shape).astype(dtype)
    tifffile.imwrite("in.tif", samples, **options)
    assert np.array_equal(nnzoo.decompress(nnzoo.compress("in.tif", lossless=True)).samples, samples)
    if dtype == "uint16":  # its picture of 8 bits knows where the others are
        assert np.array_equal(
            nnzoo.decompress_array(nnzoo.compress(read_image("in.tif"), lossless=True)), samples
        )
    else:
        with pytest.raises(nnzoo.NnzooError, match="Give its path"):
            nnzoo.compress(read_image("in.tif"), lossless=True)


def test_jpeg_2000_keeps_the_depth():
    image, coder = torch.from_numpy(slices(2, 128)), SampleJpeg2000()
    data = coder.encode_at(image, 100)
    assert 8 * len(data) / image.numel() == pytest.approx(4, abs=0.1)
    assert real_psnr(image.numpy(), coder.decode(data).numpy(), 4095) > 20 * np.log10(4095 / 10)


def fit(module, images):
    loader = DataLoader(images, batch_size=len(images))
    trainer = Trainer(max_steps=1, accelerator="cpu", num_sanity_val_steps=0, max_epochs=1, **QUIET)
    trainer.fit(module, loader, loader)
    return trainer


@pytest.mark.trains
@pytest.mark.parametrize("dtype", [torch.int16, torch.float32])
def test_under_any_trainer_the_range_is_fitted_once_and_stored(dtype):
    images, network = torch.from_numpy(slices(8, 16)).view(2, 4, 16, 16).to(dtype), Rounding()
    low, high = float(images.min()), float(images.max())
    trainer = fit(nnzoo.lightning_module(network), images)
    torch.testing.assert_close(network.seen[0], (images - low) / (high - low))
    assert trainer.callback_metrics["val/peak"] == 4095
    trainer.save_checkpoint("a.ckpt")
    fit(module := nnzoo.lightning_module("a.ckpt"), images // 2)
    assert module.network.sample_range.bounds.tolist() == [low, high]


@pytest.mark.trains
def test_floats_reach_a_codec_of_8_bits_unrounded_but_not_a_module_written_for_uint8():
    images, network = torch.rand(2, 3, 16, 16), Rounding(3, 8, 255)
    trainer = fit(nnzoo.lightning_module(network, optimizer={"lr": 1e-9}), images)
    assert torch.equal(network.seen[0], images)
    assert torch.equal(network.seen[1], images[:1])
    # Rounding to 255 steps leaves an error of 1/12 of a step squared.
    assert trainer.callback_metrics["val/psnr"] == pytest.approx(10 * np.log10(12 * 255**2), abs=0.3)

    class Released(RateDistortionModule):
        def loss(self, batch):
            self.dtype_given = batch[0].dtype
            return super().loss(batch)

    fit(module := Released(network), images)
    assert module.dtype_given == torch.uint8


def test_a_codec_refuses_pairs_and_deeper_batches_but_takes_masks():
    module, images = nnzoo.lightning_module(Rounding(3, 8)), torch.rand(2, 3, 16, 16)
    with pytest.raises(nnzoo.UsageError, match="two sets of pictures"):
        module.examples_of([images, images])
    with pytest.raises(nnzoo.UsageError, match="bits=16"):
        module.examples_of((images * 4095).to(torch.int16))
    assert torch.equal(module.examples_of([images, torch.zeros(2, 1, 16, 16)]), images)


def test_a_hyperprior_for_one_band_starts_as_the_shipped_one_codes_grey(grey):
    trained, network = nnzoo.load("hyperprior"), NETWORKS.create("hyperprior", {"channels": 1, "bits": 16})
    network.load_state_dict(network.adapted_weights(trained))
    images = grey[None, :, :64, :64] / 255
    torch.testing.assert_close(network(images), trained(images), atol=0.01, rtol=0)
    assert not network.sample_range.is_fitted


def test_onnx_takes_and_gives_the_samples(exact):
    nnzoo.export(exact(4), "exact.onnx")
    samples = slices(4, 16)[None].astype(np.float32)
    session = onnxruntime.InferenceSession("exact.samples.onnx")
    np.testing.assert_allclose(session.run(None, {"samples": samples})[0], samples, atol=0.01)
    assert json.loads(session.get_modelmeta().custom_metadata_map["sample_range"]) == [-2048, 2047]


@pytest.mark.trains
def test_the_example_in_the_manual(root, cli):
    for name, stack in {"ct-train": slices(4), "deep-test": slices(2, seed=1)}.items():
        Path(name).mkdir()
        for number, each in enumerate(stack if name == "ct-train" else [stack]):
            file = f"{number}.tif" if name == "ct-train" else "ct_head_stack.tif"
            tifffile.imwrite(Path(name, file), each, compression="zlib", photometric="minisblack")
    block = re.search(r"(?s)```sh\n(.*?)```", (root / "docs/samples.md").read_text("utf-8"))[1]
    for command in block.replace("\\\n", "").splitlines():
        command = re.sub(r"crop=\d+", "crop=64", re.sub(r"max_steps=\d+", "max_steps=2", command))
        outcome = cli(*shlex.split(command, comments=True)[1:])
        assert outcome.status == 0, (command, outcome.err)
        assert "8 bits" not in outcome.err

    decoded, found = tifffile.imread("decoded.tif"), json.loads(Path("runs/ct/test/metrics.json").read_text())
    assert (decoded.shape, decoded.dtype, found["peak"]) == (stack.shape, np.int16, 4095)
    for row, original, result in zip(found["images"], stack, decoded, strict=True):
        assert row["psnr"] == pytest.approx(real_psnr(original, result, 4095))
    peer = found["baselines"]["JPEG 2000 at that size"]
    assert 0.7 * found["mean"]["bytes"] < peer["bytes"] <= found["mean"]["bytes"]

    assert cli("compare", "runs/ct", "-o", "page").status == 0
    page = Path("page/index.html").read_text("utf-8")
    assert "against JPEG 2000" in page
    assert "peak of 4095" in page
    shown = base64.b64decode(re.findall(r'data:image/png;base64,([^"]+)', page)[-1])
    logged = EventAccumulator("runs/ct").Reload().Images("original_result_error/0")[-1].encoded_image_string
    for png in (shown, logged):
        original = np.asarray(Image.open(io.BytesIO(png)).convert("L"))[4:60, 4:60]
        assert original.min() < 10
        assert np.median(original[20:36, 20:36]) == pytest.approx(255 * 1040 / 2550, abs=5)  # tissue
