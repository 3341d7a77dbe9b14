"""NNVM: four coders at two rates each, trained on eight images and tested on others."""

from dataclasses import dataclass

from torch import Tensor

from nnzoo.models.base import Network
from nnzoo.models.visual_model.baselines import DEBLOCKING_FILTERS
from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.post_filters import (
    ALIGNED,
    WHEN_QUICK,
    Trial,
    claim_forty_suffice,
    mean_gain,
    report_sweep,
    with_block,
)
from nnzoo.reproduce.report import Compared, Report, Row

TITLE = (
    "He, Chen, Luk and Istepanian, Postprocessing for Image Coding Applications Using "
    "Neural Network Visual Model"
)
TRAINING = ("peppers", "airplane", "goldhill", "sailboat", "couple", "elaine", "man", "house")
TEST = ("lena", "boats", "airfield", "baboon", "barbara")


@dataclass(frozen=True)
class Case:
    """For Lena and Boats, the paper's PSNR after coding, and the gains of NNVM, Reeve and Paek."""

    coder: str
    setting: str
    lena: tuple[float, ...]
    boats: tuple[float, ...]
    block: int = 16

    @property
    def name(self) -> str:
        return f"{self.coder}-{self.setting.replace('=', '-')}"


TABLES = {
    "Table 1: JPEG": (
        Case("jpeg", "quality=7", (28.85, 0.81, 0.69, 0.36), (28.23, 0.81, 0.52, 0.28)),
        Case("jpeg", "quality=14", (31.67, 0.71, 0.30, 0.15), (31.01, 0.77, 0.07, 0.13)),
    ),
    "Table 2: vector quantisation": (
        Case("vq", "bpp=0.25", (26.53, 1.13, 0.64, 0.02), (25.19, 0.97, 0.45, 0.07)),
        Case("vq", "bpp=0.5", (30.20, 0.80, 0.25, 0.01), (29.74, 0.76, 0.10, -0.01)),
    ),
    "Table 3: quadtree": (
        Case("quadtree", "bpp=0.25", (29.66, 0.91), (28.72, 0.85)),
        Case("quadtree", "bpp=0.5", (32.39, 0.84), (31.80, 0.77)),
    ),
    "Table 4: predictive coding": (
        Case("predictive", "bits=1", (24.17, 2.87), (23.84, 3.42), block=8),
        Case("predictive", "bits=2", (28.42, 1.43), (28.39, 2.32), block=8),
    ),
}
CASES = [case for cases in TABLES.values() for case in cases]
_BLOCKS, _HIDDEN, _COUNTS = (4, 8, 16, 32), (10, 20, 40, 80), (1, 2, 4, 8)
_SWEPT = CASES[::2]


def reproduce(lab: Lab, report: Report) -> None:
    """The tables and figures of the NNVM paper."""
    networks = lab.train(_runs(lab), WHEN_QUICK)
    images = {name: lab.image(name) for name in TEST}
    best = {case: {name: Trial.of(networks[case.name], x) for name, x in images.items()} for case in CASES}
    aligned = {
        case: {name: Trial.of(networks[_aligned(case)], x).gain for name, x in images.items()}
        for case in CASES
    }
    for number, (title, cases) in enumerate(TABLES.items(), 1):
        rows = [_row(case, name, best[case][name], aligned[case][name]) for case in cases for name in TEST]
        report.table(f"table_{number}", f"{title}, PSNR and gains in dB", rows)
    _report_figure(report, best[CASES[2]]["lena"])

    averaged = {case: {name: trial.gain for name, trial in trials.items()} for case, trials in best.items()}
    for label, gains in {"averaged": averaged, "aligned": aligned}.items():
        reached = sum(gains[case]["lena"] >= case.lena[1] for case in CASES)
        report.claim(
            f"The gains on Lena, with {label} blocks", reached == 8, f"reached in {reached} of 8 cases"
        )
        wins = [
            gains[case][name] > max(_filter_gains(trial).values())
            for case in CASES[:4]
            for name, trial in best[case].items()
        ]
        evidence = f"in {sum(wins)} of {len(wins)} rows"
        report.claim(f"NNVM beats Reeve's and Paek's filters, with {label} blocks", all(wins), evidence)
    _report_sweeps(report, networks, list(images.values()))


