"""How near a tiny codec comes to its estimated rate and to a target, and how far repeated coding drifts.

python tools/check_tiny_codec.py MODEL IMAGE ...
"""

import statistics
import sys
from functools import partial

from torch import Tensor

import nnzoo
from nnzoo.media.images import read_image
from nnzoo.metrics.quality import psnr
from nnzoo.models.tiny_codec.network import TinyCodec
from nnzoo.zoo.loading import load_as


def over_estimate(codec: TinyCodec, quality: float, image: Tensor) -> float:
    bits = 8 * len(nnzoo.compress(image, codec, quality=quality))
    return 100 * (bits / codec.estimate_bits(image, quality) - 1)


def over_rate(codec: TinyCodec, bpp: float, image: Tensor) -> float:
    return 100 * (8 * len(nnzoo.compress(image, codec, bpp=bpp)) / image[0].numel() / bpp - 1)


def over_psnr(codec: TinyCodec, target: float, image: Tensor) -> float:
    return psnr(image, nnzoo.decompress(nnzoo.compress(image, codec, psnr=target), codec).pixels) - target


def drift(codec: TinyCodec, quality: float, image: Tensor) -> float:
    """The largest change in the mean of red, green or blue."""
    result = image
    for _ in range(5):
        result = nnzoo.decompress(nnzoo.compress(result, codec, quality=quality), codec).pixels
    return float((result.float() - image).mean((1, 2)).abs().max())


def main(model: str, paths: list[str]) -> None:
    codec, images = load_as(TinyCodec, model), [read_image(path).pixels for path in paths]
    checks = {
        "percent over the estimate, at quality": (over_estimate, (25, 50, 65)),
        "percent over --bpp": (over_rate, (0.15, 0.5, 2)),
        "dB over --psnr": (over_psnr, (30, 40)),
        "grey levels of drift in five rounds, at quality": (drift, (25, 50)),
    }
    for name, (measure, settings) in checks.items():
        for setting in settings:
            errors = list(map(partial(measure, codec, setting), images))
            mean = statistics.fmean(errors)
            print(f"{name} {setting}: {mean:+.2f} on average, from {min(errors):+.2f} to {max(errors):+.2f}")


if __name__ == "__main__":
    if not sys.argv[2:]:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
