"""Where a coder's blocks lay, at whatever scale the picture now has.

The edge between two blocks is faint in any one place, but it runs the whole height of the picture. So the
mean of the differences down each column, which is its profile, shows the grid. The same goes for each row.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.runtime.tiny_restorer.constants import (
    JUDGED_LAGS,
    KNEES,
    LAGS,
    LEAST_MEAN,
    LEAST_SPREAD,
    MOST_DEVIATIONS,
    SHORTEST_PERIOD,
    TREND_REACH,
    USUAL_CONTRAST,
    USUAL_COVARIANCE,
)


class Profiles(NamedTuple):
    rows: Tensor  # [N, PROFILES, H]
    columns: Tensor  # [N, PROFILES, W]
    periods: Tensor  # [N, PERIOD_FEATURES]: how strongly they repeat, at each period


def profiles_of(planes: Tensor) -> Profiles:
    """Of Y, Cb and Cr [N, 3, H, W] in grey levels."""
    rows, row_periods = _filtered(_column_means(planes.mT))
    columns, column_periods = _filtered(_column_means(planes))
    return Profiles(rows, columns, (row_periods + column_periods) / 2)


def _column_means(planes: Tensor) -> Tensor:
    """[N, MEASURES, W]: the luma's first and second differences, and the chroma's central ones."""
    padded = F.pad(planes, (1, 1, 0, 0), "replicate")
    left, right = padded[..., :-2], padded[..., 2:]
    step = planes[:, 0] - left[:, 0]
    sizes = step.abs(), (right[:, 0] - planes[:, 0] - step).abs(), (right[:, 1:] - left[:, 1:]).abs().sum(1)
    return torch.stack([(size / (size + knee)).mean(1) for size, knee in zip(sizes, KNEES, strict=True)], 1)


def _filtered(means: Tensor) -> tuple[Tensor, Tensor]:
    """The profiles [N, PROFILES, W] without their trend, and the features of their periods."""
    places = torch.arange(means.shape[2], device=means.device)
    # The border's differences are short of a pixel. A slice would slow an export, by its symbolic length.
    inner = torch.minimum(places.clamp(min=1), torch.full_like(places, means.shape[2] - 2))
    logs = (means + LEAST_MEAN).log().index_select(2, inner)
    trend = F.avg_pool1d(F.pad(logs, (TREND_REACH, TREND_REACH), "replicate"), 2 * TREND_REACH + 1, 1)
    contrast = logs - trend
    contrast = contrast / (contrast.abs() + USUAL_CONTRAST)
    spread = (contrast.square().mean(2, keepdim=True) + LEAST_SPREAD**2).sqrt()
    deviations = (contrast / spread).clamp(-MOST_DEVIATIONS, MOST_DEVIATIONS)

    lags = torch.arange(1, LAGS + 1, device=means.device)
    padded = F.pad(deviations, (LAGS, LAGS))
    before, after = (
        padded.index_select(2, (places[:, None] + LAGS + each).flatten()) for each in (-lags, lags)
    )
    neighbours = (before + after).unflatten(2, (-1, LAGS))  # [N, MEASURES, W, LAGS]
    correlations = (neighbours * deviations[..., None]).mean(2) / 2
    # A filter whose taps are the autocorrelation passes what repeats, even at a period that is not whole.
    taps = correlations[:, :, None, SHORTEST_PERIOD - 1 :]
    repeating = (neighbours[..., SHORTEST_PERIOD - 1 :] * taps).sum(3) / (2 * taps.square().sum(3) + 2)
    # Unlike a correlation, a covariance does not grow with the picture's size, as the noise averages out.
    covariances = correlations[..., SHORTEST_PERIOD - 1 : JUDGED_LAGS] * spread.square()
    periods = (2 * covariances / (covariances.abs() + USUAL_COVARIANCE)).flatten(1)
    return torch.cat([2 * contrast, repeating], 1), periods
