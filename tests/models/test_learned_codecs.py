import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from lightning import Trainer
from torch import nn
from torch.utils.data import DataLoader

import nnzoo
from nnzoo.coders.pillow import Jpeg
from nnzoo.layers.entropy_models import FactorizedPrior, estimated_bpp
from nnzoo.media.images import Picture, read_image
from nnzoo.metrics.quality import psnr
from nnzoo.models.base import NETWORKS, Network, learned_codec
from nnzoo.models.hyperprior.network import Hyperprior


def rate_of(output, images):
    return sum(estimated_bpp(output["likelihoods"], images).values())


class Linear(nn.Module):
    """It knows nothing of nnzoo but its prior and the contract."""

    def __init__(self):
        super().__init__()
        self.down, self.up, self.prior = (
            nn.Conv2d(3, 8, 4, 4),
            nn.ConvTranspose2d(8, 3, 4, 4),
            FactorizedPrior(8),
        )

    def rate_distortion(self, images):
        y_hat, likelihoods = self.prior(self.down(8 * images - 4))
        return {"x_hat": self.up(y_hat) / 8 + 0.5, "likelihoods": {"y": likelihoods}}


@pytest.mark.parametrize("model", ["hyperprior", "tiny-codec", "tiny-codec-2"])
@pytest.mark.parametrize("channels", [1, 3])
def test_rate_distortion_gives_the_file_s_rate_and_picture(model, channels, colour):
    image = colour[:channels].repeat(1, 2, 2)
    one_pass = {"preset": "fast"} if model == "tiny-codec-2" else {}
    output, data = (
        nnzoo.load(model).rate_distortion(image[None] / 255),
        nnzoo.compress(image, model, **one_pass),
    )
    assert rate_of(output, image[None]).item() == pytest.approx(8 * len(data) / image[0].numel(), rel=0.03)
    x_hat = (255 * output["x_hat"][0]).round().clamp(0, 255).byte()
    assert psnr(image, x_hat) == pytest.approx(psnr(image, nnzoo.decompress(data).pixels), abs=0.1)


@pytest.mark.parametrize("model", ["hyperprior", "tiny-codec", "tiny-codec-2"])
def test_gradients_reach_the_input_and_descending_the_rate_makes_the_file_smaller(model, colour):
    network, images = nnzoo.load(model), (colour[None] / 255).requires_grad_()
    output = network.rate_distortion(images)
    for result in (output["x_hat"], network(images)):
        assert torch.autograd.grad(result.sum(), images, retain_graph=True)[0].mean() == pytest.approx(
            1, abs=0.3
        )
    (slope,) = torch.autograd.grad(rate_of(output, images), images)
    down, up = ((images.detach() + sign * slope / slope.std() / 255).clamp(0, 1)[0] for sign in (-1, 1))
    assert len(nnzoo.compress(down, model)) < 0.97 * len(nnzoo.compress(up, model))


def test_the_shipped_hyperprior_beats_jpeg_at_its_rate(colour):
    data = nnzoo.compress(colour, "hyperprior")
    jpeg = Jpeg(bpp=8 * len(data) / colour[0].numel())(colour)
    assert psnr(colour, nnzoo.decompress(data).pixels) > psnr(colour, jpeg) + 1.5


def test_any_size_works_across_tiles_and_a_target_is_refused(colour, cli, photo, monkeypatch):
    monkeypatch.setattr(learned_codec, "_TILE", 128)
    for pixels in (colour[:, :1, :1], colour[:1, 60:63, :70], colour):
        assert psnr(pixels, nnzoo.decompress(nnzoo.compress(pixels, "hyperprior")).pixels) > 26
    assert cli("compress", photo, "-o", "a.nnz", "--model", "hyperprior", "--bpp", 1).failed(2, "one rate")


def test_one_override_gives_the_paper_s_layers():
    shapes = [tuple(layer.weight.shape) for layer in Hyperprior(192).hyper_decoder[::2]]
    assert shapes == [(192, 192, 5, 5), (192, 288, 5, 5), (384, 288, 3, 3)]


def test_a_wrong_stride_and_a_forgotten_latent_are_explained(colour):
    class Forgetful(Hyperprior):
        def decode(self, latents):
            return latents.take("z", self.prior)

    class Short(Hyperprior):
        def decode(self, latents):
            return super().decode(latents)[..., 1:]

    for kind, words in ((Forgetful, "'y', which decode never takes"), (Short, "padding")):
        with pytest.raises(nnzoo.UsageError, match=words):
            kind(4).compress(colour)


def test_the_loss_is_compressai_s_and_rate_weight_is_one_over_its_lambda(colour):
    module = nnzoo.lightning_module("hyperprior", rate_weight=50).eval()
    images = colour[None, :, :128, :128]
    output = module.network.rate_distortion(images / 255)
    bits = sum(-each.log2().sum() for each in output["likelihoods"].values())
    expected = 0.02 * 255**2 * (output["x_hat"] - images / 255).square().mean() + bits / 128**2
    assert module.loss((images, 0)).item() == pytest.approx(expected.item(), rel=1e-3)
    assert module.hparams["lmbda"] == module.network.provenance["module"]["lmbda"] == 0.02


