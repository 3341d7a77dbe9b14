"""VFEM: each of four images is quadtree-coded, and repaired by a network trained on the other three."""

from collections.abc import Sequence

from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.post_filters import PROTOCOLS, WHEN_QUICK, Trial, report_sweep, with_block
from nnzoo.reproduce.report import Compared, Report, Row

TITLE = (
    "He and Chen, Using Visual Feature Extraction Neural Network Model to Improve Performance of "
    "Quadtree Based Image Coding"
)
# PSNR before and after, at 0.5 bpp.
TABLE_1 = {
    "lena": (32.38, 33.30),
    "peppers": (33.28, 34.15),
    "airplane": (32.86, 33.86),
    "sailboat": (29.53, 30.48),
}
_NOT_LENA = ("peppers", "airplane", "sailboat", "goldhill", "couple", "elaine", "man", "house")
# The run for each value of a setting. At the paper's value, it is Lena's run of Table 1.
_SWEEPS = {
    "blocks": {4: "block-4", 8: "block-8", 16: "lena-fixed", 32: "block-32"},
    "hidden": {10: "hidden-10", 20: "hidden-20", 40: "lena-fixed", 80: "hidden-80"},
    "images": {1: "images-1", 2: "images-2", 3: "lena-fixed", 8: "images-8"},
}


def reproduce(lab: Lab, report: Report) -> None:
    """The tables and figures of the VFEM paper."""
    networks = lab.train(_runs(lab), WHEN_QUICK)
    images = {name: lab.image(name) for name in TABLE_1}
    trials = {name: Trial.of(networks[f"{name}-averaged"], image) for name, image in images.items()}
    gains = {
        protocol: {name: trial.gain_with(networks[f"{name}-{protocol}"]) for name, trial in trials.items()}
        for protocol in PROTOCOLS
    }
    _report_table(report, trials, gains)
    report.pictures("figure_3", "Figure 3: the images", images)
    lena = trials["lena"]
    labels = f"quadtree: {lena.bpp:.2f} bpp, {lena.before:.2f} dB", f"VFEM: {lena.before + lena.gain:.2f} dB"
    report.pictures(
        "figure_4", "Figure 4: Lena", dict(zip(labels, (lena.decoded, lena.repaired), strict=True))
    )

    best = {
        key: {value: lena.gain_with(networks[run]) for value, run in sweep.items()}
        for key, sweep in _SWEEPS.items()
    }
    by_images = {
        "fixed, at the best step": best["images"],
        "fixed, at the last step": {
            n: lena.gain_with(lab.last_step(run)) for n, run in _SWEEPS["images"].items()
        },
        "augmented": {1: lena.gain_with(networks["images-1-augmented"]), 3: gains["augmented"]["lena"]},
    }
    report_sweep(report, "block size", "Gain on Lena by block size", {"fixed": best["blocks"]})
    report_sweep(report, "hidden units", "Gain on Lena by hidden units", {"fixed": best["hidden"]})
    report_sweep(report, "training images", "Gain on Lena by training images", by_images)
    report.measure(**best)


def _runs(lab: Lab) -> dict[str, list[str]]:
    def run(images: Sequence[str], *overrides: str, protocol: str = "fixed") -> list[str]:
        return ["experiment=vfem", "coder.bpp=0.5", *lab.trained_on(images), *PROTOCOLS[protocol], *overrides]

    three = _NOT_LENA[:3]
    runs = {name: run(three, *with_block(size)) for size, name in _SWEEPS["blocks"].items()}
    runs |= {name: run(three, f"model.hidden={count}") for count, name in _SWEEPS["hidden"].items()}
    runs |= {name: run(_NOT_LENA[:count]) for count, name in _SWEEPS["images"].items()}
    runs["images-1-augmented"] = run(_NOT_LENA[:1], protocol="augmented")
    for name in TABLE_1:
        others = [other for other in TABLE_1 if other != name]
        runs |= {f"{name}-{protocol}": run(others, protocol=protocol) for protocol in PROTOCOLS}
    return runs


def _report_table(report: Report, trials: dict[str, Trial], gains: dict[str, dict[str, float]]) -> None:
    rows: list[Row] = []
    for name, (before, after) in TABLE_1.items():
        coded = Compared(before, trials[name].before, name == "lena")
        row: dict[str, Compared | float | str] = {"image": name, "bpp": trials[name].bpp, "quadtree": coded}
        row |= {protocol: gains[protocol][name] for protocol in PROTOCOLS}
        rows.append(row | {"fixed": Compared(after - before, gains["fixed"][name], name == "lena")})
    report.table("table_1", "Table 1: PSNR and gains in dB at 0.5 bpp, leaving one image out", rows)
    report.measure(
        papers_gains=[after - before for before, after in TABLE_1.values()],
        gains={protocol: list(each.values()) for protocol, each in gains.items()},
    )
