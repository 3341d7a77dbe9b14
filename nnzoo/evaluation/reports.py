"""An evaluation as tables on the terminal, and as its folder of JSON, CSV, plots and TensorBoard's events."""

from pathlib import Path
from typing import Any

import yaml

from nnzoo.evaluation.board import Board
from nnzoo.evaluation.clips import in_pairs
from nnzoo.evaluation.codecs import VISUAL
from nnzoo.evaluation.figures import (
    METRICS,
    PUBLISHED_RATE,
    from_elsewhere,
    plotted,
    widest_rate,
    with_few_published,
)
from nnzoo.evaluation.lossless_reports import print_lossless_report
from nnzoo.evaluation.paper import Paper, figures_in, scores_table, tune_note
from nnzoo.evaluation.peer_curves import as_curve_file
from nnzoo.evaluation.ranking import flatten
from nnzoo.evaluation.results import CodecResults, Origin, Scores, format_score
from nnzoo.metrics.curves import RATES
from nnzoo.support.files import write_bytes, write_json, write_text
from nnzoo.support.plots import curves_image, plot_panels
from nnzoo.support.tables import as_csv
from nnzoo.support.terminal import print_table

_MOST_PANELS = 16
_AGAINST = ("bd_rate", "saving", "files_behind")  # how the scores against a peer start that TensorBoard gets


