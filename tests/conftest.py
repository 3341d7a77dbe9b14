import gc
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import settings
from lightning.pytorch.accelerators import MPSAccelerator

from nnzoo.cli.main import main
from nnzoo.data.pixels import to_grey
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image

gc.set_threshold(200_000)  # as tests/site/sitecustomize.py does
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)  # the tests run in two processes
os.environ["OMP_NUM_THREADS"] = "1"  # and the idle threads of those that they start would spin on both cores
# Results are compared bit for bit, and runs take two devices, so the tests keep to the CPU on any machine.
os.environ["CUDA_VISIBLE_DEVICES"] = ""
MPSAccelerator.is_available = staticmethod(lambda: False)  # commands in other processes name the accelerator

pytest_plugins = ["tests.marks", "tests.shortcuts", "tests.hydra_shortcuts"]

# The costliest experiments, with fewer layers, fewer samples and smaller crops.
SMALLER = {
    "codec_advisor": ["module.pictures_per_image=3"],
    "dynamic_coder": ["module.samples=200"],
    "quality_mlp": ["module.samples=200"],
    "quality_mlp_extended": ["module.samples=200"],
    "tiny_codec": ["model.filter_layers=1", "module.crop=48"],
    **{
        name: [
            "model.filter_layers=2",
            "model.predictor_bands=[4]",
            "model.predictor_layers=1",
            "module.crop=48",
        ]
        for name in ("tiny_codec_2", "tiny_codec_3")
    },
    "hyperprior": ["model.width=16", "module.crop=64"],
    "joint": ["model.width=8", "model.latents=16", "module.crop=64"],
    "elic": ["model.width=8", "model.groups=[4,12]", "model.blocks=0", "module.crop=64"],
    "tiny_video": ["model.filter_layers=2", "module.chain_size=64"],
    "deblocker": ["model.layers=2", "model.chroma_layers=2"],
    "tiny_restorer": [
        *(f"model.{size}=8" for size in ("width", "hidden", "coarse_width", "judge_width")),
        *("model.layers=1", "model.coarse_layers=1"),
        *("module.crop=48", "module.pictures=6", "module.picture_side=96", "module.round_steps=5"),
        "module.judge_pictures=4",
    ],
    "tiny_jpeg": ["model.width=32", "model.hidden=32", "model.chroma_width=32", "module.crop=48"],
    "tiny_lossless": ["model.width=8", "model.hidden=8", "module.crop=32"],
}


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def failed(self, status, *words):
        """An error of a line or two, which has all of `words`."""
        is_brief = 1 <= len(self.err.strip().splitlines()) <= 2 and "unexpected" not in self.err
        return self.status == status and is_brief and all(str(word) in self.err for word in words)


@pytest.fixture(autouse=True)
def isolated(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NNZOO_DATA", str(tmp_path / "sets"))
    monkeypatch.setenv("NNZOO_MAX_MEGAPIXELS", "256")
    monkeypatch.setenv("NNZOO_PLUGINS", "")
    # Whichever test compiles the loops first would find a timed line of progress among its messages.
    monkeypatch.setattr("nnzoo.support.terminal._QUIET_SECONDS", math.inf)


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@pytest.fixture
def plain_machine():
    """The environment of a process with no wide vectors and three threads, whose loops check each index."""
    return os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_BOUNDSCHECK": "1",
        "NPY_DISABLE_CPU_FEATURES": " ".join(np._core._multiarray_umath.__cpu_dispatch__),
        "OPENBLAS_CORETYPE": "Nehalem",
        "OMP_NUM_THREADS": "3",
    }


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def colour():
    """A face, with sides that are no multiple of any block."""
    return read_image(builtin_path("astronaut")).pixels[:, 60:201, 150:305].contiguous()


@pytest.fixture(scope="session")
def grey(colour):
    return to_grey(colour)


@pytest.fixture
def photo(tmp_path, colour):
    Picture(colour).save(tmp_path / "photo.png")
    return tmp_path / "photo.png"


@pytest.fixture(scope="session")
def small_set(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    for name in ("astronaut", "camera", "chelsea", "coffee", "rocket"):
        Picture(read_image(builtin_path(name)).pixels[:, 100:196, 200:312]).save(folder / f"{name}.png")
    return folder


@pytest.fixture(scope="session")
def smaller():
    """The overrides that shrink an experiment."""
    return lambda experiment: SMALLER.get(experiment, [])


@pytest.fixture
def train(cli, small_set, smaller):
    """`nnzoo train`, for a few steps on a few small images."""

    def run(*overrides, experiment="autoencoder"):
        short = [f"data={small_set}", "trainer.max_steps=6", "trainer.val_check_interval=3"]
        short += ["module.batch_size=4", *smaller(experiment)]
        return cli("train", f"experiment={experiment}", *short, *overrides)

    return run
