"""tiny-video's presets beside SVT-AV1 at preset 4, in rate and in time; or else its memory.

Every coder reads a Y4M file and writes one, in this process. A clip of 4K or more is halved, by the means
of each 2×2. Qualities 35, 50 and 65 stand beside SVT-AV1's CRF 56, 42 and 28, and x265's 34, 27 and 20.
"""

import argparse
import itertools
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import nnzoo
from benchmarks import video_critical_path, video_memory
from benchmarks.timing import report
from benchmarks.video_points import (
    ANCHOR,
    OURS,
    SVT_AV1,
    X265,
    Coder,
    Curves,
    Meter,
    Point,
    Source,
    Standing,
    measure,
    standing,
    time_ratios,
)
from benchmarks.video_standings import draw, percent, table
from nnzoo.bitstream.container import open_stream
from nnzoo.data.clip_sets import ClipFile, find_clips
from nnzoo.media.video.writing import write_clip
from nnzoo.runtime.tiny_video.clip_decoder import ClipDecoder
from nnzoo.runtime.tiny_video.stream import read_index
from nnzoo.support.targets import PRESETS
from nnzoo.support.threads import core_count
from nnzoo.tasks.models import handle_of


class Target(NamedTuple):
    """The most of each, against the anchor."""

    bd_rate: float
    encode_ratio: float
    decode_ratio: float
    worst_bd_rate: float | None = None


TARGETS = {"fast": Target(0, 1.25, 12), "medium": Target(-13, 2.5, 22), "slow": Target(-20, 8, 35, 0)}
LEAST_SPEED_UP = 1.7  # of two threads over one
OTHER_PEERS = [
    *(Coder(SVT_AV1, preset) for preset in ("10", "8", "6", "4")),
    *(Coder(X265, preset) for preset in ("ultrafast", "medium", "slow")),
]


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.tiny_video", description=__doc__)
    add = parser.add_argument
    add("clips", nargs="*", metavar="SET_OR_CLIP", help="default: a photograph that moves")
    add("--presets", nargs="+", choices=PRESETS, default=PRESETS)
    add("--qualities", nargs="+", type=float, default=(35, 50, 65), metavar="Q")
    add("--frames", type=int, metavar="N", help="the first of each clip (default: 33; for --memory, 40)")
    add("--bits", type=int, choices=(8, 10), default=10, help="8 takes 10-bit clips at 8")
    add("--keep-4k", action="store_true", help="do not halve a clip of 4K")
    add("--threads", type=int, default=min(2, core_count()), metavar="N", help="for every coder (default: 2)")
    add(
        "--rounds",
        type=int,
        default=1,
        metavar="N",
        help="code each point N times, for a median of its times",
    )
    add("--scaling", action="store_true", help="also code with each preset on one thread")
    add("--peers", action="store_true", help="add x265 and SVT-AV1 at several presets each")
    add("--plot", type=Path, metavar="FILE.png", help="draw rate against time")
    add("--record", type=Path, metavar="FILE", help="add each point to it, and code none that it has")
    add("--critical-path", action="store_true", help="instead: the share that 16 threads cannot shorten")
    add("--arithmetic", action="store_true", help="instead: the decoder's MAC a pixel")
    add("--memory", action="store_true", help="instead: at 1080p for N and 10 N frames, and at 4K for 2 N")
    add("--vast", action="store_true", help="instead: memory for the largest frames and for long animations")
    options = parser.parse_args(arguments)
    if not 1 + options.scaling <= options.threads <= core_count():
        parser.error(f"--threads is at most the {core_count()} core(s), and for --scaling at least 2")
    if options.frames is None:
        options.frames = 40 if options.memory else 33
    if min(options.frames, options.rounds) < 1:
        parser.error("--frames and --rounds are at least 1")
    return options


def speed(options: argparse.Namespace, folder: Path) -> list[bool]:
    ours = [Coder(OURS, preset) for preset in options.presets]
    coders = [*ours, *(OTHER_PEERS if options.peers else [ANCHOR])]
    runs = [(coder, options.threads) for coder in coders]
    runs += [(coder, 1) for coder in ours if options.scaling]
    curves = measured(runs, options, folder)
    anchor = curves[ANCHOR, options.threads]
    standings = {coder: standing(curves[coder, options.threads], anchor) for coder in coders}
    print(f"\n{table(standings)}\n")
    if options.plot:
        draw(standings, options.plot)
    verdicts = []
    for coder in ours:
        verdicts += judged(coder.preset, standings[coder])
        if options.scaling:
            verdicts += scaling(
                coder.preset, curves[coder, 1], curves[coder, options.threads], options.threads
            )
    return verdicts


