"""Reading the YAML that users write, however their editor saved it."""

import json
import re
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import OmegaConf

from nnzoo.errors import NnzooError, UsageError

_SECTIONS = ("model", "module", "optimizer", "loader", "trainer")


def read_yaml_text(path: Path) -> str:
    """Text in any Unicode encoding, checked to be YAML. A legacy code page is refused, not guessed."""
    stored = path.read_bytes()
    try:
        text = stored.decode(json.detect_encoding(stored))
        yaml.compose(text, yaml.SafeLoader)
    except UnicodeDecodeError as error:
        line = stored.count(b"\n", 0, error.start) + 1
        raise NnzooError(f"{path}: line {line} is not valid Unicode. Save the file as UTF-8.") from error
    except yaml.YAMLError as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise NnzooError(f"{path}: is not valid YAML ({cause})") from error
    return text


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
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(text), header)


def use_own_reader() -> None:
    """Through the registry, which Hydra hands on to the workers of a sweep."""
    SourcesRegistry.instance().types["file"] = FileConfigSource
