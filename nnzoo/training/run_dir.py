"""A run's directory, and continuing the run that is in it."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from nnzoo.errors import NnzooError, UsageError, check_range, unknown
from nnzoo.files import remove_partial_files, write_text
from nnzoo.training.config_files import read_yaml_text
from nnzoo.training.launch import PART_GROUPS, Config, compose, experiments, parse_overrides, quote_paths
from nnzoo.zoo.stored import read_checkpoint

_MAY_CHANGE = ("trainer.", "optimizer.", "loader.", "threads", "data", "images", "val_", "run_dir", "resume")


@dataclass(frozen=True)
class RunDir:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def best(self) -> Path:
        return self.path / "checkpoints" / "best.ckpt"

    @property
    def last(self) -> Path:
        return self.path / "checkpoints" / "last.ckpt"

    def check_unused(self) -> None:
        if self.last.exists() or self.best.exists() or self.metrics.exists():
            raise NnzooError(f"{self.path}: already holds a run. Choose another run_dir, or use resume=.")

    def start(self, config: Config) -> None:
        self.write_config(config)
        for folder in (self.path, self.last.parent):
            remove_partial_files(folder)

    def write_config(self, config: Config) -> None:
        write_text(self.config, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def read_config(self) -> Config:
        """As plain data: nothing in a stored config is imported or interpolated."""
        try:
            config = yaml.safe_load(read_yaml_text(self.config))
        except OSError as error:
            raise NnzooError(f"{self.path}: has no config.yaml. Give the directory of one run.") from error
        except yaml.YAMLError as error:
            raise NnzooError(f"{self.config}: is not valid YAML ({' '.join(str(error).split())})") from error
        expected = compose("train", [f"experiment={experiments()[0]}"]).keys() - set(PART_GROUPS)
        if not isinstance(config, dict) or expected - config.keys():
            raise NnzooError(f"{self.config}: is not the config of a training run. Restore the original.")
        return config


def resumed_config(arguments: Sequence[str]) -> Config | None:
    """The stored config of `resume=RUN` with the other arguments applied, or None if nothing resumes."""
    named = [argument for argument in arguments if argument.startswith("resume=")]
    if not named or named[-1] == "resume=null":
        return None
    if {"-m", "--multirun"} & set(arguments):
        raise UsageError("resume= continues one run, not a sweep. Leave out -m.")
    overrides = parse_overrides(quote_paths("train", arguments))
    run = RunDir(Path(overrides["resume"].value()).expanduser())
    if run.path.suffix == ".ckpt":
        run = RunDir(run.path.parent.parent)
    config: Config = run.read_config() | {"run_dir": str(run.path)}
    for key, override in overrides.items():
        if not key.startswith("hydra"):
            _apply(config, key, override.value(), may_add=override.is_add())
    saved_steps = read_checkpoint(run.last)["global_step"] if run.last.exists() else 0
    check_range("trainer.max_steps", config["trainer"]["max_steps"], saved_steps, math.inf, whole=True)
    copy = RunDir(Path(config["run_dir"]).expanduser())
    if copy.path.resolve() != run.path.resolve():
        copy.check_unused()
        shutil.copytree(run.path, copy.path, dirs_exist_ok=True)
    return config


def _apply(config: Config, key: str, value: object, may_add: bool) -> None:
    *parents, leaf = key.split(".")
    section = config
    for parent in parents:
        if not isinstance(section.get(parent), dict):
            raise unknown("key", parent, section)
        section = section[parent]
    if leaf not in section and not may_add:
        raise unknown("key", key, [".".join([*parents, name]) for name in section])
    current = section.get(leaf)
    if key.startswith(_MAY_CHANGE) and key != "optimizer.name":  # the checkpoint has the old one's state
        section[leaf] = value
    elif value != (current.get("name") if isinstance(current, dict) else current):
        raise UsageError(f"{key} cannot change in a resumed run (it is {current}). Start a new run.")
