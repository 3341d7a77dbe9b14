"""Scoring post-filters by kind of damage, and the restorer on clips."""

import csv
import io
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import nnzoo
from nnzoo.coders.video import PEERS
from nnzoo.data.clip_sets import find_clips
from nnzoo.evaluation.clips import held_in_memory
from nnzoo.evaluation.damage_scores import examine_damage, summary_of_kind
from nnzoo.media.images import Picture
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.writing import write_clip
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer

KINDS = ["webp", "avif", "shrunk", "enlarged", "reposted"]
MODEL = "eager.safetensors"


@pytest.fixture(autouse=True)
def files(colour):
    """Two pictures, and a restorer that changes every picture."""
    Picture(colour[:, 40:72, 40:88]).save("set/a.png")
    Picture(colour[:, 90:122, 60:108]).save("set/b.png")
    torch.manual_seed(0)
    network = TinyRestorer(8, 8, 1, 8, 1, 8)
    network.fine.head.bias.data.normal_(0, 0.5)
    network.judge.head.bias.data[-2] = 99
    nnzoo.export(network, MODEL)


@pytest.fixture
def evaluate(cli):
    def run(*settings):
        outcome = cli("evaluate", f"model={MODEL}", "data=set", *settings, "run_dir=out", "--force")
        assert outcome.status == 0, outcome.err
        return json.loads(Path("out/metrics.json").read_text()), outcome

    return run


def decibels(one, other):
    return 10 * np.log10(255**2 / np.square(np.asarray(one, float) - np.asarray(other)).mean())


def repaired(image):
    return nnzoo.enhance(image.copy(), MODEL).array.transpose(1, 2, 0)


@pytest.mark.draws_figures
def test_the_restorer_is_scored_on_five_kinds_and_on_the_clean_pictures(evaluate):
    metrics, outcome = evaluate()
    gains, harms = {}, []
    for name in ("a.png", "b.png"):
        image = Image.open(f"set/{name}")
        image.save(file := io.BytesIO(), "JPEG", quality=20)
        damaged, clean = (each.resize((36, 24), Image.BICUBIC) for each in (Image.open(file), image))
        gains[name] = decibels(clean, repaired(damaged)) - decibels(clean, damaged)
        harms.append(decibels(image, repaired(image)))
    kinds = metrics["kinds"]
    assert list(kinds) == [*KINDS, "clean"] and all(kind in outcome.out for kind in kinds)
    assert kinds["shrunk"]["gain"] == metrics["mean"]["gain_shrunk"] == pytest.approx(sum(gains.values()) / 2)
    assert kinds["shrunk"]["worst_gain"] == pytest.approx(gains[kinds["shrunk"]["worst_file"]])
    assert kinds["shrunk"]["worst_gain"] == pytest.approx(min(gains.values()))
    assert kinds["clean"] == {"unchanged": 0, "lowest_psnr": pytest.approx(min(harms))}
    assert metrics["mean"]["gain"] == pytest.approx(np.mean([kinds[kind]["gain"] for kind in KINDS]))
    rows = list(csv.DictReader(Path("out/metrics.csv").read_text().splitlines()))
    assert [row["damage"] for row in rows[::2]] == list(kinds)
    assert Image.open("out/crops.png").height > Image.open("out/spread.png").height


def test_any_post_filter_is_scored_on_the_kinds_that_are_chosen(evaluate):
    metrics, _ = evaluate(
        "model=deblocker-fast", "damage=[webp,shrunk]", "damage.webp.quality=5", "visual=true"
    )
    assert list(metrics["damage"]) == ["webp", "shrunk"] and metrics["damage"]["webp"]["quality"] == 5
    assert metrics["kinds"]["clean"] == {"unchanged": 100, "lowest_psnr": None}
    assert metrics["kinds"]["webp"]["ssimulacra2"] == metrics["kinds"]["webp"]["ssimulacra2_before"] < 80


def test_a_random_chain_is_the_same_at_every_evaluation(evaluate):
    one, other = (evaluate("damage={name: save, format: jpeg, quality: [5,95]}")[0] for _ in range(2))
    assert one["mean"] == other["mean"] and list(one["damage"]) == ["save jpeg quality=[5, 95]"]


