"""The figures of a post-filter's repairs."""

import textwrap
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nnzoo.evaluation.damage_scores import Repair
from nnzoo.evaluation.results import Scores
from nnzoo.support.arrays import as_array
from nnzoo.support.column_figures import ColumnFigure, spread_figure
from nnzoo.support.console import printable

_SIDE = 96  # of a crop, in pixels: few enough that each shows
_MOST_CLIPS = 8
_CHARACTERS = 18  # of a label beside a row


def crops_figure(title: str, repairs: Mapping[str, tuple[str, Repair]]) -> ColumnFigure:
    """A row for each kind of damage, from the name of an image and a part of its repair."""

    def draw(figure: Figure) -> None:
        grid = figure.subplots(len(repairs), 3, squeeze=False)
        for row, (kind, (name, repair)) in zip(grid, repairs.items(), strict=True):
            top, left = (max(0, side - _SIDE) // 2 for side in repair.clean.shape[1:])
            for axes, pixels in zip(row, (repair.damaged, repair.result, repair.clean), strict=True):
                crop = pixels[:, top : top + _SIDE, left : left + _SIDE].expand(3, -1, -1)
                axes.imshow(as_array(crop.permute(1, 2, 0)), interpolation="nearest")
                axes.set(xticks=[], yticks=[], frame_on=False)
            row[0].set_ylabel(f"{_fitted(kind, 3)}\n{_fitted(name, 1)}", fontsize=6)
        for axes, heading in zip(grid[0], ("damaged", "repaired", "clean"), strict=True):
            axes.set_title(heading)

    return ColumnFigure(title, 0.2 + len(repairs), draw)


def spread_of_gains(title: str, scores: Mapping[str, Mapping[str, Scores]]) -> dict[str, ColumnFigure]:
    """By its file's name, from the `scores` of each row on each image. There is none without a gain."""
    gains = {
        label: [row["gain"] for row in rows.values() if row["gain"] is not None]
        for label, rows in scores.items()
    }
    gains = {label: each for label, each in gains.items() if each}
    return {"spread": spread_figure(title, gains, "each image's gain (dB)")} if gains else {}


def frames_figure(title: str, clips: Mapping[str, Mapping[str, Sequence[float]]]) -> ColumnFigure:
    """A row for each of the first clips, with the `gain` and the `strength` of each frame."""
    shown = list(clips.items())[:_MOST_CLIPS]

    def draw(figure: Figure) -> None:
        grid = figure.subplots(len(shown), 2, squeeze=False)
        for row, (name, frames) in zip(grid, shown, strict=True):
            for axes, key in zip(row, ("gain", "strength"), strict=True):
                axes.plot(frames[key], linewidth=0.8, marker=".", markersize=1.5)
                axes.axhline(0, color="0.3", linewidth=0.6)
                axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            row[0].set_ylabel(_fitted(name, 2), fontsize=6)
        for column, heading in enumerate(("gain (dB)", "strength (grey levels)")):
            grid[0, column].set_title(heading)
            grid[-1, column].set_xlabel("frame")

    return ColumnFigure(title, 0.4 + 0.95 * len(shown), draw)


def _fitted(text: str, lines: int) -> str:
    wrapped = textwrap.wrap(printable(text), _CHARACTERS)
    return "\n".join(wrapped[:lines]) + "…" * (len(wrapped) > lines)
