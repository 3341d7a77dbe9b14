"""Figures in one style, drawn without pyplot's global state or a display."""

import io
import math
import threading
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from nnzoo.support.files import atomic

Curve = tuple[Sequence[float], Sequence[float]]

_DRAWING = threading.RLock()  # the style and the warning filters are the whole process's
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
    with _styled(size) as drawn:
        yield drawn
        with atomic(path) as temporary:
            drawn.savefig(temporary)


def plot_curves(
    path: Path, title: str, x_label: str, y_label: str, curves: Mapping[str, Curve], most_x: float = math.inf
) -> None:
    """Curves that go on past `most_x` are cut off there."""
    with figure(path) as drawn:
        _draw_curves(drawn.subplots(), title, x_label, y_label, curves, most_x)


def plot_panels(path: Path, title: str, panels: Mapping[str, Mapping[str, Curve]]) -> None:
    """A small rate-distortion plot for each panel, with the rate on a logarithmic axis."""
    columns = min(len(panels), 4)
    rows = -(-len(panels) // columns)
    with figure(path, (max(6.4, 3.2 * columns), max(4.2, 2.9 * rows))) as drawn:
        drawn.suptitle(title, fontsize="medium")
        for index, (name, curves) in enumerate(panels.items()):
            axes = drawn.add_subplot(rows, columns, index + 1)
            _draw_curves(axes, name, "bits per pixel", "PSNR (dB)", curves, math.inf)
            axes.set_xscale("log")
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 3)),
                major_formatter="{x:g}",
                minor_formatter=NullFormatter(),
            )


def curves_image(
    title: str,
    curves: Mapping[str, Curve],
    y_label: str = "PSNR (dB)",
    most_bpp: float = math.inf,
    dashed: Collection[str] = (),
    size: tuple[float, float] = (6.4, 4.2),
    file_format: str = "png",
) -> bytes:
    """The bytes of a rate-distortion plot. The curves that `dashed` names are drawn as the background."""
    file = io.BytesIO()
    with _styled(size) as drawn:
        _draw_curves(drawn.subplots(), title, "bits per pixel", y_label, curves, most_bpp, dashed)
        drawn.savefig(file, format=file_format)
    return file.getvalue()


@contextmanager
def _styled(size: tuple[float, float]) -> Iterator[Figure]:
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(size, dpi=120, layout="constrained")


def _draw_curves(
    axes: Axes,
    title: str,
    x_label: str,
    y_label: str,
    curves: Mapping[str, Curve],
    most_x: float,
    dashed: Collection[str] = (),
) -> None:
    lines = []
    for index, (name, (xs, ys)) in enumerate(curves.items()):
        marker = _MARKERS[index % len(_MARKERS)] if len(xs) <= _MOST_MARKED else None
        style = (
            {"linestyle": "--", "linewidth": 1} if name in dashed else {"marker": marker, "linewidth": 1.3}
        )
        lines += axes.plot(xs, ys, markersize=5, markerfacecolor="none", **style)
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    if axes.get_xlim()[1] > most_x:
        shown = [np.interp(most_x, *np.sort(curve)) for curve in curves.values()]
        axes.set(xlim=(0, most_x), ylim=(None, max(shown) + 0.5))
    legend = axes.legend(lines, ["name"] * len(lines), ncols=1 + len(lines) // 10)
    for text, name in zip(legend.get_texts(), curves, strict=True):
        text.set_text(name)  # given at once, one that starts with an underscore would be left out
