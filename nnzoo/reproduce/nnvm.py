"""NNVM: four coders at two rates each, trained on eight images and tested on others."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from nnzoo.models.base import Network
from nnzoo.models.visual_model.baselines import DEBLOCKING_FILTERS
from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.post_filters import PROTOCOLS, WHEN_QUICK, Trial, report_sweep, with_block
from nnzoo.reproduce.report import Compared, Report, Row

TITLE = (
    "He, Chen, Luk and Istepanian, Postprocessing for Image Coding Applications Using "
    "Neural Network Visual Model"
)
TRAINING = ("peppers", "airplane", "goldhill", "sailboat", "couple", "elaine", "man", "house")
TEST = ("lena", "zelda", "boats", "airfield", "baboon", "barbara")


@dataclass(frozen=True)
class Case:
    """For Lena, Zelda and Boats, the paper's PSNR after coding, and the gains of NNVM, Reeve and Paek."""

    coder: str
    setting: str
    lena: tuple[float, ...]
    zelda: tuple[float, ...]
    boats: tuple[float, ...]
    block: int = 16


@dataclass(frozen=True)
class Run:
    """One training. Without a `block`, it has the paper's for its coder."""

    case: Case
    protocol: str = "fixed"
    block: int | None = None
    hidden: int = 40
    images: int = len(TRAINING)

    @property
    def name(self) -> str:
        coder = f"{self.case.coder}-{self.case.setting.replace('=', '-')}"
        sizes = f"block{self.block or self.case.block}-hidden{self.hidden}-images{self.images}"
        return f"{coder}-{self.protocol}-{sizes}"

    def overrides(self, lab: Lab) -> list[str]:
        coder = [f"coder={self.case.coder}", f"coder.{self.case.setting}"]
        sizes = [*with_block(self.block or self.case.block), f"model.hidden={self.hidden}"]
        return [
            "experiment=nnvm",
            *coder,
            *sizes,
            *PROTOCOLS[self.protocol],
            *lab.trained_on(TRAINING[: self.images]),
        ]


TABLES = {
    "Table 1: JPEG": (
        Case(
            "jpeg",
            "quality=7",
            (28.85, 0.81, 0.69, 0.36),
            (29.98, 0.80, 0.73, 0.68),
            (28.23, 0.81, 0.52, 0.28),
        ),
        Case(
            "jpeg",
            "quality=14",
            (31.67, 0.71, 0.30, 0.15),
            (33.22, 0.55, 0.38, 0.19),
            (31.01, 0.77, 0.07, 0.13),
        ),
    ),
    "Table 2: vector quantisation": (
        Case(
            "vq", "bpp=0.25", (26.53, 1.13, 0.64, 0.02), (28.79, 1.01, 0.67, 0.11), (25.19, 0.97, 0.45, 0.07)
        ),
        Case(
            "vq", "bpp=0.5", (30.20, 0.80, 0.25, 0.01), (32.49, 0.81, 0.35, 0.01), (29.74, 0.76, 0.10, -0.01)
        ),
    ),
    "Table 3: quadtree": (
        Case("quadtree", "bpp=0.25", (29.66, 0.91), (31.38, 1.00), (28.72, 0.85)),
        Case("quadtree", "bpp=0.5", (32.39, 0.84), (33.90, 0.89), (31.80, 0.77)),
    ),
    "Table 4: predictive coding": (
        Case("predictive", "bits=1", (24.17, 2.87), (29.59, 1.20), (23.84, 3.42), block=8),
        Case("predictive", "bits=2", (28.42, 1.43), (34.79, 0.38), (28.39, 2.32), block=8),
    ),
}
CASES = [case for cases in TABLES.values() for case in cases]
_BY_BLOCK = {case: {block: Run(case, block=block) for block in (4, 8, 16, 32)} for case in CASES[::2]}
_BY_HIDDEN = {count: Run(CASES[0], hidden=count) for count in (10, 20, 40, 80)}
_BY_IMAGES = {count: Run(CASES[0], images=count) for count in (1, 2, 4, 8)}
_BY_IMAGES_AUGMENTED = {count: Run(CASES[0], "augmented", images=count) for count in (1, 8)}

Trials = dict[Case, dict[str, Trial]]


