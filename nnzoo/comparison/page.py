"""A comparison as one HTML file, which needs no other file and no network."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from nnzoo.comparison.crops import View
from nnzoo.comparison.section import AGAINST, Section
from nnzoo.evaluation.codecs import in_decibels
from nnzoo.evaluation.figures import METRICS
from nnzoo.evaluation.paper import scores_table, tune_note
from nnzoo.evaluation.results import format_score
from nnzoo.support.plots import curves_image
from nnzoo.support.tables import Table

_FIGURES = {"spread": "the spread over the pictures", "bits": "where the bits went"}
_WIDEST_RATE = 2
_LONGEST_LABEL = 36


def table_of(section: Section) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, as text: each model's name, its scores, and the settings that differ."""
    keys = list(next(iter(section.scores.values())))
    rows = [
        [
            name,
            *(format_score(key, scores.get(key)) for key in keys),
            *map(str, section.settings[name].values()),
        ]
        for name, scores in section.scores.items()
    ]
    return ["model", *keys, *next(iter(section.settings.values()))], rows


def further_tables(section: Section) -> list[Table]:
    """Every codec against the anchor, and each learned codec against every other."""
    note, tables = _tunes(section), []
    if section.standings:
        title = f"The models and their peers against {section.anchor}, best first{note}"
        tables.append(scores_table(title, "codec", section.standings))
    for name, rows in section.against.items():
        title = f"{name}: its BD-rate in percent against each, and its gain in dB at equal rate{note}"
        cells = [[other, *(format_score(key, row[key]) for key in AGAINST)] for other, row in rows.items()]
        tables.append(Table(title, ["against", *AGAINST], cells))
    return tables + section.tables


def render_page(sections: Sequence[Section], scope: str) -> str:
    """`scope` says which images were scored."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    has_curves = any(section.curves for section in sections)
    return template.render(scope=scope, has_curves=has_curves, sections=list(map(_context, sections)))


def _context(section: Section) -> dict[str, Any]:
    header, rows = table_of(section)
    crops = []
    for crop in section.crops:
        order = dict.fromkeys([*section.scores, *crop.views])
        views = [_view(name, crop.views[name]) for name in order]
        crops.append({"image": crop.image, "views": [*views, _view("original", crop.original)]})
    tables = [Table(section.title, header, rows), *further_tables(section)]
    figures = {
        text: _data_address("image/png", section.paper.figures[name].render("png"))
        for name, text in _FIGURES.items()
        if name in section.paper.figures
    }
    versions = {name: each.version for name, each in section.origins.items() if each.version}
    return {
        "tables": tables,
        "notes": section.notes,
        "plots": _plots(section),
        "figures": figures,
        "crops": crops,
        "versions": versions,
    }


def _tunes(section: Section) -> str:
    return tune_note(each.tune for each in section.origins.values())


def _view(name: str, view: View) -> dict[str, str]:
    forms = (view.bpp, "{:.3f} bpp"), (view.psnr, "{:.2f} dB")
    figures = ", ".join(form.format(value) for value, form in forms if value is not None)
    return {"name": name, "figures": figures, "source": _data_address("image/png", view.png)}


def _plots(section: Section) -> dict[str, str]:
    plots = {}
    for metric, label in METRICS.items() if section.curves else ():
        points = {
            name: sorted(in_decibels(section.curves[name], metric))
            for name in [*section.scores, *section.peers]
        }
        points = {name: each for name, each in points.items() if each or name in section.scores}
        if all(points.values()):  # MS-SSIM needs large enough pictures, and no published curve has it
            labels = _labels(list(points))
            curves: Any = {labels[name]: tuple(zip(*each, strict=True)) for name, each in points.items()}
            drawn = curves_image(
                _tunes(section).removeprefix("; "),
                curves,
                label,
                _WIDEST_RATE,
                section.peers,
                file_format="svg",
            )
            plots[label] = _data_address("image/svg+xml", drawn)
    return plots


def _labels(names: list[str]) -> dict[str, str]:
    """For a legend: the ends of long paths, if they still differ."""
    short = {
        name: name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}" for name in names
    }
    return short if len(set(short.values())) == len(names) else dict(zip(names, names, strict=True))


def _data_address(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