def measured(
    runs: list[tuple[Coder, int]], options: argparse.Namespace, folder: Path
) -> dict[tuple[Coder, int], Curves]:
    """The curves of each of `runs`, which are a coder and its threads."""
    curves = {run: defaultdict[str, list[Point]](list) for run in runs}
    meter = Meter(options.rounds, options.record)
    for file in _files(options, folder):
        source = Source.of(file, options.frames, options.bits, options.keep_4k, folder)
        for quality in options.qualities:
            for run, point in zip(runs, meter.points(source, runs, quality), strict=True):
                curves[run][source.title].append(point)
    return dict(curves)


def judged(preset: str, found: Standing) -> list[bool]:
    target, worst = TARGETS[preset], found.bd_rates[found.worst_clip]
    for clip, bd_rate in found.bd_rates.items():
        print(f"{preset}, {clip}: {percent(bd_rate)}")
    rates = f"{percent(found.bd_rate)}, and {percent(found.luma_bd_rate)} in luma"
    verdicts = [report(f"{preset}, BD-rate", rates, found.bd_rate <= target.bd_rate, percent(target.bd_rate))]
    if target.worst_bd_rate is not None:
        figure = f"{percent(worst)}, on {found.worst_clip}"
        verdicts.append(
            report(f"{preset}, at worst", figure, worst <= target.worst_bd_rate, "no clip behind")
        )
    for way, ratio, most in (
        ("encodes", found.encode_ratio, target.encode_ratio),
        ("decodes", found.decode_ratio, target.decode_ratio),
    ):
        verdicts.append(
            report(f"{preset} {way} in", f"{ratio:.2f} times the peer's time", ratio <= most, f"{most:g}")
        )
    return verdicts


def scaling(preset: str, alone: Curves, together: Curves, threads: int) -> list[bool]:
    verdicts = [
        report(
            f"{preset} {way} on {threads} threads",
            f"{ratio:.2f} times as fast as on one",
            ratio >= LEAST_SPEED_UP,
            f"{LEAST_SPEED_UP}, on two",
        )
        for way, ratio in zip(("encodes", "decodes"), time_ratios(alone, together), strict=True)
    ]
    pairs = (pair for clip in alone for pair in zip(alone[clip], together[clip], strict=True))
    changed = sum((one.bpp, one.psnr) != (other.bpp, other.psnr) for one, other in pairs)
    return [*verdicts, report(f"{preset}, the threads change", f"{changed} point(s)", not changed, "none")]


def critical_path(threads: int, source: Source, preset: str, quality: float) -> str:
    """Threads that never idle while work is ready are at least as fast as Brent's bound says."""
    lines = []
    for count in sorted({threads, video_critical_path.THREADS} - {1}):
        shares = video_critical_path.shares(source.path, preset, quality, count)
        for way, share in zip(("encoding", "decoding"), shares, strict=True):
            least, most = count / (1 + (count - 1) * share), min(count, 1 / share)
            lines.append(
                f"{share:.0%} of {way} on {count} threads, so a speed-up of {least:.2f} to {most:.2f}"
            )
    return "".join(f"\n  {line}" for line in lines)


def arithmetic(source: Source, preset: str, quality: float) -> str:
    path = source.path.with_suffix(".nnz")
    nnzoo.compress_video(source.path, path, preset=preset, quality=quality, force=True)
    with open_stream(path) as reader:
        decoder = ClipDecoder(reader, read_index(reader), handle_of("tiny-video").opened.networks)
        pixels = sum(frame.planes[0].size for frame in decoder.frames())
    return f"{decoder.macs / pixels:,.0f} MAC a pixel"


def print_each(
    figure: Callable[[Source, str, float], str], options: argparse.Namespace, folder: Path
) -> None:
    for file in _files(options, folder):
        source = Source.of(file, options.frames, options.bits, options.keep_4k, folder)
        for preset, quality in itertools.product(options.presets, options.qualities):
            print(f"{source.title}, {preset}, quality {quality:g}: {figure(source, preset, quality)}")


def _files(options: argparse.Namespace, folder: Path) -> list[ClipFile]:
    if not options.clips:
        write_clip(video_memory.panning(288, 352, options.frames), folder / "photograph.y4m")
    return [file for name in options.clips or [str(folder / "photograph.y4m")] for file in find_clips(name)]


def warm_up(options: argparse.Namespace, folder: Path) -> None:
    """So that no figure includes compiling or loading."""
    write_clip(video_memory.panning(96, 96, 5), path := folder / "warm.y4m")
    source = Source.of(find_clips(str(path))[0], 5, 8, False, folder)
    for coder in [*(Coder(OURS, preset) for preset in options.presets), ANCHOR]:
        measure(source, coder, 50, options.threads)


def main(arguments: list[str]) -> bool:
    options = parse(arguments)
    with tempfile.TemporaryDirectory() as name:
        warm_up(options, folder := Path(name))
        if options.critical_path or options.arithmetic:
            figure = partial(critical_path, options.threads) if options.critical_path else arithmetic
            print_each(figure, options, folder)
            return True
        if options.memory:
            return all(video_memory.memory(options.presets, options.frames, options.bits, folder))
        return all(video_memory.vast(folder) if options.vast else speed(options, folder))


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
