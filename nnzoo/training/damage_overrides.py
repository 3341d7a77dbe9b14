"""`damage=` as users type it, which Hydra alone would merge into the default chain, or not take at all."""

from collections.abc import Mapping
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer

from nnzoo.support.errors import UsageError

DAMAGE = "damage"


def for_hydra(command: str, argument: str) -> list[str]:
    """The overrides that stand for one argument of `train` or `evaluate`."""
    key, _, text = argument.lstrip("+").partition("=")
    if key.startswith(f"{DAMAGE}."):  # each step checks its own settings
        return [f"++{key}={text}"]
    if key != DAMAGE:
        return [argument]
    if text == "null":
        return []
    if not set("{[") & set(text):  # names of files
        return [f"{DAMAGE}={text}"]
    values: list[Any]
    (override,) = OverridesParser.create().parse_overrides([f"{DAMAGE}={text}"])
    if override.is_sweep_override():
        values, texts = list(override.sweep_iterator()), list(override.sweep_iterator(Transformer.encode))
    else:
        values, texts = [override.value()], [text]
    if len(values) == 1 and _are_names(values[0]) and command == "evaluate":
        return [f"+{DAMAGE}@{DAMAGE}.{name}={name}" for name in dict.fromkeys(values[0])]
    if any(map(_are_names, values)):
        raise UsageError(
            "a run takes one damage. Sweep with -m damage=webp,avif, or draw from several with "
            "'damage={name: one_of, steps: [webp, avif]}'."
        )
    if not all(isinstance(each, Mapping | list) for each in values):
        raise UsageError(f"damage={text} must be all names of files in damage/, or all steps in braces")
    chains = (f"{{name:chain,steps:{each}}}" if str(each).lstrip()[0] == "[" else str(each) for each in texts)
    return [f"~{DAMAGE}", f"++{DAMAGE}={','.join(chains)}"]


def _are_names(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, str) for each in value)
