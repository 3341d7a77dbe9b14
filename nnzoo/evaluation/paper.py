"""What a comparison leaves for a paper: points.csv, table.tex, and each figure as a PDF."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nnzoo.evaluation.results import CodecResults, Origin, Scores, average, format_score
from nnzoo.support.column_figures import ColumnFigure
from nnzoo.support.files import check_output, is_folder, write_bytes, write_text
from nnzoo.support.tables import Table, as_csv, as_tex

POINTS, TABLE = "points.csv", "table.tex"

_FIGURE = re.compile(
    r"(rate_distortion|ms_ssim|ssimulacra2|published|spread|bits|crops|frames)(_\d+)?\.(pdf|png)"
)
_HEADINGS = {
    "bd_rate_psnr": "PSNR",
    "bd_rate_best": "best",
    "bd_rate_worst": "worst",
    "bd_rate_psnr_y": "Y-PSNR",
    "bd_rate_ms_ssim": "MS-SSIM",
    "bd_rate_ssimulacra2": "SSIMULACRA2",
    "gain": "dB",
    "encode_ms": "enc. ms",
    "decode_ms": "dec. ms",
    "encode_fps": "enc. fps",
    "decode_fps": "dec. fps",
}


@dataclass
class Paper:
    """`points` are the rows of points.csv, and `figures` are by the stem of their files' names."""

    points: list[Scores] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, ColumnFigure] = field(default_factory=dict)

    @classmethod
    def joined(cls, papers: Iterable["Paper"]) -> "Paper":
        """A figure whose name is taken gets the number of its paper."""
        whole = cls()
        for number, paper in enumerate(papers, 1):
            whole.points += paper.points
            whole.tables += paper.tables
            for name, figure in paper.figures.items():
                whole.figures[f"{name}_{number}" if name in whole.figures else name] = figure
        return whole

    def write(self, folder: Path) -> None:
        write_text(folder / POINTS, as_csv(self.points))
        write_text(folder / TABLE, as_tex(self.tables))
        for name, figure in self.figures.items():
            write_bytes(folder / f"{name}.pdf", figure.render())


def check_paper_outputs(folder: Path, force: bool) -> None:
    """Refuse, before any work is done, a folder in which a table or a figure would be replaced."""
    for path in (folder / POINTS, folder / TABLE, *figures_in(folder)):
        check_output(path, force)


def figures_in(folder: Path) -> list[Path]:
    """Those that an earlier comparison may have left."""
    return (
        sorted(path for path in folder.iterdir() if _FIGURE.fullmatch(path.name)) if is_folder(folder) else []
    )


def plain_paper(
    scores: Mapping[str, Mapping[str, Scores]], title: str, origins: Mapping[str, Origin]
) -> Paper:
    """Of models that have no curve, from the `scores` of each on each image. A baseline needs no origin."""
    codecs = {
        name: CodecResults(
            [], {image: [row] for image, row in rows.items()}, origins.get(name, Origin("model"))
        )
        for name, rows in scores.items()
    }
    means = {name: average(rows.values()) for name, rows in scores.items()}
    return Paper(point_rows(codecs), [scores_table(title, "model", means)])


def point_rows(codecs: Mapping[str, CodecResults]) -> list[Scores]:
    """A row for each codec, image and setting. A curve that was measured elsewhere has no image."""
    rows = []
    for name, results in codecs.items():
        origin = {"tune": results.origin.tune, "version": results.origin.version}
        for image, points in (results.by_image or {"": results.curve}).items():
            rows += [{"codec": name, "image": image, "setting": None} | point | origin for point in points]
    metrics = [key for row in rows for key in row if key not in ("tune", "version")]
    keys = list(dict.fromkeys([*metrics, "tune", "version"]))
    return [{key: row.get(key) for key in keys} for row in rows]


def scores_table(title: str, kind: str, rows: Mapping[str, Scores], keys: Sequence[str] = ()) -> Table:
    """A row for each name, with `keys` or else every score. A column with no figure in it is left out."""
    keys = keys or list(dict.fromkeys(key for row in rows.values() for key in row))
    keys = [key for key in keys if any(row.get(key) is not None for row in rows.values())]
    cells = [[name, *(format_score(key, row.get(key)) for key in keys)] for name, row in rows.items()]
    return Table(title, [kind, *keys], cells)


def standings_table(
    rows: Mapping[str, Scores], anchor: str, scope: str, method: str, members: str = "images"
) -> Table:
    """The codecs against the anchor, in few enough columns for a paper. `method` explains the BD-rate."""
    others = [row for name, row in rows.items() if name != anchor]
    keys = [key for key in _HEADINGS if any(row.get(key) is not None for row in others) or "code_" in key]
    if all(row.get("bd_rate_psnr") is not None or row.get("gain") is None for row in others):
        keys = [key for key in keys if key != "gain"]  # it is there for a codec that has no BD-rate
    title = f"BD-rate in percent against {anchor}, {method}. Lower is better. On {scope}."
    if "bd_rate_best" in keys:
        title += f" Best and worst are for single {members}, in PSNR."
    if "gain" in keys:
        title += " The dB are the PSNR gained at equal rate."
    rates = [row["bd_rate_psnr"] for row in rows.values() if row["bd_rate_psnr"] is not None]
    if rates != sorted(rates):
        title += " The order also charges for the qualities that a codec does not reach."
    table = scores_table(title, "codec", rows, keys)
    return table._replace(header=[_HEADINGS.get(key, key) for key in table.header])


def tune_note(tunes: Iterable[str | None]) -> str:
    """What a title adds, if any of its codecs has a tune."""
    named = dict.fromkeys(filter(None, tunes))
    return f"; tune: {', '.join(named)}" if named else ""
