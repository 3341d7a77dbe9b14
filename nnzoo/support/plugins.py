"""A user's own classes: from installed packages, or from files that the user names. Never from a model."""

import importlib.util
import os
import sys
from importlib.metadata import entry_points
from pathlib import Path

from nnzoo.support.errors import NnzooError, UsageError

GROUP = "nnzoo.plugins"
VARIABLE = "NNZOO_PLUGINS"


def add_plugins(folder: Path) -> None:
    """Through the environment, so that the workers of a sweep and of DDP find them too."""
    os.environ[VARIABLE] = os.pathsep.join(map(str, dict.fromkeys([*_places(), folder.resolve()])))


def load_plugins() -> None:
    """Import each, once, so that its decorators register its classes."""
    for plugin in entry_points(group=GROUP):
        plugin.load()
    for place in _places():
        if not place.exists():
            raise UsageError(
                f"{place}: is named in {VARIABLE} and does not exist. Give a .py file or a folder."
            )
        for path in sorted(place.glob("[!._]*.py")) if place.is_dir() else [place]:
            _import(path)


def loaded_files() -> dict[str, Path]:
    """The plugins that were loaded from files, by the names of their modules."""
    return {name: Path(name.partition(":")[2]) for name in list(sys.modules) if name.startswith(f"{GROUP}:")}


def installed_packages() -> set[str]:
    """The packages that offer a plugin through an entry point."""
    return {plugin.module.partition(".")[0] for plugin in entry_points(group=GROUP)}


def _places() -> list[Path]:
    return [Path(name).expanduser() for name in os.environ.get(VARIABLE, "").split(os.pathsep) if name]


def _import(path: Path) -> None:
    name = f"{GROUP}:{path.resolve()}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise UsageError(f"{path}: is named in {VARIABLE} and is not a .py file. Give one, or a folder.")
    if name in sys.modules:
        return
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        cause = f"{type(error).__name__}: {error}"
        raise NnzooError(
            f"{path}: the plugin fails ({cause}). Run again with --debug to see where."
        ) from error
