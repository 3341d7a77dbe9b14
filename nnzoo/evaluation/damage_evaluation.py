"""An evaluation of a post-filter on images, by kind of damage."""

from collections.abc import Mapping
from typing import Any

from nnzoo.evaluation.damage_figures import crops_figure, spread_of_gains
from nnzoo.evaluation.damage_scores import (
    CLEAN,
    Repair,
    examine_clean,
    examine_damage,
    kinds_of,
    overall,
    summary_of_clean,
    summary_of_kind,
)
from nnzoo.evaluation.paper import Paper, scores_table
from nnzoo.evaluation.pictures import busiest_window, scored_pictures
from nnzoo.evaluation.reports import model_label, scope_of
from nnzoo.evaluation.results import Origin, Scores
from nnzoo.evaluation.splits import files_to_score
from nnzoo.evaluation.versions import version_of_weights
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.terminal import Progress

_MEANS = ("psnr_before", "psnr", "gain", "ssim_before", "ssim", "ssimulacra2_before", "ssimulacra2")


def evaluate_by_damage(enhancer: Enhancer, config: dict[str, Any]) -> tuple[dict[str, Any], Paper]:
    """What goes into metrics.json, and into a paper."""
    if isinstance(config["data"], list):
        raise UsageError("data is one set here. A list of sets is for video.")
    kinds, files = kinds_of(config.get("damage")), files_to_score(config, enhancer)
    in_colour = enhancer.channels == 3 if config["colour"] is None else config["colour"]
    found: dict[str, dict[str, Scores]] = {label: {} for label in kinds}
    of_clean, shown = dict[str, Scores](), dict[str, tuple[str, Repair]]()
    with Progress("evaluate", len(files)) as progress:
        for number, file in enumerate(files):
            for name, image in scored_pictures([file], [enhancer], in_colour):
                for place, (label, damage) in enumerate(kinds.items()):
                    damaged, clean = damage.repeatably(image)
                    if not found[label]:
                        enhancer.enhance(damaged[:, :64, :64])  # so that no time has a warm-up in it
                    found[label][name], repair = examine_damage(
                        enhancer, damaged, clean, bool(config.get("visual"))
                    )
                    if label not in shown or number == place * len(files) // len(kinds):
                        window = busiest_window(clean)
                        shown[label] = name, Repair(*(each[:, *window].clone() for each in repair))
                of_clean[name] = examine_clean(enhancer, image)
            progress.advance()
    if not of_clean:
        raise NnzooError(f"{config['data']}: none of its images can be read. Get whole copies.")

    by_kind = {label: summary_of_kind(rows) for label, rows in found.items()}
    left_alone = summary_of_clean(of_clean.values())
    metrics: dict[str, Any] = metrics_of_repairs(enhancer, config["model"], config["data"], in_colour) | {
        "damage": {label: damage.description for label, damage in kinds.items()},
        "kinds": by_kind | {CLEAN: left_alone},
        "mean": overall(by_kind, left_alone, _MEANS),
        "images": [
            {"image": name, "damage": label} | row
            for label, rows in (found | {CLEAN: of_clean}).items()
            for name, row in rows.items()
        ],
    }
    title = f"{model_label(metrics)} on {scope_of(metrics)}"
    figures = {"crops": crops_figure(title, shown)} | spread_of_gains(title, found)
    table = scores_table(f"Mean scores of {title}.", "damage", metrics["kinds"])
    return metrics, Paper(points_of(metrics), [table], figures)


def metrics_of_repairs(enhancer: Enhancer, model: object, data: str, in_colour: bool) -> dict[str, Any]:
    """The keys that every evaluation has, for one with no peer."""
    return {
        "model": model,
        "data": data,
        "colour": in_colour,
        "tune": None,
        "anchor": None,
        "codecs": {"model": Origin("model", version_of_weights([enhancer]))._asdict()},
        "baselines": {},
        "curves": {},
        "comparison": {},
        "standings": {},
    }


def points_of(metrics: Mapping[str, Any]) -> list[Scores]:
    """The rows of points.csv."""
    label, version = model_label(dict(metrics)), metrics["codecs"]["model"]["version"]
    return [{"codec": label} | row | {"version": version} for row in metrics["images"]]
