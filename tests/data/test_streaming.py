"""Large folders, tar shards and Datasets: what each step gets, in any process and after any resume."""

import gc
import io
import json
import multiprocessing
import os
import signal
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
import yaml
from PIL import Image

from nnzoo import NnzooError, UsageError
from nnzoo.data.pool import ImagePool, NewImages, busy_crops, random_crops
from nnzoo.data.sets import find_images, list_images, split, split_unmeasured
from nnzoo.data.streaming import FileSource, StreamedPool
from nnzoo.data.workers import Workers
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.training.datamodule import ZooData
from nnzoo.training.launch import compose
from nnzoo.training.loop import build_module

STREAMED = "loader.memory_mb=0"
DATASETS = """
import random
import numpy as np
import torch
from PIL import Image
from torch.utils.data import Dataset, IterableDataset

def tile(number):
    return torch.full((1, 16, 16), number, dtype=torch.uint8)

class Tiles(Dataset):
    def __init__(self, form="tile(i)", count=40):
        self.form, self.count = form, count

    def __len__(self):
        return self.count

    def __getitem__(self, i):
        return eval(self.form)

class Noise(Tiles):
    def __getitem__(self, i):
        return torch.rand(1, 32, 32) * np.random.rand() * random.random(), i

class Flow(IterableDataset):
    def __iter__(self):
        return (tile(number) for number in range(40))

class NoisyFlow(IterableDataset):
    def __iter__(self):
        return (torch.rand(1, 32, 32) for _ in range(12))
"""


def png(number):
    file = io.BytesIO()
    Image.new("L", (16, 16), number).save(file, "PNG")
    return file.getvalue()


def write_shard(path, files, mode="w"):
    Path(path).parent.mkdir(exist_ok=True)
    with tarfile.open(path, mode) as shard:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            shard.addfile(entry, io.BytesIO(data))


@pytest.fixture(autouse=True)
def sets(monkeypatch):
    """Forty flat pictures, each at the grey level of its number: in a folder, in shards and in Datasets."""
    Path("flat").mkdir()
    for number in range(40):
        Path(f"flat/{number}.png").write_bytes(png(number))
    for first in (0, 20):
        numbers = range(first, first + 20)
        labels = {f"{number}.cls": b"3" for number in numbers}
        write_shard(f"shards/{first}.tar", {f"./{number}.png": png(number) for number in numbers} | labels)
    Path("mine.py").write_text(DATASETS)
    monkeypatch.setenv("NNZOO_PLUGINS", str(Path("mine.py").resolve()))
    yield
    for name in [name for name in sys.modules if name.endswith("mine.py")]:
        del sys.modules[name]


def opened(*settings, experiment="autoencoder"):
    config = compose(
        "train", [f"experiment={experiment}", "module.batch_size=3", "loader.workers=0", *settings]
    )
    return ZooData(config, build_module(config))


def numbers_of(images):
    return [int(image[0, 0, 0]) for image in images]


def seen(pool, steps):
    return [number for step in steps for number in numbers_of(pool.images(step))]


def test_a_set_in_memory_gives_every_picture_a_turn_before_it_draws_at_random():
    pool, found = opened("data=flat").pool, []
    for rank in range(2):
        pool.rank, pool.processes = rank, 2
        found += seen(pool, range(6))
    assert sorted(found) == sorted(numbers_of(pool.shard(0)))
    assert len(found) == len(pool.images(6)) == 36


def test_a_set_of_many_files_is_streamed_however_small_they_are():
    assert not isinstance(opened("data=flat", "loader.memory_files=40").pool, StreamedPool)
    assert isinstance(opened("data=flat", "loader.memory_files=39").pool, StreamedPool)


def last_weights(run):
    state = torch.load(f"{run}/checkpoints/last.ckpt", weights_only=False)["state_dict"]
    return {name: tensor.tolist() for name, tensor in state.items()}


SOURCES = ["data=flat", "data=shards", "+dataset={_target_: mine.Tiles}", "+dataset={_target_: mine.Flow}"]


