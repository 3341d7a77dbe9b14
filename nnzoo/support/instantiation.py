"""Objects from config nodes with Hydra's `_target_`, and the rule for targets in a stored file."""

import pkgutil
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from nnzoo.support import plugins
from nnzoo.support.errors import UsageError

TARGET = "_target_"
_TRUSTED_PACKAGES = ("torch", "lightning", "nnzoo")


def has_target(node: object) -> bool:
    """Whether a config node names a class to create."""
    return isinstance(node, Mapping) and TARGET in node


def locate(target: object) -> Any:
    """The class or function at a dotted path. A plugin's module goes by the name of its file."""
    try:
        return _in_plugin_file(str(target)) or pkgutil.resolve_name(str(target))
    except (ImportError, AttributeError, ValueError) as error:
        raise UsageError(
            f"cannot find {TARGET} '{target}' ({error}).\n"
            "Give MODULE.CLASS, of an installed package or of a plugin's file."
        ) from error


def instantiate(node: Any, *arguments: Any) -> Any:
    """`node`, with each mapping that has a `_target_` replaced by what that call returns.

    It reads `_args_` and `_partial_` as Hydra does. Hydra's own function cannot find a plugin's classes, and
    would interpolate strings that are already resolved.
    """
    if isinstance(node, list):
        return [instantiate(each) for each in node]
    if not isinstance(node, Mapping):
        return node
    settings = {key: instantiate(value) for key, value in node.items() if key != "_convert_"}
    if TARGET not in settings:
        return settings
    target, is_partial = settings.pop(TARGET), settings.pop("_partial_", False)
    call = partial(locate(target), *arguments, *settings.pop("_args_", ()), **settings)
    try:
        return call if is_partial else call()
    except Exception as error:
        raise UsageError(f"{target}: {' '.join(str(error).split())}") from error


def check_stored_targets(node: object, bases: tuple[type, ...], where: str) -> None:
    """Refuse a `_target_` in `node` that is not a trusted subclass of `bases`. It imports none of them."""
    for target in _targets(node):
        found = _in_plugin_file(target) or _already_imported(target)
        is_trusted = isinstance(found, type) and (
            found.__module__.partition(".")[0] in (*_TRUSTED_PACKAGES, *plugins.installed_packages())
            or found.__module__ in plugins.loaded_files()
        )
        if not is_trusted or not issubclass(found, bases):
            kinds = " or ".join(base.__name__ for base in bases)
            raise UsageError(
                f"{where}: unknown {TARGET} {target!r}. A stored one must be a subclass of {kinds} "
                f"from torch, Lightning or a loaded plugin.\nIf you trust it, name its file in "
                f"{plugins.VARIABLE}, or give that setting again yourself."
            )


def _targets(node: object) -> Iterator[str]:
    if isinstance(node, Mapping):
        if TARGET in node:
            yield str(node[TARGET])
        node = list(node.values())
    if isinstance(node, list | tuple):
        for each in node:
            yield from _targets(each)


def _in_plugin_file(target: str) -> Any:
    *folders, name = target.split(".")
    plugins.load_plugins()
    for module, path in plugins.loaded_files().items():
        if folders and list(path.with_suffix("").parts[-len(folders) :]) == folders:
            return vars(sys.modules[module]).get(name)
    return None


def _already_imported(target: str) -> Any:
    module, _, name = target.rpartition(".")
    return vars(sys.modules[module]).get(name) if sys.modules.get(module) else None
