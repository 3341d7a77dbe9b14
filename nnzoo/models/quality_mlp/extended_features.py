"""Our departure from the paper: features that say how a region's energy is spread, without coding it."""

import numpy as np

from nnzoo.coders.dct import region_dct
from nnzoo.coders.planes import Plane
from nnzoo.coders.regions import SIDE, Regions
from nnzoo.models.quality_mlp.features import FEATURE_SETS, LogVarianceFeatures, stacked
from nnzoo.support.arrays import Float32Array, Int64Array
from nnzoo.support.jit import compiled

_LEAST_ERROR = 2.0**-8  # added before a logarithm, for regions that are flat
_LOG_ERRORS, _LOG_BUDGETS = (-8, 12), (0, 10)
_DCT_HEADER_BITS = 18
_BITS_A_COEFFICIENT = (11, 8, 6, 4)
_DIAGONALS = np.indices((SIDE, SIDE), np.float32).sum(0).ravel()
_LEVELS = (1, 2, 3, 4, 5, 6, 9)


@FEATURE_SETS.register("extended")
class ExtendedFeatures(LogVarianceFeatures):
    """The paper's six, the budget of bits, and some that suit the coder. Energies and bits are logarithms.

    For `dct`: the mean frequency; and, if the budget buys the largest coefficients at 11, 8, 6 or 4 bits
    each, the energy that is left and that of the next coefficient. For `nlevel`: the error and the cost of
    the runs under uniform quantisers of 2 to 9 levels, and the error of the finest that the budget affords.
    """

    def __init__(self, coder: str) -> None:
        super().__init__(coder)
        for_nlevel = [_LOG_ERRORS] * len(_LEVELS) + [(-1.5, 1.5)] * (len(_LEVELS) - 1)
        for_dct = [(0, 4), *[_LOG_ERRORS] * 2 * len(_BITS_A_COEFFICIENT)]
        self.ranges = (*self.ranges, _LOG_BUDGETS, *(for_nlevel if coder == "nlevel" else for_dct))

    def __call__(self, regions: Regions, rates: np.ndarray) -> Float32Array:
        budgets = rates * regions.sizes
        more = (_nlevel_features if self.coder == "nlevel" else _dct_features)(regions, budgets)
        return np.concatenate([super().__call__(regions, rates), stacked(np.log2(1 + budgets), *more)], -1)


def _dct_features(regions: Regions, budgets: np.ndarray) -> list[np.ndarray]:
    energies = np.square(region_dct(regions, np.float32))
    energies[:, 0, 0] = 0  # the mean is sent apart
    roots = np.sqrt(energies).reshape(-1, SIDE**2)
    centroid = np.einsum("ij,j->i", roots, _DIAGONALS) / (roots.sum(1) + _LEAST_ERROR)
    rising = np.sort(energies.reshape(-1, SIDE**2))
    tails, places = rising.cumsum(1), np.arange(len(rising))
    features = [np.log2(1 + centroid)]
    for bits in _BITS_A_COEFFICIENT:
        last = SIDE**2 - 1 - ((budgets - _DCT_HEADER_BITS) / bits).clip(0, SIDE**2 - 1).astype(np.int64)
        features += [_log_error(tails[places, last] / regions.sizes), _log_error(rising[places, last] / 16)]
    return features


def _nlevel_features(regions: Regions, budgets: np.ndarray) -> list[np.ndarray]:
    errors, costs = zip(
        *(_uniformly_quantised(regions.pixels, regions.shapes, n) for n in _LEVELS), strict=True
    )
    affordable = errors[0]
    for error, cost in zip(errors, costs, strict=True):
        affordable = np.where(cost <= budgets, error, affordable)
    return [
        *map(_log_error, (affordable, *errors[1:])),
        *(np.log2(cost / (1 + budgets)) for cost in costs[1:]),
    ]


def _log_error(errors: np.ndarray) -> np.ndarray:
    return np.log2(errors + _LEAST_ERROR)


@compiled(nogil=True)
def _uniformly_quantised(pixels: Plane, shapes: Int64Array, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Each region's mean squared error about its cells' means, and an estimate of its bits."""
    errors, costs = np.empty(len(shapes)), np.empty(len(shapes))
    counts, sums = np.empty(levels, np.int64), np.empty(levels, np.int64)
    for region in range(len(shapes)):
        height, width = shapes[region]
        inside = pixels[region, :height, :width]
        low, high = int(np.int64(inside.min())), int(np.int64(inside.max()))
        scale, squares, runs, previous = (levels << 16) // (high - low + 1), 0, 0, -1
        counts[:], sums[:] = 0, 0
        for y in range(height):
            for x in range(width):
                grey = int(inside[y, width - 1 - x if y % 2 else x] - low)
                cell = grey * scale >> 16
                counts[cell] += 1
                sums[cell] += grey
                squares, runs, previous = squares + grey * grey, runs + (cell != previous), cell
        error, used, size = float(squares), 0, height * width
        for cell in range(levels):
            error -= sums[cell] ** 2 / max(counts[cell], 1)
            used += counts[cell] > 0
        errors[region] = max(error, 0.0) / size
        costs[region] = 4 + 8 * used + (used > 1) * runs * (np.log2(used * size / runs) + 0.7)
    return errors, costs
