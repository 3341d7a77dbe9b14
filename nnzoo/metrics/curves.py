"""Comparing rate-distortion curves."""

import importlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Curve = Sequence[tuple[float, float]]  # (bits per pixel, quality in dB)

RATES = (0.25, 1.5)
_SAMPLES = 24


def import_libraries() -> None:
    """Those that `bd_rate` imports at its first call."""
    for name in ("bjontegaard", "scipy.interpolate"):
        importlib.import_module(name)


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


def ranking_bd_rate(anchor: Curve, test: Curve) -> float:
    """`bd_rate`, but always a number, so that any two runs can be ranked.

    Where the curves share no quality, it is the change of rate at the point of `test` that comes nearest,
    which is what the BD-rate tends to as their overlap shrinks. If that point falls short of the qualities
    that count, its rate is doubled for each dB: a small file of a useless picture must not rank well.
    """
    if (found := bd_rate(anchor, test)) is not None:
        return found
    (anchor_rates, anchor_scores), (test_rates, test_scores) = _rising(anchor), _rising(test)
    logs = np.log2(anchor_rates)
    lowest = np.interp(np.log2(RATES[0]), logs, anchor_scores)
    nearest = min(int(np.searchsorted(test_scores, lowest)), len(test_scores) - 1)
    score = test_scores[nearest]
    shortfall, excess = max(lowest - score, 0), max(score - anchor_scores[-1], 0)
    slope = np.ptp(logs) / max(np.ptp(anchor_scores), 1)  # with which `anchor` goes on past its end
    anchor_log = np.interp(score + shortfall, anchor_scores, logs) + slope * excess
    return float(100 * (test_rates[nearest] * 2 ** (shortfall - anchor_log) - 1))


def _rising(curve: Curve) -> NDArray[np.float64]:
    """Rates and scores [2, n], without the points that another beats at no greater rate."""
    points = np.array(sorted(curve, key=lambda point: (point[0], -point[1])))
    best_before = np.maximum.accumulate(np.append(-np.inf, points[:-1, 1]))
    return points[points[:, 1] > best_before].T
