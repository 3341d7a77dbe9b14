"""Cases 4 to 9 of Kovvuri's thesis: retraining and motion detection, with Tables 3 to 6."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nnzoo.bitstream.container import open_stream
from nnzoo.models.autoencoder.network import BlockAutoencoder
from nnzoo.reproduce.clips import Frames, code, psnr_curve
from nnzoo.reproduce.report import Compared, Report, Row
from nnzoo.support.plots import Curve
from nnzoo.video.decoder import VideoDecoder
from nnzoo.video.summary import Summary

HIDDEN = (4, 8, 12)
# The thesis's ratios, and then its PSNRs, for each number of hidden units.
TABLE_3 = {
    4: ((12.7826, 12.7878), (36.6264, 36.5285)),
    8: ((7.1057, 7.1074), (39.9610, 39.3818)),
    12: ((4.9205, 4.9213), (41.1565, 40.7913)),
}
TABLE_4 = {
    4: ((12.7965, 12.7930, 12.7497), (36.3063, 36.5262, 36.6852)),
    8: ((7.1090, 7.1068, 7.0998), (39.5036, 39.6193, 39.8968)),
    12: ((4.9220, 4.9205, 4.9166), (40.6794, 41.3236, 41.2650)),
}
TABLE_5 = {
    4: (
        (12.61, 20.98, 25.79, 28.60, 32.34, 36.72, 40.911, 45.01, 48.921, 52.806, 57.544),
        (36.19, 36.22, 36.06, 35.53, 34.30, 33.11, 32.191, 31.47, 30.939, 30.519, 30.171),
    ),
    8: (
        (7.084, 11.96, 14.82, 16.91, 19.59, 22.43, 25.015, 27.39, 29.640, 31.881, 34.642),
        (38.73, 38.77, 38.21, 36.29, 34.34, 33.02, 32.104, 31.42, 30.91, 30.523, 30.202),
    ),
    12: (
        (4.925, 8.285, 10.46, 12.12, 14.10, 16.14, 18.000, 19.66, 21.232, 22.724, 24.616),
        (40.12, 40.18, 38.93, 36.16, 34.08, 32.79, 31.880, 31.26, 30.81, 30.510, 30.224),
    ),
}
TABLE_6 = {
    "motion": ((12.6117, 20.8914, 25.7960, 28.6054, 32.3459), (36.1964, 36.2278, 36.0678, 35.5321, 34.3099)),
    "motion-retrain": (
        (12.6100, 21.6539, 25.8658, 28.6402, 32.0302),
        (36.2888, 36.2778, 35.9758, 35.2768, 34.0465),
    ),
}
# On pixels from 0 to 1. Table 6 gives the first five, and the others are a guess at those of Table 5.
# Ours are scaled up, because our clip moves more.
_THRESHOLDS = (0.001, *(step / 200 for step in range(1, 11)))
_THRESHOLD_SCALE = 8
_THESIS_BLOCKS = 3840  # in a frame


def nominal_ratio(summary: Summary) -> float:
    """The inverse of (6.1): the codes, a bit a block where motion is detected, and 8 bits a weight.

    The weights count for the share that they would have in frames of the thesis's size.
    """
    blocks = summary.frames[0].blocks
    weight_bits = 8 * blocks / _THESIS_BLOCKS
    bits = sum(
        f.code_bits + blocks * (f.threshold is not None) + weight_bits * f.weights for f in summary.frames
    )
    return len(summary.frames) * blocks * 64 * 8 / bits


def _points(runs: Iterable[Summary]) -> list[tuple[float, float]]:
    return [(nominal_ratio(run), run.psnr) for run in runs]


class VideoCases:
    """`networks` have converged on the first of `frames`. Each retraining takes `epochs`."""

    def __init__(
        self, report: Report, frames: Frames, networks: Mapping[int, BlockAutoencoder], epochs: int
    ) -> None:
        self._report, self._frames, self._networks, self._epochs = report, frames, networks, epochs
        self._direct = {hidden: self._code(hidden, "direct") for hidden in HIDDEN}

    def run(self) -> None:
        periodic = {
            n: [self._code(h, "periodic", period=n) for h in HIDDEN] for n in (3, 4, 5, 6, 10, 25, 50)
        }
        self._plot(
            "figure_19",
            "Case 4: retraining at intervals",
            {f"every {n} frames": periodic[n] for n in (3, 4, 5, 6)},
        )
        self._report.measure(
            direct=_points(self._direct.values()), periodic={n: _points(periodic[n]) for n in periodic}
        )
        tenth = dict(zip(HIDDEN, periodic[10], strict=True))
        self._every_tenth(tenth)
        self._adaptive(tenth)
        self._motion()
        self._motion_with_retraining()

    def _code(self, hidden: int, scheme: str, **settings: Any) -> Summary:
        return self._stream(hidden, scheme, **settings)[0]

    def _stream(self, hidden: int, scheme: str, **settings: Any) -> tuple[Summary, bytes]:
        epochs = {} if scheme in ("direct", "motion") else {"epochs": self._epochs}
        return code(self._frames, scheme, model=self._networks[hidden], **epochs, **settings)

    def _every_tenth(self, prompt: dict[int, Summary]) -> None:
        runs = {h: [prompt[h], self._code(h, "periodic", period=10, delay=5)] for h in HIDDEN}
        self._table(3, "retraining every 10th frame (case 5)", "units", "delay", ["0", "5"], runs, TABLE_3)
        self._plot(
            "figure_20", "Case 5: weights that arrive late", _by_column(["at once", "5 frames late"], runs)
        )
        curves = {"direct": psnr_curve(self._direct[8]), "retrained every 10th frame": psnr_curve(runs[8][0])}
        self._report.plot("figure_21", "Case 6: direct coding and retraining", "frame", "PSNR (dB)", curves)
        self._report.measure(late=_points(late for _, late in runs.values()))

    def _adaptive(self, periodic: dict[int, Summary]) -> None:
        def runs_of(hidden: int) -> list[Summary]:
            floors = np.percentile([frame.psnr for frame in periodic[hidden].frames], (2, 6, 25))
            return [self._code(hidden, "adaptive", retrain_below=float(floor)) for floor in floors]

        runs, labels = {hidden: runs_of(hidden) for hidden in HIDDEN}, ["loose", "middle", "tight"]
        self._table(4, "self-adaptive retraining (case 7)", "units", "threshold", labels, runs, TABLE_4)
        self._plot("figure_22", "Case 7: self-adaptive retraining", _by_column(labels, runs))
        self._report.measure(adaptive=[_points(each) for each in runs.values()])

    def _motion(self) -> None:
        def curve(hidden: int, reference: str) -> list[Summary]:
            return [
                self._code(hidden, "motion", threshold=d, reference=reference) for d in _grey_thresholds()
            ]

        runs = {hidden: curve(hidden, "previous") for hidden in HIDDEN}
        self._table(5, "motion detection (case 8)", "units", "threshold", _threshold_labels(), runs, TABLE_5)
        curves = {f"{h} units": run for h, run in runs.items()} | {
            "8 units, against the block last sent": curve(8, "sent")
        }
        self._plot("figure_23", "Case 8: motion detection", curves)
        self._report.measure(motion=[_points(each) for each in runs.values()])

    def _motion_with_retraining(self) -> None:
        """Blocks are compared with the decoded frame, so that better weights can save sending one again."""
        alone, streams = [], []
        for d in _grey_thresholds()[:5]:
            alone.append(self._code(4, "motion", threshold=d, reference="decoded"))
            floor = float(np.percentile([frame.psnr for frame in alone[-1].frames], 25))
            streams.append(
                self._stream(4, "motion-retrain", threshold=d, reference="decoded", retrain_below=floor)
            )
        runs = {"motion": alone, "motion-retrain": [summary for summary, _ in streams]}
        self._table(
            6,
            "motion with retraining, 4 units (case 9)",
            "scheme",
            "threshold",
            _threshold_labels()[:5],
            runs,
            TABLE_6,
        )
        self._plot("figure_24", "Case 9: motion with retraining", runs)
        self._report.measure(
            case_9={
                scheme: {"points": _points(each), "blocks": sum(f.blocks for run in each for f in run.frames)}
                for scheme, each in runs.items()
            }
        )
        with open_stream(streams[2][1]) as reader:
            *_, last = VideoDecoder(reader, self._networks[4]).frames()
        pictures = {"original": self._frames[-1], "motion with retraining": last.pixels}
        self._report.pictures("figure_25", "The last frame", pictures)

    def _table(
        self,
        number: int,
        title: str,
        group: str,
        setting: str,
        labels: Sequence[str],
        runs: Mapping[Any, Sequence[Summary]],
        published: Mapping[Any, tuple[Sequence[float], Sequence[float]]],
    ) -> None:
        rows: list[Row] = [
            {
                group: key,
                setting: label,
                "nominal ratio": Compared(ratio, nominal_ratio(run), same_data=False),
                "PSNR": Compared(score, run.psnr, same_data=False),
            }
            | {"file ratio": run.ratio}
            | ({"trainings": run.retrainings} if number != 5 else {})
            for key, summaries in runs.items()
            for label, run, ratio, score in zip(labels, summaries, *published[key], strict=True)
        ]
        self._report.table(f"table_{number}", f"Table {number}: {title}", rows)

    def _plot(self, name: str, title: str, runs: Mapping[str, Sequence[Summary]]) -> None:
        curves: dict[str, Curve] = {
            k: ([nominal_ratio(s) for s in run], [s.psnr for s in run]) for k, run in runs.items()
        }
        self._report.plot(name, title, "nominal ratio", "PSNR (dB)", curves)


def _by_column(labels: list[str], runs: Mapping[int, list[Summary]]) -> dict[str, Sequence[Summary]]:
    return dict(zip(labels, zip(*runs.values(), strict=True), strict=True))


def _grey_thresholds() -> list[float]:
    return [255 * _THRESHOLD_SCALE * threshold for threshold in _THRESHOLDS]


def _threshold_labels() -> list[str]:
    return [f"{_THRESHOLD_SCALE} × {threshold:g}" for threshold in _THRESHOLDS]