def _aligned(case: Case, block: int | None = None, hidden: int = 40, count: int = 8) -> str:
    return f"{case.name}-aligned-block{block or case.block}-hidden{hidden}-images{count}"


def _runs(lab: Lab) -> dict[str, list[str]]:
    def run(case: Case, block: int, hidden: int = 40, count: int = 8) -> list[str]:
        coder = [f"coder={case.coder}", f"coder.{case.setting}"]
        return [
            "experiment=nnvm",
            *coder,
            *with_block(block),
            f"model.hidden={hidden}",
            *lab.trained_on(TRAINING[:count]),
        ]

    variants = [(case, case.block, 40, 8) for case in CASES]
    variants += [(case, block, 40, 8) for case in _SWEPT for block in _BLOCKS]
    variants += [(CASES[0], 16, hidden, 8) for hidden in _HIDDEN] + [
        (CASES[0], 16, 40, count) for count in _COUNTS
    ]
    return {case.name: run(case, case.block) for case in CASES} | {
        _aligned(*variant): [*run(*variant), ALIGNED] for variant in variants
    }


def _filtered(trial: Trial) -> dict[str, Tensor]:
    return (
        {name: run(trial.decoded, trial.grid) for name, run in DEBLOCKING_FILTERS.items()}
        if trial.grid
        else {}
    )


def _filter_gains(trial: Trial) -> dict[str, float]:
    return {name: trial.gain_of(result) for name, result in _filtered(trial).items()}


def _row(case: Case, name: str, trial: Trial, aligned: float) -> Row:
    ours = {"coded": trial.before, "NNVM": trial.gain, "NNVM, aligned": aligned} | _filter_gains(trial)
    row: dict[str, str | float] = {"setting": case.setting, "image": name, "bpp": trial.bpp}
    if name not in ("lena", "boats"):
        return row | ours
    coded, gain, *filters = getattr(case, name)
    return row | {
        key: Compared(paper, ours[key])
        for key, paper in zip(ours, (coded, gain, gain, *filters), strict=True)
    }


def _report_figure(report: Report, trial: Trial) -> None:
    results = {"NNVM": trial.repaired} | _filtered(trial)
    pictures = {"original": trial.original, f"VQ: {trial.before:.2f} dB": trial.decoded}
    pictures |= {f"{name}: {trial.gain_of(result):+.2f} dB": result for name, result in results.items()}
    side = trial.original.shape[-1]
    face = slice(side * 7 // 16, side * 11 // 16)
    report.pictures(
        "figure_3", "Figure 3: Lena at 0.25 bpp", {k: x[:, face, face] for k, x in pictures.items()}
    )


def _report_sweeps(report: Report, networks: dict[str, Network], images: list[Tensor]) -> None:
    def gain(name: str) -> float:
        return mean_gain(networks[name], images)

    jpeg = CASES[0]
    blocks = {case: {block: gain(_aligned(case, block)) for block in _BLOCKS} for case in _SWEPT}
    hidden = {count: gain(_aligned(jpeg, hidden=count)) for count in _HIDDEN}
    counts = {count: gain(_aligned(jpeg, count=count)) for count in _COUNTS}
    sweeps = {"block size": blocks, "hidden units": {jpeg: hidden}, "training images": {jpeg: counts}}
    for name, gains in sweeps.items():
        curves = {f"{case.coder}, {case.setting}": row for case, row in gains.items()}
        report_sweep(report, name, f"Mean gain on the test images by {name}, aligned", curves)
    for case, row in blocks.items():
        found = max(row, key=row.__getitem__)
        text = f"{case.block}×{case.block} is an adequate block for {case.coder} (within 0.05 dB of the best)"
        behind = row[found] - row[case.block]
        report.claim(
            text, behind < 0.05, f"{behind:.2f} dB behind {found}×{found}" if behind else "it is the best"
        )
    claim_forty_suffice(report, hidden)
    report.claim(
        "Many training images are needed",
        counts[8] > counts[1] + 0.05,
        f"8 add {counts[8] - counts[1]:+.2f} dB to 1",
    )
