import inspect
import os
import shlex
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import safetensors.torch
import torch

import nnzoo
from nnzoo.models.base.zoo_module import MODULES
from nnzoo.training.launch import compose
from nnzoo.zoo.catalogue import WEIGHTS, summary_row


@pytest.mark.parametrize("entry", nnzoo.list_models(), ids=lambda entry: entry["name"])
def test_the_index_and_the_manual_describe_the_weights(entry, root):
    network = nnzoo.load(entry["name"])
    assert entry["fingerprint"] == network.fingerprint().hex()
    assert (entry["parameters"], entry["macs_per_pixel"]) == (
        network.parameter_count(),
        network.macs_per_pixel(),
    )
    assert " | ".join(summary_row(entry).values()) in (root / "docs/models.md").read_text(encoding="utf-8")
    recipe = compose("train", shlex.split(entry["train"])[2:])
    for key in ("optimizer", "trainer", "data", "images", "seed"):
        assert network.provenance[key] == recipe[key]
    # A setting that is newer than the weights has its default.
    assert {key: (network.config | network.provenance["model"])[key] for key in recipe["model"]} == recipe[
        "model"
    ]
    defaults = inspect.signature(MODULES.find(network.architecture)).parameters
    assert {
        key: network.provenance["module"].get(key, defaults[key].default) for key in recipe["module"]
    } == recipe["module"]


def test_every_weight_file_is_listed(cli):
    listed = {entry["name"] for entry in cli("list", "--json").json}
    assert listed == {path.stem for path in WEIGHTS.glob("*.safetensors")}
    assert "autoencoder-12" in cli("list").out


def test_the_onnx_encoder_and_decoder_chain_at_any_size():
    files = nnzoo.export("autoencoder-4", "a.onnx")
    assert [path.name for path in files] == ["a.onnx", "a.encoder.onnx", "a.decoder.onnx"]
    image = torch.rand(1, 1, 19, 42)
    (codes,) = onnxruntime.InferenceSession("a.encoder.onnx").run(None, {"image": image.numpy()})
    (result,) = onnxruntime.InferenceSession("a.decoder.onnx").run(None, {"codes": codes})
    assert codes.shape == (1, 1, 3, 6, 5)
    assert np.allclose(result[..., :19, :42], nnzoo.load("autoencoder-4")(image).detach(), atol=1e-5)


def test_onnx_is_exported_from_a_float32_copy_on_the_cpu():
    network = nnzoo.load("quality-mlp-dct").double().train()  # a type stands in for a GPU: both are `to`
    nnzoo.export(network, "a.onnx")
    assert onnxruntime.InferenceSession("a.onnx").get_inputs()[0].type == "tensor(float)"
    assert network.training and network.hidden.weight.dtype == torch.float64


def test_an_onnx_graph_that_disagrees_is_not_written(monkeypatch):
    monkeypatch.setattr(onnxruntime.InferenceSession, "run", lambda _, __, feed: [feed["image"] + 0.5])
    with pytest.raises(nnzoo.NnzooError, match="disagree"):
        nnzoo.export("autoencoder-4", "a.onnx")
    assert not list(Path().glob("*.onnx"))


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("made",)


def test_a_checkpoint_cannot_run_code(cli):
    torch.save({"state_dict": MakesAFolder()}, "theirs.ckpt")
    assert cli("export", "theirs.ckpt", "-o", "a.safetensors").failed(1, "theirs.ckpt", "run code")
    assert not Path("made").exists()


def test_files_that_are_not_models_are_named(cli):
    safetensors.torch.save_file({"weight": torch.zeros(1)}, "foreign.safetensors")
    Path("text.safetensors").write_text("text")
    Path("empty.ckpt").touch()
    for name in ("foreign.safetensors", "text.safetensors", "empty.ckpt", "missing.ckpt"):
        assert cli("export", name, "-o", "a.safetensors").failed(1, name)
    assert cli("export", "autoencoder-4", "-o", "a.pt").failed(2, ".onnx")


def test_a_small_file_cannot_ask_for_a_huge_network(cli):
    network = nnzoo.load("deblocker-fast")
    network.config |= {"width": 1024, "hidden": 1024, "layers": 1024}  # 13 GB of weights
    nnzoo.export(network, "huge.safetensors")
    assert cli("export", "huge.safetensors", "-o", "a.onnx").failed(1, "do not fit")


@torch.no_grad()
def test_the_restorers_graph_is_checked_on_pictures_that_it_repairs():
    (graph,) = nnzoo.load("tiny-restorer").graphs().values()
    example = graph.example(45, 203)
    assert not graph.fixed_inputs and example.shape == (2, 3, 45, 203)
    assert (graph.function(example) - example).abs().mean() > 0.5 / 255
