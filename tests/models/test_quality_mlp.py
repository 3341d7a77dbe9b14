import json
from pathlib import Path

import numpy as np
import pytest
import torch

import nnzoo
from nnzoo.coders.regions import Regions
from nnzoo.data.samples import cached_samples
from nnzoo.models.quality_mlp.accuracy import accuracy
from nnzoo.models.quality_mlp.allocation import compare_strategies, equalise
from nnzoo.models.quality_mlp.encodings import ENCODINGS, Encoding
from nnzoo.models.quality_mlp.extended_features import ExtendedFeatures
from nnzoo.models.quality_mlp.features import FEATURE_SETS, FeatureSet, decision_features, stacked
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.tasks.dynamic_coding import summarise


def test_the_features_by_hand():
    pixels = np.full((3, 16, 16), 255, np.uint8)  # what lies outside a region must not count
    pixels[0, :4, :4] = 7
    pixels[1, :4, :8] = [0, 0, 0, 0, 100, 100, 100, 100]
    pixels[2] = np.random.default_rng(0).integers(256, size=(16, 16))
    flat, edge, noise = decision_features(
        Regions(pixels, np.array([[4, 4], [4, 8], [16, 16]])), np.array(0.5)
    )
    assert flat.tolist() == [16, 0, 0, 0, 100, 0.5]
    assert edge.tolist() == [32, 2500, 25, 0, 75, 0.5]
    assert noise[3] > 50 > noise[2] > noise[4]


@pytest.mark.parametrize(
    ("name", "inputs", "size_code", "operations"),
    [
        ("linear", 6, [0.6], (35, 35)),
        ("binary", 41, [1, 0, 0, 1], (5, 210)),
        ("slot_range", 47, [0, 0, 1, 0, 0.4], (35, 240)),
        ("ensemble", 78, [0, 1, 0], (5, 395)),
        ("thermometer", 41, [1, 1, 1, 0], (5, 210)),
    ],
)
def test_each_encoding_by_hand(name, inputs, size_code, operations):
    network = QualityMlp({"name": "dct"}, {"name": name})
    encoded = network.encode(torch.tensor([160.0, 16000, 0, 100, 0, 1.9]))
    assert len(encoded) == inputs
    assert encoded[: len(size_code)].tolist() == pytest.approx(size_code)
    assert network.operations() == operations


def test_a_user_adds_an_encoding_with_one_class_and_one_config(train, monkeypatch):
    ENCODINGS.names()
    monkeypatch.setattr(ENCODINGS, "_classes", dict(ENCODINGS._classes))

    @ENCODINGS.register("roots")
    class Roots(Encoding):
        def encode(self, feature, values):
            return torch.cat([values, values.sqrt()], -1)

    Path("mine/encoding").mkdir(parents=True)
    Path("mine/encoding/roots.yaml").write_text("name: roots")
    overrides = [
        "--config-dir",
        "mine",
        "encoding=roots",
        "coder=nlevel",
        "module.samples=400",
        "run_dir=run",
    ]
    assert train(*overrides, experiment="quality_mlp").status == 0
    assert nnzoo.load("run").hidden.in_features == 12
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics["regions"] + metrics["regions_left_out"] == 400 > metrics["regions"]


def test_samples_are_made_once_for_each_recipe_and_set(grey):
    made = []

    def make(index):
        made.append(index)
        return {"value": np.array([index])}

    for recipe, image in [("a", grey), ("a", grey), ("b", grey), ("a", grey.flip(1))]:
        assert cached_samples(recipe, [image], 3, make)["value"].tolist() == [0, 1, 2]
    assert len(made) == 9


def test_equalising_by_hand():
    qualities, costs = np.array([[20.0, 25, 30, 35], [32, 34, 36, 38]]), np.tile([1.0, 2, 3, 4], (2, 1))
    assert [equalise(qualities, costs, budget).tolist() for budget in (2, 5, 6)] == [[0, 0], [3, 0], [3, 1]]


def test_the_extended_features_by_hand():
    """Two flat halves, 100 grey levels apart, and a flat region."""
    pixels = np.full((2, 16, 16), 50, np.uint8)
    pixels[0, 8:] = 150
    regions = Regions(pixels, np.full((2, 2), 16))
    halves, flat = ExtendedFeatures("nlevel")(regions, np.full(2, 0.5))
    assert halves[[1, 6]] == pytest.approx(np.log2([2501, 129]))
    assert halves[7:14].tolist() == flat[7:14].tolist() == [-8] * 7  # two levels leave no error
    assert 129 * 2 ** halves[14] == pytest.approx(4 + 2 * 8 + 2 * (8 + 0.7))  # two levels and two runs

    nothing, plenty = ExtendedFeatures("dct")(regions, np.array([[18 / 256], [1.9]]))[:, 0]
    # No coefficient is bought: all the variance is left.
    assert 2 ** nothing[8] == pytest.approx(2500, rel=1e-4)
    assert plenty[8] == pytest.approx(-8, abs=0.01)  # the step has eight coefficients, and all are bought


def test_a_user_adds_a_feature_set_with_one_class_and_one_config(train, monkeypatch):
    FEATURE_SETS.names()
    monkeypatch.setattr(FEATURE_SETS, "_classes", dict(FEATURE_SETS._classes))

    @FEATURE_SETS.register("contrast")
    class Contrast(FeatureSet):
        ranges = ((0, 255), (0.1, 1.9))

        def __call__(self, regions, rates):
            return stacked(np.ptp(regions.pixels, axis=(1, 2)), rates)

    Path("mine/features").mkdir(parents=True)
    Path("mine/features/contrast.yaml").write_text("name: contrast")
    overrides = "features=contrast", "encoding=linear", "module.samples=400", "run_dir=run"
    assert train("--config-dir", "mine", *overrides, experiment="quality_mlp").status == 0
    assert nnzoo.load("run").hidden.in_features == 2


@pytest.mark.parametrize(("suffix", "most_error"), [("", 3), ("-extended", 1)])
def test_the_shipped_networks_predict_and_even_out_quality(suffix, most_error, grey):
    networks = [nnzoo.load(f"quality-mlp-{coder}{suffix}") for coder in ("dct", "nlevel")]
    assert all(accuracy(network, [grey], 500)["mae"] < most_error for network in networks)
    found = {row["strategy"]: row for row in summarise(grey, compare_strategies(grey, networks, 0.8))}
    assert all(0.78 < row["bpp"] <= 0.8 for row in found.values())
    assert found["predicted choice"]["psnr"] > found["nlevel alone"]["psnr"] + 3
    for shared in ("dct alone, shared bits", "predicted choice, shared bits"):
        assert found[shared]["spread"] < found["predicted choice"]["spread"] / 1.5
        assert found[shared]["psnr"] > found["dct alone"]["psnr"]
