"""Video coders' rates against their times, as a table and as a plot, for `benchmarks.tiny_video`."""

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from benchmarks.video_points import ANCHOR, Coder, Standing


def percent(value: float) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:+.1f}%".replace("-", "−") if round(value, 1) else "0%"


def table(standings: Mapping[Coder, Standing]) -> str:
    """In Markdown."""
    rows = [
        [
            "coder",
            "preset",
            "BD-rate",
            "in luma's PSNR alone",
            "worst clip",
            "encoding time",
            "decoding time",
        ],
        ["---"] * 7,
    ]
    for coder, each in standings.items():
        rates = each.bd_rate, each.luma_bd_rate, each.bd_rates[each.worst_clip]
        rows.append([*coder, *map(percent, rates), f"{each.encode_ratio:.2f}", f"{each.decode_ratio:.1f}"])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def draw(standings: Mapping[Coder, Standing], path: Path) -> None:
    """A line for each coder, through its presets."""
    figure = Figure((10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, way, field in zip(
        panels, ("encoding", "decoding"), ("encode_ratio", "decode_ratio"), strict=True
    ):
        for name in dict.fromkeys(coder.name for coder in standings):
            points = {
                coder.preset: (getattr(each, field), each.bd_rate)
                for coder, each in standings.items()
                if coder.name == name
            }
            (line,) = axes.plot(*zip(*points.values(), strict=True), "o-", label=name)
            for preset, point in points.items():
                axes.annotate(
                    preset, point, (5, 5), textcoords="offset points", color=line.get_color(), size=8
                )
        axes.set_xscale("log")
        axes.set_xlabel(f"{way} time, as a multiple of {ANCHOR.name}'s at preset {ANCHOR.preset}")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.margins(0.18, 0.08)
        axes.grid(alpha=0.3)
    panels[0].yaxis.set_major_formatter(PercentFormatter(decimals=0))
    panels[0].set_ylabel("BD-rate (lower is better)")
    panels[0].legend()
    figure.savefig(path, dpi=120)