@pytest.mark.parametrize("source", SOURCES)
def test_two_processes_see_every_picture_once_before_any_twice(source):
    data = opened(source, STREAMED)
    training = sorted(set(range(40)) - set(numbers_of(data.validation.values())))
    assert len(training) == 36
    laps, samples = [[], []], []
    for rank in (0, 1):
        data.pool.rank, data.pool.processes = rank, 2
        laps[0] += seen(data.pool, range(6))  # 6 steps of 3 pictures in 2 processes
        laps[1] += seen(data.pool, range(6, 12))
        samples.append(numbers_of(data.pool.shard(0)))
    assert sorted(laps[0]) == sorted(laps[1]) == sorted(samples[0]) == training
    assert samples[0] == samples[1]
    assert (set(laps[0][:3]) == set(laps[1][:3])) == ("Flow" in source)  # an iterable cannot be shuffled
    assert seen(data.pool, [8]) == laps[1][24:27]  # of the second process, out of turn


def test_the_hyperpriors_crops_leave_out_no_picture():
    Image.fromarray(np.random.default_rng(0).integers(100, 200, (16, 16), np.uint8)).save("flat/busy.png")
    config = compose(
        "train", ["experiment=hyperprior", "data=flat", STREAMED, "loader.workers=0", "module.crop=8"]
    )
    module = build_module(config)
    pool = ZooData(config, module).pool
    crops = torch.cat([module.make_batch(pool, step)[0] for step in range(9)])
    assert len(set(numbers_of(crops))) == 36


def test_a_busy_crop_of_a_new_image_is_where_its_detail_is():
    image = torch.zeros(1, 8, 400, dtype=torch.int16)
    image[0, ::2, 200::2] = 3000
    crops = busy_crops(NewImages([image] * 200), 200, 8, np.random.default_rng(0))
    assert crops.dtype == torch.int16
    assert 0.8 < (crops.amax((1, 2, 3)) > 0).float().mean() < 0.95  # one of three candidates is, 7 times in 8


def test_crops_of_mixed_types_keep_every_value():
    images = [torch.full((1, 4, 4), 65535, dtype=torch.uint16), torch.full((1, 4, 4), -5, dtype=torch.int8)]
    assert sorted(numbers_of(random_crops(images, 2, 4, np.random.default_rng(0)))) == [-5, 65535]


def test_every_page_of_a_stack_is_seen_and_stays_on_one_side():
    Path("stacks").mkdir()
    for stack in range(7):
        pages = np.arange(5 * stack, 5 * stack + 5, dtype=np.uint8)[:, None, None].repeat(8, 1).repeat(8, 2)
        tifffile.imwrite(f"stacks/{stack}.tif", pages, photometric="minisblack")
    data = opened("data=stacks", STREAMED)
    held_out = numbers_of(data.validation.values())
    assert list(data.validation) == [f"{held_out[0] // 5}.tif#{page}" for page in range(1, 6)]
    assert sorted(seen(data.pool, range(10)) + held_out) == list(range(35))
    assert len(opened("data=stacks", "loader.val_count=2").validation) == 2


def test_memory_is_counted_in_bytes():
    files = find_images("flat")  # 256 pixels each
    pool = ImagePool(files, 1, 0, memory_mb=2048 / 2**20, sample_bytes=2)
    assert len(pool.shard(0)) == 4


def test_processes_hold_different_shards():
    pool = opened("data=flat", f"loader.memory_mb={9 * 256 / 2**20}", "loader.steps_per_shard=2").pool
    found = []
    for pool.rank, pool.processes in ((0, 2), (1, 2)):
        assert seen(pool, [0]) == seen(pool, [1])
        found += seen(pool, [0, 2])
    assert len(set(found)) == len(found) == 36


