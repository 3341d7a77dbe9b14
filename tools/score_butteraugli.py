"""A codec's BD-rate against default AVIF in Butteraugli, a metric that no model here is trained or tuned on.

python tools/score_butteraugli.py MODEL SET [PRESET]

It needs butteraugli_main, from Debian's libjxl-devtools.
"""

import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from torch import Tensor

from nnzoo.data.pool import read_all
from nnzoo.data.sets import find_images
from nnzoo.evaluation.peer_choice import peers_named
from nnzoo.evaluation.peers import Peer
from nnzoo.media.images import Picture
from nnzoo.metrics.curves import bd_rate_over_scores
from nnzoo.models.base import Codec
from nnzoo.zoo.loading import load_as

AVIF_QUALITIES = (45, 60, 72, 84)  # they set the range: about SSIMULACRA2's 50 to 85
QUALITIES = (15, 28, 41, 54, 67)
NORMS = ("the largest distance", "the 3-norm")


def curves(
    coder: Peer, settings: tuple[int, ...], image: Tensor, folder: Path
) -> list[list[tuple[float, float]]]:
    """For each of NORMS, the points (bytes, −log distance)."""
    paths, points = (folder / "original.png", folder / "result.png"), []
    Picture(image).save(paths[0])
    for setting in settings:
        data = coder.encode(image, setting)
        Picture(coder.decode(data)).save(paths[1])
        printed = subprocess.run(["butteraugli_main", *paths], check=True, capture_output=True, text=True)
        points.append([(len(data), -np.log(float(each))) for each in re.findall(r"\d+\.\d+", printed.stdout)])
    return [list(curve) for curve in zip(*points, strict=True)]


def main(model: str, data: str, preset: str | None = None) -> None:
    avif, codec = peers_named(["avif"]).popitem()[1], Peer.of_models([load_as(Codec, model)], None, preset)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for _, image in read_all(find_images(data), 3):
            pair = (
                curves(avif, AVIF_QUALITIES, image, Path(folder)),
                curves(codec, QUALITIES, image, Path(folder)),
            )
            rows.append([bd_rate_over_scores(*each, (-np.inf, np.inf)) for each in zip(*pair, strict=True)])
    for norm, column in zip(NORMS, zip(*rows, strict=True), strict=True):
        rates = [rate for rate in column if rate is not None]
        spread = f"from {min(rates):+.1f} to {max(rates):+.1f} over {len(rates)} images"
        print(f"in {norm}: {statistics.fmean(rates):+.1f}%, {spread}")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
