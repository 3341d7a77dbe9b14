"""Coding clips from Y4M to Y4M in this process, with tiny-video or a peer, for `benchmarks.tiny_video`."""

import itertools
import json
import math
import os
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import nnzoo
from benchmarks.timing import seconds
from nnzoo.coders.video import PEERS
from nnzoo.data.clip_sets import ClipFile
from nnzoo.evaluation.clips import against
from nnzoo.media.video.planar import Colour, PlanarClip, PlanarFrame, open_planar
from nnzoo.media.video.writing import write_clip
from nnzoo.metrics.video import frame_psnr, plane_psnrs
from nnzoo.support.arrays import VideoPlane, bits_of
from nnzoo.support.threads import use_threads

OURS, SVT_AV1, X265 = "tiny-video", "SVT-AV1", "x265"

_LEAST_4K_SIDE = 2160
# Each peer, the CRF that stands beside quality 50, and how far that falls as the quality rises by 15.
_PEERS = {SVT_AV1: (PEERS["svt-av1"], 42, 14), X265: (PEERS["x265"], 27, 7)}
_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


class Coder(NamedTuple):
    name: str
    preset: str

    def __str__(self) -> str:
        return f"{self.name} {self.preset}"


ANCHOR = Coder(SVT_AV1, "4")


class Point(NamedTuple):
    bpp: float
    psnr: float
    psnr_y: float
    encode_seconds: float
    decode_seconds: float


Curves = dict[str, list[Point]]  # by clip, a point for each quality


class Standing(NamedTuple):
    """A coder against the anchor. A BD-rate is NaN where their curves share no PSNR."""

    bd_rates: dict[str, float]  # by clip
    luma_bd_rate: float
    encode_ratio: float
    decode_ratio: float

    @property
    def bd_rate(self) -> float:
        return statistics.fmean(self.bd_rates.values())

    @property
    def worst_clip(self) -> str:
        return list(self.bd_rates)[np.argmax(list(self.bd_rates.values()))]


@dataclass(frozen=True)
class Source:
    """A clip as the Y4M file that every coder reads."""

    title: str  # with all that sets it apart from another cut of the same clip
    path: Path
    shapes: list[tuple[int, ...]]

    @classmethod
    def of(cls, file: ClipFile, frames: int, most_bits: int, keeps_4k: bool, folder: Path) -> "Source":
        with file.open(most_bits=most_bits) as whole:
            taken = list(itertools.islice(whole.frames, frames))
        is_halved = min(taken[0].planes[0].shape) >= _LEAST_4K_SIDE and not keeps_4k
        cut = [
            PlanarFrame([_halved(plane) if is_halved else plane for plane in each.planes], number)
            for number, each in enumerate(taken)
        ]
        # Its sound and its tags for HDR are no part of the figures, and Y4M would warn of their loss.
        timing = replace(whole.timing, time_base=1 / whole.timing.rate)
        write_clip(PlanarClip(cut, timing, Colour(whole.colour.range)), folder / "source.y4m")
        luma = cut[0].planes[0]
        title = f"{file.name} ({len(cut)} frames, {luma.shape[1]}×{len(luma)}, {bits_of(luma)} bits)"
        return cls(title, folder / "source.y4m", [plane.shape for plane in cut[0].planes])


class Meter:
    """Measures points. Those in the `record` are taken from it, and new ones are added to it."""

    def __init__(self, rounds: int, record: Path | None) -> None:
        self._rounds = rounds
        self._record = record
        lines = record.read_text().splitlines() if record and record.exists() else []
        self._known = {key: Point(**point) for key, point in map(json.loads, lines)}

    def points(self, source: Source, runs: Sequence[tuple[Coder, int]], quality: float) -> list[Point]:
        """One for each of `runs`, which are a coder and its threads, and take turns."""
        keys = [
            f"{source.title}, quality {quality:g}, {coder}, {threads} thread(s)" for coder, threads in runs
        ]
        taken = defaultdict[str, list[Point]](list)
        for _, (key, (coder, threads)) in itertools.product(
            range(self._rounds), zip(keys, runs, strict=True)
        ):
            if key not in self._known:
                taken[key].append(measure(source, coder, quality, threads))
        for key in keys:
            if key in taken:
                self._add(key, Point(*map(statistics.median, zip(*taken[key], strict=True))))
            line = "{:.4f} bpp, {:.2f} dB, luma {:.2f} dB, {:.2f} s to encode, {:.3f} s to decode"
            print(
                f"{key}: {line.format(*self._known[key])}{'' if key in taken else ' (recorded)'}", flush=True
            )
        return [self._known[key] for key in keys]

    def _add(self, key: str, point: Point) -> None:
        self._known[key] = point
        if self._record:
            with self._record.open("a") as file:
                print(json.dumps([key, point._asdict()]), file=file)