def test_a_large_set_validates_on_the_images_that_evaluate_takes():
    files = find_images("flat")
    split("flat", files, 2)[1][0].path.write_bytes(b"no picture")
    quick, whole = split_unmeasured("flat", list_images("flat"), 2), split("flat", find_images("flat"), 2)
    assert quick[1] == whole[1]
    assert {file.name for file in quick[0]} == {file.name for file in whole[0]}


def test_a_set_that_is_plainly_too_large_starts_without_opening_every_file(monkeypatch):
    for number in range(40, 250):
        Path(f"flat/{number}.png").write_bytes(png(number))
    counted = []
    monkeypatch.setattr("nnzoo.data.sets.pixel_count", lambda path: counted.append(path) or 256)
    data = opened("data=flat", "loader.memory_mb=0.01", "loader.val_count=1")
    assert len(counted) == 1 + 64 + 10  # to know the suffix, the size, and what validates
    assert sorted(seen(data.pool, range(83)) + numbers_of(data.validation.values())) == list(range(250))


def test_shards_are_scored_as_their_files_are(cli):
    for name in ("flat", "shards"):
        assert (
            cli("evaluate", "model=autoencoder-8", f"data={name}", "curves=false", f"run_dir={name}2").status
            == 0
        )
    folder, shards = (
        json.loads(Path(f"{name}2/metrics.json").read_text())["images"] for name in ("flat", "shards")
    )
    assert [row["psnr"] for row in folder] == [row["psnr"] for row in shards]
    assert shards[21]["image"] == "20.tar/21.png"


def test_a_damaged_file_is_reported_once_and_a_copy_of_a_validation_image_is_skipped(caplog):
    Path("val").mkdir()
    Path("val/copy.png").write_bytes(png(7))
    Path("flat/8.png").write_bytes(png(8)[:50])
    pool = opened("data=flat", "val_data=val", STREAMED).pool
    assert set(seen(pool, range(40))) == set(range(40)) - {7, 8}
    assert caplog.text.count("8.png") == 1


def test_a_shard_may_be_named_alone_or_cut_short_but_not_compressed(caplog):
    assert [file.name for file in find_images("shards/0.tar")] == [f"{number}.png" for number in range(20)]
    assert "20 file(s) that are not images" in caplog.text
    Path("cut.tar").write_bytes(Path("shards/0.tar").read_bytes()[: 3 * 1024 + 520])
    assert len(find_images("cut.tar")) == 3
    assert "cut.tar: is damaged" in caplog.text
    write_shard("packed/0.tar.gz", {"a.png": png(0)}, "w:gz")
    with pytest.raises(NnzooError, match=r"0\.tar\.gz.*Decompress"):
        find_images("packed")


@pytest.mark.parametrize(
    "form",
    [
        "(tile(i), 3)",
        "(tile(i) / 255, torch.ones(10))",
        "dict(image=tile(i), mask=tile(0))",
        "tile(i)[0].numpy()",
        "Image.fromarray(tile(i)[0].numpy()).convert('RGB')",
    ],
)
def test_an_item_may_take_any_usual_form(form):
    data = opened(f'+dataset={{_target_: mine.Tiles, form: "{form}"}}')
    assert sorted(seen(data.pool, range(12)) + numbers_of(data.validation.values())) == list(range(40))


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        (['+dataset={_target_: mine.Tiles, form: "(tile(0), tile(i))"}'], UsageError, "two pictures"),
        (['+dataset={_target_: mine.Tiles, form: "dict(pixels=tile(i))"}'], UsageError, "under 'image'"),
        (['+dataset={_target_: mine.Tiles, form: "1 / 0"}'], NnzooError, r"Tiles\[\d+\]: fails \(ZeroDiv"),
        (["+dataset={_target_: mine.Tiles, count: 0}"], NnzooError, "too few items"),
        (["+dataset={_target_: mine.Tiles}", "data=flat"], UsageError, "place of data="),
        (["+dataset={_target_: builtins.object}"], UsageError, "is no Dataset"),
        (["dataset=flat"], UsageError, "needs a _target_"),
        (["loader.workers=-1"], UsageError, "loader.workers"),
    ],
)
def test_a_wrong_dataset_is_refused(settings, error, words):
    with pytest.raises(error, match=words):
        opened(*settings)


