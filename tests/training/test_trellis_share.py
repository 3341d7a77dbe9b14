"""`module.trellis_share`: the tiny codecs train on the device, and end on the real encoder."""

import os
import signal

import pytest
import torch
from lightning import Trainer
from torch.utils.data import DataLoader

import nnzoo
from nnzoo.layers.quantiser import TrainingQuantiser
from nnzoo.models.base.zoo_module import ZooModule


@pytest.fixture
def real_steps(monkeypatch):
    """For each step of training, whether it went through the real encoder."""
    steps, token_counts = [], TrainingQuantiser.token_counts

    def count(quantiser):
        steps[-1] |= torch.is_grad_enabled()
        return token_counts(quantiser)

    monkeypatch.setattr(ZooModule, "on_train_batch_start", lambda *_: steps.append(False))
    monkeypatch.setattr(TrainingQuantiser, "token_counts", count)
    return steps


def fit(share, **length):
    module = nnzoo.lightning_module("tiny-codec", trellis_share=share)
    trainer = Trainer(**length, accelerator="cpu", logger=False, enable_checkpointing=False)
    trainer.fit(module, DataLoader(torch.rand(4, 3, 16, 16)))


@pytest.mark.trains
@pytest.mark.parametrize(("share", "count"), [(1, 4), (0.5, 2), (0.01, 1), (0, 0)])
def test_the_last_steps_go_through_the_real_encoder(share, count, real_steps):
    fit(share, max_epochs=1)
    assert real_steps == [False] * (4 - count) + [True] * count


@pytest.mark.trains
def test_a_run_without_an_end_is_refused():
    with pytest.raises(nnzoo.UsageError, match="max_steps"):
        fit(0.5, max_epochs=-1)


def test_a_run_that_stops_on_the_device_resumes_to_the_same_weights(train, cli, monkeypatch):
    def interrupt(module, *_):
        if module.global_step == 1:
            os.kill(os.getpid(), signal.SIGINT)

    settings = ["module.trellis_share=0.25", "trainer.max_steps=4", "trainer.val_check_interval=4"]
    assert train("run_dir=whole", *settings, experiment="tiny_codec_2").status == 0
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_train_batch_start", interrupt)
        assert train("run_dir=cut", *settings, experiment="tiny_codec_2").failed(130, "step 2")
    assert cli("train", "resume=cut").status == 0
    assert nnzoo.load("cut").fingerprint() == nnzoo.load("whole").fingerprint()


@pytest.mark.parametrize("visual_share", [0, 0.5, 1])
def test_the_loss_and_its_gradient_are_near_the_real_encoders(visual_share, colour):
    images = torch.stack(
        [colour[:, top : top + 64, left : left + 64] for top in (0, 30, 70) for left in (40, 90)]
    )
    found = []
    for share in (1, 0):
        module = nnzoo.lightning_module("tiny-codec-2", trellis_share=share, visual_share=visual_share)
        torch.manual_seed(0)
        (loss := module.training_step(images)).backward()
        found.append((loss.item(), module.network.visual_steps.knots.grad.flatten()))
    (real, real_slopes), (drawn, drawn_slopes) = found
    assert drawn == pytest.approx(real, rel=0.04)
    assert not visual_share or torch.cosine_similarity(drawn_slopes, real_slopes, 0) > 0.5


def test_a_share_above_one_is_refused(train):
    assert train("module.trellis_share=10", experiment="tiny_codec").failed(2, "trellis_share", "from 0 to 1")


def test_a_cuda_graph_on_the_cpu_is_said_to_have_no_effect(train):
    outcome = train(
        "run_dir=run", "+module.cuda_graph=true", "module.trellis_share=0", experiment="tiny_codec"
    )
    assert outcome.status == 0
    assert "module.cuda_graph has no effect" in outcome.err
    assert not nnzoo.lightning_module("run").cuda_graph  # it suited that machine, and not the model


def test_cuda_graph_is_true_or_false():
    with pytest.raises(nnzoo.UsageError, match="true or false"):
        nnzoo.lightning_module("tiny-codec-3", cuda_graph="no")
