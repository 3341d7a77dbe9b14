"""Chains as plain data: the kinds that come with nnzoo, what a file can store, and a label for a table."""

import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import yaml

from nnzoo.support.config_folder import CONFIGS
from nnzoo.support.errors import check_choice

_LONGEST_LABEL = 60


def kind_named(name: str) -> dict[str, Any]:
    """The steps in configs/damage/NAME.yaml."""
    check_choice("kind of damage", name, _kinds())
    return as_plain_data(_kinds()[name])


def as_plain_data(description: Any) -> Any:
    """A copy in dicts, lists, numbers and text. Raises TypeError if it holds any other object."""
    if isinstance(description, np.generic):
        return description.item()
    if description is None or type(description) in (bool, int, float, str):
        return description
    if isinstance(description, Mapping):
        return {str(key): as_plain_data(value) for key, value in description.items()}
    if isinstance(description, Sequence) and not isinstance(description, str):
        return list(map(as_plain_data, description))
    raise TypeError(f"{type(description).__name__} is not plain data")


def label_of(description: Any) -> str:
    """The name of its kind, or else its steps in a few words. A label that was cut ends in a checksum."""
    for name, steps in _kinds().items():
        if description == steps:
            return name
    words = _in_words(description)
    if len(words) <= _LONGEST_LABEL:
        return words
    checksum = f"… {zlib.crc32(words.encode(errors='replace')):08x}"
    return words[: _LONGEST_LABEL - len(checksum)] + checksum


@cache
def _kinds() -> dict[str, Any]:
    return {path.stem: yaml.safe_load(path.read_bytes()) for path in (CONFIGS / "damage").glob("*.yaml")}


def _in_words(description: Any) -> str:
    if isinstance(description, list):
        return ", ".join(map(_in_words, description)) or "no step"
    if not isinstance(description, Mapping):
        return str(description)
    if description.get("name") == "chain" and description.keys() == {"name", "steps"}:
        return _in_words(description["steps"])
    words = []
    for key, value in description.items():
        if key in ("name", "format", "coder"):
            words.append(_in_words(value))
        elif value is not None:
            words.append(f"({_in_words(value)})" if key == "steps" else f"{key}={value}")
    return " ".join(words)
