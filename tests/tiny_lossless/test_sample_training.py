"""Training tiny_lossless on one's own deep bands."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from torch.utils.data import DataLoader

import nnzoo
from nnzoo.models.tiny_lossless import network as network_module
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.models.tiny_lossless.sensors import varied
from nnzoo.training.launch import compose

DATASET = """
import numpy as np

def scenes():
    return list(np.random.default_rng(0).poisson(3000, (6, 5, 40, 40)).astype(np.uint16))
"""


def test_fine_tuning_does_not_imitate_other_sensors():
    assert nnzoo.load("tiny-lossless").provenance["module"]["varied_share"] > 0
    settings = compose("train", ["init=tiny-lossless"])["module"]
    assert (settings.get("varied_share", 0), settings["crop"]) == (0, 192)


def test_imitated_sensors_have_many_depths_and_bands(colour):
    rng, photograph = np.random.default_rng(0), colour.numpy()[:, :32, :32].copy()
    made = [varied(photograph, rng) for _ in range(60)]
    assert {each.dtype.kind for each in made} <= set("iu")
    assert len({each.shape[:-2] for each in made}) > 3
    assert len({int(each.max()).bit_length() for each in made}) > 4


@pytest.mark.trains
def test_a_dataset_may_give_deep_bands(cli, monkeypatch):
    Path("deep_scenes.py").write_text(DATASET)
    monkeypatch.syspath_prepend(Path.cwd())
    short = ["trainer.max_steps=2", "module.batch_size=64", "module.round_steps=2", "loader.val_count=1"]
    dataset = "+dataset={_target_: deep_scenes.scenes}"
    outcome = cli("train", "init=tiny-lossless", dataset, *short, "run_dir=run")
    assert outcome.status == 0, outcome.err
    bits = json.loads(Path("run/metrics.json").read_text())["val/bits_per_sample"]
    assert 7.7 < bits < 8.6  # the noise has 7.8


@pytest.mark.trains
def test_your_own_trainer_learns_from_deep_bands():
    scenes = np.random.default_rng(0).poisson(3000, (8, 5, 24, 24)).astype(np.uint16)
    torch.manual_seed(0)
    module = nnzoo.lightning_module(TinyLossless(8, 8), batch_size=512, crop=24)
    before = module.network.bit_map(scenes[0]).sum()
    trainer = Trainer(max_epochs=4, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(module, DataLoader(list(torch.from_numpy(scenes[1:]))))
    assert module.network.bit_map(scenes[0]).sum() < before
    stream = nnzoo.compress_array(scenes, model=module.network)
    assert np.array_equal(nnzoo.decompress_array(stream, module.network), scenes)


def test_an_edit_of_the_form_that_trains_is_noticed(monkeypatch):
    network = nnzoo.load("tiny-lossless")
    assert network.disagreeing_part() is None is TinyLossless(8, 8).disagreeing_part()
    monkeypatch.setattr(network_module, "FIXED_ONE", 64)
    assert network.disagreeing_part()
