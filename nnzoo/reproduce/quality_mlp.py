"""Fleury and Egger: a network for each coder and encoding, and the gain from using their predictions."""

import statistics

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import Tensor

from nnzoo.models.quality_mlp.accuracy import accuracy
from nnzoo.models.quality_mlp.allocation import compare_strategies
from nnzoo.models.quality_mlp.network import QualityMlp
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
TABLE_3 = {"dct": ("binary", 0.504), "nlevel": ("slot_range", 0.678)}
_SWEPT, _HIDDEN = ("linear", "binary", "slot_range"), (1, 2, 3, 5, 10, 20)
_RATES = (0.5, 1.0, 1.5)


def reproduce(lab: Lab, report: Report) -> None:
    """Fleury and Egger's tables and figures."""
    variants = [(coder, encoding, 5) for coder in CODERS for encoding in TABLE_2]
    variants += [("dct", encoding, hidden) for encoding in _SWEPT for hidden in _HIDDEN if hidden != 5]
    common = ["experiment=quality_mlp", "trainer.val_check_interval=100", *lab.trained_on(TRAINING)]
    runs = {
        _name(c, e, h): [*common, f"coder={c}", f"encoding={e}", f"model.hidden={h}"] for c, e, h in variants
    }
    networks = {
        name: load_as(QualityMlp, net) for name, net in lab.train(runs, ["module.samples=100"]).items()
    }
    seen, unseen = ([lab.image(name) for name in names] for names in (TRAINING, UNSEEN))
    count = 50 if lab.quick else 3000
    tested = {name: accuracy(network, seen, count) for name, network in networks.items()}
    _report_accuracy(
        report, tested, {_name(*v): accuracy(networks[_name(*v)], unseen, count) for v in variants[:10]}
    )
    _report_operations(report, networks)
    _report_hidden(report, tested)
    for number, coder in enumerate(CODERS, 3):
        logs = {
            e: EventAccumulator(str(lab.folder / _name(coder, e))).Reload().Scalars("val/mae")
            for e in TABLE_2
        }
        curves = {
            e: ([event.step for event in log], [event.value for event in log]) for e, log in logs.items()
        }
        report.plot(
            f"figure_{number}",
            f"Figure {number}: convergence, {coder}",
            "step",
            "validation error (dB)",
            curves,
        )
    _report_allocation(report, unseen, [networks[_name(coder, _best(tested, coder))] for coder in CODERS])


def _name(coder: str, encoding: str, hidden: int = 5) -> str:
    return f"{coder}-{encoding}-hidden{hidden}"


def _best(tested: dict[str, dict[str, float]], coder: str) -> str:
    return min(TABLE_2, key=lambda encoding: tested[_name(coder, encoding)]["mae"])


def _report_accuracy(
    report: Report, tested: dict[str, dict[str, float]], unseen: dict[str, dict[str, float]]
) -> None:
    rows: list[Row] = [
        {
            "coder": coder,
            "encoding": encoding,
            "mean absolute": Compared(published[index], tested[_name(coder, encoding)]["mae"]),
            "RMS": Compared(published[index], tested[_name(coder, encoding)]["rmse"]),
            "unseen, mean absolute": unseen[_name(coder, encoding)]["mae"],
            "unseen, RMS": unseen[_name(coder, encoding)]["rmse"],
        }
        for index, coder in enumerate(CODERS)
        for encoding, published in TABLE_2.items()
    ]
    report.table("table_2", "Table 2: error of the predicted PSNR, in dB", rows)
    rows = []
    for coder, (encoding, error) in TABLE_3.items():
        best = _best(tested, coder)
        found = tested[_name(coder, best)]
        names = {"coder": coder, "the paper's": encoding, "ours": best}
        counts = {"test regions": found["regions"], "left out": found["left_out"]}
        rows.append({**names, "mean absolute": Compared(error, found["mae"]), **counts})
        report.claim(f"{encoding} is the best encoding for {coder}", best == encoding, f"{best} is")
        report.claim(
            f"{coder} is predicted to {error} dB", found["mae"] <= error, f"{found['mae']:.2f} dB at best"
        )
    report.table("table_3", "Table 3: the best encodings", rows)
    gaps = [
        min(tested[_name(coder, e)]["mae"] for e in ("ensemble", "thermometer"))
        - tested[_name(coder, "binary")]["mae"]
        for coder in CODERS
    ]
    report.claim(
        "Ensemble and thermometer are worse than binary", min(gaps) > 0, f"by {min(gaps):.2f} dB or more"
    )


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


def _report_hidden(report: Report, tested: dict[str, dict[str, float]]) -> None:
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
    gain = max(1 - row[20] / row[5] for row in errors.values())
    report.claim(
        "More than 5 hidden units gain little (under a tenth)", gain < 0.1, f"20 gain up to {gain:.0%}"
    )


def _report_allocation(report: Report, images: list[Tensor], networks: list[QualityMlp]) -> None:
    rows = []
    for bpp in _RATES:
        outcomes = [compare_strategies(image, networks, bpp) for image in images]
        for same in zip(*map(summarise, images, outcomes), strict=True):
            means = {key: statistics.fmean(row[key] for row in same) for key in same[0] if key != "strategy"}
            rows.append({"budget": bpp, "strategy": same[0]["strategy"]} | means)
    report.table("allocation", "Choosing coders and sharing bits, on the unseen images", rows)
    for key, name in (("map_predicted", "predicted choice"), ("map_oracle", "oracle")):
        draw_coders(report.figure_path(key, f"The coder of each region: {name}"), outcomes[0][name], CODERS)
    by_name = {name: [row for row in rows if row["strategy"] == name] for name in outcomes[0]}

    def lead(key: str, one: str, other: str) -> list[float]:
        return [a[key] - b[key] for a, b in zip(by_name[one], by_name[other], strict=True)]

    gains = list(map(min, *(lead("psnr", "predicted choice", f"{coder} alone") for coder in CODERS)))
    report.claim(
        "Choosing by prediction beats either coder alone",
        min(gains) > 0,
        f"by {min(gains):+.2f} to {max(gains):+.2f} dB",
    )
    changes = lead("spread", "predicted choice, shared bits", "predicted choice")
    evidence = f"the spread changes by {min(changes):+.2f} to {max(changes):+.2f} dB"
    report.claim("Sharing the bits evens out the regions' quality", max(changes) < 0, evidence)
