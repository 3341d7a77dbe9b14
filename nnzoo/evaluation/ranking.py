"""Which of several models is best, and in which settings they differ."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from nnzoo.coders.damage.descriptions import label_of
from nnzoo.evaluation.results import Scores

# The first of these that a model has ranks it. Each maps to its sign: 1 if lower is better.
_HEADLINES = {"bd_rate": 1, "gain": -1, "saving": -1, "mae": 1, "psnr": -1, "loss": 1}
# The last three repeat their groups.
_NOT_SETTINGS = ("run_dir", "resume", "model.coder.", "model.encoding.", "model.features.")


def headline_of(scores: Scores) -> str:
    """The name of the score that ranks a model with these `scores`."""
    return next(name for name in _HEADLINES if name in scores)


def best_first(scores: Mapping[str, Scores]) -> list[str]:
    """The names of models that have the same headline."""

    def badness(name: str) -> float:
        headline = headline_of(scores[name])
        return math.inf if scores[name][headline] is None else _HEADLINES[headline] * scores[name][headline]

    return sorted(scores, key=badness)


def differing_settings(configs: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """For each config, by dotted key, the settings that are not the same in all. One that it lacks is ''."""
    flat = {name: dict(flatten(config)) for name, config in configs.items()}
    keys = dict.fromkeys(key for row in flat.values() for key in row if not key.startswith(_NOT_SETTINGS))
    if "module.damage" in keys:
        keys.pop("damage", None)  # which it repeats
    differing = [key for key in keys if len({row.get(key, "") for row in flat.values()}) > 1]
    return {name: {key: row.get(key, "") for key in differing} for name, row in flat.items()}


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting that is not null, by its dotted key, as a number or as text."""
    for key, value in config.items():
        if key == "damage" and isinstance(value, Mapping | list):
            yield f"{prefix}{key}", label_of(value)  # a chain's steps would fill a screen
        elif isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value if isinstance(value, int | float) else str(value)
