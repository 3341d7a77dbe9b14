import json
import os
import signal
from pathlib import Path

import pytest
import torch

import nnzoo
from nnzoo.models.base.zoo_module import ZooModule


@pytest.mark.parametrize(
    ("argument", "choice"),
    [
        ("experiment=autoencodr", "autoencoder"),
        ("model.hiden=4", "model.hidden"),
        ("+model.hiden=4", "hidden"),
        ("sed=1", "seed"),
        ("data=kodac", "kodak"),
        ("model.activation=relu", "sigmoid"),
        ("+trainer.max_stepz=1", "max_steps"),
        ("model.hidden=0", "from 1"),
        ("model.hidden=4,8", "-m"),
    ],
)
def test_a_mistake_gets_the_valid_choices(argument, choice, train):
    assert train(argument).failed(2, choice)
    assert not Path("runs").exists()


def test_an_experiment_is_needed(cli):
    assert cli("train").failed(2, "experiment=NAME", "autoencoder")


def test_a_sweep_makes_one_named_run_for_each_value(train):
    assert train("-m", "model.hidden=2,3", "run_dir=sweep").status == 0
    assert [nnzoo.load(f"sweep/{run}").hidden for run in ("0_hidden-2", "1_hidden-3")] == [2, 3]


def test_a_sweep_over_groups_takes_their_keys_and_no_others(train):
    assert train("-m", "run_dir=sweep", experiment="autoencoder,random_net").status == 0
    assert nnzoo.load("sweep/1_experiment-random_net").provenance["module"]["batch_size"] == 4
    assert "Did you mean 'hidden'" in train("-m", "model.hiden=3", experiment="autoencoder,vfem").err


def test_ctrl_c_ends_a_whole_sweep(train, monkeypatch):
    monkeypatch.setattr(ZooModule, "on_train_batch_start", lambda *_: os.kill(os.getpid(), signal.SIGINT))
    assert train("-m", "model.hidden=2,3", "run_dir=sweep").failed(130, "resume=sweep/0_hidden-2")
    assert not Path("sweep/1_hidden-3").exists()


def test_sigterm_saves_and_exits(train, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_train_batch_start", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
        assert train("run_dir=run").failed(143, "saved at step 1", "resume=run")
    assert "6 steps" in cli("train", "resume=run").out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_does_not_wait_for_the_work_before_the_first_step(number, train, cli, monkeypatch):
    def load_samples(*_):
        signal.raise_signal(number)
        pytest.fail("it went on")

    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "load_samples", load_samples)
        assert train("run_dir=run").failed(128 + number, "before it took a step", "resume=run")
    assert "6 steps" in cli("train", "resume=run").out


@pytest.mark.parametrize(("step", "words"), [(3, "saved at step 3"), (6, "It is whole")])
def test_sigterm_during_validation_loses_nothing(step, words, train, cli, monkeypatch):
    def terminate(module, *_):
        if module.global_step == step:
            os.kill(os.getpid(), signal.SIGTERM)

    train("run_dir=whole", "val_images=[camera,rocket]")
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_validation_batch_start", terminate)
        assert train("run_dir=cut", "val_images=[camera,rocket]").failed(143, words)
    assert Path("cut/metrics.json").exists() == (step == 6)
    assert cli("train", "resume=cut").status == 0
    assert nnzoo.load("cut").fingerprint() == nnzoo.load("whole").fingerprint()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_the_default_run_directory_holds_everything(train):
    outcome = train()
    (run,) = Path("runs/autoencoder").iterdir()
    assert str(run) in outcome.out
    for name in ("config.yaml", "metrics.json", "events.out.tfevents.*", "checkpoints/best.ckpt"):
        assert list(run.glob(name))
    assert torch.load(run / "checkpoints/last.ckpt", weights_only=True)["global_step"] == 6


def test_a_loss_that_is_not_finite_stops_the_run(train):
    assert train("optimizer.name=sgd", "optimizer.lr=1e20", "run_dir=run").failed(1, "finite", "optimizer.lr")
    assert not Path("run/checkpoints/last.ckpt").exists()


def test_a_run_is_never_overwritten(train):
    run = "run_dir=a run, [1]=é"
    assert train(run).status == 0
    assert train(run).failed(1, "a run, [1]=é", "resume=")


def test_a_finished_run_can_be_extended_but_not_reshaped(train, cli):
    train("run_dir=run")
    assert cli("train", "resume=run").status == 0
    assert cli("train", "resume=run", "model.hidden=3").failed(2, "model.hidden")
    assert cli("train", "resume=run", "optimizer.name=sgd").failed(2, "optimizer.name")
    assert cli("train", "resume=run", "trainer.max_steps=2").failed(2, "at least 6")
    assert cli("train", "resume=run", "trainer.max_steps=10").status == 0
    assert json.loads(Path("run/metrics.json").read_text())["steps"] == 10


def test_a_resumed_run_obeys_its_new_settings(train, cli):
    train("run_dir=run")
    changes = ["trainer.max_steps=7", "optimizer.weight_decay=0.5", "optimizer.lr=0", "val_data=builtin"]
    assert cli("train", "resume=run", *changes, "val_images=[grass]").status == 0
    best = torch.load("run/checkpoints/best.ckpt", weights_only=True)
    assert best["global_step"] == 7  # although grass is harder than the images that validated before
    assert best["optimizer_states"][0]["param_groups"][0]["weight_decay"] == 0.5