def write_reports(metrics: dict[str, Any], paper: Paper, config: dict[str, Any], folder: Path) -> None:
    """Write an evaluation's config, tables, plots and events into `folder`."""
    for earlier in (*figures_in(folder), folder / "curve.json") if (folder / "metrics.json").exists() else ():
        earlier.unlink(missing_ok=True)  # of the results that --force replaces
    write_text(folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    tune = {"tune": metrics["tune"]} if metrics["tune"] else {}
    write_text(folder / "metrics.csv", as_csv([row | tune for row in metrics["images"]]))
    paper.write(folder)
    if metrics["curves"]:
        _write_curves(metrics, folder)
    if metrics.get("clip_curves"):
        panels = {
            clip: {
                _label(name, metrics): tuple(zip(*in_pairs(points), strict=True))
                for name, points in curves.items()
            }
            for clip, curves in list(metrics["clip_curves"].items())[:_MOST_PANELS]
        }
        plot_panels(folder / "rate_distortion.png", scope_of(metrics), panels)  # type: ignore[arg-type]
    if _is_of_repairs(metrics):
        for name, figure in paper.figures.items():
            write_bytes(folder / f"{name}.png", figure.render("png"))
    _write_events(metrics, paper, config, folder)
    write_json(folder / "metrics.json", metrics)


def print_report(metrics: dict[str, Any]) -> None:
    """Print an evaluation's tables."""
    if metrics.get("lossless"):
        print_lossless_report(metrics, model_label(metrics))
        return
    if "kinds" in metrics:
        title = f"{metrics['model']} on {scope_of(metrics)}. unchanged is in percent of the images"
        print_table(*scores_table(title, "damage", metrics["kinds"]), footer=1)
        return
    summary = [("mean", metrics["mean"]), *metrics["baselines"].items()]
    rows = [(row["image"], row) for row in metrics["images"]] + summary
    _print_rows(
        f"{metrics['model']} on {scope_of(metrics)}",
        "clip" if "low_delay" in metrics or "crf" in metrics else "image",
        list(metrics["mean"]),
        rows,
        len(summary),
    )
    if comparison := metrics.get("comparison"):
        title = "The model's BD-rate in percent from {} to {} bpp, and its dB gained at equal rate".format(
            *RATES
        )
        if "low_delay" in metrics:
            title = "The model's BD-rate against each in percent, and its gain in dB: means over the clips"
        rows = [(_label(name, metrics), row) for name, row in comparison.items()]
        _print_rows(title + _tunes(metrics), "codec", list(comparison["model"]), rows)
    if standings := {_label(name, metrics): row for name, row in metrics["standings"].items()}:
        title = f"Every codec against {_label(metrics['anchor'], metrics)}, best first{_tunes(metrics)}"
        keys = [key for key in metrics["standings"]["model"] if not key.endswith(("_ms", "_fps"))]
        print_table(*scores_table(title, "codec", standings, keys))


def model_label(metrics: dict[str, Any]) -> str:
    """What reports call the model: the end of its path, unless that is a peer's name."""
    whole = str(metrics["model"])
    choices = Path(whole).name or whole, whole, f"{whole} (model)"
    return next((each for each in choices if each == "model" or each not in metrics["codecs"]), "model")


def scope_of(metrics: dict[str, Any]) -> str:
    """What was scored and how, for a title."""
    kind = "colour" if metrics["colour"] else "grey"
    count = len({row["image"] for row in metrics["images"]})
    if "crf" in metrics:
        return f"{metrics['data']}: {count} clip{'s' * (count != 1)}, {kind}, x264 at CRF {metrics['crf']}"
    if "low_delay" in metrics:
        mode = "low delay" if metrics["low_delay"] else "random access"
        return f"{metrics['data']}: {count} clip{'s' * (count != 1)}, {kind}, {mode}"
    kind = f"{metrics['bands']} bands" if metrics.get("bands") not in (None, 1, 3) else kind
    peak = f", peak {metrics['peak']:g}" if metrics.get("peak") not in (None, 255) else ""
    return f"{Path(metrics['data']).name}: {count} image{'s' * (count != 1)}, {kind}{peak}{_tunes(metrics)}"


def _write_curves(metrics: dict[str, Any], folder: Path) -> None:
    own, scope = model_label(metrics), scope_of(metrics)
    codecs = {
        _label(name, metrics): CodecResults(points, origin=Origin(**metrics["codecs"][name]))
        for name, points in metrics["curves"].items()
    }
    shown, dashed = with_few_published(codecs, metrics["anchor"]), from_elsewhere(codecs)
    for name, metric in (("rate_distortion", "psnr"), (VISUAL, VISUAL)):
        if own in (curves := plotted(shown, metric)):
            drawn = curves_image(scope, curves, METRICS[metric], widest_rate(codecs, [own]), dashed)
            write_bytes(folder / f"{name}.png", drawn)
    if published := {name: each for name, each in codecs.items() if each.origin.kind == "published"}:
        curves = plotted({own: codecs[own]} | published, "psnr")
        write_bytes(
            folder / "published.png", curves_image(scope, curves, most_bpp=PUBLISHED_RATE, dashed=dashed)
        )
    data, images = Path(metrics["data"]).name, [row["image"] for row in metrics["images"]]
    write_json(folder / "curve.json", as_curve_file(own, codecs[own], data, metrics["colour"], images))


def _write_events(metrics: dict[str, Any], paper: Paper, config: dict[str, Any], folder: Path) -> None:
    for earlier in folder.glob("events.out.tfevents.*.evaluation"):  # of the results that --force replaces
        earlier.unlink()
    board = Board(folder, suffix=".evaluation")
    settings = {key: config[key] for key in ("model", "data", "split", "options")}
    board.add_settings(dict(flatten(settings | {key: metrics[key] for key in ("tune", "anchor")})))
    scores = {f"evaluation/{key}": value for key, value in metrics["mean"].items()}
    for peer, row in metrics["comparison"].items():
        scores |= {f"evaluation_against/{peer}/{key}": row[key] for key in row if key.startswith(_AGAINST)}
    board.add_scalars({key: value for key, value in scores.items() if value is not None}, 0)
    if metrics["curves"] or metrics.get("clip_curves"):
        board.add_png("rate_distortion", (folder / "rate_distortion.png").read_bytes(), 0)
    for name in paper.figures if _is_of_repairs(metrics) else ():
        board.add_png(name, (folder / f"{name}.png").read_bytes(), 0)
    if metrics.get("lossless"):
        board.add_png("spread", paper.figures["spread"].render("png"), 0)


def _is_of_repairs(metrics: dict[str, Any]) -> bool:
    """Whether a post-filter was scored by kind of damage, or on clips."""
    return "kinds" in metrics or "crf" in metrics


def _print_rows(
    title: str, kind: str, keys: list[str], rows: list[tuple[str, Scores]], footer: int = 0
) -> None:
    cells = [[name, *(format_score(key, row.get(key)) for key in keys)] for name, row in rows]
    print_table(title, [kind, *keys], cells, footer)


def _label(curve: str, metrics: dict[str, Any]) -> str:
    return model_label(metrics) if curve == "model" else curve


def _tunes(metrics: dict[str, Any]) -> str:
    return tune_note(each["tune"] for each in metrics["codecs"].values())
