"""The config with which `resume=RUN` continues a run."""

import math
import re
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from torch.utils.data import Dataset

from nnzoo.models.base.stored import read_checkpoint
from nnzoo.support.errors import UsageError, check_range, unknown
from nnzoo.support.instantiation import check_stored_targets
from nnzoo.training.config_files import Config, experiments, with_newer_keys
from nnzoo.training.damage_overrides import DAMAGE
from nnzoo.training.launch import compose, config_dir_of
from nnzoo.training.overrides import parse_overrides, prepared
from nnzoo.training.processes import is_follower
from nnzoo.training.run_dir import RunDir
from nnzoo.training.trainers import check_stored_config

_GROUPS = ("callbacks", "logger")
_MAY_CHANGE = (
    "trainer.",
    "optimizer.",
    "loader.",
    "threads",
    "data",
    "damaged",
    "images",
    "val_",
    "run_dir",
    "resume",
    *_GROUPS,
)
_FIXED = ("optimizer.name", "optimizer._target_")  # the checkpoint has the old optimizer's state


def resumed_config(arguments: Sequence[str]) -> Config | None:
    """The stored config of `resume=RUN` with the other arguments applied, or None if nothing resumes."""
    named = [argument for argument in arguments if argument.startswith("resume=")]
    if not named or named[-1] == "resume=null":
        return None
    if {"-m", "--multirun"} & set(arguments):
        raise UsageError("resume= continues one run, not a sweep. Leave out -m.")
    for flag in {"-h", "--help", "-c", "--cfg", "-i", "--info"} & set(arguments):
        raise UsageError(f"{flag} does not go with resume=. The run's config.yaml has its settings.")
    overrides = parse_overrides(prepared("train", arguments))
    run = RunDir(Path(overrides["resume"].value()).expanduser())
    if run.path.suffix == ".ckpt":
        run = RunDir(run.path.parent.parent)
    changes = {key: override for key, override in overrides.items() if not key.startswith("hydra")}
    config: Config = with_newer_keys(run.read_settings()) | {"run_dir": str(run.path)}
    if DAMAGE in changes:
        _check_same_damage(config, arguments)
        changes = {key: each for key, each in changes.items() if key.partition(".")[0] != DAMAGE}
    for key, override in changes.items():
        value = None if override.is_delete() else override.value()
        if key in _GROUPS and value and not isinstance(value, dict):
            choice = [f"experiment={experiments()[0]}", f"{key}={override.get_value_element_as_str()}"]
            config[key] = compose("train", choice, config_dir_of(arguments)).get(key)
        else:
            _apply(config, key, value, may_add=override.is_add() or override.is_force_add())
    stored = _without(config, changes)
    check_stored_config(stored, str(run.config))
    check_stored_targets(stored.get("dataset"), (Dataset,), f"{run.config}: dataset")
    config["resume"] = str(run.path)
    saved_steps = read_checkpoint(run.last)["global_step"] if run.last.exists() else 0
    check_range("trainer.max_steps", config["trainer"]["max_steps"], saved_steps, math.inf, whole=True)
    copy = RunDir(Path(config["run_dir"]).expanduser())
    if copy.path.resolve() != run.path.resolve() and not is_follower():
        copy.check_unused()
        shutil.copytree(run.path, copy.path, dirs_exist_ok=True)
    return config


def _check_same_damage(config: Config, arguments: Sequence[str]) -> None:
    """The command that began a run may be given again."""
    named = [each for each in arguments if re.match(rf"\+*{DAMAGE}[.=]", each)]
    given = compose("train", [f"experiment={experiments()[0]}", *named], config_dir_of(arguments))
    if given.get(DAMAGE) != config.get(DAMAGE):
        raise UsageError(
            "damage cannot change in a resumed run. Start a new run, with init= for these weights."
        )


def _apply(config: Config, key: str, value: Any, may_add: bool) -> None:
    *parents, leaf = key.split(".")
    section = config
    for parent in parents:
        if not isinstance(section.get(parent), dict):
            raise unknown("key", parent, section)
        section = section[parent]
    if leaf not in section and not may_add and key not in ("loss", *_GROUPS):
        raise unknown("key", key, [".".join([*parents, name]) for name in section])
    current = section.get(leaf, {"name": "mse"} if key == "loss" else None)
    starts_or_ends_pairs = key == "damaged" and bool(value) != bool(current)  # which changes the network
    if key.startswith(_MAY_CHANGE) and key not in _FIXED and not starts_or_ends_pairs:
        section[leaf] = value
    elif isinstance(current, dict) and value == current.get("name"):
        if "_target_" in current:  # it would overrule the name, and pass for the user's own choice
            raise UsageError(f"{key} is {current['_target_']} in this run. Leave out {key}=.")
    elif value != current:
        remedy = "Start a new run, with init= for these weights."
        raise UsageError(f"{key} cannot change in a resumed run (it is {current}). {remedy}")


def _without(config: Config, keys: Collection[str]) -> Config:
    """What is left of the stored config beside the dotted `keys`, which the user has just given."""
    inner = {name: [key.partition(".")[2] for key in keys if key.startswith(f"{name}.")] for name in config}
    return {
        name: _without(value, inner[name]) if isinstance(value, dict) else value
        for name, value in config.items()
        if name not in keys
    }
