"""Cases 4 to 9 of Kovvuri's thesis: retraining and motion detection, with Tables 3 to 6."""

from collections.abc import Mapping, Sequence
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


def nominal_ratio(summary: Summary) -> float:
    """The inverse of (6.1): the codes, a bit a block where motion is detected, and 8 bits a weight."""
    blocks = summary.frames[0].blocks
    bits = sum(f.code_bits + blocks * (f.threshold is not None) + 8 * f.weights for f in summary.frames)
    return len(summary.frames) * blocks * 64 * 8 / bits


class VideoCases:
    """`networks` have converged on the first of `frames`. Each retraining takes `epochs`."""

    def __init__(
        self, report: Report, frames: Frames, networks: Mapping[int, BlockAutoencoder], epochs: int
    ) -> None:
        self._report, self._frames, self._networks, self._epochs = report, frames, networks, epochs
        self._direct = {hidden: self._code(hidden, "direct") for hidden in HIDDEN}

    def run(self) -> None:
        self._intervals()
        self._adaptive(self._every_tenth())
        self._motion_with_retraining(self._motion())

    def _code(self, hidden: int, scheme: str, **settings: Any) -> Summary:
        return self._stream(hidden, scheme, **settings)[0]

    def _stream(self, hidden: int, scheme: str, **settings: Any) -> tuple[Summary, bytes]:
        epochs = {} if scheme in ("direct", "motion") else {"epochs": self._epochs}
        return code(self._frames, scheme, model=self._networks[hidden], **epochs, **settings)

    def _intervals(self) -> None:
        runs = {period: [self._code(h, "periodic", period=period) for h in HIDDEN] for period in (3, 4, 5, 6)}
        self._plot(
            "figure_19", "Case 4: retraining at intervals", {f"every {n} frames": r for n, r in runs.items()}
        )
        pairs = list(zip(runs[3], runs[6], strict=True))
        holds = all(often.psnr > seldom.psnr and often.ratio < seldom.ratio for often, seldom in pairs)
        gains = ", ".join(f"{often.psnr - seldom.psnr:+.3f}" for often, seldom in pairs)
        self._report.claim(
            "Case 4: retraining more often raises PSNR and lowers the ratio",
            holds,
            f"3 against 6: {gains} dB",
        )

    def _every_tenth(self) -> dict[int, Summary]:
        runs = {h: [self._code(h, "periodic", period=10, delay=delay) for delay in (0, 5)] for h in HIDDEN}
        self._table(3, "retraining every 10th frame (case 5)", "units", "delay", ["0", "5"], runs, TABLE_3)
        self._plot(
            "figure_20", "Case 5: weights that arrive late", _by_column(["at once", "5 frames late"], runs)
        )
        costs = [prompt.psnr - late.psnr for prompt, late in runs.values()]
        self._report.claim("Case 5: late weights cost some PSNR", min(costs) > 0, _listed(costs))
        curves = {"direct": psnr_curve(self._direct[8]), "retrained every 10th frame": psnr_curve(runs[8][0])}
        self._report.plot("figure_21", "Case 6: direct coding and retraining", "frame", "PSNR (dB)", curves)
        gains = [runs[h][0].psnr - self._direct[h].psnr for h in HIDDEN]
        self._report.claim("Case 6: retraining beats direct coding", min(gains) > 0, _listed(gains))
        return {hidden: pair[0] for hidden, pair in runs.items()}

    def _adaptive(self, periodic: dict[int, Summary]) -> None:
        def runs_of(hidden: int) -> list[Summary]:
            floors = np.percentile([frame.psnr for frame in periodic[hidden].frames], (2, 6, 25))
            return [self._code(hidden, "adaptive", retrain_below=float(floor)) for floor in floors]

        runs, labels = {hidden: runs_of(hidden) for hidden in HIDDEN}, ["loose", "middle", "tight"]
        self._table(4, "self-adaptive retraining (case 7)", "units", "threshold", labels, runs, TABLE_4)
        self._plot("figure_22", "Case 7: self-adaptive retraining", _by_column(labels, runs))
        holds = all(runs[h][0].ratio > periodic[h].ratio for h in HIDDEN)
        cost = _listed([runs[h][0].psnr - periodic[h].psnr for h in HIDDEN])
        self._report.claim(
            "Case 7: it gives a higher ratio than periodic retraining", holds, f"loose, at {cost}"
        )
        is_better = [
            any(s.ratio >= periodic[h].ratio and s.psnr > periodic[h].psnr for s in runs[h]) for h in HIDDEN
        ]
        self._report.claim(
            "Chapter 7: it gives a higher PSNR at equal ratio",
            all(is_better),
            f"for {sum(is_better)} of 3 sizes",
        )

    def _motion(self) -> list[Summary]:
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
        small, direct = runs[4][1], self._direct[4]
        gain, loss = nominal_ratio(small) / nominal_ratio(direct) - 1, direct.psnr - small.psnr
        evidence = f"{gain:+.0%} for {loss:.2f} dB"
        self._report.claim(
            "Case 8: a small threshold raises the ratio at almost no PSNR", gain > 0 and loss < 0.1, evidence
        )
        beaten = sum(any(a.ratio > b.ratio and a.psnr > b.psnr for a in runs[4] + runs[8]) for b in runs[12])
        self._report.claim(
            "Case 8: fewer units can beat a higher threshold",
            beaten > 0,
            f"at {beaten} of 11 thresholds of 12 units",
        )
        return runs[4][:5]

    def _motion_with_retraining(self, alone: list[Summary]) -> None:
        streams = [
            self._stream(4, "motion-retrain", threshold=d, reference="previous")
            for d in _grey_thresholds()[:5]
        ]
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
        ratios, scores = np.array(sorted((nominal_ratio(each), each.psnr) for each in alone)).T
        gains = [
            each.psnr - float(np.interp(nominal_ratio(each), ratios, scores))
            for each in runs["motion-retrain"]
        ]
        evidence = f"{min(gains):+.2f} to {max(gains):+.2f} dB at equal ratio"
        self._report.claim("Case 9: retraining improves on motion detection alone", min(gains) > 0, evidence)
        saved = sum(f.blocks for run in alone for f in run.frames) - sum(
            f.blocks for run, _ in streams for f in run.frames
        )
        evidence = f"{saved} fewer: the detector sees only source frames"
        self._report.claim("Case 9: retraining lets fewer blocks be sent", saved > 0, evidence)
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
                "nominal ratio": Compared(ratio, nominal_ratio(run)),
                "PSNR": Compared(score, run.psnr),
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


def _listed(decibels: list[float]) -> str:
    return ", ".join(f"{value:+.2f}" for value in decibels) + " dB for 4, 8 and 12 units"
