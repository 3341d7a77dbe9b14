"""Decision features: the six of Fleury and Egger's section 4, and the registry of other sets."""

from collections.abc import Sequence

import numpy as np

from nnzoo.coders.planes import Plane
from nnzoo.coders.regions import SIDE, Regions
from nnzoo.support.arrays import Float32Array, Int64Array
from nnzoo.support.jit import compiled
from nnzoo.support.registry import Registry

# Table 1: size, variance, the percentages of edge, texture and uniform pixels, and bits per pixel.
RANGES = ((16, 256), (0, 16000), (0, 100), (0, 100), (0, 100), (0.1, 1.9))

_UNIFORM_BELOW = 5  # grey levels from a pixel to its neighbours
_EDGE_CONTRAST = 4  # across an edge, against along it


class FeatureSet:
    """What a network is told about a region. `coder` is the name of the coder whose quality it predicts.

    Attributes:
        ranges: each feature's lowest and highest value, which become 0 and 1.
    """

    ranges: Sequence[tuple[float, float]]

    def __init__(self, coder: str) -> None:
        self.coder = coder

    def __call__(self, regions: Regions, rates: np.ndarray) -> Float32Array:
        """[..., n, features] of n regions at `rates` [..., n], in bits per pixel."""
        raise NotImplementedError


FEATURE_SETS: Registry[FeatureSet] = Registry("feature set", "models/quality_mlp/*features.py")


@FEATURE_SETS.register("paper")
class PaperFeatures(FeatureSet):
    """The six features of the paper."""

    ranges: Sequence[tuple[float, float]] = RANGES

    def __call__(self, regions: Regions, rates: np.ndarray) -> Float32Array:
        return decision_features(regions, rates)


@FEATURE_SETS.register("log_variance")
class LogVarianceFeatures(FeatureSet):
    """A departure: the paper's six, with the variance as log₂(1 + variance)."""

    ranges: Sequence[tuple[float, float]] = (RANGES[0], (0, 14), *RANGES[2:])

    def __call__(self, regions: Regions, rates: np.ndarray) -> Float32Array:
        features = decision_features(regions, rates)
        features[..., 1] = np.log2(1 + features[..., 1])
        return features


def decision_features(regions: Regions, rates: np.ndarray) -> Float32Array:
    """[..., n, 6] at `rates` [..., n], in the units of `RANGES`."""
    return stacked(regions.sizes, *_variances_and_types(regions.pixels, regions.shapes), rates)


def stacked(*features: np.ndarray) -> Float32Array:
    """[..., features], from arrays that broadcast together."""
    return np.stack(np.broadcast_arrays(*features), -1, dtype=np.float32)


@compiled(nogil=True)
def _variances_and_types(pixels: Plane, shapes: Int64Array) -> np.ndarray:
    """[4, n]: the variance, and the percentages of edge, texture and uniform pixels.

    A pixel is uniform if it is like its neighbours in all four directions. Otherwise it is on an edge if one
    direction has far less activity than another, and in texture if not.
    """
    found, padded = np.empty((4, len(shapes))), np.empty((SIDE + 2, SIDE + 2), np.int32)
    for region in range(len(shapes)):
        height, width = shapes[region]
        for y in range(height + 2):
            for x in range(width + 2):
                padded[y, x] = pixels[region, min(max(y - 1, 0), height - 1), min(max(x - 1, 0), width - 1)]
        total = squares = edges = uniform = 0
        for y in range(height):
            above, row, below = padded[y], padded[y + 1], padded[y + 2]
            for x in range(width):
                grey = row[x + 1]
                across = abs(row[x] - grey) + abs(row[x + 2] - grey)
                down = abs(above[x + 1] - grey) + abs(below[x + 1] - grey)
                falling = abs(above[x] - grey) + abs(below[x + 2] - grey)
                rising = abs(above[x + 2] - grey) + abs(below[x] - grey)
                most, least = max(across, down, falling, rising), min(across, down, falling, rising)
                total, squares = total + grey, squares + grey * grey
                uniform += most < 2 * _UNIFORM_BELOW
                edges += (most >= 2 * _UNIFORM_BELOW) & (most > _EDGE_CONTRAST * least)
        size = height * width
        found[0, region] = (squares * size - total * total) / size**2
        found[1, region], found[3, region] = 100 * edges / size, 100 * uniform / size
        found[2, region] = 100 * (size - edges - uniform) / size
    return found
