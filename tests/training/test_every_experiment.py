"""What must hold for every file in configs/experiment."""

import copy
import json
import os
import shutil
import signal
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data
from torch.utils._pytree import tree_leaves, tree_map

import nnzoo
from nnzoo.evaluation.lambda_sweeps import has_one_rate
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import compose, experiments
from nnzoo.training.loop import build_module

LOSSLESS = ("tiny_jpeg", "tiny_lossless")

pytestmark = pytest.mark.parametrize("experiment", experiments())


def last(run):
    return nnzoo.load(f"{run}/checkpoints/last.ckpt").fingerprint()


@pytest.fixture
def whole_run(experiment, train, tmp_path_factory):
    """Puts a finished run in `run`. It is trained once for each experiment."""
    kept = tmp_path_factory.getbasetemp() / f"whole_{experiment}"
    if not kept.exists():
        outcome = train("run_dir=run", "seed=0", experiment=experiment)
        assert outcome.status == 0, outcome.err
        shutil.copytree("run", kept)
    shutil.copytree(kept, "run", dirs_exist_ok=True)


def test_it_trains_exports_reloads_and_evaluates(experiment, whole_run, cli, small_set):
    assert json.loads(Path("run/metrics.json").read_text())["steps"] == 6

    events = EventAccumulator("run").Reload()
    scalars = set(events.Tags()["scalars"])
    assert {"train/loss", "work/lr", "work/samples_per_second", "val/loss"} <= scalars
    row = events.SummaryMetadata(SESSION_START_INFO_TAG).plugin_data.content
    assert parse_session_start_info_plugin_data(row).hparams["experiment"].string_value == experiment
    if "val/psnr" in scalars:
        assert "original_result_error/0" in events.Tags()["images"]
        assert ("basis_functions" in events.Tags()["images"]) != has_one_rate(nnzoo.load("run"))
    is_codec = any(hasattr(nnzoo.load("run"), name) for name in ("decompress", "codec"))
    is_lossless = bool({"val/saving", "val/bits_per_sample"} & scalars)
    assert ("picture_bits/0" in events.Tags()["images"]) == is_lossless == (experiment in LOSSLESS)
    has_curve = is_codec and not is_lossless and not has_one_rate(nnzoo.load("run"))
    assert ("val/bd_rate" in scalars) == ("rate_distortion" in events.Tags()["images"]) == has_curve
    headlines = {"best/bd_rate", "best/gain", "best/mae", "best/saving", "best/bits_per_sample"}
    assert headlines & set(sorted(scalars)[:5])  # the columns of HParams

    assert cli("export", "run", "-o", "model.safetensors").status == 0
    assert nnzoo.load("model.safetensors").fingerprint() == nnzoo.load("run").fingerprint()
    # These take long to trace. The manual exports tiny-codec, and other tests the others' layers.
    if experiment not in ("tiny_codec", "tiny_codec_2", "joint", "elic"):
        assert "model.onnx" in cli("export", "run", "-o", "model.onnx", "--json").json["files"]
    outcome = cli("evaluate", "model=model.safetensors", f"data={small_set}", "split=validation")
    assert outcome.status == 0, outcome.err


def test_a_run_stopped_by_ctrl_c_resumes_to_the_same_weights(experiment, whole_run, train, cli, monkeypatch):
    def interrupt(module, *_):
        if module.global_step == 3:
            os.kill(os.getpid(), signal.SIGINT)

    train("run_dir=other", "seed=1", "trainer.val_check_interval=6", experiment=experiment)
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_train_batch_start", interrupt)
        assert train("run_dir=cut", "seed=0", experiment=experiment).failed(130, "step 4", "resume=cut")
    assert last("cut") != last("run")
    assert cli("train", "resume=cut").status == 0
    assert last("cut") == last("run") != last("other")


def test_it_trains_in_bfloat16(experiment, train):
    once = ["trainer.max_steps=2", "trainer.val_check_interval=2"]
    outcome = train("run_dir=half", "trainer.precision=bf16-mixed", *once, experiment=experiment)
    assert outcome.status == 0, outcome.err


@pytest.fixture
def module_and_batch(experiment, small_set, smaller):
    module = build_module(
        config := compose(
            "train",
            [f"experiment={experiment}", f"data={small_set}", "module.batch_size=4", *smaller(experiment)],
        )
    )
    pool = ZooData(config, module).pool
    module.load_samples(pool)
    module.prepare(pool)
    return module, module.make_batch(pool, 0)


def gradient(module, batch):
    module = copy.deepcopy(module)
    loss = module.loss(batch)
    loss.backward()
    return loss, torch.cat([each.grad.flatten() for each in module.parameters() if each.grad is not None])


@pytest.mark.trains
def test_its_loss_and_gradient_are_finite_in_real_float16(module_and_batch):
    module, batch = module_and_batch
    if hasattr(module.network, "head"):  # as large as a trained advisor's errors at low quality
        module.network.head.bias.data += 1
    with torch.autocast("cpu", torch.float16):
        loss, slopes = gradient(module, batch)
    assert loss.item() == pytest.approx(gradient(module, batch)[0].item(), rel=0.05)
    assert slopes.isfinite().all()


@pytest.mark.trains
def test_each_loss_pulls_its_own_way_and_mse_is_the_usual_default(experiment, module_and_batch):
    module, batch = module_and_batch
    if not module.makes_pictures:
        with pytest.raises(nnzoo.UsageError, match="no picture"):
            module.set_loss("l1")
        return
    usual = "visual" if experiment in ("tiny_codec_2", "tiny_codec_3") else "mse"
    if experiment == "tiny_codec_3":  # its own has other weights
        module.set_loss(usual)
    default = gradient(module, batch)[1]
    for name in ("mse", "l1", "ms_ssim", "visual"):
        module.set_loss(name)
        slopes = gradient(module, batch)[1]
        assert torch.equal(slopes, default) == (name == usual)
        assert torch.cosine_similarity(slopes, default, 0) > 0.05


def test_its_graphs_leave_no_tensor_on_the_cpu(experiment):
    network = build_module(compose("train", [f"experiment={experiment}"])).network
    examples = {name: graph.example(40, 24) for name, graph in network.graphs().items()}
    for name, graph in network.to("meta").graphs().items():
        inputs = tree_map(lambda each: each.to("meta"), [examples[name], *graph.fixed_inputs.values()])
        assert all(each.is_meta for each in tree_leaves(graph.function(*inputs)))
