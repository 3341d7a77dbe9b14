"""Scoring a post-filter by kind of damage, and on the clean pictures, which it should leave alone."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nnzoo.coders.damage import Damage
from nnzoo.coders.damage.descriptions import label_of
from nnzoo.evaluation.results import Scores, average, timed
from nnzoo.layers.similarity import ssim
from nnzoo.metrics.quality import psnr
from nnzoo.metrics.visual import ssimulacra2
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.support.errors import UsageError

USUAL_KINDS = ("webp", "avif", "shrunk", "enlarged", "reposted")
CLEAN = "clean"  # in the place of a kind


class Repair(NamedTuple):
    """uint8 [C, H, W], all of one size."""

    clean: Tensor
    damaged: Tensor
    result: Tensor


def kinds_of(given: Any) -> dict[str, Damage]:
    """By their labels, from an evaluation's `damage`: one chain, names of kinds, or chains by label."""
    if given is None:
        given = USUAL_KINDS
    if isinstance(given, list | tuple) and given and all(isinstance(each, str) for each in given):
        given = {name: name for name in given}
    elif not isinstance(given, Mapping) or isinstance(given.get("name"), str):
        given = {label_of(given): given}
    if not given or any(isinstance(each, int | float | None) for each in given.values()):
        raise UsageError(
            f"damage needs a step's name, in {given}.\nGive one, or a kind: damage=webp damage.quality=20."
        )
    if CLEAN in given:
        raise UsageError(
            f"a kind of damage cannot be called {CLEAN}, as the undamaged pictures are. Rename it."
        )
    return {str(label): Damage(steps) for label, steps in given.items()}


def examine_damage(enhancer: Enhancer, damaged: Tensor, clean: Tensor, visual: bool) -> tuple[Scores, Repair]:
    """The post-filter gets bare pixels. A picture that the damage left as it was has no PSNR, and no gain."""
    result, enhance_ms = timed(lambda: enhancer.enhance(damaged))
    before, after = psnr(clean, damaged), psnr(clean, result)
    scores: Scores = {"psnr_before": before, "psnr": after, "gain": after - before}
    if torch.equal(damaged, clean):
        scores = dict.fromkeys(scores)
    scores |= {"ssim_before": ssim(clean, damaged), "ssim": ssim(clean, result)}
    is_unchanged = torch.equal(result, damaged)
    if visual:
        looked = ssimulacra2(clean, damaged)
        scores["ssimulacra2_before"] = looked
        scores["ssimulacra2"] = looked if is_unchanged else ssimulacra2(clean, result)
    return scores | {"unchanged": 100 * is_unchanged, "enhance_ms": enhance_ms}, Repair(
        clean, damaged, result
    )


def examine_clean(enhancer: Enhancer, clean: Tensor) -> Scores:
    """A picture that comes back unchanged has no PSNR."""
    result = enhancer.enhance(clean)
    is_unchanged = torch.equal(result, clean)
    return {"psnr": None if is_unchanged else psnr(clean, result), "unchanged": 100 * is_unchanged}


def summary_of_kind(rows: Mapping[str, Scores]) -> Scores:
    """From the scores of each image: their means, and the worst gain with its image."""
    gains = {name: row["gain"] for name, row in rows.items() if row["gain"] is not None}
    worst, means = min(gains, key=gains.__getitem__, default=None), average(rows.values())
    first = {key: means[key] for key in ("psnr_before", "psnr", "gain")}
    return first | {"worst_gain": min(gains.values(), default=None), "worst_file": worst} | means


def summary_of_clean(rows: Iterable[Scores]) -> Scores:
    """The per cent that come back unchanged, and the lowest PSNR of the rest."""
    rows = list(rows)
    return {
        "unchanged": statistics.fmean(row["unchanged"] for row in rows),
        "lowest_psnr": min((row["psnr"] for row in rows if row["psnr"] is not None), default=None),
    }


def overall(kinds: Mapping[str, Scores], clean: Scores, keys: Sequence[str]) -> Scores:
    """One row for a model: the means of `keys` over the kinds, each kind's gain, and the `clean` scores."""
    means = average({key: row[key] for key in keys if key in row} for row in kinds.values())
    gains = {f"gain_{label}": row["gain"] for label, row in kinds.items()}
    return means | gains | {f"{CLEAN}_{key}": value for key, value in clean.items()}
