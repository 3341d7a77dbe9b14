"""Fleury and Egger: a network for each coder and encoding, and the gain from using their predictions."""

import statistics
from collections.abc import Sequence
from typing import Any

from lightning import Callback, Trainer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import Tensor

from nnzoo.data.pool import identity
from nnzoo.data.samples import Samples, cached_samples
from nnzoo.models.quality_mlp.accuracy import errors_on, scoring_samples
from nnzoo.models.quality_mlp.allocation import compare_strategies
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.samples import VERSION
from nnzoo.reproduce.claims.quality_mlp import TABLE_3
from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.report import Compared, Report, Row
from nnzoo.tasks.dynamic_coding import draw_coders, summarise
from nnzoo.zoo.loading import load_as

TITLE = "Fleury and Egger, Neural Network Based Image Coding Quality Prediction"
TRAINING = ("lena", "peppers", "baboon", "airplane")
UNSEEN = ("barbara", "boats", "couple", "goldhill", "house", "man")
CODERS = ("dct", "nlevel")
# The accuracy in dB for each coder, then multiplications and additions.
TABLE_2 = {
    "linear": (0.572, 0.746, 35, 0),
    "binary": (0.504, 0.770, 5, 210),
    "slot_range": (0.612, 0.678, 10, 215),
    "ensemble": (1.133, 1.315, 5, 395),
    "thermometer": (1.133, 1.311, 5, 210),
}
_SWEPT, _HIDDEN = ("linear", "binary", "slot_range"), (1, 2, 3, 5, 10, 20)
_RATES = (0.5, 1.0, 1.5)
_TEST_REGIONS = 3000  # of each image
# Our departures, by the name of their runs.
_DEPARTURES = {
    "log_variance": ["experiment=quality_mlp", "features=log_variance", "encoding=slot_range"],
    "extended": ["experiment=quality_mlp_extended"],
}

Errors = dict[str, dict[str, float]]  # by the name of a run


class ScoreTestSplit(Callback):
    """Logs `test/mae` at each validation, for Figures 3 and 4. Nothing is chosen by it."""

    def __init__(self, regions: int) -> None:
        self._regions = regions
        self._samples: Samples | None = None

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        self._samples = self._samples or _test_split(module.network, module.pool.shard(0), self._regions)
        trainer.loggers[0].log_metrics(
            {"test/mae": errors_on(module.network, self._samples)["mae"]}, trainer.global_step
        )


def reproduce(lab: Lab, report: Report) -> None:
    """Fleury and Egger's tables and figures."""
    count = 50 if lab.quick else _TEST_REGIONS
    trained = lab.train(_runs(lab, count), ["module.samples=100"])
    networks = {name: load_as(QualityMlp, network) for name, network in trained.items()}
    seen, unseen = ([lab.image(name) for name in names] for names in (TRAINING, UNSEEN))
    tested, elsewhere = (
        {name: errors_on(each, _test_split(each, images, count)) for name, each in networks.items()}
        for images in (seen, unseen)
    )
    _report_accuracy(report, tested, elsewhere)
    _report_features(report, tested, elsewhere)
    _report_operations(report, networks)
    _report_hidden(report, tested)
    _report_convergence(report, lab)
    chosen = {
        "paper": [networks[_name(coder, _best(tested, coder))] for coder in CODERS],
        "extended": [networks[f"{coder}-extended"] for coder in CODERS],
    }
    images = [unseen[0][:, :64, :64].contiguous()] if lab.quick else unseen
    report.measure(
        strategies={name: _report_allocation(report, name, images, chosen[name]) for name in chosen}
    )


def _runs(lab: Lab, count: int) -> dict[str, list[str]]:
    def run(coder: str, encoding: str, hidden: int) -> list[str]:
        return ["experiment=quality_mlp", f"coder={coder}", f"encoding={encoding}", f"model.hidden={hidden}"]

    curve = [
        "trainer.val_check_interval=100",
        f"+trainer.callbacks=[{{_target_: {__name__}.{ScoreTestSplit.__name__}, regions: {count}}}]",
    ]
    runs = {_name("dct", e, hidden): run("dct", e, hidden) for e in _SWEPT for hidden in _HIDDEN}
    runs |= {_name(coder, e): [*run(coder, e, 5), *curve] for coder in CODERS for e in TABLE_2}
    runs |= {
        f"{c}-{name}": [*overrides, f"coder={c}"] for c in CODERS for name, overrides in _DEPARTURES.items()
    }
    return {name: [*overrides, *lab.trained_on(TRAINING)] for name, overrides in runs.items()}


def _test_split(network: QualityMlp, images: Sequence[Tensor], count: int) -> Samples:
    """Regions other than those of training. They do not depend on the order of the images."""
    ordered = sorted(images, key=identity)
    recipe = f"test regions {VERSION} {network.config['coder']['name']} {count}"
    return cached_samples(recipe, ordered, 1, lambda _: scoring_samples(network.coder, ordered, count))