def test_a_dataset_may_not_mix_floats_and_integers():
    mixed = '+dataset={_target_: mine.Tiles, form: "tile(i) / 255 if i % 2 else tile(i)"}'
    with pytest.raises(UsageError, match="Return one kind"):
        seen(opened(mixed, experiment="hyperprior").pool, range(12))


@pytest.mark.starts_process
def test_workers_keep_the_order_to_the_last_item():
    source = FileSource(find_images("flat")[:13], 1, 8, seed=0)
    alone, shared = ([item.name for item in Workers(count).read(source)] for count in (0, 3))
    assert shared == alone
    assert len(shared) == 13


@pytest.mark.starts_process
def test_the_workers_of_a_pool_that_is_never_closed_stop_when_told():
    others = set(multiprocessing.active_children())
    pool = opened("data=flat", STREAMED, "loader.workers=2").pool
    seen(pool, [0])
    workers = set(multiprocessing.active_children()) - others
    pool.itself = pool  # so that only the garbage collector frees it
    del pool
    gc.collect()
    assert [worker.exitcode for worker in workers] == [0, 0]  # neither was waited for in vain, and killed


@pytest.mark.starts_process
def test_a_workers_error_names_the_item_and_holds_no_traceback():
    form = "tile(i) if i != 5 else 1 / 0"
    pool = opened(
        f'+dataset={{_target_: mine.Tiles, form: "{form}"}}', "val_data=shards", "loader.workers=2"
    ).pool
    with pytest.raises(NnzooError, match=r"^mine\.Tiles\[5\]: fails \(ZeroDivisionError[^\n]*$"):
        seen(pool, range(14))


@pytest.mark.starts_process
@pytest.mark.parametrize(
    "source", ["+dataset={_target_: mine.Noise}", "+dataset={_target_: mine.NoisyFlow}", None]
)
def test_a_run_resumes_exactly_with_other_workers(source, train, cli, monkeypatch):
    others = set(multiprocessing.active_children())

    def interrupt(module, *_):
        if module.global_step == 3:
            (worker,) = set(multiprocessing.active_children()) - others
            for process in (worker.pid, os.getpid()):  # as a scheduler does
                os.kill(process, signal.SIGTERM)

    settings = ["data=builtin", source] if source else [STREAMED]
    assert train(*settings, "run_dir=whole", "loader.workers=0").status == 0
    with monkeypatch.context() as patch:
        patch.setattr(ZooModule, "on_train_batch_start", interrupt)
        assert train(*settings, "run_dir=cut", "loader.workers=1").failed(143, "step 4")
    assert last_weights("cut") != last_weights("whole")
    assert cli("train", "resume=cut", "loader.workers=2").status == 0
    assert last_weights("cut") == last_weights("whole")
    assert set(multiprocessing.active_children()) <= others


def test_a_stored_dataset_cannot_run_code(train, cli):
    train("run_dir=run")
    config = yaml.safe_load(Path("run/config.yaml").read_text()) | {"data": "builtin"}
    call = {"_target_": "os.mkdir", "path": "made"}
    for node in (call, {"_target_": "mine.Tiles", "count": call}):
        Path("run/config.yaml").write_text(yaml.safe_dump(config | {"dataset": node}))
        assert cli("train", "resume=run", "+dataset.form=a").failed(2, "dataset", "os.mkdir")
    assert not Path("made").exists()


def test_a_config_without_the_newer_keys_resumes_and_takes_them(train, cli):
    train("run_dir=run")
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    del config["dataset"], config["damaged"], config["val_damaged"], config["loader"]["workers"]
    Path("run/config.yaml").write_text(yaml.safe_dump(config))
    outcome = cli("train", "resume=run", "trainer.max_steps=7", "loader.workers=2")
    assert outcome.status == 0, outcome.err
    assert "loader.workers has no effect" in outcome.err
