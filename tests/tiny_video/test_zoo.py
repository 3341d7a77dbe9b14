"""Training, scoring and comparing on clips."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from torch.utils.data import DataLoader

import nnzoo
from nnzoo.coders.video import PEERS
from nnzoo.data.clip_sets import find_clips
from nnzoo.data.clips import ClipReader, subsampled
from nnzoo.media.video.clips import DEFAULT_RATE
from nnzoo.metrics.curves import bd_psnr
from nnzoo.metrics.video import frame_psnr

SMALL = {"batch_size": 2, "crop": 32, "chain_size": 32, "chain_frames": 3}


@pytest.fixture
def clips(scene, write_planes, colour):
    Path("clips").mkdir()
    write_planes("clips/a.mkv", scene(9))
    write_planes("clips/b.y4m", [[plane[::-1] for plane in planes] for planes in scene(5)])
    for number in range(3):
        nnzoo.Picture(colour[:, number : 40 + number, :50]).save(f"clips/frames/f{number + 8}.png")
    return Path("clips").resolve()


def test_a_set_has_videos_frame_folders_and_stills(clips, colour, scene):
    for name in ("1", "3"):
        nnzoo.Picture(colour).save(clips / f"photos/{name}.png")
    found = {each.name: (each.length, each.is_still) for each in find_clips(str(clips))}
    stills = {"photos/1.png": (1, True), "photos/3.png": (1, True)}
    assert found == {"a.mkv": (9, False), "b.y4m": (5, False), "frames": (3, False)} | stills
    reader = ClipReader()
    ((_, excerpt),) = reader.read(reader.find(str(clips), ["a"]), 3)
    assert [frame_psnr(*pair) for pair in zip(subsampled(excerpt), scene(9), strict=True)] == pytest.approx(
        [100] * 9
    )


def test_a_name_longer_than_a_file_name_is_unknown():
    with pytest.raises(nnzoo.UsageError, match="unknown data set"):
        find_clips("a" * 300)


@pytest.mark.trains
def test_fine_tuning_holds_a_whole_clip_out_and_its_run_codes_and_compares(cli, clips):
    small = [f"+module.{key}={value}" for key, value in SMALL.items()]
    outcome = cli("train", "init=tiny-video", f"data={clips}", "trainer.max_steps=3", "run_dir=run", *small)
    assert (outcome.status, "unknown" in outcome.err) == (0, False), outcome.err
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert (metrics["training_images"], len(metrics["validation_images"])) == (2, 1)

    cli("compress", clips / "b.y4m", "-o", "a.nnz", "--model", "run/checkpoints/last.ckpt")
    assert cli("decompress", "a.nnz", "-o", "a.y4m").failed(1, "--model")
    assert cli("decompress", "a.nnz", "-o", "a.y4m", "--model", "run/checkpoints/last.ckpt").status == 0

    untrained = nnzoo.lightning_module("tiny_video", pretrained=False).network
    nnzoo.export(untrained, "untrained.safetensors")
    rows = cli(
        "compare", "untrained.safetensors", "tiny-video", "--data", clips / "a.mkv", "-o", "page", "--json"
    ).json
    assert [row["name"] for row in rows] == ["tiny-video", "untrained.safetensors"]
    assert rows[0]["bd_rate"] < rows[1]["bd_rate"] - 10
    assert "x265" in Path("page/index.html").read_text()


@pytest.mark.trains
def test_a_short_run_from_scratch_learns_to_predict_and_to_filter(colour):
    """Under a user's own Trainer, on a batch of RGB clips."""
    torch.manual_seed(0)
    clip = torch.stack([colour[:, 40 + time : 88 + time, 50:98] for time in range(3)])
    module = nnzoo.lightning_module("tiny_video", False, optimizer={"lr": 0.01}, **SMALL | {"batch_size": 8})
    batch = module.batch_from(module.examples_of(clip.expand(6, -1, -1, -1, -1)), np.random.default_rng(0))
    module.loss(batch)
    before = module.loss_parts
    flags = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    trainer = Trainer(max_epochs=1, accelerator="cpu", **flags)
    trainer.fit(module, DataLoader([clip] * 200))
    module.loss(batch)
    assert module.loss_parts["distortion"] < 0.995 * before["distortion"]
    assert module.loss_parts["rate"] < 0.95 * before["rate"]
    assert trainer.validate(module, DataLoader([clip]), verbose=False)[0]["val/psnr"] > 30


def test_evaluate_scores_real_files_against_the_peers(cli, clips):
    outcome = cli(
        "evaluate", "model=tiny-video", f"data=[{clips}/a.mkv,{clips}/frames]", "peers=[x264]", "run_dir=out"
    )
    assert outcome.status == 0, outcome.err
    metrics = json.loads(Path("out/metrics.json").read_text())
    direct = cli("compress", clips / "a.mkv", "-o", "a.nnz", "--json").json
    assert (metrics["images"][0]["bytes"], metrics["images"][0]["psnr"]) == (
        direct["bytes"],
        pytest.approx(direct["psnr"]),
    )
    assert metrics["comparison"]["x264"]["bd_rate_psnr"] == pytest.approx(
        np.mean([each["bd_rate_x264"] for each in metrics["images"]])
    )
    assert metrics["comparison"]["x264"]["bd_rate_psnr"] < -10
    ours, theirs = (
        [point["psnr"] for point in metrics["clip_curves"]["a.mkv"][name]] for name in ("model", "x264")
    )
    assert min(ours) <= min(theirs) < max(theirs) <= max(ours)
    assert Path("out/rate_distortion.png").stat().st_size > 5000


def test_evaluate_scores_the_papers_schemes_too(cli, clips):
    outcome = cli("evaluate", "scheme=motion", f"data={clips}", "images=[b]", "peers=[x265]", "run_dir=out")
    assert outcome.status == 0, outcome.err
    metrics = json.loads(Path("out/metrics.json").read_text())
    assert (metrics["low_delay"], metrics["comparison"]["x265"]["gain"] < -3) == (True, True)


@pytest.mark.parametrize("name", ["x264", "x265", "svt-av1"])
def test_a_peer_returns_its_frames_and_its_name_is_not_counted(name, scene):
    frames = scene(3, 45, 61)
    coded = PEERS[name].code(frames, DEFAULT_RATE, 27, True)
    assert min(map(frame_psnr, frames, coded.frames)) > 31
    left_out = sum(map(len, PEERS[name].encode(frames, DEFAULT_RATE, 27, True))) - coded.size
    assert 500 < left_out < 800 if name == "x264" else left_out == 0


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler"), reason="only Linux has these priorities")
def test_svt_av1_leaves_the_caller_s_priority_alone(scene):
    PEERS["svt-av1"].encode(scene(1, 16, 16), DEFAULT_RATE, 40, True)  # only root may raise it
    assert os.sched_getscheduler(0) not in (os.SCHED_FIFO, os.SCHED_RR)


def test_the_metrics_on_values_worked_by_hand():
    zeros = [np.zeros((2, 2), np.uint8)] * 3
    errors = [np.full((2, 2), value, np.uint8) for value in (255, 51, 51)]
    assert frame_psnr(zeros, errors) == pytest.approx(2 * 13.9794 / 8, abs=1e-4)
    assert bd_psnr([(1, 30), (4, 36)], [(2, 35), (8, 41)]) == pytest.approx(2)
    assert bd_psnr([(1, 30), (2, 33)], [(4, 35), (8, 41)]) is None