def reproduce(lab: Lab, report: Report) -> None:
    """The tables and figures of the NNVM paper."""
    sweeps = (*_BY_BLOCK.values(), _BY_HIDDEN, _BY_IMAGES, _BY_IMAGES_AUGMENTED)
    runs = [Run(case, protocol) for case in CASES for protocol in PROTOCOLS]
    runs += [run for sweep in sweeps for run in sweep.values()]
    networks = lab.train({run.name: run.overrides(lab) for run in runs}, WHEN_QUICK)
    images = {name: lab.image(name) for name in TEST}
    trials = {
        case: {name: Trial.of(networks[Run(case, "averaged").name], image) for name, image in images.items()}
        for case in CASES
    }
    _report_tables(report, networks, trials)
    _report_figure(report, trials[CASES[2]]["lena"])
    _report_sweeps(lab, report, networks, trials)


def _report_tables(report: Report, networks: dict[str, Network], trials: Trials) -> None:
    gains = {
        (case, name): {
            protocol: trial.gain_with(networks[Run(case, protocol).name]) for protocol in PROTOCOLS
        }
        | _filter_gains(trial)
        for case in CASES
        for name, trial in trials[case].items()
    }
    for number, (title, cases) in enumerate(TABLES.items(), 1):
        rows = [_row(case, name, trials[case][name], gains[case, name]) for case in cases for name in TEST]
        report.table(f"table_{number}", f"{title}, PSNR and gains in dB", rows)
    with_filters = [row for row in gains.values() if DEBLOCKING_FILTERS.keys() <= row.keys()]
    report.measure(
        papers_gains=[case.lena[1] for case in CASES],
        gains={protocol: [gains[case, "lena"][protocol] for case in CASES] for protocol in PROTOCOLS},
        leads_over_filters={
            protocol: [row[protocol] - max(map(row.__getitem__, DEBLOCKING_FILTERS)) for row in with_filters]
            for protocol in PROTOCOLS
        },
    )


def _filtered(trial: Trial) -> dict[str, Tensor]:
    return (
        {name: run(trial.decoded, trial.grid) for name, run in DEBLOCKING_FILTERS.items()}
        if trial.grid
        else {}
    )


def _filter_gains(trial: Trial) -> dict[str, float]:
    return {name: trial.gain_of(result) for name, result in _filtered(trial).items()}


def _row(case: Case, name: str, trial: Trial, gains: dict[str, float]) -> Row:
    row: dict[str, str | float] = {
        "setting": case.setting,
        "image": name,
        "bpp": trial.bpp,
        "coded": trial.before,
    }
    if not hasattr(case, name):
        return row | gains
    ours = {"coded": trial.before} | gains
    published = zip(("coded", "fixed", *DEBLOCKING_FILTERS), getattr(case, name), strict=False)
    return row | gains | {key: Compared(paper, ours[key], name == "lena") for key, paper in published}


def _report_figure(report: Report, trial: Trial) -> None:
    results = {"NNVM": trial.repaired} | _filtered(trial)
    pictures = {"original": trial.original, f"VQ: {trial.before:.2f} dB": trial.decoded}
    pictures |= {f"{name}: {trial.gain_of(result):+.2f} dB": result for name, result in results.items()}
    side = trial.original.shape[-1]
    face = slice(side * 7 // 16, side * 11 // 16)
    report.pictures(
        "figure_3", "Figure 3: Lena at 0.25 bpp", {k: x[:, face, face] for k, x in pictures.items()}
    )


def _report_sweeps(lab: Lab, report: Report, networks: dict[str, Network], trials: Trials) -> None:
    def gains(
        sweep: dict[int, Run], network_of: Callable[[str], Network] = networks.__getitem__
    ) -> dict[int, float]:
        return {
            value: statistics.fmean(
                trial.gain_with(network_of(run.name)) for trial in trials[run.case].values()
            )
            for value, run in sweep.items()
        }

    blocks = {case.coder: gains(sweep) for case, sweep in _BY_BLOCK.items()}
    hidden, images = gains(_BY_HIDDEN), gains(_BY_IMAGES)
    by_images = {
        "fixed, at the best step": images,
        "fixed, at the last step": gains(_BY_IMAGES, lab.last_step),
        "augmented": gains(_BY_IMAGES_AUGMENTED),
    }
    report_sweep(report, "block size", "Mean gain by block size, on fixed blocks at the lower rate", blocks)
    report_sweep(report, "hidden units", "Mean gain by hidden units, JPEG at quality 7", {"fixed": hidden})
    report_sweep(report, "training images", "Mean gain by training images, JPEG at quality 7", by_images)
    report.measure(blocks=blocks, hidden=hidden, images=images)
