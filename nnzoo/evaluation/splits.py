"""Which images or clips of a set a model is scored on."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nnzoo.data.pairs import list_pairs
from nnzoo.data.sets import Finder, ImageFile, find_images, measured, portable_name, split
from nnzoo.models.base import Network
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.support.errors import UsageError, check_choice

log = logging.getLogger(__name__)


def check_damaged(config: dict[str, Any], network: Network) -> None:
    """Raise UsageError if an evaluation has `damaged` or `damage`, and nothing that would use it."""
    if config.get("damage") is not None:
        if not isinstance(network, Enhancer):
            raise UsageError(
                f"damage= is for a post-filter, and {network.architecture} is none. Leave it out."
            )
        if config.get("damaged") or config["options"]:
            other = "damaged=" if config.get("damaged") else "the coder that has options"
            raise UsageError(f"damage= takes the place of {other}. Leave out one of them.")
    if config.get("damaged") and not isinstance(network, Enhancer):
        raise UsageError(
            f"damaged= gives a post-filter its inputs, and {network.architecture} is none. Leave it out."
        )
    if config.get("damaged") and config["options"]:
        raise UsageError("options are those of a coder, and damaged= takes its place. Leave out one of them.")


def files_to_score(config: dict[str, Any], network: Network, find: Finder = find_images) -> list[Any]:
    """Those of an evaluation's `data` that its `images` and `split` choose."""
    check_choice("split", config["split"], ("all", "validation"))
    if damaged := config.get("damaged"):
        find = partial(_find_pairs, damaged)
    files = find(config["data"], config["images"])
    name = Path(portable_name(config["data"])).name
    if config["split"] == "validation":
        return held_out_images(config["data"], files, network.provenance, find)
    if was_trained_on(network, name) and not config["images"]:
        log.warning("the model was trained on %s, so these scores flatter it", config["data"])
    return files


def was_trained_on(network: Network, name: str) -> bool:
    """Whether the set of this name was its `data`, or its `loader.stills`."""
    stills = (network.provenance.get("loader") or {}).get("stills")
    return name == network.provenance.get("data") or bool(stills and name == Path(stills).name)


def held_out_images(
    data: str, files: list[ImageFile], run: dict[str, Any], find: Finder = find_images
) -> list[ImageFile]:
    """Those that validated `run`, if `data` is the set that they are in."""
    name = Path(portable_name(data)).name
    most, home = run.get("loader", {}).get("val_count", len(files)), run.get("val_data") or run.get("data")
    if name != home:
        if home:
            log.warning("the model was validated on %s, not on %s; set data= for those images", home, name)
        return split(data, files, most)[1]
    if run.get("val_data") or run.get("val_images"):
        held_out = find(data, run.get("val_images"))[:most]
    else:
        held_out = split(data, find(data, run.get("images")), most)[1]
    if not (chosen := [file for file in files if file in held_out]):
        raise UsageError("none of images= validated this model. Leave out images= or split=.")
    return chosen


def _find_pairs(damaged: str, clean: str, only: Sequence[str] | None) -> list[ImageFile]:
    return measured(clean, list_pairs(clean, damaged, only))
