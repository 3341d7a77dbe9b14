"""What an evaluation finds, whatever the kind of model."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Scores = dict[str, Any]

_FORMATS = {
    "ssim": ".4f",
    "ms_ssim": ".4f",
    "bpp": ".4f",
    "nominal_bpp": ".3f",
    "bytes": ".0f",
    "original_bytes": ".0f",
    "files_behind": "d",
    "files_refused": "d",
    "largest_error": ".0f",
    "worst_file": "s",
    "parameters": ",",
    "gain": "+.2f",
    "worst_gain": "+.2f",
    "gain_step": ".3f",
    "strength_step": ".3f",
    "ssim_before": ".4f",
    "unchanged": ".0f",
    "clean_unchanged": ".0f",
    "regions": ".0f",
    "left_out": ".0f",
    "loss": ".4g",
    "frames": ".0f",
    "peak": "g",
    "rank": "d",
}


class Origin(NamedTuple):
    """What a codec's scores come from.

    The `kind` is model, sweep, coder or program; or, for what was measured elsewhere, curve or published.
    """

    kind: str
    version: str | None = None
    tune: str | None = None


@dataclass(frozen=True)
class CodecResults:
    """A codec's mean `curve` on a set, and its points on each image, if it was measured here."""

    curve: list[Scores]
    by_image: Mapping[str, list[Scores]] = field(default_factory=dict)
    origin: Origin = Origin("model")  # noqa: RUF009

    @classmethod
    def of_images(cls, by_image: Mapping[str, list[Scores]], origin: Origin) -> "CodecResults":
        return cls(average_curves(by_image.values()), by_image, origin)


@dataclass
class Findings:
    """For one image. `baselines` and `curves` are keyed by the name of what they describe."""

    scores: Scores
    baselines: dict[str, Scores] = field(default_factory=dict)
    curves: dict[str, list[Scores]] = field(default_factory=dict)


def average(rows: Iterable[Scores]) -> Scores:
    """Each score's mean over the rows that have it."""
    rows = list(rows)
    values = {key: [row[key] for row in rows if row.get(key) is not None] for key in rows[0]}
    if "peak" in values and len({row.get("peak") for row in rows}) > 1:
        values["peak"] = []  # a mean of several would be the peak of nothing
    return {key: statistics.fmean(found) if found else None for key, found in values.items()}


def average_curves(curves: Iterable[list[Scores]]) -> list[Scores]:
    """The mean at each setting, of one curve an image."""
    means = []
    for points in zip(*curves, strict=True):
        setting = {"setting": points[0]["setting"]} if "setting" in points[0] else {}  # it may be a word
        means.append(
            setting | average({key: each[key] for key in each if key != "setting"} for each in points)
        )
    return means


def format_score(key: str, value: float | str | None) -> str:
    """A score as the tables show it. A missing one is empty."""
    usual = "+.1f" if key.startswith("bd_rate") else ".4f" if key.endswith("bpp") else ".2f"
    if key.startswith("gain_"):  # on one kind of damage
        usual = _FORMATS["gain"]
    return "" if value is None else format(value, _FORMATS.get(key, usual))


def timed(function: Callable[[], T], clock: Callable[[], float] = time.perf_counter) -> tuple[T, float]:
    """The result, and the milliseconds that it took."""
    start = clock()
    return function(), 1000 * (clock() - start)
