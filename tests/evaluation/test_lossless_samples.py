"""`evaluate` and `compare` for coders of samples, against sizes that the tests take by themselves."""

import json
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import nnzoo
from nnzoo.evaluation.lossless import LosslessCoder, Original, round_trip
from nnzoo.evaluation.results import Origin
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.models.tiny_lossless.network import TinyLossless


@pytest.fixture(scope="module")
def rgb(colour):
    return colour[:, 40:64, 40:72].permute(1, 2, 0).contiguous().numpy()


@pytest.fixture(scope="module")
def stack(rgb):
    """Five signed pages."""
    return np.stack([np.roll(rgb[..., 1], shift, 1).astype(np.int16) * 3 - 900 for shift in range(5)])


@pytest.fixture
def evaluate(cli, rgb, stack):
    Path("set").mkdir()
    Image.fromarray(rgb).save("set/photo.png")
    tifffile.imwrite("set/stack.tif", stack, photometric="minisblack")

    def run(*settings):
        outcome = cli("evaluate", "model=tiny-lossless", "data=set", "run_dir=out", "--force", *settings)
        outcome.metrics = json.loads(Path("out/metrics.json").read_text()) if outcome.status == 0 else None
        return outcome

    return run


def jxl_bytes(pictures):
    return sum(len(imagecodecs.jpegxl_encode(each, lossless=True, effort=7)) for each in pictures)


def test_each_file_is_scored_whole_and_a_peer_takes_it_a_page_at_a_time(evaluate, rgb, stack):
    outcome = evaluate()
    rows = {row["image"]: row for row in outcome.metrics["images"]}
    pictures = {"photo.png": [rgb], "stack.tif": (stack - stack.min()).astype(np.uint16)}
    assert list(rows) == list(pictures)
    for name, row in rows.items():
        assert row["original_bytes"] == Path("set", name).stat().st_size
        assert row["bytes"] == len(nnzoo.compress(f"set/{name}", "tiny-lossless", lossless=True))
        assert row["jxl_bytes"] == jxl_bytes(pictures[name])
        assert row["jpegls_bytes"] == sum(len(imagecodecs.jpegls_encode(each)) for each in pictures[name])
    assert rows["stack.tif"]["bpp"] == 8 * rows["stack.tif"]["bytes"] / stack.size

    ours, theirs = (np.array([row[key] for row in rows.values()]) for key in ("bytes", "jxl_bytes"))
    assert outcome.metrics["comparison"]["jxl"] == {
        "saving_against": pytest.approx(100 * (1 - ours.sum() / theirs.sum())),
        "worst_against": pytest.approx(100 * (1 - (ours / theirs).max())),
        "worst_file": list(rows)[(ours / theirs).argmax()],
        "files_behind": (ours > theirs).sum(),
    }
    assert (outcome.metrics["anchor"], list(outcome.metrics["codecs"])) == ("jxl", ["model", "jxl", "jpegls"])
    assert imagecodecs.jpegls_version() in outcome.out and Path("out/bits.pdf").exists()


def test_the_peers_get_the_same_bound(evaluate, stack):
    outcome = evaluate("+options.max_error=2", "images=[stack]")
    (row,), pages = outcome.metrics["images"], (stack - stack.min()).astype(np.uint16)
    assert (outcome.metrics["anchor"], row["largest_error"]) == ("jpegls", 2)
    assert row["bytes"] == len(nnzoo.compress("set/stack.tif", max_error=2))
    assert row["jpegls_bytes"] == sum(len(imagecodecs.jpegls_encode(page, level=2)) for page in pages)
    assert row["jxl_bytes"] == jxl_bytes((pages + 2) // 5)
    assert "within an error of 2" in outcome.out


def test_a_sample_past_the_bound_or_in_another_shape_stops_a_model():
    samples = np.array([[0, 65535]], np.uint16)
    original = Original("a.tif", None, b"1234", 2, [StoredArray(samples)], max_error=2)

    def giving(decoded):
        return LosslessCoder(
            "ours", lambda _: b"x", lambda _: [np.array(decoded, np.uint16)], Origin("model")
        )

    assert round_trip(giving([[2, 65534]]), original)["largest_error"] == 2
    for wrong in ([[3, 65535]], [[65535, 65535]], [0, 65535]):
        with pytest.raises(nnzoo.NnzooError, match="does not give it back"):
            round_trip(giving(wrong), original)


def test_eight_bit_pictures_have_libwebp_as_a_peer(evaluate, rgb):
    Image.fromarray(rgb).save("set/lossy.jpg")
    Image.fromarray(np.dstack([rgb, rgb[..., 0]])).save("set/alpha.png")
    outcome = evaluate("images=[photo,lossy,alpha]")
    rows = {row["image"]: row for row in outcome.metrics["images"]}
    Image.fromarray(rgb).save("photo.webp", lossless=True, quality=75)
    assert 0 < rows["photo.png"]["webp_bytes"] - Path("photo.webp").stat().st_size < 60  # the container
    assert rows["alpha.png"]["jxl_bytes"] == jxl_bytes([rgb, rgb[..., 0]])
    assert rows["lossy.jpg"]["jxl_bytes"] == jxl_bytes([np.asarray(Image.open("set/lossy.jpg"))])
    assert outcome.metrics["notes"] == [] and "1 of them converted from JPEG" in outcome.out


def test_odd_files_and_settings_are_reported(evaluate, monkeypatch):
    np.save("set/floats.npy", np.ones((9, 9), np.float32))
    outcome = evaluate("peers=[webp,auto]", "colour=true")
    assert "floats.npy: holds float32" in outcome.err and "colour has no effect" in outcome.err
    assert "webp refuses stack.tif" in outcome.out and "Skipped set/floats.npy" in outcome.out
    assert outcome.metrics["images"][0]["auto_bytes"] == len(nnzoo.compress("set/photo.png", lossless=True))
    assert evaluate("+options.quality=3").failed(2, "max_error")
    assert evaluate("+options.max_error=-1").failed(2, "max_error")
    assert evaluate("peers=[tiny-jpeg]").failed(2, "tiny-jpeg")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    outcome = evaluate("images=[stack]")
    assert list(outcome.metrics["codecs"]) == ["model"] and "pip install imagecodecs" in outcome.out


@pytest.mark.usefixtures("evaluate")
def test_compare_gives_each_kind_of_lossless_model_its_peers(cli):
    nnzoo.export(TinyLossless(), "fresh.safetensors")
    models = ["fresh.safetensors", "tiny-lossless", "tiny-jpeg", "--data", "set", "-o", "out", "--force"]
    outcome = cli("compare", *models, "--peer", "lepton", "--peer", "jpegls", "--max-error", 1, "--json")
    assert {each["name"]: each["anchor"] for each in outcome.json} == {
        "tiny-jpeg": "lepton",
        "tiny-lossless": "jpegls",
        "fresh.safetensors": "jpegls",
    }
    assert outcome.json[1]["bytes"] < outcome.json[2]["bytes"]
    page = Path("out/index.html").read_text()
    assert "within an error of 1" in page and "where the bits went" in page
    assert cli("compare", *models, "--peer", "avif").failed(2, "avif")
