"""VFEM: each of four images is quadtree-coded, and repaired by a network trained on the other three."""

from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.post_filters import (
    ALIGNED,
    WHEN_QUICK,
    Trial,
    claim_forty_suffice,
    report_sweep,
    with_block,
)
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


def reproduce(lab: Lab, report: Report) -> None:
    """The tables and figures of the VFEM paper."""

    def run(images: tuple[str, ...], *overrides: str) -> list[str]:
        return ["experiment=vfem", "coder.bpp=0.5", *lab.trained_on(images), *overrides]

    three = _NOT_LENA[:3]
    sweeps = {
        "block size": {size: run(three, ALIGNED, *with_block(size)) for size in (4, 8, 32)},
        "hidden units": {count: run(three, ALIGNED, f"model.hidden={count}") for count in (10, 20, 80)},
        "training images": {count: run(_NOT_LENA[:count], ALIGNED) for count in (1, 2, 8)},
    }
    runs = {
        f"{name.split()[0]}-{value}": each for name, sweep in sweeps.items() for value, each in sweep.items()
    }
    for name in TABLE_1:
        others = tuple(other for other in TABLE_1 if other != name)
        runs |= {f"{name}-averaged": run(others), f"{name}-aligned": run(others, ALIGNED)}
    networks = lab.train(runs, WHEN_QUICK)

    images = {name: lab.image(name) for name in TABLE_1}
    best = {name: Trial.of(networks[f"{name}-averaged"], image) for name, image in images.items()}
    aligned = {name: Trial.of(networks[f"{name}-aligned"], image).gain for name, image in images.items()}
    _report_table(report, best, aligned)
    report.pictures("figure_3", "Figure 3: the images", images)
    lena = best["lena"]
    labels = f"quadtree: {lena.bpp:.2f} bpp, {lena.before:.2f} dB", f"VFEM: {lena.before + lena.gain:.2f} dB"
    report.pictures(
        "figure_4", "Figure 4: Lena", dict(zip(labels, (lena.decoded, lena.repaired), strict=True))
    )

    gains = {}
    for (name, sweep), papers_value in zip(sweeps.items(), (16, 40, 3), strict=True):
        found = {
            value: Trial.of(networks[f"{name.split()[0]}-{value}"], images["lena"]).gain for value in sweep
        }
        gains[name] = dict(sorted((found | {papers_value: aligned["lena"]}).items()))
        report_sweep(report, name, f"Gain on Lena by {name}, aligned", {"quadtree, 0.5 bpp": gains[name]})
    blocks, counts = gains["block size"], gains["training images"]
    best_block = max(blocks, key=blocks.__getitem__)
    report.claim("16×16 is the best block", best_block == 16, f"{best_block}×{best_block} gains most")
    claim_forty_suffice(report, gains["hidden units"])
    report.claim(
        "More training images gain more", counts[8] > counts[3], f"8 add {counts[8] - counts[3]:+.2f} dB to 3"
    )


def _report_table(report: Report, best: dict[str, Trial], aligned: dict[str, float]) -> None:
    rows: list[Row] = [
        {
            "image": name,
            "bpp": best[name].bpp,
            "quadtree": Compared(before, best[name].before),
            "with VFEM": Compared(after, best[name].before + best[name].gain),
            "gain": Compared(after - before, best[name].gain),
            "gain, aligned": Compared(after - before, aligned[name]),
        }
        for name, (before, after) in TABLE_1.items()
    ]
    report.table("table_1", "Table 1: PSNR in dB at 0.5 bpp, leaving one image out", rows)
    for label, gains in {"averaged": {name: t.gain for name, t in best.items()}, "aligned": aligned}.items():
        reached = sum(gains[name] >= after - before for name, (before, after) in TABLE_1.items())
        report.claim(
            f"The gains of Table 1, with {label} blocks", reached == 4, f"reached on {reached} of 4 images"
        )
