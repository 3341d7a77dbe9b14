"""Print what each part of tiny-codec-3 buys: switch one off at a time, and code real files of crops of gb82.

Nothing is retrained, so a part that the others have come to rely on seems worth more than it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchvision.transforms.v2.functional import center_crop

from nnzoo.data.pool import read_all
from nnzoo.data.screens import draw_screen
from nnzoo.data.sets import find_images
from nnzoo.evaluation.codecs import compare_curves, compare_visually, measure_curve
from nnzoo.evaluation.peers import Peer
from nnzoo.evaluation.results import Scores, average_curves
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
from nnzoo.zoo.loading import load_as

QUALITIES, SIDE, SCREENS = (20, 35, 50, 65), 256, 6

# For each part, the weights that are set to zero.
Zeroed = Callable[[TinyCodec2], list[Tensor]]
EITHER: dict[str, Zeroed] = {
    "the post-filter": lambda codec: [*codec.post_filter.head.parameters(), codec.post_filter.visual_head],
    "prediction from pixels": lambda codec: [
        weight for name, weight in codec.predictors.named_parameters() if "head" in name
    ],
}
VISUAL: dict[str, Zeroed] = {
    "a step for each block": lambda codec: list(codec.visual_steps.offset.parameters()),
    "steps by frequency and colour": lambda codec: [codec.visual_steps.knots[:2]],
    "the shear of the colours": lambda codec: [codec.visual_steps.shear],
}
# And for each of these, the setting that switches it off.
SETTINGS: dict[str, dict[str, Any]] = {
    "axes of colour": {"adaptive_colours": False},
    "lower prices in early bands": {"first_band_price": 1},
    "all but 32 of the trellis's states": {"trellis_states": 32},
}


def curves(images: list[Tensor], tune: str, part: str = "", preset: str = "fast") -> list[list[Scores]]:
    """Without that part, or with all of them."""
    codec: Any = load_as(TinyCodec2, "tiny-codec-3")
    codec.config |= SETTINGS.get(part, {})
    codec.curve_qualities = QUALITIES
    for weight in (EITHER | VISUAL).get(part, lambda _: [])(codec):
        weight.zero_()
    peer = Peer.of_codec(codec, tune=tune, preset=preset)
    return [measure_curve(peer, image, tune == "visual") for image in images]


def in_psnr(whole: list[list[Scores]], without: list[list[Scores]]) -> float:
    pair = {"whole": average_curves(whole), "model": average_curves(without)}
    return compare_curves(pair)["whole"]["bd_rate_psnr"]


@torch.no_grad()
def main() -> None:
    crops = [center_crop(pixels, [SIDE, SIDE]) for _, pixels in read_all(find_images("gb82"), 3)]
    screens = [draw_screen(SIDE, crops, np.random.default_rng(seed)) for seed in range(SCREENS)]
    for name, images in {"photographs": crops, "drawn screens": screens}.items():
        whole = curves(images, "visual")
        for part in EITHER | VISUAL | SETTINGS:
            rate = compare_visually(whole, curves(images, "visual", part))
            print(f"visual, {name}, in SSIMULACRA2, without {part}: {rate:+.1f}%", flush=True)
        rate = compare_visually(curves(images, "visual", preset="medium"), whole)
        print(f"visual, {name}, in SSIMULACRA2, without the second pass: {rate:+.1f}%")
    whole = curves(crops, "psnr")
    for part in EITHER | SETTINGS:
        print(f"psnr, photographs, without {part}: {in_psnr(whole, curves(crops, 'psnr', part)):+.1f}%")
    rate = in_psnr(curves(crops, "psnr", preset="medium"), whole)
    print(f"psnr, photographs, without the second pass: {rate:+.1f}%")


if __name__ == "__main__":
    main()
