"""The config files: where they are, and reading those that users write, however their editor saved them."""

import copy
import difflib
import json
import logging
import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, ListConfig, OmegaConf

from nnzoo.support.config_folder import CONFIGS as CONFIGS
from nnzoo.support.errors import NnzooError, UsageError

log = logging.getLogger(__name__)

Config = dict[str, Any]

PART_GROUPS = ("coder", "encoding", "features")  # config groups that only some models use
OPTIONAL_GROUPS = ("loss", "callbacks", "logger")
SET_KEYS = ("data", "damaged", "val_data", "val_damaged")  # each names a set of pictures
_SECTIONS = ("model", "module", "optimizer", "loader", "trainer")


def experiments() -> list[str]:
    """The names of those that come with nnzoo."""
    return sorted(path.stem for path in (CONFIGS / "experiment").glob("*.yaml"))


def with_newer_keys(config: Config) -> Config:
    """A stored config, with the keys that were added after it was written, so that they can be set."""
    loader = {"loader": {"workers": None} | config["loader"]} if isinstance(config["loader"], dict) else {}
    return config | {key: config.get(key) for key in (*SET_KEYS, "dataset")} | loader


def warn_of_unknown_keys(config: Config, name: str) -> None:
    """Of the command `name`. It is no error, because a config may hold values for others to refer to."""
    known = _settings_of(name)
    valid = known.keys() - {"defaults"}
    valid.add("damage")
    given = list(config)
    if name == "train":
        valid |= {"experiment", "trainer", *PART_GROUPS, *OPTIONAL_GROUPS}
        valid |= {f"loader.{key}" for key in known["loader"]}
        given += [f"loader.{key}" for key in config["loader"]]
    for key in given:
        if key not in valid:
            guess = "".join(
                f" Did you mean '{each}'?" for each in difflib.get_close_matches(str(key), valid, 1)
            )
            log.warning("unknown key '%s' has no effect, unless another setting refers to it.%s", key, guess)


@cache
def _settings_of(name: str) -> Config:
    return yaml.safe_load((CONFIGS / f"{name}.yaml").read_bytes())


def read_yaml_text(path: Path) -> str:
    """Text in any Unicode encoding, checked to be YAML. A legacy code page is refused, not guessed."""
    stored = path.read_bytes()
    try:
        text = stored.decode(json.detect_encoding(stored))
        _check_syntax(text)
    except UnicodeDecodeError as error:
        line = stored.count(b"\n", 0, error.start) + 1
        raise NnzooError(f"{path}: line {line} is not valid Unicode. Save the file as UTF-8.") from error
    except yaml.YAMLError as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise NnzooError(f"{path}: is not valid YAML ({cause})") from error
    return text


@cache  # Hydra reads each file twice for a run, and again for each run of a sweep
def _check_syntax(text: str) -> None:
    yaml.compose(text, yaml.SafeLoader)


@cache
def _parsed(text: str) -> DictConfig | ListConfig:
    return OmegaConf.create(text)


def check_sections(config: dict[str, Any]) -> None:
    """YAML reads `hidden:5` as one word, which then takes the place of its whole section."""
    for name in _SECTIONS:
        if not isinstance(config[name], dict):
            raise UsageError(
                f"{name} should hold settings, not {config[name]!r}. "
                "Write each as `key: value`, with a plain space after the colon."
            )


class FileConfigSource(file_config_source.FileConfigSource):  # Hydra's registry insists on this name
    """Hydra's own misses `# @package` after a BOM, a comment or `---`, and the settings then do nothing."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.exists():
            raise ConfigLoadError(f"Config not found : {path}")
        text = read_yaml_text(path)
        stated = re.search(r"^\s*#\s*@package\s+(\S+)", text, re.MULTILINE)
        implied = "_global_" if config_path.startswith("experiment/") else None
        header = {"package": stated[1] if stated else implied}
        return ConfigResult(self.provider, self.full_path(), copy.deepcopy(_parsed(text)), header)


def use_own_reader() -> None:
    """Through the registry, which Hydra hands on to the workers of a sweep."""
    SourcesRegistry.instance().types["file"] = FileConfigSource
