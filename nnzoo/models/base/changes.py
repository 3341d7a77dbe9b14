"""What a user has changed in a network, so that nothing which runs or stores it can ignore the change."""

import inspect
from collections.abc import Callable, Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.nn.modules import module as torch_module

from nnzoo.support.errors import UsageError

HOOKED = "has a hook"

_STOCK_PACKAGES = ("nnzoo.", "torch.", "torchvision.")
_STOCK_FOLDERS = (str(Path(__file__).parents[2]), str(Path(torch.__file__).parent))
_PROFILERS = ("lightning.", "torch.utils.", "torch.distributed.", "wandb.")  # whose hooks only watch


class Layer(NamedTuple):
    """One module, without its children and without the values of its weights."""

    kind: type
    weights: tuple[str, ...]
    methods: tuple[str, ...]  # that were set on the instance
    hooks: int
    settings: dict[str, Any]


class Change(NamedTuple):
    """`layer` is a dotted name, and empty for the network itself."""

    layer: str
    how: str
    is_structural: bool = True  # or else a hook or a setting

    def __str__(self) -> str:
        return f"{self.layer or 'the network'} {self.how}"

    def is_within(self, part: str) -> bool:
        return f"{self.layer}.".startswith(f"{part}.")


Outline = dict[str, Layer]


def is_nnzoos(definition: object) -> bool:
    """Whether the package defines this class or function. One from `exec` may have no module."""
    return str(getattr(definition, "__module__", "")).startswith("nnzoo.")


def outline_of(network: nn.Module) -> Outline:
    """Each layer, by name."""
    return {name: _layer_of(layer) for name, layer in network.named_modules(remove_duplicate=False)}


def changes_since(before: Outline, network: nn.Module) -> list[Change]:
    """The layers, weights, methods, hooks and settings in which `network` differs from an earlier outline."""
    now = outline_of(network)
    removed = [Change(name, "was removed") for name in before if name not in now]
    return [change for name in now for change in _differences(name, before.get(name), now[name])] + removed


def own_code_in(network: nn.Module) -> list[Change]:
    """Where it runs code that is neither nnzoo's nor PyTorch's: by a class, a patched method or a hook."""
    found = []
    for name, layer in network.named_modules():
        if not type(layer).__module__.startswith(_STOCK_PACKAGES):
            found.append(Change(name, f"is of the class {type(layer).__name__}"))
        elif methods := (*_instance_methods(layer), *_patched_methods(type(layer))):
            found.append(Change(name, f"has another {methods[0]}"))
        if _hooks_of(layer) or _global_hooks():
            found.append(Change(name, HOOKED, is_structural=False))
    return found


def overridden(network: nn.Module, base: type, methods: Collection[str]) -> list[str]:
    """Those of `methods` that are not the ones of the class `base`."""
    return [
        name
        for name in methods
        if inspect.getattr_static(network, name) is not inspect.getattr_static(base, name)
    ]


def refuse_all_changes(network: Any, name: str, base: type, methods: Collection[str]) -> None:
    """For a `Network` that codes only in its deployed form. A subclass may not override `methods`.

    Raises:
        UsageError: it names the first change.
    """
    subclassing = Change("", f"is of the class {type(network).__name__}")
    changes = [change for change in network.changes() if change != subclassing]
    changes += [Change("", f"has another {each}") for each in overridden(network, base, methods)]
    if changes:
        raise UsageError(
            f"{name} cannot code with this network: {changes[0]}. It codes with integer copies of its "
            "own layers, and cannot run others or their hooks.\nChange its sizes or its data."
        )