def test_a_picture_that_the_damage_left_alone_has_no_gain(colour):
    network, clean = nnzoo.load(MODEL), colour[:, :16, :16]
    rows = {bits: examine_damage(network, clean >> bits << bits, clean, False)[0] for bits in (0, 3)}
    assert summary_of_kind(rows)["gain"] == summary_of_kind(rows)["worst_gain"] == rows[3]["gain"]


def test_a_clip_is_scored_by_the_rules_for_video(evaluate, colour, monkeypatch):
    def brighten_the_second(self, frames, bits, is_full_range):
        assert (bits, is_full_range) == (8, False)
        return ([planes[0] + 2 * (number == 1), *planes[1:]] for number, planes in enumerate(frames))

    def score(one, other):
        return np.dot([6, 1, 1], list(map(decibels, one, other))) / 8

    Path("clips").mkdir()
    write_clip(Clip.of(colour[:, shift : shift + 32, 40:88] for shift in range(5)), "clips/pan.y4m")
    assert evaluate("data=clips", "frames=2")[0]["crf"] == 32
    monkeypatch.setattr(BlindEnhancer, "enhance_frames", brighten_the_second)
    metrics, outcome = evaluate("data=clips", "crf=20", "frames=4")
    clip = held_in_memory(find_clips("clips")[0], 4)
    originals = [each.planes for each in clip.frames]
    decoded = PEERS["x264"].code(originals, Fraction(clip.timing.rate), 20, False).frames
    gain = score(originals[1], [decoded[1][0] + 2, *decoded[1][1:]]) - score(originals[1], decoded[1])
    expected = {
        "psnr_before": np.mean(list(map(score, originals, decoded))),
        "gain": gain / 4,
        "worst_gain": gain,
        "gain_step": -2 * gain / 3,
        "strength": 2 / 4,
        "strength_step": 4 / 3,
        "clean_unchanged": 75,
        "clean_lowest_psnr": (6 * decibels([0], [2]) + 200) / 8,
    }
    assert {key: metrics["mean"][key] for key in expected} == pytest.approx(expected)
    assert "1 clip, colour, x264 at CRF 20" in outcome.out


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["damage=wepb"], "Did you mean 'webp'"),
        (["damage.quality=9"], "damage=webp damage.quality=20"),
        (["damage=webp", "damaged=set"], "Leave out one"),
        (["damage=webp", "+options.quality=9"], "Leave out one"),
        (["damage=webp", "crf=30"], "damaged by x264"),
        (["crf=60"], "from 1 to 51"),
        (["model=autoencoder-4", "damage=webp"], "is for a post-filter"),
        (["model=nnvm-vq", "crf=30"], "is scored on images"),
    ],
)
def test_a_mistake_is_named(settings, words, cli):
    assert cli("evaluate", f"model={MODEL}", "data=set", *settings).failed(2, words)


def test_compare_ranks_post_filters_together_and_shows_each_kind(cli, evaluate):
    models = [MODEL, "deblocker-fast", "--data", "set", "-o", "page", "--force", "--json"]
    rows = {row["name"]: row for row in cli("compare", *models, "--quality", 10).json}
    assert list(rows) == ["deblocker-fast", MODEL]
    assert rows[MODEL]["gain_webp"] == evaluate("damage=webp")[0]["mean"]["gain"]
    assert rows["deblocker-fast"]["gain_jpeg quality=10"] > 0.3
    page = Path("page/index.html").read_text(encoding="utf-8")
    assert all(f"{kind}: a.png" in page for kind in KINDS) and "not repaired" in page

    Path("chat.yaml").write_text("[webp, shrunk]")
    kinds = ["--damage", "chat.yaml", "--damage", "avif", "--damage", "{name: crop}"]
    keys = [key for key in cli("compare", *models, *kinds).json[0] if key.startswith("gain_")]
    assert keys == ["gain_chat", "gain_avif", "gain_crop"]
