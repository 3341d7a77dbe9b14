import os
import signal
from pathlib import Path

import pytest
import torch

import nnzoo
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.training.fine_tuning import load_weights
from nnzoo.training.launch import compose


@pytest.fixture
def tune(cli, small_set):
    def run(model, *overrides):
        short = [
            f"data={small_set}",
            "trainer.max_steps=4",
            "trainer.val_check_interval=4",
            "module.batch_size=2",
        ]
        return cli("train", f"init={model}", *short, *overrides)

    return run


def last(run):
    return nnzoo.load(f"{run}/checkpoints/last.ckpt")


@pytest.mark.parametrize("entry", nnzoo.list_models(), ids=lambda entry: entry["name"])
def test_the_model_gives_the_architecture_and_a_gentler_recipe(entry):
    network, config = nnzoo.load(entry["name"]), compose("train", [f"init={entry['name']}"])
    assert config["model"] == {"architecture": network.architecture} | network.config
    is_varied = entry["name"] in ("tiny-lossless", "tiny-restorer")
    left_out = {"varied_share", "judge_pictures"} if is_varied else set()  # they serve only pretraining
    left_out.add("cuda_graph")  # it suits a machine, and not a model
    assert config["module"] == {k: v for k, v in network.provenance["module"].items() if k not in left_out}
    assert config["optimizer"]["lr"] == pytest.approx(network.provenance["optimizer"]["lr"] / 5)
    assert config["trainer"]["max_steps"] == 1000


@pytest.mark.trains
@pytest.mark.parametrize("model", ["autoencoder-4", "random-net-bank", "tiny-codec", "deblocker-fast"])
def test_the_best_checkpoint_of_a_run_that_only_harms_is_the_start(model, tune, metrics, scalars):
    outcome = tune(model, "optimizer.lr=0.3", "run_dir=run")
    assert "No step did better" in outcome.out, outcome.err
    assert metrics("run")["best_step"] == 0
    assert list(scalars("run")["val/loss"]) == [0, 4]
    assert nnzoo.load("run").fingerprint() == nnzoo.load(model).fingerprint() != last("run").fingerprint()


@pytest.mark.trains
@pytest.mark.parametrize("model", ["autoencoder-8", "codec-advisor", "nnvm-jpeg-q7"])
def test_what_was_fitted_is_kept(model, tune):
    few = ["module.pictures_per_image=1"] * (model == "codec-advisor")
    assert tune(model, "optimizer.lr=0", "run_dir=run", *few).status == 0
    assert last("run").fingerprint() == nnzoo.load(model).fingerprint()


def test_a_codebook_is_kept_and_a_fine_tuned_model_is_not_slowed_again(train, tune):
    train("coder=vq", "module.crop=64", "run_dir=first", experiment="nnvm")
    assert tune("first", "seed=1", "run_dir=second").status == 0
    before, after = (nnzoo.load(run).coder.state_dict() for run in ("first", "second"))
    assert before and all(torch.equal(before[name], after[name]) for name in before)
    assert compose("train", ["init=second"])["optimizer"]["lr"] == pytest.approx(0.03 / 5)
    assert nnzoo.load("second").provenance["init"] == "first"


def test_what_the_user_sets_stands():
    given = ["optimizer.lr=0.5", "trainer.max_steps=7", "coder.quality=20", "module.crop=32"]
    for experiment in ([], ["experiment=deblocker"]):
        config = compose("train", ["init=deblocker-fast", *given, *experiment])
        assert (config["optimizer"]["lr"], config["trainer"]["max_steps"]) == (0.5, 7)
        assert (config["model"]["coder"]["quality"], config["model"]["width"]) == (20, 48)
        assert config["module"]["crop"] == 32
    assert compose("train", ["+init=deblocker", "experiment=deblocker"])["optimizer"]["lr"] == 0.002
    assert compose("train", ["init=deblocker", "optimizer.name=adamw"])["optimizer"]["lr"] == 0.0002

    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/mine.yaml").write_text(
        "init: deblocker\noptimizer: {lr: 0.3}\ntrainer: {max_steps: 9}"
    )
    config = compose("train", ["experiment=mine"], Path("mine"))
    assert (config["optimizer"]["lr"], config["trainer"]["max_steps"], config["model"]["width"]) == (
        0.3,
        9,
        80,
    )


def test_what_does_not_fit_the_model_is_refused(tune):
    assert tune("autoencoder-4", "model.hidden=8").failed(2, "autoencoder-4", "do not fit")
    assert tune("autoencoder-4", "experiment=deblocker").failed(2, "Leave out experiment")
    assert tune("autoencoder-4", "module.batchsize=2").failed(2, "batch_size")
    assert tune("autoencoder-4", "coder=jpeg").failed(2, "uses no coder")
    assert tune("deblockr").failed(2, "Did you mean 'deblocker'")
    assert not Path("runs").exists()


@pytest.mark.trains
def test_a_stopped_fine_tune_resumes_to_the_same_weights_without_its_init(tune, cli, monkeypatch):
    def interrupt(module, *_):
        if module.global_step == 1:
            os.kill(os.getpid(), signal.SIGINT)

    nnzoo.export("autoencoder-4", "start.safetensors")
    tune("start.safetensors", "optimizer.lr=0.1", "run_dir=whole")
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_train_batch_start", interrupt)
        assert tune("start.safetensors", "optimizer.lr=0.1", "run_dir=cut").failed(130, "step 2")
    Path("start.safetensors").unlink()
    assert cli("train", "resume=cut").status == 0
    assert last("cut").fingerprint() == last("whole").fingerprint()


@pytest.mark.parametrize("section", ["loss", "optimizer"])
def test_the_provenance_of_a_model_cannot_run_code(section, tune):
    network = nnzoo.load("autoencoder-4")
    network.provenance[section] = {"_target_": "os.mkdir", "path": "made"}
    nnzoo.export(network, "theirs.safetensors")
    assert tune("theirs.safetensors").failed(2, "theirs.safetensors", "os.mkdir")
    with pytest.raises(nnzoo.UsageError, match=r"os\.mkdir"):
        nnzoo.lightning_module("theirs.safetensors")
    assert not Path("made").exists()


def test_with_other_sizes_what_fits_is_loaded_and_the_rest_is_listed(caplog):
    shipped = nnzoo.load("tiny-codec-2")
    network = type(shipped)(filter_layers=10, predictor_bands=[4, 7])
    assert load_weights(network, "tiny-codec-2")
    assert torch.equal(network.context.keep, shipped.context.keep)
    assert caplog.messages == [
        "init: new, since tiny-codec-2 lacks them: post_filter.expand.9, post_filter.project.9",
        "init: new, since those of tiny-codec-2 have another shape: post_filter.biases",
        "init: in tiny-codec-2, but not in this network: predictors.10",
    ]
