"""A reproduction's tables, figures and verdicts, as Markdown, PNG files and JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from nnzoo.data.pixels import to_pil
from nnzoo.reproduce.pages import summary_as_markdown, tables_as_markdown
from nnzoo.support.files import write_json, write_text
from nnzoo.support.plots import Curve, figure, plot_curves

_QUICK = "**A quick run: built-in stand-ins and a few steps. Its figures say nothing about the paper.**"


@dataclass(frozen=True)
class Compared:
    """A published figure beside ours. They have a difference only if both come from the `same_data`."""

    paper: float
    ours: float
    same_data: bool = True

    def as_dict(self) -> dict[str, float | None]:
        difference = self.ours - self.paper if self.same_data else None
        return {"paper": self.paper, "ours": self.ours, "difference": difference}


Row = Mapping[str, Compared | float | str | None]


class Report:
    """Collects a reproduction's tables, measurements and figures, and writes them into `folder`."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder = folder
        self.results: dict[str, Any] = {
            "quick": quick,
            "tables": {},
            "claims": [],
            "figures": {},
            "measured": {},
        }

    def table(self, name: str, title: str, rows: Sequence[Row]) -> None:
        plain = [{k: v.as_dict() if isinstance(v, Compared) else v for k, v in row.items()} for row in rows]
        self.results["tables"][name] = {"title": title, "rows": plain}

    def measure(self, **values: Any) -> None:
        """Keep what the paper's claims are judged on, as JSON would give it back."""
        self.results["measured"] |= json.loads(json.dumps(values, default=float))

    def figure_path(self, name: str, title: str, **data: Any) -> Path:
        """Where to draw a figure that the report will show."""
        self.results["figures"][name] = {"title": title, "file": f"{name}.png", **data}
        return self.folder / f"{name}.png"

    def plot(self, name: str, title: str, x_label: str, y_label: str, curves: Mapping[str, Curve]) -> None:
        points = {label: {"x": list(xs), "y": list(ys)} for label, (xs, ys) in curves.items()}
        plot_curves(self.figure_path(name, title, curves=points), title, x_label, y_label, curves)

    def pictures(self, name: str, title: str, pictures: Mapping[str, Tensor]) -> None:
        columns = len(pictures) if len(pictures) <= 4 else 3
        rows = math.ceil(len(pictures) / columns)
        with figure(self.figure_path(name, title), (4.2 * columns, 4.4 * rows)) as drawn:
            for index, (label, pixels) in enumerate(pictures.items(), 1):
                axes = drawn.add_subplot(rows, columns, index, title=label)
                axes.imshow(to_pil(pixels).convert("RGB"), interpolation="nearest")
                axes.set_axis_off()

    def write(self, title: str) -> None:
        figures = [f"![{each['title']}]({each['file']})" for each in self.results["figures"].values()]
        parts = [
            f"# {title}",
            *[_QUICK] * self.results["quick"],
            summary_as_markdown(self.results),
            tables_as_markdown(self.results),
            "## Figures",
        ]
        write_text(self.folder / "report.md", "\n\n".join(parts + figures) + "\n")
        write_json(self.folder / "results.json", {"paper": title} | self.results)
