"""Comparing rate-distortion curves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Curve = Sequence[tuple[float, float]]  # (bits per pixel, quality in dB)

RATES = (0.25, 1.5)
_SAMPLES = 24


def bd_rate(anchor: Curve, test: Curve, rates: tuple[float, float] = RATES) -> float | None:
    """Bjøntegaard's mean change of rate at equal quality, in percent: negative where `test` needs less.

    It covers the qualities that `anchor` has within `rates` and that `test` has too; None if there are none.
    """
    import bjontegaard  # it imports pyplot
    from scipy.interpolate import pchip_interpolate

    (anchor_rates, anchor_scores), (test_rates, test_scores) = _rising(anchor), _rising(test)
    low, high = max(rates[0], anchor_rates[0]), min(rates[1], anchor_rates[-1])
    if low >= high or len(test_rates) < 2:
        return None
    within = np.geomspace(low, high, _SAMPLES)
    scores = pchip_interpolate(np.log(anchor_rates), anchor_scores, np.log(within))
    if max(scores[0], test_scores[0]) >= min(scores[-1], test_scores[-1]):
        return None
    options = {"require_matching_points": False, "min_overlap": 0}
    return float(bjontegaard.bd_rate(within, scores, test_rates, test_scores, "pchip", **options))


def _rising(curve: Curve) -> NDArray[np.float64]:
    """Rates and scores [2, n], without the points that another beats at no greater rate."""
    points = np.array(sorted(curve, key=lambda point: (point[0], -point[1])))
    best_before = np.maximum.accumulate(np.append(-np.inf, points[:-1, 1]))
    return points[points[:, 1] > best_before].T
