"""Running a job under Hydra: paths that need no quoting, sweeps, and errors that list the choices."""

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
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nnzoo.errors import Interrupted, NnzooError, UsageError, unknown
from nnzoo.plugins import add_plugins
from nnzoo.training.config_files import use_own_reader

Config = dict[str, Any]

_PACKAGE = Path(__file__).parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
PART_GROUPS = ("coder", "encoding")  # config groups that only some models use
_PATH_KEYS = {"train": ("data", "val_data", "run_dir", "resume"), "evaluate": ("data", "run_dir", "model")}
_EXTRAS = {"joblib": "joblib", "optuna": "optuna", "submitit_slurm": "slurm", "submitit_local": "slurm"}
_SILENT = ["hydra/job_logging=none", "hydra/hydra_logging=none"]


class _Abort(BaseException):
    """Carries its cause past Hydra, which would add a line to it and go on with a sweep."""


def experiments() -> list[str]:
    return sorted(path.stem for path in (CONFIGS / "experiment").glob("*.yaml"))


def compose(name: str, overrides: Sequence[str]) -> Config:
    """The config that `train.py` or `evaluate.py` (by `name`) would run with these arguments."""
    use_own_reader()
    try:
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            config = hydra.compose(name, quote_paths(name, overrides), return_hydra_config=True)
    except HydraException as error:
        raise _explain(error) from error
    return _resolve(config, config.hydra.runtime.choices)


def launch(name: str, job: Callable[[Config], Any], arguments: Sequence[str]) -> None:
    """Call `job` with the composed config, or with each config of a sweep. `run_dir` is always set."""
    use_own_reader()
    is_sweep = bool({"-m", "--multirun"} & set(arguments))
    arguments = quote_paths(name, arguments, is_sweep)
    try:
        given = parse_overrides(arguments)
        swept = [key for key, override in given.items() if override.is_sweep_override()]
        if swept and not is_sweep:
            raise UsageError(f"{swept[0]} has several values. Add -m to sweep over them.")
        if {"experiment", *PART_GROUPS} & set(swept):
            arguments = _added_if_absent(arguments)
        added = list(_SILENT)
        if is_sweep and "hydra.sweep.dir" not in given:
            added.append(f"hydra.sweep.dir={_quoted(str(_sweep_dir(name, given, swept)))}")

        def run(composed: DictConfig) -> Any:
            runtime = HydraConfig.get()
            config = _resolve(composed, runtime.runtime.choices)
            if runtime.mode == RunMode.MULTIRUN and "run_dir" not in swept:
                label = _job_label(runtime.job.num, runtime.overrides.task, swept)
                config["run_dir"] = str(Path(runtime.sweep.dir, label))
            config["run_dir"] = str(config["run_dir"] or _new_dir(config.get("experiment", name)))
            try:
                return job(config)
            except NnzooError as error:
                if is_sweep and not isinstance(error, Interrupted):
                    raise
                raise _Abort from error

        with (
            mock.patch.object(sys, "argv", [f"nnzoo {name}", *_overrides_first(arguments, added)]),
            mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        ):
            hydra.main(str(CONFIGS), name, version_base="1.3")(run)()
    except _Abort as abort:
        raise cast(NnzooError, abort.__cause__) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise _explain(error) from error


def use_config_dir(arguments: Sequence[str]) -> None:
    """`--config-dir DIR` brings the classes in `DIR/plugins`, as well as the configs."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path, nargs="?")
    folder = parser.parse_known_args(arguments)[0].config_dir
    if folder and not folder.is_dir():
        raise UsageError(
            f"{folder}: is not a folder. Give --config-dir the one that holds experiment/NAME.yaml."
        )
    if folder and (folder / "plugins").is_dir():
        add_plugins(folder / "plugins")


def quote_paths(name: str, arguments: Sequence[str], is_sweep: bool = False) -> list[str]:
    """Quote the values that are paths, so that Hydra's grammar leaves their punctuation alone."""
    quoted = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key.lstrip("+") in _PATH_KEYS[name] and value not in ("", "null") and value[0] not in "'\"":
            is_list = is_sweep and key != "run_dir" and not Path(value).exists()
            argument = f"{key}={','.join(map(_quoted, value.split(',') if is_list else [value]))}"
        quoted.append(argument)
    return quoted


def parse_overrides(arguments: Sequence[str]) -> dict[str, Any]:
    overrides = OverridesParser.create().parse_overrides(list(filter(_is_override, arguments)))
    return {override.key_or_group: override for override in overrides}


def _is_override(argument: str) -> bool:
    return re.match(r"[+~]*[\w./@]+=|~\w", argument) is not None and not Path(argument).is_dir()


def _added_if_absent(arguments: Sequence[str]) -> list[str]:
    """Hydra first composes a sweep without its swept groups, and would refuse the keys that those bring."""
    brought = tuple(f"{section}." for section in ("model", "module", *PART_GROUPS))
    return [f"++{each}" if each.startswith(brought) and _is_override(each) else each for each in arguments]


def _overrides_first(arguments: Sequence[str], added: list[str]) -> list[str]:
    """Hydra's parser wants its overrides in one stretch."""
    return [*added, *sorted(arguments, key=lambda argument: not _is_override(argument))]


def _quoted(text: str) -> str:
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def _resolve(config: DictConfig, choices: Any) -> Config:
    keys = [str(key) for key in config if key != "hydra"]
    plain = cast(Config, OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True))
    return plain | {"experiment": choices["experiment"]} if "experiment" in choices else plain


def _new_dir(group: str) -> Path:
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    folder, number = Path("runs", group, stamp), 1
    while folder.exists():
        number += 1
        folder = folder.with_name(f"{stamp}_{number}")
    return folder


def _sweep_dir(name: str, given: dict[str, Any], swept: list[str]) -> Path:
    fixed = {key: override.value() for key, override in given.items() if key not in swept}
    return Path(
        fixed.get("run_dir") or _new_dir(fixed.get("experiment", "sweep" if name == "train" else name))
    )


def _job_label(number: int, overrides: Sequence[str], swept: list[str]) -> str:
    """Such as `1_hidden-8`: TensorBoard shows a run by the name of its directory."""
    values = parse_overrides(overrides)
    parts = [f"{key.rsplit('.')[-1]}-{Path(str(values[key].value())).name}" for key in swept]
    return re.sub(r"[^\w.-]+", "-", "_".join([str(number), *parts]))[:100]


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
        return UsageError(f"give experiment=NAME, or resume=RUN.\nChoose from: {names}")
    return UsageError(" ".join(message.split()))
