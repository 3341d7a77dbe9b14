"""One evaluation, from a composed config to its directory of results."""

import logging
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from nnzoo.evaluation.damage_evaluation import evaluate_by_damage
from nnzoo.evaluation.images import evaluate_images
from nnzoo.evaluation.lambda_sweeps import load_sweep
from nnzoo.evaluation.lossless_evaluation import evaluate_lossless
from nnzoo.evaluation.paper import Paper, check_paper_outputs
from nnzoo.evaluation.repaired_clips import evaluate_repaired_clips, is_set_of_clips
from nnzoo.evaluation.reports import write_reports
from nnzoo.evaluation.splits import check_damaged
from nnzoo.evaluation.video import evaluate_clips
from nnzoo.layers.precision import device_named
from nnzoo.models.base import Codec, Network
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.tiny_jpeg.network import TinyJpeg
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.models.tiny_video.network import TinyVideo
from nnzoo.support.errors import NnzooError, UsageError, check_choice
from nnzoo.support.notices import forget_warnings
from nnzoo.support.threads import use_threads
from nnzoo.video.schemes import SCHEMES

log = logging.getLogger(__name__)


def evaluate(config: dict[str, Any], typed: Collection[str] = ()) -> dict[str, Any]:
    """Score `config["model"]`, write the reports into `run_dir`, and return what is in metrics.json.

    `typed` are the keys whose values the user gave in person. Only those may name a program to run.
    """
    forget_warnings()
    if config.get("scheme") is not None:
        check_choice("scheme", config["scheme"], SCHEMES)
        config = config | {"model": config["model"] or SCHEMES[config["scheme"]].model}
    if not config["model"]:
        raise UsageError("give model=MODEL: a name from `nnzoo list`, a run directory or a file of weights")
    folder = Path(config["run_dir"]).expanduser()
    if (folder / "checkpoints").exists():
        raise NnzooError(f"{folder}: holds a training run. Use run_dir={folder / 'evaluation'}")
    if (folder / "metrics.json").exists() and not config["force"]:
        raise NnzooError(f"{folder}: already holds results. Choose another run_dir, or pass --force.")
    check_paper_outputs(folder, config["force"])
    check_choice("colour", str(config["colour"]).lower(), ("true", "false", "none"))
    use_threads(config["threads"])
    sweep = load_sweep(config["model"])
    network = list(sweep.values())[len(sweep) // 2]
    check_damaged(config, network)
    if config.get("scheme") and isinstance(network, TinyJpeg | TinyLossless):
        raise UsageError(
            f"scheme= codes video, and {config['model']} is a lossless model. Leave out one of them."
        )
    for key in ("peers", "anchor"):
        if config.get(key) and not config["curves"]:
            log.warning("%s has no effect with curves=false", key)
    has_image_curves = isinstance(network, Codec) and config["curves"] and not config.get("scheme")
    score_repairs = _scorer_of_repairs(network, config)
    if config.get("visual") and not has_image_curves and score_repairs is not evaluate_by_damage:
        log.warning(
            "visual has no effect: it is for the curves of a codec of images, and for kinds of damage"
        )
    is_video = isinstance(network, TinyVideo) or config.get("scheme")
    if "frames" in typed and not is_video and score_repairs is not evaluate_repaired_clips:
        log.warning("frames has no effect: it is for clips")
    if config.get("crf") is not None and not score_repairs:
        log.warning("crf has no effect: it is for a post-filter on clips")
    if score_repairs:
        for key in ("peers", "anchor", "peak"):
            if config.get(key) is not None:
                log.warning("%s has no effect on a %s", key, network.architecture)
        metrics, paper = score_repairs(network.to(device_named(config.get("device", "cpu"))), config)
    elif is_video:
        metrics, paper = evaluate_clips(network, config)
    elif isinstance(network, TinyJpeg | TinyLossless):
        metrics, paper = evaluate_lossless(network, config | {"model": next(iter(sweep))})
    else:
        for each in sweep.values():
            each.to(device_named(config.get("device", "cpu")))
        metrics, paper = evaluate_images(network, config, list(sweep.values()), typed)
    write_reports(metrics, paper, config, folder)
    return metrics


def _scorer_of_repairs(
    network: Network, config: dict[str, Any]
) -> Callable[..., tuple[dict[str, Any], Paper]] | None:
    """For a post-filter that is scored neither on its own coder nor on pairs."""
    if not isinstance(network, Enhancer) or config.get("scheme"):
        return None
    is_restorer = isinstance(network, TinyRestorer)
    if config.get("crf") is not None or (is_restorer and is_set_of_clips(config)):
        return evaluate_repaired_clips
    if config.get("damage") is not None or (
        is_restorer and not config.get("damaged") and not config["options"]
    ):
        return evaluate_by_damage
    return None
