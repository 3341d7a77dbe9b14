import itertools
import json
from pathlib import Path

import pytest
import torch

import nnzoo
from nnzoo.data.pixels import to_grey
from nnzoo.media.images import Picture, read_image
from nnzoo.metrics.quality import psnr
from nnzoo.reproduce.clips import moving_patch
from nnzoo.video.motion import block_distance, mean_difference
from nnzoo.video.schemes import SCHEMES
from tests.forked import Program


def scores(summary):
    return [frame.psnr for frame in summary.frames]


def arrivals(summary):
    return [index for index, frame in enumerate(summary.frames) if frame.weights]


@pytest.mark.starts_process
@pytest.mark.trains
def test_a_fresh_process_decodes_what_each_scheme_reported(cli, moving):
    for index, frame in enumerate(moving):
        Picture(frame).save(f"in/frame{index + 5}.png")  # frame9 precedes frame10
    reports = {
        name: cli("compress", "in", "-o", f"{name}.nnz", "--scheme", name, "--json").json for name in SCHEMES
    }
    program = (
        "import sys; from nnzoo.cli.main import main\n"
        "for n in sys.argv[1:]: main(['decompress', n + '.nnz', '-o', n])"
    )
    done = Program("-c", program, *SCHEMES).wait()
    assert done.returncode == 0, done.stderr
    for name, report in reports.items():
        decoded = [read_image(path).pixels for path in sorted(Path(name).iterdir())]
        expected = [frame["psnr"] for frame in report["per_frame"]]
        assert list(itertools.starmap(psnr, zip(moving, decoded, strict=True))) == pytest.approx(
            expected, abs=0.002
        )
        assert report["bytes"] == Path(f"{name}.nnz").stat().st_size
        json.dumps(report, allow_nan=False)


@pytest.mark.trains
@pytest.mark.parametrize("model", ["autoencoder-4", "random-net-16", "random-net-bank"])
@pytest.mark.parametrize("motion", ["none", "distance", "mean"])
@pytest.mark.parametrize(
    "learning", [{"retrain": "adaptive", "online": True}, {"retrain": "periodic", "delay": 5}]
)
def test_the_parts_combine_freely(model, motion, learning, moving, round_trip):
    summary, decoded = round_trip(
        moving, "direct", model=model, motion=motion, epochs=3, weight_bits=6, **learning
    )
    assert list(map(psnr, moving, decoded)) == pytest.approx(scores(summary), abs=0.002)
    assert summary.retrainings > 0


@pytest.mark.trains
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 1), (3, 9, 2)])
def test_any_frame_size(shape, moving, round_trip):
    frames = [frame[: shape[0], -shape[1] :, : shape[2]] for frame in moving]
    assert round_trip(frames, "motion-retrain", epochs=2)[1].shape == (8, *shape)


def test_the_two_measures_by_hand():
    block, reference = torch.tensor([[3.0, 0, 0, 0]]) / 255, torch.tensor([[0.0, 4, 0, 0]]) / 255
    assert float(block_distance(block, reference)) == pytest.approx(5)
    assert float(mean_difference(block, reference)) == pytest.approx(0.25)


def test_a_block_is_sent_when_it_moves_by_more_than_the_threshold(round_trip):
    frames = torch.full((3, 1, 8, 16), 100, dtype=torch.uint8)
    frames[1, ..., :8], frames[2, ..., :8] = 101, 102
    summary, decoded = round_trip(frames, "bank", model="raw", threshold=1)
    assert [frame.blocks for frame in summary.frames] == [2, 0, 1]
    assert torch.equal(decoded, frames[[0, 0, 2]])


