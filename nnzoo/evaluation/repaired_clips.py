"""An evaluation of a post-filter on clips that x264 has coded, by the rules for video."""

import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nnzoo.coders.video import PEERS
from nnzoo.data.clip_sets import find_clips
from nnzoo.data.sets import set_folder
from nnzoo.data.tar_shards import is_shard
from nnzoo.evaluation.clips import clips_to_score
from nnzoo.evaluation.damage_evaluation import metrics_of_repairs, points_of
from nnzoo.evaluation.damage_figures import frames_figure
from nnzoo.evaluation.paper import Paper, scores_table
from nnzoo.evaluation.reports import model_label, scope_of
from nnzoo.evaluation.results import Origin, Scores, average
from nnzoo.evaluation.splits import files_to_score
from nnzoo.evaluation.versions import version_of_video_encoder
from nnzoo.media.images.files import is_meant_as_image
from nnzoo.media.video.planar import PlanarClip, is_full_range
from nnzoo.metrics.video import frame_psnr
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.support.arrays import VideoPlane, bits_of
from nnzoo.support.errors import NnzooError, UsageError, check_range
from nnzoo.support.files import is_file, visible_files
from nnzoo.support.terminal import Progress
from nnzoo.zoo.adapters import adapted

Frames = Sequence[Sequence[VideoPlane]]

_ENCODER = "x264"
_USUAL_CRF = 32


def is_set_of_clips(config: dict[str, Any]) -> bool:
    """Whether `data` is a list, a video or a folder without pictures. With `crf`, any set is one of clips."""
    data = config["data"]
    if config.get("crf") is not None or isinstance(data, list):
        return True
    if data == "builtin":
        return False
    files = [Path(data)] if is_file(data) else list(visible_files(set_folder(data)))
    return bool(files) and not any(
        is_shard(path) or path.suffix == ".npy" or is_meant_as_image(path) for path in files
    )


def evaluate_repaired_clips(network: Enhancer, config: dict[str, Any]) -> tuple[dict[str, Any], Paper]:
    """What goes into metrics.json, and into a paper. `data` may be a list of sets."""
    enhancer = adapted(network)
    if not isinstance(enhancer, BlindEnhancer):
        raise UsageError(
            f"{config['model']} is scored on images. Clips need a tiny_restorer that keeps its `enhance`."
        )
    if config.get("damage") is not None or config.get("damaged") or config["options"]:
        raise UsageError("clips are damaged by x264, at crf=. Leave out damage=, damaged= and options.")
    most_frames, crf = config.get("frames", 300), _USUAL_CRF if config.get("crf") is None else config["crf"]
    check_range("frames", most_frames, 1, math.inf, whole=True)
    check_range("crf", crf, 1, 51)
    sets = config["data"] if isinstance(config["data"], list) else [config["data"]]
    files = [file for name in sets for file in files_to_score(config | {"data": name}, network, find_clips)]

    rows, by_frame = dict[str, Scores](), dict[str, dict[str, list[float]]]()
    with Progress("evaluate", len(files)) as progress:
        for name, clip in clips_to_score(files, most_frames, config["colour"] is False, progress):
            rows[name], by_frame[name] = examine_clip(enhancer, clip, crf)
    if not rows:
        raise NnzooError(f"{config['data']}: none of its clips can be read. Get whole copies.")

    data = ", ".join(Path(each).name for each in sets)
    metrics = metrics_of_repairs(network, config["model"], data, config["colour"] is not False)
    metrics |= {
        "crf": crf,
        "mean": _summary(list(rows.values())),
        "images": [{"image": name} | row for name, row in rows.items()],
        "by_frame": by_frame,
    }
    origin = Origin("coder", version_of_video_encoder(PEERS[_ENCODER].encoder))
    metrics["codecs"][_ENCODER] = origin._asdict()
    title = f"{model_label(metrics)} on {scope_of(metrics)}"
    table = scores_table(f"{title}.", "clip", rows, ("psnr_before", "psnr", "gain", "worst_gain"))
    return metrics, Paper(points_of(metrics), [table], {"frames": frames_figure(title, by_frame)})


def examine_clip(
    enhancer: BlindEnhancer, clip: PlanarClip, crf: float
) -> tuple[Scores, dict[str, list[float]]]:
    """Its scores, and the gain and the strength of each frame.

    A strength is the root mean square of what the repair adds to the luma, in grey levels of 8 bits.
    """
    originals = [each.planes for each in clip.frames]
    coded = PEERS[_ENCODER].code(originals, clip.timing.rate, crf, is_low_delay=False)
    before = list(map(frame_psnr, originals, coded.frames))
    gains, strengths = [], []
    results = _repaired(enhancer, coded.frames, clip)
    for original, decoded, result, psnr in zip(originals, coded.frames, results, before, strict=True):
        gains.append(frame_psnr(original, result) - psnr)
        change = np.subtract(result[0], decoded[0], dtype=np.float32)
        strengths.append(float(np.sqrt(np.square(change).mean())) / 2 ** (bits_of(decoded[0]) - 8))
    harmed = [
        frame_psnr(original, result)
        for original, result in zip(originals, _repaired(enhancer, originals, clip), strict=True)
        if not all(map(np.array_equal, original, result))
    ]
    scores = {
        "frames": len(originals),
        "bpp": 8 * coded.size / (len(originals) * originals[0][0].size),
        "psnr_before": statistics.fmean(before),
        "psnr": statistics.fmean(before) + statistics.fmean(gains),
        "gain": statistics.fmean(gains),
        "worst_gain": min(gains),
        "gain_step": _mean_step(gains),
        "strength": statistics.fmean(strengths),
        "strength_step": _mean_step(strengths),
        "clean_unchanged": 100 * (1 - len(harmed) / len(originals)),
        "clean_lowest_psnr": min(harmed, default=None),
    }
    return scores, {"gain": gains, "strength": strengths}


def _repaired(enhancer: BlindEnhancer, frames: Frames, clip: PlanarClip) -> Iterator[Sequence[VideoPlane]]:
    return enhancer.enhance_frames(
        frames, bits_of(frames[0][0]), is_full_range(clip.colour, len(frames[0]) == 1)
    )


def _mean_step(values: Sequence[float]) -> float | None:
    """By how much a frame's value differs from the one before."""
    return float(np.abs(np.diff(values)).mean()) if len(values) > 1 else None


def _summary(rows: Sequence[Scores]) -> Scores:
    """The means over the clips, and the least of what is a least."""
    return average(rows) | {
        key: min((row[key] for row in rows if row[key] is not None), default=None)
        for key in ("worst_gain", "clean_lowest_psnr")
    }
