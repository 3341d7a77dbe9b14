"""`loader.workers` for a set in memory: they cut the tiny codecs' batches."""

import multiprocessing
import os
import signal

import pytest

import nnzoo
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.models.tiny_codec import module as tiny_codec_module
from nnzoo.models.tiny_codec.module import TinyCodecModule
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import compose
from nnzoo.training.loop import build_module

STEPS = ["trainer.max_steps=4", "trainer.val_check_interval=4", "+trainer.accumulate_grad_batches=2"]


@pytest.mark.starts_process
def test_they_cut_the_batches_that_the_run_would_also_after_a_stop(train, cli, monkeypatch):
    def interrupt(module, batch, index):
        if index == 2:
            os.kill(os.getpid(), signal.SIGINT)

    def only_in_a_worker(*arguments):
        assert multiprocessing.parent_process() is not parent
        return busy_crops(*arguments)

    parent, busy_crops = multiprocessing.parent_process(), tiny_codec_module.busy_crops
    others = set(multiprocessing.active_children())
    assert train("run_dir=whole", *STEPS, experiment="tiny_codec_2").status == 0
    monkeypatch.setattr(tiny_codec_module, "busy_crops", only_in_a_worker)
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_train_batch_start", interrupt)
        assert train("run_dir=cut", *STEPS, "loader.workers=1", experiment="tiny_codec_2").failed(
            130, "step 2"
        )
    assert cli("train", "resume=cut", "loader.workers=2").status == 0
    assert nnzoo.load("cut").fingerprint() == nnzoo.load("whole").fingerprint()
    assert set(multiprocessing.active_children()) <= others


def test_a_subclass_with_its_own_batches_keeps_them_in_the_run(small_set, caplog):
    class Mine(TinyCodecModule):
        def make_batch(self, pool, step):
            return super().make_batch(pool, step + self.global_step)

    config = compose("train", ["experiment=tiny_codec", f"data={small_set}", "loader.workers=2"])
    stock = build_module(config)
    ZooData(config, stock)
    assert "loader.workers has no effect" not in caplog.text
    ZooData(config, Mine(stock.network))
    assert "loader.workers has no effect" in caplog.text