def test_a_slow_fade_is_followed_by_default_and_decays_with_the_thesis_s_comparison(grey, round_trip):
    fade = [grey[:, :64, :64] // 2 + step for step in range(40)]
    default, thesis = (
        scores(round_trip(fade, **settings)[0]) for settings in ({}, {"reference": "previous"})
    )
    assert min(default) > default[0] - 1.5
    assert thesis == sorted(thesis, reverse=True)
    assert thesis[-1] < thesis[0] - 15


@pytest.mark.trains
def test_weights_arrive_when_the_policy_says_and_count_in_the_rate(moving, round_trip):
    direct = round_trip(moving, "direct", entropy="fixed")[0]
    periodic = round_trip(moving, "periodic", period=3, entropy="fixed")[0]
    assert arrivals(periodic) == [0, 3, 6]
    assert periodic.bytes - direct.bytes == 3 * (576 + 4 * (3 * 8 + 4) + 1 + 7)  # weights, ranges, framing
    assert periodic.psnr > direct.psnr + 0.3
    late = round_trip(moving, "periodic", period=3, delay=2, entropy="fixed")[0]
    assert arrivals(late) == [2, 5]
    assert scores(late)[:2] == scores(direct)[:2]


@pytest.mark.trains
def test_adaptive_retraining_follows_a_scene_cut(round_trip):
    frames = moving_patch("moon", 1, 64, 64) * 3 + moving_patch("brick", 1, 64, 64) * 3
    summary = round_trip(frames, "adaptive")[0]
    assert arrivals(summary) == [0, 4]
    assert scores(summary)[4] > scores(summary)[3] + 1


@pytest.mark.trains
def test_online_learning_mends_a_poor_encoder_and_sends_nothing(moving, round_trip):
    codec = nnzoo.load("autoencoder-8")
    codec.encoder.weight.data *= 0.7
    fixed, online = (
        round_trip(3 * moving, "direct", model=codec, entropy="fixed", online=o) for o in (False, True)
    )
    assert online[0].bytes == fixed[0].bytes
    assert psnr(moving[-1], online[1][-1]) > psnr(moving[-1], fixed[1][-1]) + 0.4


@pytest.mark.trains
@pytest.mark.parametrize(
    ("scheme", "bpp"), [("motion", 0.05), ("motion", 0.2), ("bank", 0.08), ("motion-retrain", 0.06)]
)
def test_a_target_rate_is_held(scheme, bpp, round_trip):
    frames = moving_patch("camera", 50) + moving_patch("astronaut", 50)
    assert round_trip(frames, scheme, bpp=bpp)[0].bpp == pytest.approx(bpp, rel=0.05)


@pytest.mark.parametrize("in_colour", [False, True])
def test_a_target_quality_is_held(in_colour, colour, round_trip):
    pan = [colour[:, :96, step // 2 : step // 2 + 96] for step in range(24)]
    frames = pan if in_colour else list(map(to_grey, pan))
    held = scores(round_trip(frames, psnr=26)[0])[8:]
    assert 25.9 < min(held) <= max(held) < 26.3


def test_a_target_out_of_reach_is_said_to_be_so(cli, moving):
    for index, frame in enumerate(moving):
        Picture(frame).save(f"in/{index}.png")
    command = ["compress", "in", "-o", "a.nnz", "--force"]
    assert "over the target" in cli(*command, "--bpp", 0.001).err
    assert "under the target" in cli(*command, "--bpp", 20).err
    assert "cannot reach" in cli(*command, "--psnr", 60).err


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"period": 3}, "--retrain periodic"),
        ({"motion": "none", "bpp": 0.1}, "--motion"),
        ({"model": "raw", "online": True}, "no weights"),
        ({"treshold": 1}, "threshold"),
        ({"model": "nnvm-jpeg-q7"}, "nnzoo list"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, remedy, moving, round_trip):
    with pytest.raises(nnzoo.UsageError, match=remedy):
        round_trip(moving, **settings)


def test_a_raw_first_frame_is_exact_and_stays_where_nothing_moves(moving, round_trip):
    frames = [to_grey(frame) for frame in moving]
    summary, decoded = round_trip(frames, "bank", first_frame="raw")
    assert torch.equal(decoded[0], frames[0])
    assert torch.equal(decoded[-1, :, :24], frames[-1][:, :24])
    assert not torch.equal(decoded[-1], frames[-1])
    assert summary.frames[0].code_bits == 8 * 48 * 64


def test_against_the_decoded_frame_a_better_codec_sends_fewer_blocks(grey, round_trip):
    def resent(model, reference):
        still = [grey[:, 32:96, 32:96]] * 2
        return round_trip(still, model=model, reference=reference, threshold=40)[0].frames[1].blocks

    assert resent("autoencoder-4", "decoded") > resent("autoencoder-12", "decoded") > 0
    assert resent("autoencoder-4", "sent") == 0
