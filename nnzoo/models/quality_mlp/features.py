"""The six decision features of Fleury and Egger's section 4."""

import numpy as np

from nnzoo.coders.regions import SIDE, Regions

# Table 1: size, variance, the percentages of edge, texture and uniform pixels, and bits per pixel.
RANGES = ((16, 256), (0, 16000), (0, 100), (0, 100), (0, 100), (0.1, 1.9))

_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_UNIFORM_BELOW = 5  # grey levels from a pixel to its neighbours
_EDGE_CONTRAST = 4  # across an edge, against along it


def decision_features(regions: Regions, rates: np.ndarray) -> np.ndarray:
    """float32 [n, 6], in the units of `RANGES`."""
    inside, sizes, pixels = regions.inside, regions.sizes, regions.pixels.astype(np.float64)
    means = (pixels * inside).sum((1, 2)) / sizes
    variances = ((pixels - means[:, None, None]) ** 2 * inside).sum((1, 2)) / sizes
    shares = [100 * (kind & inside).sum((1, 2)) / sizes for kind in pixel_types(regions)]
    return np.stack([sizes, variances, *shares, np.broadcast_to(rates, sizes.shape)], 1).astype(np.float32)


def pixel_types(regions: Regions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Edge, texture and uniform, each [n, 16, 16].

    A pixel is uniform if it is like its neighbours in all four directions. Otherwise it is on an edge if one
    direction has far less activity than another, and in texture if not.
    """
    rows, columns = (np.arange(-1, SIDE + 1).clip(0, side[:, None] - 1) for side in regions.shapes.T)
    padded = regions.pixels[np.arange(len(rows))[:, None, None], rows[:, :, None], columns[:, None]].astype(
        np.int16
    )

    def difference(down: int, across: int) -> np.ndarray:
        return np.abs(
            padded[:, 1 + down : 1 + down + SIDE, 1 + across : 1 + across + SIDE] - padded[:, 1:-1, 1:-1]
        )

    activity = np.stack(
        [difference(down, across) + difference(-down, -across) for down, across in _DIRECTIONS]
    )
    most, least = activity.max(0), activity.min(0)
    uniform = most < 2 * _UNIFORM_BELOW
    edge = ~uniform & (most > _EDGE_CONTRAST * least)
    return edge, ~uniform & ~edge, uniform
