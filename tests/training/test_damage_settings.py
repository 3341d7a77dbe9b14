"""Training the restorer on other damage than its own."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from PIL import ImageOps
from torch.utils.data import DataLoader

import nnzoo
from nnzoo.coders.damage import Damage
from nnzoo.coders.damage.descriptions import kind_named
from nnzoo.media.images import Picture, read_image
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.models.tiny_restorer.variations import varied
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import compose
from nnzoo.training.loop import build_module

pytestmark = pytest.mark.filterwarnings("ignore:.*(num_workers|LeafSpec|logging interval)")

WEBP = {"name": "save", "format": "webp", "quality": 30}
CROP = {"name": "crop"}
ONE_STEP = ["trainer.max_steps=1", "trainer.val_check_interval=1"]


def tiny():
    return TinyRestorer(8, 8, 1, 8, 1, 8)


@pytest.fixture
def opened(small_set, smaller):
    def open_run(*overrides):
        small = [f"data={small_set}", "module.batch_size=4", "loader.workers=0", *smaller("tiny_restorer")]
        config = compose("train", ["experiment=tiny_restorer", *small, *overrides])
        module = build_module(config)
        return module, ZooData(config, module).pool

    return open_run


@pytest.mark.parametrize("start", ["experiment=tiny_restorer", "init=tiny-restorer"])
@pytest.mark.parametrize(
    ("given", "steps"),
    [
        ([], kind_named("random")),
        (["damage=webp", "damage.quality=20", "damage.method=6"], WEBP | {"quality": 20, "method": 6}),
        (["damage={name: crop}"], CROP),
        (["damage=[{name: crop}, webp]"], {"name": "chain", "steps": [CROP, "webp"]}),
        (["damage=chat"], [CROP]),
    ],
)
def test_the_chain_that_is_given_takes_the_place_of_the_recipes(start, given, steps):
    Path("mine/damage").mkdir(parents=True)
    Path("mine/damage/chat.yaml").write_text("- name: crop")
    config = compose("train", [start, *given], Path("mine") if "damage=chat" in given else None)
    assert config["module"]["damage"] == config["damage"] == steps


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (["experiment=autoencoder", "damage=webp"], "uses no damage"),
        (["init=nnvm-vq", "damage={name: crop}"], "uses no damage"),
        (["experiment=tiny_restorer", "damage=[webp,avif]"], "one_of"),
        (["experiment=tiny_restorer", "damage.quality=3"], "unknown setting of one_of"),
        (["experiment=tiny_restorer", "coder=jpeg"], "damage={name: code, coder: {name: jpeg, quality: 7}}"),
        (["init=tiny-restorer", "coder.quality=5"], "damage={name: code, coder: {name: webp, quality: 5}}"),
    ],
)
def test_what_would_be_ignored_is_refused(given, words):
    with pytest.raises(nnzoo.UsageError) as raised:
        build_module(compose("train", given))
    assert words in str(raised.value)


def test_a_sweep_tells_its_chains_apart_and_a_run_keeps_its_own(train, cli):
    chains = "damage={name: save, format: webp, quality: 30},[{name: crop}, avif]"
    outcome = train("-m", chains, *ONE_STEP, "run_dir=sweep", experiment="tiny_restorer")
    assert outcome.status == 0, outcome.err
    assert "module.damage" in outcome.out and "quality" not in outcome.out
    assert Path("sweep/1_damage-crop-avif/metrics.json").exists()
    run = "sweep/0_damage-webp"
    assert compose("train", [f"init={run}", "damage.quality=9"])["module"]["damage"] == WEBP | {"quality": 9}
    for other in ("damage=avif", "damage.quality=9"):
        assert cli("train", f"resume={run}", other).failed(2, "cannot change")
    assert cli("train", f"resume={run}", "damage=webp", "trainer.max_steps=2").status == 0


def test_after_pairs_it_still_codes_is_scored_and_trains_on_a_chain(train, cli, small_set, colour):
    for path in small_set.iterdir():
        Picture(read_image(path).pixels // 8 * 8).save(Path("banded", path.name))
    outcome = train("damaged=banded", *ONE_STEP, "run_dir=run", experiment="tiny_restorer")
    assert outcome.status == 0 and "take the place of the chain" in outcome.err
    picture = colour[:, :16, :16]
    assert nnzoo.decompress(nnzoo.compress(picture, "run"), "run").pixels.shape == picture.shape
    assert cli("evaluate", "model=run", "damaged=banded", f"data={small_set}", "split=validation").status == 0
    assert cli("train", "init=run", "damage=webp", f"data={small_set}", *ONE_STEP).status == 0


def test_a_batch_holds_the_damage_that_was_given(opened):
    module, pool = opened("module.clean_share=0")
    module.damage = Damage(ImageOps.invert)
    batch = module.make_batch(pool, 0)
    assert torch.equal(batch["damaged"], 255 - batch["clean"])


@pytest.mark.parametrize(
    "loader", ["loader.steps_per_shard=1", "loader.workers=0"], ids=["shards", "streamed"]
)
def test_every_picture_of_a_large_set_has_its_turn(loader, opened):
    for level in range(1, 4):
        Picture(torch.full((1, 3, 5), level, dtype=torch.uint8)).save(f"flat/{level}.png")
    settings = ["data=flat", "val_data=builtin", "val_images=[coins]", "loader.memory_mb=0", loader]
    module, pool = opened(*settings, "damage=[]", "module.varied_share=0", "module.round_steps=3")
    batches = [module.make_batch(pool, step)["clean"] for step in range(6)]
    assert torch.cat(batches).unique().tolist() == [1, 2, 3]


@pytest.mark.parametrize("size", [(1, 1), (2, 9), (21, 3)])
def test_a_tiny_picture_can_be_varied(size, colour, monkeypatch):
    monkeypatch.setattr("nnzoo.models.tiny_restorer.variations._SCREEN_SHARE", 0.5)
    picture = colour[:, : size[0], : size[1]]
    for seed in range(30):
        assert varied(picture, [picture], np.random.default_rng(seed)).shape == picture.shape


def test_a_picture_that_no_step_damaged_has_no_gain(colour):
    image = colour[:, :32, :32]
    untouched, damaged = (
        nnzoo.lightning_module(tiny(), damage=each).assess(image) for each in ([], "shrunk")
    )
    assert untouched.scores == {"loss": 0}
    assert damaged.scores["gain"] == 0  # untrained, it changes nothing
    assert damaged.original.shape == damaged.result.shape == (3, 24, 24)


def test_a_crop_off_the_grid_is_rounded_with_a_warning(caplog):
    assert nnzoo.lightning_module(tiny(), crop=40).crop == 32
    assert "rounded down to 32" in caplog.text


def test_fine_tuning_from_python_leaves_the_pictures_as_they_are():
    module = nnzoo.lightning_module("tiny-restorer")
    assert (module.varied_share, module.damage.description) == (0, kind_named("random"))


@pytest.mark.trains
@pytest.mark.parametrize("is_plain", [True, False])
def test_damage_from_python_leaves_a_checkpoint_that_loads(is_plain, colour):
    damage = Damage("webp") if is_plain else [Damage("webp"), lambda picture: picture]
    module = nnzoo.lightning_module(tiny(), damage=damage, crop=16)
    images = DataLoader([colour[:1, :20, :24]] * 2, batch_size=2)
    trainer = Trainer(max_epochs=1, enable_progress_bar=False, enable_model_summary=False)
    trainer.fit(module, images, images)
    path = trainer.checkpoint_callback.best_model_path
    nnzoo.export(path, "shared/")
    again, image = ZooModule.load_from_checkpoint(path), colour[:, :16, :16]
    if not is_plain:
        with pytest.raises(nnzoo.UsageError, match="Give it again as damage="):
            copy.deepcopy(again).assess(image)
        again = ZooModule.load_from_checkpoint(path, damage=damage)
    assert again.assess(image).scores == module.assess(image).scores
