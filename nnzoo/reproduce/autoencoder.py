"""Kovvuri's nine cases. The first three train from random weights, and the others retrain as they code."""

import statistics

import torch
from torch import Tensor

from nnzoo.data.blocks import to_blocks
from nnzoo.data.pixels import to_unit
from nnzoo.metrics.quality import psnr
from nnzoo.models.autoencoder.network import BlockAutoencoder
from nnzoo.reproduce.autoencoder_video import HIDDEN, VideoCases
from nnzoo.reproduce.clips import Frames, code, psnr_curve, read_clips
from nnzoo.reproduce.lab import Lab
from nnzoo.reproduce.report import Report, Row
from nnzoo.reproduce.standards import compare_with_standards
from nnzoo.tasks.compressing import compress, decompress
from nnzoo.video.learning import fit

TITLE = "Kovvuri, Investigation of Different Video Compression Schemes Using Neural Networks"
_EPOCHS = (100, 300, 500)
_RATE = 0.1
_HOTEL_FRAMES = 98


def reproduce(lab: Lab, report: Report) -> None:
    """Kovvuri's tables and figures."""
    clips, lena = read_clips(lab.quick), lab.image("lena")
    hotel = clips["carphone"][:_HOTEL_FRAMES]
    epochs = tuple(count // 50 for count in _EPOCHS) if lab.quick else _EPOCHS
    still = {
        count: [psnr(lena, decompress(compress(lena, net), net).pixels) for net in _each_size(lena, count)]
        for count in epochs
    }
    report.measure(epochs_on_lena=_report_epochs(report, "figure_16", "Case 1: Lena", still))
    networks = {count: _each_size(hotel[0], count) for count in epochs}
    direct = {
        count: [code(hotel, "direct", model=net)[0].psnr for net in nets] for count, nets in networks.items()
    }
    report.measure(epochs_on_video=_report_epochs(report, "figure_17", "Case 2: direct coding", direct))
    _scene_cut(report, {"complex": clips["coastguard"], "simple": clips["akiyo"]}, epochs[-1])
    VideoCases(report, hotel, dict(zip(HIDDEN, networks[epochs[-1]], strict=True)), epochs[0]).run()

    def curve(frames: Frames, hidden: int) -> list:
        thresholds = (8, 16, 32, 64, 128)
        return [
            code(frames, "motion", model=f"autoencoder-{hidden}", threshold=d, quality=70)[0]
            for d in thresholds
        ]

    ours = {
        name: {f"motion, {h} units": curve(frames, h) for h in (8, 4, 12)} for name, frames in clips.items()
    }
    compare_with_standards(report, clips, ours)


def trained_on(image: Tensor, hidden: int, epochs: int) -> BlockAutoencoder:
    """From seeded random weights. An epoch is one step on all the blocks of the image."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = BlockAutoencoder(hidden)
    blocks = to_unit(to_blocks(image, network.block)).flatten(0, -2)
    fit(network, list(network.parameters()), blocks, epochs, _RATE)
    # Inverted and transposed blocks widen the quantiser's range, for later frames.
    network.calibrate(torch.cat([blocks, 1 - blocks, blocks.view(-1, 8, 8).mT.flatten(1)]))
    return network


def _each_size(image: Tensor, epochs: int) -> list[BlockAutoencoder]:
    return [trained_on(image, hidden, epochs) for hidden in HIDDEN]


def _report_epochs(report: Report, name: str, case: str, scores: dict[int, list[float]]) -> list[float]:
    """Returns what the most epochs gain on the fewest, for each size."""
    ratios = [64 / (hidden + 1) for hidden in HIDDEN]
    rows = [
        {"epochs": count} | {f"{h} units, {r:.2f}:1": s for h, r, s in zip(HIDDEN, ratios, row, strict=True)}
        for count, row in scores.items()
    ]
    report.table(name, f"{case}, PSNR in dB", rows)
    report.plot(
        name, case, "nominal ratio", "PSNR (dB)", {f"{n} epochs": (ratios, row) for n, row in scores.items()}
    )
    return [most - fewest for most, fewest in zip(scores[max(scores)], scores[min(scores)], strict=True)]


def _scene_cut(report: Report, scenes: dict[str, Frames], epochs: int) -> None:
    curves, means = {}, {}
    for first, second in (("complex", "simple"), ("simple", "complex")):
        network = trained_on(scenes[first][0], 8, epochs)
        summary = code([*scenes[first], *scenes[second]], "direct", model=network)[0]
        curves[f"{first}, then {second}"] = psnr_curve(summary)
        scores, cut = [frame.psnr for frame in summary.frames], len(scenes[first])
        means[first] = {first: statistics.fmean(scores[:cut]), second: statistics.fmean(scores[cut:])}
    report.plot("figure_18", "Case 3: a scene cut", "frame", "PSNR (dB)", curves)
    rows: list[Row] = [
        {"trained on": name, "complex": row["complex"], "simple": row["simple"]}
        for name, row in means.items()
    ]
    report.table("figure_18", "Case 3: PSNR of each scene, by the scene whose first frame trains", rows)
    report.measure(scenes=means)
