"""A lossless evaluation as metrics.json, as tables, and as the spread of its savings."""

from typing import Any

from nnzoo.evaluation.lossless import LosslessResults
from nnzoo.evaluation.paper import Paper, point_rows, scores_table
from nnzoo.evaluation.results import CodecResults, Scores, average, format_score
from nnzoo.support.column_figures import ColumnFigure, spread_figure
from nnzoo.support.console import print_line
from nnzoo.support.tables import Table
from nnzoo.support.terminal import print_table

_OF_A_PEER = ("bytes", "saving", "encode_ms", "decode_ms", "counted_as")
_HEADINGS = {
    "saving": "saving",
    "saving_against": "on anchor",
    "worst_against": "least",
    "saving_best": "best",
    "saving_worst": "worst",
    "files_behind": "behind",
    "encode_mb_s": "enc. MB/s",
    "decode_mb_s": "dec. MB/s",
}


def lossless_metrics(results: LosslessResults, scope: str) -> dict[str, Any]:
    """Of one model, which is `model` among the keys, as in every evaluation."""
    (label,) = results.own
    images = _file_rows(results, label)
    mean = average(
        {key: row[key] for key in row if key != "counted_as"} for row in results.files[label].values()
    )

    def key_of(name: str | None) -> str | None:
        return "model" if name == label else name

    return {
        "lossless": True,
        "scope": scope,
        "tune": None,
        "anchor": key_of(results.anchor),
        "codecs": {key_of(name): origin._asdict() for name, origin in results.origins.items()},
        "mean": mean | {"saving": results.saving(label)},
        "baselines": {},
        "curves": {},
        "comparison": results.comparison(label),
        "standings": {key_of(name): row for name, row in results.standings().items()},
        "notes": results.notes,
        "images": images,
    }


def lossless_paper(results: LosslessResults, scope: str) -> Paper:
    """`scope` says which files were scored."""
    codecs = {
        label: CodecResults([], {name: [row] for name, row in rows.items()}, results.origins[label])
        for label, rows in results.files.items()
    }
    standings = results.standings()
    title = f"Lossless saving in percent of the total bytes, on {scope}. Best and worst are for single files."
    if results.anchor:
        title += f" The anchor is {results.anchor}, and least is the worst file's saving on it."
    if results.peers:
        title += " Behind counts the files on which a peer is smaller."
    table = scores_table(title + _refusals(results), "codec", standings, list(_HEADINGS))
    table = table._replace(header=[_HEADINGS.get(key, key) for key in table.header])
    return Paper(point_rows(codecs), [table], {"spread": _spread(results, scope)})


def file_tables(results: LosslessResults) -> list[Table]:
    """A row for each file, and a column for each codec."""
    first, anchor = results.files[results.own[0]], results.anchor
    labels = list(results.standings())
    rows = [
        [
            name,
            format_score("bytes", first[name]["original_bytes"]),
            *(_saving_cell(results.files[label][name]) for label in labels),
        ]
        for name in results.names
    ]
    tables = [Table("Each file's saving in percent", ["file", "original_bytes", *labels], rows)]
    if anchor and (
        others := {each: results.savings_against(each, anchor) for each in labels if each != anchor}
    ):
        rows = [
            [name, *(format_score("saving", each[name]) for each in others.values())]
            for name in results.names
        ]
        tables.append(Table(f"Each file's saving on {anchor}, in percent", ["file", *others], rows))
    return tables


def print_lossless_report(metrics: dict[str, Any], label: str) -> None:
    """From `lossless_metrics`. `label` is the model's."""
    standings, peers = metrics["standings"], list(metrics["comparison"])
    keys = ["original_bytes", "bytes", "saving", "encode_ms", "decode_ms"]
    if metrics.get("max_error"):
        keys.append("largest_error")
    rows = [
        [row["image"], *(format_score(key, row[key]) for key in keys)]
        + [_saving_cell({key: row[f"{peer}_{key}"] for key in _OF_A_PEER}) for peer in peers]
        for row in metrics["images"]
    ]
    total = {key: sum(row[key] for row in metrics["images"]) for key in keys} | standings["model"]
    total["largest_error"] = max(row.get("largest_error", 0) for row in metrics["images"])
    rows.append(
        ["total", *(format_score(key, total[key]) for key in keys)]
        + [format_score("saving", standings[peer]["saving"]) for peer in peers]
    )
    title = f"{metrics['model']} on {metrics['scope']}. Savings are in percent"
    print_table(title, ["file", *keys, *(f"{peer}_saving" for peer in peers)], rows, 1)
    if peers:
        title = "The model's saving on each, in percent: in all, and on its worst file"
        print_table(*scores_table(title, "codec", metrics["comparison"]))
        named = {label if name == "model" else name: row for name, row in standings.items()}
        anchor = label if metrics["anchor"] == "model" else metrics["anchor"]
        title = "Every codec" + (f" against {anchor}" if anchor else "") + ", best first"
        print_table(*scores_table(title, "codec", named))
    for note in metrics["notes"]:
        print_line(note)
    for name, origin in metrics["codecs"].items():
        print_line(f"{label if name == 'model' else name}: {origin['version']}")


def _spread(results: LosslessResults, scope: str) -> ColumnFigure:
    """Against the anchor if there is one. A saving on the original says more of a file than a codec."""
    anchor = results.anchor
    labels = [label for label in results.standings() if label != anchor]
    if anchor and labels:
        savings = {label: list(results.savings_against(label, anchor).values()) for label in labels}
    else:
        anchor = None
        savings = {label: [row["saving"] for row in rows.values()] for label, rows in results.files.items()}
    name = f"saving against {anchor}" if anchor else "saving"
    return spread_figure(f"Each file's {name}, on {scope}.{_refusals(results)}", savings, "saving (%)")


def _file_rows(results: LosslessResults, label: str) -> list[Scores]:
    """The model's scores on each file, and then each peer's."""
    return [
        {"image": name}
        | {key: value for key, value in row.items() if key != "counted_as"}
        | {f"{peer}_{key}": results.files[peer][name][key] for peer in results.peers for key in _OF_A_PEER}
        for name, row in results.files[label].items()
    ]


def _saving_cell(row: Scores) -> str:
    return format_score("saving", row["saving"]) + (f" ({row['counted_as']})" if row["counted_as"] else "")


def _refusals(results: LosslessResults) -> str:
    """The `notes`, short enough for a caption."""
    sentences = ""
    for peer in results.peers:
        counted = [row["counted_as"] for row in results.files[peer].values() if row["counted_as"]]
        if counted:
            sizes = " or of ".join(dict.fromkeys(counted))
            sentences += f" {peer} refuses {len(counted)} of the files, for which the size of {sizes} counts."
    return sentences
