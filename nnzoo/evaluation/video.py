"""An evaluation on clips: each clip's curves and BD-rates, and their means."""

import logging
import math
from pathlib import Path
from typing import Any

from nnzoo.data.clip_sets import find_clips
from nnzoo.evaluation.clips import (
    DEFAULT_PEERS,
    against,
    clips_to_score,
    coder_of_model,
    coders_named,
    curve_of,
    held_in_memory,
    point_of,
)
from nnzoo.evaluation.paper import Paper, plain_paper
from nnzoo.evaluation.reports import model_label, scope_of
from nnzoo.evaluation.results import CodecResults, Scores, average
from nnzoo.evaluation.splits import files_to_score
from nnzoo.evaluation.video_standings import video_paper, video_standings
from nnzoo.models.base import Network
from nnzoo.support.errors import NnzooError, check_range
from nnzoo.support.terminal import Progress

log = logging.getLogger(__name__)

_SPEEDS = ("encode_fps", "decode_fps")
_WARM_UP = 3, False, (64, 64)  # a clip's frames, so that no time includes compiling


def evaluate_clips(network: Network, config: dict[str, Any]) -> tuple[dict[str, Any], Paper]:
    """What goes into metrics.json, and into a paper. `data` may be a list of sets."""
    most_frames, options = config.get("frames", 300), config["options"]
    check_range("frames", most_frames, 1, math.inf, whole=True)
    if config.get("device", "cpu") != "cpu":
        log.warning("device has no effect on video, which is coded on the CPU")
    sets = config["data"] if isinstance(config["data"], list) else [config["data"]]
    files = [file for name in sets for file in files_to_score(config | {"data": name}, network, find_clips)]
    own, is_low_delay = (
        coder_of_model(network, config.get("scheme"), options),
        bool(config.get("scheme") or options.get("low_delay")),
    )
    names = DEFAULT_PEERS if config.get("peers") is None else config["peers"]
    peers = coders_named(names if config["curves"] else [], is_low_delay)
    anchor = (
        next(iter(peers), None) if config.get("anchor") is None or not config["curves"] else config["anchor"]
    )
    if anchor is not None and str(anchor) not in peers:
        peers |= coders_named([anchor], is_low_delay)
    own.code(held_in_memory(files[0], *_WARM_UP), own.settings[0])

    rows, curves, comparisons = [], {}, {name: list[Scores]() for name in peers}
    with Progress("evaluate", len(files)) as progress:
        for title, clip in clips_to_score(files, most_frames, config["colour"] is False, progress):
            rows.append({"image": title, "frames": clip.length} | point_of(clip, own.code(clip, None)))
            theirs = {name: curve_of(peer, clip) for name, peer in peers.items()}
            curves[title] = (
                {"model": curve_of(own, clip, theirs.values())} | theirs if config["curves"] else {}
            )
            for name, points in theirs.items():
                comparisons[name].append(against(points, curves[title]["model"]))
                rows[-1][f"bd_rate_{name}"] = comparisons[name][-1]["bd_rate_psnr"]
    if not rows:
        raise NnzooError(f"{config['data']}: none of its clips can be read. Get whole copies.")

    comparison = {}
    for name in next(iter(curves.values())):
        speeds = average(
            {key: point[key] for key in _SPEEDS} for each in curves.values() for point in each[name][:4]
        )
        found = comparisons.get(name) or [dict.fromkeys(("bd_rate_psnr", "bd_rate_psnr_y", "gain"))]
        worst = max(
            (each["bd_rate_psnr"] for each in found if each["bd_rate_psnr"] is not None), default=None
        )
        comparison[name] = average(found) | {"bd_rate_worst": worst} | speeds
    metrics: dict[str, Any] = {
        "model": config["model"],
        "data": ", ".join(Path(each).name for each in sets),
        "colour": config["colour"] is not False,
        "low_delay": is_low_delay,
        "mean": average({key: value for key, value in row.items() if key != "image"} for row in rows),
        "baselines": {},
        "clip_curves": curves if config["curves"] else {},
        "curves": {},
        "comparison": comparison,
        "images": rows,
        "tune": None,
        "anchor": None if anchor is None else str(anchor),
        "codecs": {name: each.origin._asdict() for name, each in ({"model": own} | peers).items()},
        "standings": {},
    }
    label, scope = model_label(metrics), scope_of(metrics)
    if not config["curves"]:
        by_clip: Any = {row["image"]: {key: row[key] for key in row if key != "image"} for row in rows}
        return metrics, plain_paper({label: by_clip}, f"Mean scores on {scope}.", {label: own.origin})
    codecs = {
        name: CodecResults([], {clip: each[name] for clip, each in curves.items()}, coder.origin)
        for name, coder in ({"model": own} | peers).items()
    }
    if anchor is not None:
        metrics["standings"] = video_standings(codecs, metrics["anchor"])
    labelled = {label if name == "model" else name: each for name, each in codecs.items()}
    return metrics, video_paper(labelled, [label], metrics["anchor"], scope)
