"""Draw what more time and more pictures buy: train runs of tiny_codec_3, and score them on crops of gb82.

python tools/scale_tiny_codec.py    about 30 minutes on one core. A run that is under runs/scale is kept.

Each run has a whole schedule of its own, because a checkpoint from the middle of one lacks its decay. The
longest is tiny-codec-3's own.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

from torch import Tensor
from torchvision.transforms.v2.functional import center_crop

from nnzoo.data.pool import read_all
from nnzoo.data.sets import find_images
from nnzoo.evaluation.codecs import compare_curves, compare_visually, measure_curve
from nnzoo.evaluation.peers import Peer
from nnzoo.evaluation.results import Scores, average_curves
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
from nnzoo.support.plots import figure
from nnzoo.support.targets import TUNES
from nnzoo.zoo.loading import load_as

ROOT = Path(__file__).parents[1]
PICTURE = ROOT / "docs" / "images" / "tiny_codec_scaling.png"
QUALITIES, SIDE = (20, 35, 50, 65), 320
STEPS, PICTURES = (250, 1000, 2000), (13, 52, 209)
USUAL_STEPS, ALL_PICTURES = 1000, 209  # while the other varies
SHIPPED_STEPS = 166_000  # of five crops: tiny-codec-3's four runs had half as many, on two processes
LABELS = {"psnr": "psnr tune, in PSNR", "visual": "visual tune, in SSIMULACRA2"}

Curves = dict[str, list[list[Scores]]]


def trained(steps: int, pictures: int) -> Path:
    run = ROOT / "runs" / "scale" / f"{steps}-steps-{pictures}-pictures"
    if not (run / "metrics.json").exists():
        names = ",".join(f"'{Path(file.name).stem}'" for file in find_images("cid22")[:pictures])
        arguments = [
            *("experiment=tiny_codec_3", "data=cid22", f"images=[{names}]", "val_data=gb82"),
            *("loader.val_count=1", f"trainer.val_check_interval={steps}", f"trainer.max_steps={steps}"),
            *("threads=1", f"{'resume' if run.exists() else 'run_dir'}={run}"),
        ]
        subprocess.run([sys.executable, "train.py", *arguments], cwd=ROOT, check=True)
    return run / "checkpoints" / "last.ckpt"


def curves_of(model: str | Path, crops: list[Tensor]) -> Curves:
    codec: Any = load_as(TinyCodec2, model)
    codec.curve_qualities = QUALITIES
    return {
        tune: [measure_curve(Peer.of_codec(codec, tune=tune), crop, tune == "visual") for crop in crops]
        for tune in TUNES
    }


def bd_rates(anchor: Curves, model: Curves) -> dict[str, Any]:
    """Of each tune, in its own metric."""
    pair = {"anchor": average_curves(anchor["psnr"]), "model": average_curves(model["psnr"])}
    return {
        "psnr": compare_curves(pair)["anchor"]["bd_rate_psnr"],
        "visual": compare_visually(anchor["visual"], model["visual"]),
    }


def main() -> None:
    crops = [center_crop(pixels, [SIDE, SIDE]) for _, pixels in read_all(find_images("gb82"), 3)]
    by_steps: dict[int, str | Path] = {steps: trained(steps, ALL_PICTURES) for steps in STEPS}
    by_steps[SHIPPED_STEPS] = "tiny-codec-3"
    by_pictures = {pictures: trained(USUAL_STEPS, pictures) for pictures in PICTURES}
    anchor, rates = curves_of("tiny-codec-2", crops), {}
    for model in dict.fromkeys([*by_steps.values(), *by_pictures.values()]):
        rates[model] = bd_rates(anchor, curves_of(model, crops))
        print(model, *(f"{tune} {rate:+.1f}%" for tune, rate in rates[model].items()), flush=True)
    panels: dict[str, dict[int, Any]] = {
        f"steps of five crops, on {ALL_PICTURES} pictures": by_steps,
        f"pictures, in {USUAL_STEPS:,} steps": by_pictures,
    }
    with figure(PICTURE, (9, 3.4)) as drawn:
        for axes, (label, models) in zip(drawn.subplots(1, 2, sharey=True), panels.items(), strict=True):
            for tune, name in LABELS.items():
                axes.semilogx(list(models), [rates[each][tune] for each in models.values()], "o-", label=name)
            axes.set_xticks(list(models), [f"{each:,}" for each in models], fontsize="x-small")
            axes.minorticks_off()
            axes.set(xlabel=label, ylabel="BD-rate against tiny-codec-2, %")
            axes.label_outer()
        axes.legend()


if __name__ == "__main__":
    main()
