"""Predicting the quality of a picture's regions, with the features, beside coding and decoding them.

python -m benchmarks.quality_mlp [IMAGE]    by default Kodak's 23rd
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from benchmarks.timing import in_turns, report, seconds
from nnzoo.coders.regions import Regions
from nnzoo.data.sets import find_images
from nnzoo.media.images import read_image
from nnzoo.models.quality_mlp.features import RANGES
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.zoo.loading import load_as

TARGETS = {"quality-mlp-dct-extended": 2, "quality-mlp-nlevel-extended": 10}


def compare(name: str, regions: Regions) -> bool:
    network, rates = load_as(QualityMlp, name), np.random.default_rng(0).uniform(*RANGES[-1], len(regions))
    runs: dict[str, Callable[[], object]] = {
        "predicting": partial(network.predict, regions, rates),
        "coding": partial(network.coder.code_regions, regions, rates * regions.sizes),
    }
    for run in runs.values():
        run()  # loads the compiled code
    ours, theirs = in_turns({key: partial(seconds, run) for key, run in runs.items()}, 7).values()
    figure = f"{1000 * ours:.1f} ms against {1000 * theirs:.1f}, or {theirs / ours:.1f} times as fast"
    return report(name, figure, theirs >= TARGETS[name] * ours, f"{TARGETS[name]} times")


def main() -> bool:
    torch.set_num_threads(1)  # as the coders have
    path = sys.argv[1] if sys.argv[1:] else find_images("kodak", ["kodim23"])[0].path
    regions = Regions.tiling(read_image(path).in_grey().array[0])
    return all([compare(name, regions) for name in TARGETS])  # noqa: C419


if __name__ == "__main__":
    sys.exit(not main())
