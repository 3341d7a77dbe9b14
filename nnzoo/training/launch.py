"""Running a job under Hydra: one run or a sweep, with errors that list the choices."""

import argparse
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast
from unittest import mock

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nnzoo.support.errors import Interrupted, NnzooError, UsageError, unknown
from nnzoo.support.files import is_folder, natural_order
from nnzoo.support.plugins import add_plugins
from nnzoo.training.config_files import CONFIGS, PART_GROUPS, Config, experiments, use_own_reader
from nnzoo.training.damage_overrides import DAMAGE
from nnzoo.training.overrides import is_override, parse_overrides, prepared, quoted

__all__ = ["CONFIGS", "PART_GROUPS", "Config", "compose", "experiments", "launch", "use_config_dir"]

_EXTRAS = {"joblib": "joblib", "optuna": "optuna", "submitit_slurm": "slurm", "submitit_local": "slurm"}
_SILENT = ["hydra/job_logging=none", "hydra/hydra_logging=none"]


class _Abort(BaseException):
    """Carries its cause past Hydra, which would add a line to it and go on with a sweep."""


def compose(name: str, overrides: Sequence[str], config_dir: Path | None = None) -> Config:
    """The config that `train.py` or `evaluate.py` (by `name`) would run with these arguments.

    Raises:
        UsageError: an override cannot be read, or names an unknown key or option.
    """
    use_own_reader()
    searched = [f"hydra.searchpath=[{quoted(f'file://{config_dir.resolve()}')}]"] if config_dir else []
    try:
        overrides = prepared(name, overrides)
        _offer_registered_losses(overrides, config_dir)
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            config = hydra.compose(name, [*overrides, *searched], return_hydra_config=True)
    except HydraException as error:
        raise _explain(error) from error
    return _resolve(config, config.hydra, name)


def launch(
    name: str,
    job: Callable[[Config], Any],
    arguments: Sequence[str],
    after_sweep: Callable[[list[Path]], None] = lambda _: None,
) -> None:
    """Call `job` with the composed config, or with each config of a sweep. `run_dir` is always set.

    `after_sweep` is given the directories of a sweep's runs, even if some of them failed.
    """
    use_own_reader()
    is_sweep = bool({"-m", "--multirun"} & set(arguments))
    try:
        arguments = prepared(name, arguments, is_sweep)
        _offer_registered_losses(arguments, config_dir_of(arguments))
        given = parse_overrides(arguments)
        swept = [key for key, override in given.items() if override.is_sweep_override()]
        if swept and not is_sweep:
            raise UsageError(f"{swept[0]} has several values. Add -m to sweep over them.")
        added, sweep_dir = list(_SILENT), _sweep_dir(name, given, swept)
        if is_sweep and "hydra.sweep.dir" not in given:
            added.append(f"hydra.sweep.dir={quoted(str(sweep_dir))}")

        def run(composed: DictConfig) -> Any:
            try:
                return job(_job_config(composed, name, swept))
            except NnzooError as error:
                if is_sweep and not isinstance(error, Interrupted):
                    raise
                raise _Abort from error

        # Hydra's parser wants its overrides in one stretch.
        ordered = [*added, *sorted(arguments, key=lambda argument: not is_override(argument))]
        try:
            with (
                mock.patch.object(sys, "argv", [f"nnzoo {name}", *ordered]),
                mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
            ):
                hydra.main(str(CONFIGS), name, version_base="1.3")(run)()
        finally:
            if is_sweep and "run_dir" in swept:
                after_sweep([Path(each) for each in given["run_dir"].sweep_iterator()])
            elif is_sweep:
                after_sweep(sorted(sweep_dir.glob("*/"), key=natural_order))
    except _Abort as abort:
        raise cast(NnzooError, abort.__cause__) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise _explain(error) from error


def config_dir_of(arguments: Sequence[str]) -> Path | None:
    """The folder of `--config-dir`, if the arguments have one."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path, nargs="?")
    return parser.parse_known_args(arguments)[0].config_dir


def use_config_dir(arguments: Sequence[str]) -> None:
    """`--config-dir DIR` brings the classes in `DIR/plugins`, as well as the configs."""
    folder = config_dir_of(arguments)
    if folder and not is_folder(folder):
        raise UsageError(
            f"{folder}: is not a folder. Give --config-dir the one that holds experiment/NAME.yaml."
        )
    if folder and (folder / "plugins").is_dir():
        add_plugins(folder / "plugins")


def _offer_registered_losses(arguments: Sequence[str], config_dir: Path | None) -> None:
    """So that `loss=NAME` finds a plugin's loss without a file in the group."""
    if any(argument.startswith("loss=") for argument in arguments):
        from nnzoo.layers.losses import LOSSES

        for name in LOSSES.names():
            if not any(
                (folder / f"loss/{name}.yaml").exists() for folder in (CONFIGS, config_dir or CONFIGS)
            ):
                ConfigStore.instance().store(name, {"name": name}, "loss")


