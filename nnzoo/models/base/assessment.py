"""The validation scores of one image, and their summary over many."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from nnzoo.coders.pillow import Jpeg
from nnzoo.layers.similarity import ssim
from nnzoo.metrics.curves import RATES, Curve, ranking_bd_rate
from nnzoo.metrics.quality import mse, psnr
from nnzoo.models.base.networks import Codec

MODEL, PEER = "model", "JPEG"
PEER_QUALITIES = (3, 6, 10, 20, 35, 50, 70, 85)
_CURVE_POINTS = 4


@dataclass(frozen=True)
class Assessment:
    """The scores of one validation image, with `loss` among them, and the picture that they describe.

    `result` is uint8 [C, H, W], or None. A codec's `curves` hold its points of (bpp, PSNR), and a peer's,
    which are compared within `rates`. `original` is what `result` stands for, if that is not the image.
    """

    scores: dict[str, float]
    result: Tensor | None = None
    curves: dict[str, Curve] = field(default_factory=dict)
    rates: tuple[float, float] = RATES
    original: Tensor | None = None

    @classmethod
    def of_picture(cls, original: Tensor, result: Tensor, **more: float) -> "Assessment":
        """The usual scores of two uint8 [C, H, W] pictures, and any `more`."""
        scores = {"loss": mse(original, result) / 255**2, "psnr": psnr(original, result), **more}
        similarity = ssim(original, result)
        return cls(scores if similarity is None else scores | {"ssim": similarity}, result)


def round_trip(
    codec: Codec, image: Tensor, quality: float | None = None, **options: Any
) -> tuple[float, Tensor]:
    """The rate of uint8 [C, H, W] in real bytes, without the container, and the decoded picture."""
    payload = codec.compress(image, quality, **options)
    result = codec.decompress(payload, (len(image), image.shape[1], image.shape[2]))
    return 8 * len(payload) / image[0].numel(), result


def codec_curve(codec: Codec, image: Tensor, **options: Any) -> Curve:
    """Points (bpp, PSNR) of one uint8 image [C, H, W], over the codec's range of quality."""
    qualities = np.linspace(min(codec.curve_qualities), max(codec.curve_qualities), _CURVE_POINTS).tolist()
    points = (round_trip(codec, image, quality, **options) for quality in qualities)
    return [(bpp, psnr(image, result)) for bpp, result in points]


def peer_curve(image: Tensor) -> Curve:
    """Points (bpp, PSNR) of JPEG on one uint8 image [C, H, W]."""
    files = (Jpeg(quality).code(image) for quality in PEER_QUALITIES)
    return [(file.bpp, psnr(image, file.pixels)) for file in files]


def summarise(assessments: Sequence[Assessment]) -> Assessment:
    """Each score's mean over the images that have it; the mean curves; and the BD-rate between those."""
    rows = [each.scores for each in assessments]
    names = dict.fromkeys(name for row in rows for name in row)
    scores = {name: statistics.fmean(row[name] for row in rows if name in row) for name in names}
    curves: dict[str, Curve] = {
        name: np.mean([each.curves[name] for each in assessments], 0).tolist()
        for name in assessments[0].curves
    }
    if curves:
        scores = {
            "bd_rate": ranking_bd_rate(curves[peer_of(curves)], curves[MODEL], assessments[0].rates)
        } | scores
    return Assessment(scores, curves=curves)


def peer_of(curves: dict[str, Curve]) -> str:
    return next(name for name in curves if name != MODEL)