@pytest.mark.trains
def test_any_module_with_the_contract_trains_under_a_user_s_trainer_and_lambda_buys_quality(colour):
    crops, found = DataLoader(colour[:, :128, :128].unfold(2, 32, 32).movedim(2, 0), batch_size=4), []
    for lmbda in (0.0005, 0.05):
        torch.manual_seed(0)
        module = nnzoo.lightning_module(Linear(), lmbda=lmbda, loss="l1", optimizer={"lr": 0.03})
        trainer = Trainer(
            max_epochs=80,
            accelerator="cpu",
            logger=False,
            enable_progress_bar=False,
            enable_checkpointing=False,
        )
        trainer.fit(module, crops)
        found += trainer.validate(module, crops, verbose=False)
    trainer.save_checkpoint("mine.ckpt")
    assert found[0]["val/psnr"] + 1 < found[1]["val/psnr"]
    assert found[0]["val/estimated_bpp"] < 0.8 * found[1]["val/estimated_bpp"]


def test_a_registered_rgb_network_needs_no_module_and_exports(train, cli, monkeypatch):
    NETWORKS.names()
    monkeypatch.setattr(NETWORKS, "_classes", dict(NETWORKS._classes))

    @NETWORKS.register("tint")
    class Tint(Network):
        channels = 3

        def __init__(self):
            super().__init__()
            self.mix, self.prior = nn.Conv2d(3, 3, 1), FactorizedPrior(3)

        def forward(self, images):
            return self.mix(images)

        def rate_distortion(self, images):
            return {"x_hat": self(images), "likelihoods": {"y": self.prior(self(images))[1]}}

    outcome = train(
        "model.architecture=tint", "~model.width", "module.crop=16", "run_dir=run", experiment="hyperprior"
    )
    assert outcome.status == 0, outcome.err
    assert cli("export", "run", "-o", "a.onnx").status == 0
    assert cli("evaluate", "model=run").failed(2, "subclass LearnedCodec")


def test_a_single_point_gets_its_gain_at_equal_rate(cli, colour):
    Picture(colour).save("set/face.png")
    cli("evaluate", "model=hyperprior", "data=set", "peers=[jpeg]", "run_dir=scores")
    metrics = json.loads(Path("scores/metrics.json").read_text())
    within = max(q for q in range(1, 50) if Jpeg(q).code(colour).bpp <= metrics["mean"]["bpp"])
    most, least = (metrics["mean"]["psnr"] - psnr(colour, Jpeg(q)(colour)) for q in (within, within + 1))
    assert least - 0.1 < metrics["comparison"]["JPEG"]["gain"] < most + 0.1
    (row,) = cli("compare", "hyperprior", "--data", "set", "-o", "out", "--json").json
    assert row["gain"] == row["against"]["JPEG"]["gain"] == metrics["comparison"]["JPEG"]["gain"]
    assert row["against"]["tiny-codec"]["gain"] < 0


@pytest.mark.trains
def test_the_tutorial_runs(cli, root, photo, small_set, monkeypatch):
    shutil.copytree(root / "examples/own_codec", "examples/own_codec")
    assert len(Path("examples/own_codec/plugins/own_codec.py").read_text().splitlines()) < 60
    NETWORKS.names()
    monkeypatch.setattr(NETWORKS, "_classes", dict(NETWORKS._classes))
    shorter = [f"data={small_set}", "trainer.max_steps=80", "trainer.val_check_interval=80", "module.crop=32"]
    lines = "".join(re.findall(r"(?s)```sh\n(.*?)```", (root / "docs/own_codec.md").read_text("utf-8")))
    for program, *words in (shlex.split(line, comments=True) for line in lines.splitlines()):
        if program == "export":
            monkeypatch.setenv(*words[0].split("="))
            continue
        more = {"train": shorter, "evaluate": [f"data={small_set}"]}.get(words[0], [])
        outcome = cli(*words, *more)
        assert (program, outcome.status) == ("nnzoo", 0), outcome.err

    curve = json.loads(Path("results/metrics.json").read_text())["curves"]["model"]
    assert len(curve) == 3 and curve[0]["bpp"] < curve[1]["bpp"] < curve[2]["bpp"]
    rows = cli("compare", "runs/sweep", "runs/first", "-o", "both", "--json").json
    (sweep,) = (row for row in rows if row["name"] == "runs/sweep")
    assert len(rows) == 2 and sweep["settings"]["module.lmbda"] == "0.002, 0.01, 0.05"
    assert sweep["against"]["JPEG"]["gain"] is not None
    assert cli("evaluate", "model=runs").failed(2, "not one curve")

    image = nnzoo.decompress("photo.nnz", "own.safetensors")
    original = np.asarray(read_image(photo).array[None], np.float32) / 255
    (result,) = onnxruntime.InferenceSession("own.onnx").run(None, {"image": original})
    assert np.abs(255 * result[0].clip(0, 1) - image.array).mean() < 0.3