def _job_config(composed: DictConfig, name: str, swept: list[str]) -> Config:
    runtime = HydraConfig.get()
    run_dir = composed.run_dir
    if runtime.mode == RunMode.MULTIRUN and "run_dir" not in swept:
        run_dir = Path(runtime.sweep.dir, _job_label(runtime.job.num, runtime.overrides.task, swept))
    elif not run_dir:
        run_dir = _new_dir(
            runtime.runtime.choices.get("experiment") or ("fine_tuning" if name == "train" else name)
        )
    composed.run_dir = str(run_dir).replace("${", r"\${")  # before the rest, which may refer to it
    return _resolve(composed, runtime, name)


def _resolve(config: DictConfig, runtime: Any, name: str) -> Config:
    keys = [str(key) for key in config if key != "hydra"]
    plain = cast(Config, OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True))
    if name != "train":
        kind = runtime.runtime.choices.get(DAMAGE)
        is_changed = any(key.startswith(f"{DAMAGE}.") for key in parse_overrides(runtime.overrides.task))
        if kind and plain.get(DAMAGE) is not None and not is_changed:
            plain[DAMAGE] = {kind: plain[DAMAGE]}  # so that the reports call it by its file's name
        return plain
    plain["experiment"] = runtime.runtime.choices.get("experiment")
    if plain["init"]:
        from nnzoo.training.fine_tuning import with_init

        plain = with_init(plain, parse_overrides(runtime.overrides.task))
    for section in (plain["optimizer"], plain.get("loss")):
        if isinstance(section, dict) and "_target_" in section:
            section.pop("name", None)  # the target takes its place
    return plain


def _new_dir(group: str) -> Path:
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    folder, number = Path("runs", group, stamp), 1
    while folder.exists():
        number += 1
        folder = folder.with_name(f"{stamp}_{number}")
    return folder


def _sweep_dir(name: str, given: dict[str, Any], swept: list[str]) -> Path:
    fixed = {key: override.value() for key, override in given.items() if key not in swept}
    group = fixed.get("experiment") or ("sweep" if name == "train" else name)
    return Path(str(fixed.get("hydra.sweep.dir") or fixed.get("run_dir") or _new_dir(str(group))))


def _job_label(number: int, overrides: Sequence[str], swept: list[str]) -> str:
    """Such as `1_hidden-8`: TensorBoard shows a run by the name of its directory."""
    values = parse_overrides(overrides)
    parts = [f"{key.rsplit('.')[-1]}-{_short(key, values[key].value())}" for key in swept]
    return re.sub(r"[^\w.-]+", "-", "_".join([str(number), *parts]))[:100]


def _short(key: str, value: object) -> str:
    if key != DAMAGE:
        return Path(str(value)).name
    from nnzoo.coders.damage.descriptions import label_of

    return label_of(value)


def _explain(error: Exception) -> UsageError:
    """Hydra's errors in a line or two, with the valid choices where a name was mistyped."""
    message, cause = str(error), error.__cause__
    if isinstance(error, MissingConfigException):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if name in _EXTRAS:
            return UsageError(
                f"{group}={name} is not installed. Install nnzoo with its extra: '.[{_EXTRAS[name]}]'"
            )
        if error.options:
            return unknown(group, name, error.options)
    if isinstance(cause, OmegaConfBaseException) and cause.parent_node is not None:
        prefix = str(cause.full_key).removesuffix(str(cause.key))
        return unknown("key", cause.full_key, [f"{prefix}{key}" for key in cause.parent_node])
    if isinstance(error, OverrideParseException):
        key, _, value = error.override.partition("=")
        return UsageError(f"cannot read {error.override}. Quote its value twice: \"{key}='{value}'\"")
    if message.startswith("You must specify 'experiment'"):
        names = ", ".join(message.split("Available options:")[-1].split())
        return UsageError(f"give experiment=NAME, init=MODEL or resume=RUN.\nChoose from: {names}")
    return UsageError(" ".join(message.split()))
