"""Where a coder's blocks lay. `models.tiny_restorer.profiles` is the form that trains, and explains it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nnzoo.runtime.layers.gated import MATH
from nnzoo.runtime.tiny_restorer.constants import (
    JUDGED_LAGS,
    KNEES,
    LAGS,
    LEAST_MEAN,
    LEAST_SPREAD,
    MEASURES,
    MOST_DEVIATIONS,
    SHORTEST_PERIOD,
    TREND_REACH,
    USUAL_CONTRAST,
    USUAL_COVARIANCE,
)
from nnzoo.support.arrays import Float32Array
from nnzoo.support.jit import compiled


def line_sums(planes: Float32Array, top: int, bottom: int) -> tuple[Float32Array, Float32Array]:
    """The sums along those rows of `planes` [MEASURES, rows], and down their columns [MEASURES, W]."""
    rows, columns = (
        np.zeros((MEASURES, bottom - top), np.float32),
        np.zeros((MEASURES, planes.shape[2]), np.float32),
    )
    _add_measures(planes, top, bottom, rows, columns)
    return rows, columns


def filtered(means: Float32Array) -> tuple[Float32Array, Float32Array]:
    """Of [MEASURES, n]: the profiles [PROFILES, n] without their trend, and the features of their periods."""
    logs = _with_ends(np.log(means[:, 1:-1] + np.float32(LEAST_MEAN)), 1)
    contrast = logs - sliding_window_view(_with_ends(logs, TREND_REACH), 2 * TREND_REACH + 1, 1).mean(2)
    contrast /= np.abs(contrast) + np.float32(USUAL_CONTRAST)
    spread = np.sqrt(np.square(contrast).mean(1, keepdims=True) + np.float32(LEAST_SPREAD**2))
    deviations = (contrast / spread).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)

    around = sliding_window_view(np.pad(deviations, ((0, 0), (LAGS, LAGS))), 2 * LAGS + 1, 1)
    neighbours = around[..., LAGS - 1 :: -1] + around[..., LAGS + 1 :]  # [MEASURES, n, LAGS]
    correlations = np.einsum("mnl,mn->ml", neighbours, deviations) / (2 * means.shape[1])
    taps = correlations[:, SHORTEST_PERIOD - 1 :]
    repeating = np.einsum("mnl,ml->mn", neighbours[..., SHORTEST_PERIOD - 1 :], taps)
    repeating /= 2 * np.square(taps).sum(1, keepdims=True) + 2
    covariances = correlations[:, SHORTEST_PERIOD - 1 : JUDGED_LAGS] * np.square(spread)
    periods = (2 * covariances / (np.abs(covariances) + np.float32(USUAL_COVARIANCE))).ravel()
    return np.vstack([2 * contrast, repeating]), periods


def _with_ends(lines: Float32Array, count: int) -> Float32Array:
    return np.pad(lines, ((0, 0), (count, count)), "edge")


@compiled(nogil=True, **MATH)
def _add_measures(
    planes: Float32Array, top: int, bottom: int, rows: Float32Array, columns: Float32Array
) -> None:
    """The picture's first and last row and column get sums that mean nothing, and that `filtered` drops."""
    _, height, width = planes.shape
    for y in range(top, bottom):
        up, here, down = np.uint64(max(y - 1, 0)), np.uint64(y), np.uint64(min(y + 1, height - 1))
        steps = bends = colours = np.float32(0)
        for x in range(width):
            step = planes[0, here, x] - planes[0, up, x]
            colour = abs(planes[1, down, x] - planes[1, up, x]) + abs(planes[2, down, x] - planes[2, up, x])
            steps += _bounded(step, KNEES[0])
            bends += _bounded(planes[0, down, x] - planes[0, here, x] - step, KNEES[1])
            colours += _bounded(colour, KNEES[2])
        rows[0, y - top], rows[1, y - top], rows[2, y - top] = steps, bends, colours
        for x in range(width - 2):
            step = planes[0, here, x + 1] - planes[0, here, x]
            columns[0, x + 1] += _bounded(step, KNEES[0])
            columns[1, x + 1] += _bounded(planes[0, here, x + 2] - planes[0, here, x + 1] - step, KNEES[1])
        for x in range(width - 2):
            blue, red = (
                planes[1, here, x + 2] - planes[1, here, x],
                planes[2, here, x + 2] - planes[2, here, x],
            )
            columns[2, x + 1] += _bounded(abs(blue) + abs(red), KNEES[2])


@compiled(inner=True, **MATH)
def _bounded(difference: np.float32, knee: float) -> np.float32:
    return abs(difference) / (abs(difference) + np.float32(knee))