def refuse_what_never_runs(network: nn.Module, parts: Collection[str], task: str) -> None:
    """For a task that calls only these children of `network`, and never the network itself.

    Raises:
        UsageError: a hook or a weight of the user's could have no effect on the result.
    """
    has_hooks = False
    for name, layer in network.named_modules():
        is_called = name.partition(".")[0] in parts and type(layer).forward is not nn.Module.forward
        has_hooks |= is_called and bool(_hooks_of(layer))
        if not is_called and _has_hook_with_effect(layer):
            raise UsageError(
                f"{name or 'the network itself'} has a hook, but is never called to {task}, so the hook "
                f"would change nothing.\nHook a layer that has a forward, within {', '.join(parts)}."
            )
    used = {id(weight) for part in parts for weight in network.get_submodule(part).parameters()}
    for name, weight in network.named_parameters():
        if id(weight) not in used and not has_hooks:  # a hook may call any layer
            raise UsageError(
                f"{name} is not used to {task}, so it would change nothing.\nPut its layer within one of "
                f"{', '.join(parts)}. One that only training needs belongs in the LightningModule."
            )


def _layer_of(layer: nn.Module) -> Layer:
    settings = {
        name: value
        for name, value in vars(layer).items()
        if isinstance(value, int | float | str) and name != "training" and not name.startswith("_")
    }
    weights = tuple(name for name, _ in layer.named_parameters(recurse=False))
    return Layer(type(layer), weights, _instance_methods(layer), len(_hooks_of(layer)), settings)


def _differences(name: str, before: Layer | None, now: Layer) -> Iterator[Change]:
    if before is None:
        yield Change(name, "was added")
        return
    if now.kind is not before.kind:
        yield Change(name, f"is of the class {now.kind.__name__}")
        return
    if weights := sorted(set(now.weights) ^ set(before.weights)):
        yield Change(name, f"{'has' if weights[0] in now.weights else 'lacks'} the weight {weights[0]}")
    if methods := sorted(set(now.methods) ^ set(before.methods)):
        yield Change(name, f"has another {methods[0]}")
    if now.hooks != before.hooks:
        yield Change(name, HOOKED if now.hooks > before.hooks else "lost a hook", is_structural=False)
    for setting, value in before.settings.items():
        if now.settings.get(setting) != value:
            yield Change(name, f"has another {setting}", is_structural=False)


def _instance_methods(layer: nn.Module) -> tuple[str, ...]:
    # Only callable values, because looking up a name that the class lacks is slow.
    names = (name for name, value in vars(layer).items() if callable(value))
    return tuple(name for name in names if inspect.isfunction(getattr(type(layer), name, None)))


def _patched_methods(kind: type) -> list[str]:
    """Those of nnzoo's own classes that were replaced from another file."""
    return [
        name
        for base in kind.__mro__
        if is_nnzoos(base)
        for name, method in vars(base).items()
        if inspect.isfunction(method) and not _is_stock_file(method.__code__.co_filename)
    ]


@cache
def _is_stock_file(name: str) -> bool:
    """A decorator of the standard library wraps some of the package's methods."""
    is_standard = name.startswith("<frozen ") or Path(name).parent == Path(inspect.__file__).parent
    return is_standard or any(Path(name).is_relative_to(folder) for folder in _STOCK_FOLDERS)


def _hooks_of(layer: nn.Module) -> list[Callable[..., Any]]:
    hooks = (*layer._forward_pre_hooks.values(), *layer._forward_hooks.values())
    return [hook for hook in hooks if not _is_profilers(hook)]


def _global_hooks() -> list[Callable[..., Any]]:
    hooks = (*torch_module._global_forward_pre_hooks.values(), *torch_module._global_forward_hooks.values())
    return [hook for hook in hooks if not _is_profilers(hook)]


def _is_profilers(hook: Callable[..., Any]) -> bool:
    return str(getattr(getattr(hook, "func", hook), "__module__", "")).startswith(_PROFILERS)


def _has_hook_with_effect(layer: nn.Module) -> bool:
    """Each is tried on a small picture. One that only watches returns nothing, and leaves that as it is."""
    for hook in _hooks_of(layer):
        images = torch.full((1, 3, 16, 16), 0.5)
        output = (images,) if hook in layer._forward_hooks.values() else ()
        try:
            if hook(layer, (images,), *output) is not None or not (images == 0.5).all():
                return True
        except Exception:
            return True
    return False
