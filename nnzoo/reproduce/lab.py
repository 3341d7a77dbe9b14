"""The data and the training runs of a reproduction."""

import itertools
import multiprocessing
import signal
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cached_property
from pathlib import Path

from torch import Tensor

from nnzoo.data.pixels import to_grey
from nnzoo.data.sets import builtin_path, find_images, portable_name
from nnzoo.data.sources import BUILTIN, sources
from nnzoo.media.images import Picture, read_image
from nnzoo.models.base import Network
from nnzoo.support.errors import NnzooError
from nnzoo.support.terminal import Progress
from nnzoo.support.threads import core_count
from nnzoo.training.launch import Config, compose
from nnzoo.training.loop import train
from nnzoo.training.run_dir import RunDir
from nnzoo.zoo.loading import load

_QUICK_STEPS = 10
_STAND_IN_SIDE = 128


class Lab:
    """Runs are kept in `folder`, so that a reproduction that was stopped continues, and TensorBoard shows it.

    A quick one has pieces of the built-in images under the names of the classic ones.
    """

    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick

    @cached_property
    def classic(self) -> str:
        """The name of the set that holds the papers' images."""
        if not self.quick:
            present = {file.stem for file in find_images("classic")}  # this fails if the set is missing
            for name in sorted({Path(source.name).stem for source in sources("classic")} - present):
                raise NnzooError(f"the data set 'classic' lacks {name}. Run: nnzoo data get classic")
            return portable_name("classic")
        for source, builtin in zip(sources("classic"), itertools.cycle(BUILTIN)):
            pixels = to_grey(read_image(builtin_path(Path(builtin).stem)).pixels)
            Picture(pixels[:, 128:, 160:][:, :_STAND_IN_SIDE, :_STAND_IN_SIDE]).save(
                self.folder / "stand-ins" / source.name
            )
        return str(self.folder / "stand-ins")

    def image(self, name: str) -> Tensor:
        return to_grey(read_image(find_images(self.classic, [name])[0].path).pixels)

    def trained_on(self, images: Sequence[str]) -> list[str]:
        """The overrides that train on these classic images. Built-in ones validate, never a test image."""
        validation = ["val_images=[astronaut,camera,chelsea,coffee]", "val_data=builtin"]
        return [f"data={self.classic}", f"images=[{','.join(images)}]", *validation]

    def train(self, runs: Mapping[str, Sequence[str]], when_quick: Sequence[str] = ()) -> dict[str, Network]:
        """Train each list of overrides, one run to a core."""
        brief = [
            f"trainer.max_steps={_QUICK_STEPS}",
            f"trainer.val_check_interval={_QUICK_STEPS}",
            "loader.val_crop=32",
        ]
        extra = [*brief, *when_quick] if self.quick else ["threads=1"]
        configs = [
            compose("train", [*given, *extra, f"run_dir={self.folder / name}"])
            for name, given in runs.items()
        ]
        waiting = [
            config
            for config in map(_continued, configs)
            if not RunDir(Path(config["run_dir"])).metrics.exists()
        ]
        with Progress("training", len(configs), len(configs) - len(waiting)) as progress:
            if self.quick:  # starting processes would take longer than the runs
                for config in waiting:
                    train(config, show_progress=False)
                    progress.advance()
            elif waiting:
                _train_in_processes(waiting, progress)
        return {name: load(self.folder / name) for name in runs}

    def last_step(self, run: str) -> Network:
        """A run's network as its training ended. `train` gives that of its best step."""
        return load(RunDir(self.folder / run).last)


def _continued(config: Config) -> Config:
    run = RunDir(Path(config["run_dir"]))
    if not run.config.exists():
        return config
    stored = run.read_settings()
    if any(stored.get(key) != config[key] for key in config.keys() - {"run_dir", "data"}):
        raise NnzooError(f"{run.path}: was trained with other settings. Remove it, or choose another output.")
    return config | {"resume": config["run_dir"]}


def _train_in_processes(configs: list[Config], progress: Progress) -> None:
    context = multiprocessing.get_context("spawn")  # a fork of a process that has used OpenMP can hang
    pool = ProcessPoolExecutor(
        min(core_count(), len(configs)), context, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        for finished in as_completed([pool.submit(train, config, False) for config in configs]):
            finished.result()
            progress.advance()
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.kill()  # each run continues from its last checkpoint
        raise
    finally:
        pool.shutdown(cancel_futures=True)