def _name(coder: str, encoding: str, hidden: int = 5) -> str:
    return f"{coder}-{encoding}-hidden{hidden}"


def _best(tested: Errors, coder: str) -> str:
    return min(TABLE_2, key=lambda encoding: tested[_name(coder, encoding)]["mae"])


def _scores(run: str, published: float, tested: Errors, unseen: Errors) -> Row:
    return {
        "mean absolute": Compared(published, tested[run]["mae"], same_data=False),
        "RMS": tested[run]["rmse"],
        "unseen, mean absolute": unseen[run]["mae"],
        "unseen, RMS": unseen[run]["rmse"],
    }


def _report_accuracy(report: Report, tested: Errors, unseen: Errors) -> None:
    rows: list[Row] = [
        {
            "coder": coder,
            "encoding": encoding,
            **_scores(_name(coder, encoding), published[index], tested, unseen),
        }
        for index, coder in enumerate(CODERS)
        for encoding, published in TABLE_2.items()
    ]
    report.table("table_2", "Table 2: error of the predicted PSNR, in dB", rows)
    report.measure(errors={c: {e: tested[_name(c, e)]["mae"] for e in TABLE_2} for c in CODERS})


def _report_features(report: Report, tested: Errors, unseen: Errors) -> None:
    rows: list[Row] = []
    for coder, (_, published) in TABLE_3.items():
        runs = {f"paper, {_best(tested, coder)}": _name(coder, _best(tested, coder))}
        for features, run in (runs | {f"{name} (ours)": f"{coder}-{name}" for name in _DEPARTURES}).items():
            counts = {"test regions": tested[run]["regions"], "left out": tested[run]["left_out"]}
            rows.append(
                {"coder": coder, "features": features, **_scores(run, published, tested, unseen), **counts}
            )
    report.table("table_3", "Table 3: the best networks, and ours with other features", rows)
    report.measure(extended={coder: tested[f"{coder}-extended"]["mae"] for coder in CODERS})


def _report_convergence(report: Report, lab: Lab) -> None:
    for number, coder in enumerate(CODERS, 3):
        logs = {
            e: EventAccumulator(str(lab.folder / _name(coder, e))).Reload().Scalars("test/mae")
            for e in TABLE_2
        }
        curves = {
            e: ([event.step for event in log], [event.value for event in log]) for e, log in logs.items()
        }
        title = f"Figure {number}: convergence, {coder}"
        report.plot(f"figure_{number}", title, "step", "error on the test split (dB)", curves)


def _report_operations(report: Report, networks: dict[str, QualityMlp]) -> None:
    rows: list[Row] = []
    for encoding, (_, _, *published) in TABLE_2.items():
        network = networks[_name("dct", encoding)]
        products, sums = map(Compared, published, network.operations())
        rows.append(
            {
                "encoding": encoding,
                "inputs": network.hidden.in_features,
                "multiplications": products,
                "additions": sums,
            }
        )
    report.table("operations", "Table 2: operations for one prediction", rows)


def _report_hidden(report: Report, tested: Errors) -> None:
    errors = {e: {hidden: tested[_name("dct", e, hidden)]["mae"] for hidden in _HIDDEN} for e in _SWEPT}
    title = "Figure 2: mean absolute error by hidden units, dct"
    report.table(
        "figure_2",
        title,
        [{"encoding": e, **{str(h): x for h, x in row.items()}} for e, row in errors.items()],
    )
    report.plot(
        "figure_2",
        title,
        "hidden units",
        "error (dB)",
        {e: (_HIDDEN, list(row.values())) for e, row in errors.items()},
    )
    report.measure(hidden=errors)


def _report_allocation(
    report: Report, features: str, images: list[Tensor], networks: list[QualityMlp]
) -> dict[str, dict[str, list[float]]]:
    """Returns each strategy's PSNR and spread at each rate."""
    rows = []
    for bpp in _RATES:
        outcomes = [compare_strategies(image, networks, bpp) for image in images]
        for same in zip(*map(summarise, images, outcomes), strict=True):
            means = {key: statistics.fmean(row[key] for row in same) for key in same[0] if key != "strategy"}
            rows.append({"strategy": same[0]["strategy"]} | means)
    title = f"Choosing coders and sharing bits on the unseen images, with the {features} features"
    shown = [row | {"bpp": f"{row['bpp']:.4f}", "psnr": f"{row['psnr']:.3f}"} for row in rows]
    report.table(f"allocation_{features}", title, shown)
    for name in ("predicted choice", "oracle"):
        path = report.figure_path(
            f"map_{features}_{name.split()[0]}", f"The coder of each region: {name}, {features}"
        )
        draw_coders(path, outcomes[0][name], CODERS)
    return {
        name: {key: [row[key] for row in rows if row["strategy"] == name] for key in ("psnr", "spread")}
        for name in outcomes[0]
    }
