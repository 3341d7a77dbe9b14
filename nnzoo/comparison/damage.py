"""Post-filters side by side, by kind of damage."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from nnzoo.coders.base import NoCoder
from nnzoo.coders.damage import Damage
from nnzoo.coders.damage.descriptions import label_of
from nnzoo.coders.pillow import PillowCoder
from nnzoo.comparison.crops import Crop, View
from nnzoo.comparison.section import Advance, Choices, Images, Section
from nnzoo.evaluation.damage_figures import spread_of_gains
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
from nnzoo.evaluation.pictures import busiest_window
from nnzoo.evaluation.results import Origin, Scores
from nnzoo.evaluation.versions import version_of_weights
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.support.errors import UsageError
from nnzoo.support.files import is_file
from nnzoo.training.config_files import read_yaml_text

_CROPS_PER_KIND = 2
_NOT_REPAIRED = "not repaired"
_NOTE = (
    "Each model gets the damaged pixels alone, without their file. unchanged is in percent of the images, "
    "and clean_lowest_psnr is that of the undamaged images that it changed."
)


def kinds_named(arguments: Sequence[str]) -> dict[str, Damage]:
    """By their labels. Each is the name of a kind, a YAML file of steps, or such YAML itself."""
    kinds: dict[str, Damage] = {}
    for text in arguments:
        try:
            if Path(text).suffix.lower() in (".yaml", ".yml"):
                if not is_file(text):
                    raise UsageError(f"{text}: no such file. Give --damage a kind, or a YAML file of steps.")
                label = Path(text).stem if Path(text).stem not in kinds else text
                kinds |= kinds_of({label: yaml.safe_load(read_yaml_text(Path(text)))})
            else:
                kinds |= kinds_of(yaml.safe_load(text) if text.startswith(("{", "[")) else [text])
        except yaml.YAMLError as error:
            raise UsageError(
                f"--damage {text}: is not valid YAML ({' '.join(str(error).split())})"
            ) from error
    return kinds


def compare_by_damage(
    enhancers: Mapping[str, Enhancer], images: Images, choices: Choices, advance: Advance
) -> Section:
    """They are ranked by their mean gain over the kinds."""
    kinds = dict(choices.damage or kinds_of(None)) | _own_coders(enhancers, choices)
    found: dict[str, dict[str, dict[str, Scores]]] = {
        name: {label: {} for label in [*kinds, CLEAN]} for name in enhancers
    }
    crops: dict[str, list[Crop]] = {label: [] for label in kinds}
    for number, (image_name, image) in enumerate(images.items()):
        for place, (label, damage) in enumerate(kinds.items()):
            pair, repairs = damage.repeatably(image), {}
            for name, enhancer in enhancers.items():
                if not number:
                    enhancer.enhance(pair[0][:, :64, :64])  # so that no time has a warm-up in it
                found[name][label][image_name], repairs[name] = examine_damage(
                    enhancer, *pair, choices.visual
                )
            if number in _shown_images(place, len(kinds), len(images)):
                crops[label].append(_crop(f"{label}: {image_name}", repairs))
        for name, enhancer in enhancers.items():
            found[name][CLEAN][image_name] = examine_clean(enhancer, image)
            advance()

    by_kind = {name: {label: summary_of_kind(found[name][label]) for label in kinds} for name in enhancers}
    scores = {
        name: overall(by_kind[name], summary_of_clean(found[name][CLEAN].values()), ["gain"])
        for name in enhancers
    }
    section = Section("Post-filters, by the mean dB gained over the kinds of damage", scores, notes=[_NOTE])
    section.origins = {name: Origin("model", version_of_weights([each])) for name, each in enhancers.items()}
    section.crops = [crop for each in crops.values() for crop in each]
    section.tables = [
        scores_table(f"{name}, by kind of damage", "damage", by_kind[name]) for name in enhancers
    ]
    points = [
        {"codec": name, "image": image, "damage": label} | row | {"version": section.origins[name].version}
        for name in enhancers
        for label, rows in found[name].items()
        for image, row in rows.items()
    ]
    rows = {f"{label}: {name}": found[name][label] for label in kinds for name in enhancers}
    table = scores_table(f"{section.title}. On {choices.scope}.", "model", scores)
    section.paper = Paper(points, [table, *section.tables], spread_of_gains(choices.scope, rows))
    return section


def _own_coders(enhancers: Mapping[str, Enhancer], choices: Choices) -> dict[str, Damage]:
    """So that a post-filter of one coder is also seen at its own job, unless the user chose the kinds."""
    kinds = {}
    for enhancer in enhancers.values():
        coder, config = enhancer.coder, enhancer.config["coder"]
        if choices.quality is not None and isinstance(coder, PillowCoder):
            config = {"name": config["name"], "quality": choices.quality}
            coder = enhancer.coder_with({"quality": choices.quality})
        elif choices.damage or isinstance(enhancer, TinyRestorer) or isinstance(coder, NoCoder):
            continue
        kinds[label_of(config)] = Damage(coder)
    return kinds


def _shown_images(kind: int, kinds: int, images: int) -> set[int]:
    """Their numbers. Each kind gets other images, if there are enough."""
    turns = _CROPS_PER_KIND * kinds
    return {turn * images // turns for turn in range(kind, turns, kinds)}


def _crop(title: str, repairs: Mapping[str, Repair]) -> Crop:
    clean, damaged, _ = next(iter(repairs.values()))
    window = busiest_window(clean)
    pictures = {name: each.result for name, each in repairs.items()} | {_NOT_REPAIRED: damaged}
    views = {name: View.of(clean, picture, None, window) for name, picture in pictures.items()}
    return Crop(title, View.of(clean, clean, None, window), views)