def measure(source: Source, coder: Coder, quality: float, threads: int) -> Point:
    """No coder waits for the disk: that would add the same time to all, and flatter the slower."""
    decoded = source.path.with_name("decoded.y4m")
    decoded.unlink(missing_ok=True)
    with _on_threads(threads), mock.patch("os.fsync"):
        size, *times = (_code_with_ours if coder.name == OURS else _code_with_peer)(
            source, decoded, coder, quality
        )
    with open_planar(source.path, most_bits=10) as original, open_planar(decoded, most_bits=10) as result:
        psnrs = [
            (frame_psnr(one.planes, other.planes), plane_psnrs(one.planes[:1], other.planes[:1])[0])
            for one, other in zip(original.frames, result.frames, strict=True)
        ]
    psnr, psnr_y = np.mean(psnrs, 0).tolist()
    return Point(8 * size / (len(psnrs) * math.prod(source.shapes[0])), psnr, psnr_y, *times)


def standing(curves: Curves, anchor: Curves) -> Standing:
    """Each figure is a mean over the clips, and a ratio of times also one over the qualities."""
    found = [
        against(*([each._asdict() for each in by_clip[clip]] for by_clip in (anchor, curves)))
        for clip in curves
    ]
    rates, luma_rates = (
        np.array([each[key] for each in found], float) for key in ("bd_rate_psnr", "bd_rate_psnr_y")
    )
    return Standing(
        dict(zip(curves, rates.tolist(), strict=True)), float(luma_rates.mean()), *time_ratios(curves, anchor)
    )


def time_ratios(curves: Curves, others: Curves) -> tuple[float, float]:
    """Of encoding and of decoding."""
    pairs = [pair for clip in curves for pair in zip(curves[clip], others[clip], strict=True)]
    return (
        statistics.fmean(one.encode_seconds / other.encode_seconds for one, other in pairs),
        statistics.fmean(one.decode_seconds / other.decode_seconds for one, other in pairs),
    )


@contextmanager
def _on_threads(count: int) -> Iterator[None]:
    """The peers start threads as they like, so all are kept to so many cores, where the system can."""
    use_threads(count)
    if _CORES:
        os.sched_setaffinity(0, _CORES[:count])
    try:
        yield
    finally:
        if _CORES:
            os.sched_setaffinity(0, _CORES)


def _code_with_ours(source: Source, decoded: Path, coder: Coder, quality: float) -> tuple[int, float, float]:
    """The bytes, and the seconds to encode and to decode."""
    coded = decoded.with_suffix(".nnz")
    encoding = seconds(
        lambda: nnzoo.compress_video(source.path, coded, preset=coder.preset, quality=quality, force=True)
    )
    return coded.stat().st_size, encoding, seconds(lambda: nnzoo.decompress_video(coded, decoded))


def _code_with_peer(source: Source, decoded: Path, coder: Coder, quality: float) -> tuple[int, float, float]:
    peer, usual_crf, step = _PEERS[coder.name]
    peer, crf = replace(peer, preset=coder.preset), round(usual_crf - step * (quality - 50) / 15)
    packets = list[bytes]()

    def encode() -> None:
        with open_planar(source.path, most_bits=10) as clip:
            packets.extend(peer.encode((each.planes for each in clip.frames), clip.timing.rate, crf, False))

    def decode() -> None:
        write_clip(
            PlanarClip(map(PlanarFrame, peer.decode(packets, source.shapes), itertools.count())), decoded
        )

    encoding = seconds(encode)
    return sum(map(len, packets)), encoding, seconds(decode)


def _halved(plane: VideoPlane) -> VideoPlane:
    """The rounded means of each 2×2."""
    even = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge").astype(np.uint16)
    rows = even[::2] + even[1::2]
    return ((rows[:, ::2] + rows[:, 1::2] + 2) >> 2).astype(plane.dtype)
