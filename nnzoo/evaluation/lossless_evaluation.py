"""An evaluation of one lossless model, of JPEG files or of samples."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nnzoo.data.sets import portable_name
from nnzoo.evaluation.jpeg_scoring import JpegSet
from nnzoo.evaluation.lossless_reports import lossless_metrics, lossless_paper
from nnzoo.evaluation.lossless_sets import LosslessModel, LosslessSet
from nnzoo.evaluation.paper import Paper
from nnzoo.evaluation.peer_choice import as_peer_list
from nnzoo.evaluation.reports import model_label
from nnzoo.evaluation.sample_scoring import SampleSet
from nnzoo.evaluation.splits import files_to_score
from nnzoo.models.tiny_jpeg.network import TinyJpeg
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.support.errors import UsageError, check_choice

log = logging.getLogger(__name__)


def evaluate_lossless(
    network: TinyJpeg | TinyLossless, config: Mapping[str, Any]
) -> tuple[dict[str, Any], Paper]:
    """What goes into metrics.json, and into a paper. A setting that has no effect is logged."""
    if isinstance(config["data"], list):
        raise UsageError("data is one set here. A list of sets is for video.")
    option = "quality" if isinstance(network, TinyJpeg) else "max_error"
    for given in config["options"]:
        check_choice(f"option of {network.architecture}", given, [option])
    if config.get("peak") is not None:
        log.warning("peak has no effect: a lossless model has no PSNR")
    if config.get("device", "cpu") != "cpu":
        log.warning("device has no effect: a lossless model codes on the CPU")
    name, files = Path(portable_name(config["data"])).name, files_to_score(dict(config), network)
    setting = config["options"].get(option)
    if isinstance(network, TinyLossless):
        if config["colour"] is not None:
            log.warning("colour has no effect: the model takes the samples as they are")
        samples = SampleSet(name, files, setting)
        metrics, paper = _evaluate(network, samples, config)
        return metrics | {"colour": None, "max_error": samples.max_error}, paper
    jpegs = JpegSet(name, files, setting, config["colour"] is not False)
    metrics, paper = _evaluate(network, jpegs, config)
    if setting is not None and not jpegs.saved_count:
        log.warning("options.quality has no effect: these files are JPEGs, and are scored as they are")
    if not jpegs.in_colour and jpegs.jpeg_count:
        log.warning("colour has no effect on a JPEG, which is scored as it is")
    quality = jpegs.quality if jpegs.saved_count else None
    return metrics | {"colour": jpegs.in_colour, "quality": quality}, paper


def _evaluate(
    network: TinyJpeg | TinyLossless, files: LosslessSet, config: Mapping[str, Any]
) -> tuple[dict[str, Any], Paper]:
    peers = None if config.get("peers") is None else as_peer_list(config["peers"])
    label = model_label({"model": config["model"], "codecs": [*files.standard_peers, *(peers or ())]})
    models = {label: LosslessModel(config["model"], network)}
    results = (
        files.score(models, peers, config.get("anchor"))
        if config["curves"]
        else files.score(models, [], None)
    )
    paper = lossless_paper(results, files.scope)
    paper.figures |= files.figures(models)
    return {"model": config["model"], "data": config["data"]} | lossless_metrics(results, files.scope), paper
