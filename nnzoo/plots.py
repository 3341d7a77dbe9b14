"""Figures in one style, drawn without pyplot's global state or a display."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from nnzoo.files import atomic

Curve = tuple[Sequence[float], Sequence[float]]

_STYLE = {
    "text.parse_math": False,  # a file name may hold a dollar sign
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "legend.fontsize": "small",
}
_MARKERS = "os^Dv<>PX*"
_MOST_MARKED = 24


@contextmanager
def figure(path: Path, size: tuple[float, float] = (6.4, 4.2)) -> Iterator[Figure]:
    """Draw on the figure that this yields; it is saved on the way out."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn = Figure(size, dpi=120, layout="constrained")
        yield drawn
        with atomic(path) as temporary:
            drawn.savefig(temporary)


def plot_curves(
    path: Path, title: str, x_label: str, y_label: str, curves: Mapping[str, Curve], most_x: float = math.inf
) -> None:
    """Curves that go on past `most_x` are cut off there."""
    with figure(path) as drawn:
        axes = drawn.subplots()
        lines = []
        for index, (xs, ys) in enumerate(curves.values()):
            marker = _MARKERS[index % len(_MARKERS)] if len(xs) <= _MOST_MARKED else None
            lines += axes.plot(xs, ys, marker=marker, markersize=5, markerfacecolor="none", linewidth=1.3)
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        if axes.get_xlim()[1] > most_x:
            shown = [np.interp(most_x, *np.sort(curve)) for curve in curves.values()]
            axes.set(xlim=(0, most_x), ylim=(None, max(shown) + 0.5))
        axes.legend(lines, list(curves))
