"""Comparing rate-distortion curves."""

import importlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Curve = Sequence[tuple[float, float]]  # (bits per pixel, quality in dB)

RATES = (0.25, 1.5)
ALL_RATES = (1e-9, 1e9)  # for video, where the anchor's own points set the range
_SAMPLES = 24
_DOUBLING_DB = 3


def import_libraries() -> None:
    """Import in advance the libraries that `bd_rate` imports at its first call."""
    for name in ("bjontegaard", "scipy.interpolate"):
        importlib.import_module(name)


def bd_rate(anchor: Curve, test: Curve, rates: tuple[float, float] = RATES) -> float | None:
    """Bjøntegaard's mean change of rate at equal quality, in percent: negative where `test` needs less.

    It covers the qualities that `anchor` has within `rates` and that `test` has too; None if there are none.
    """
    import bjontegaard  # it imports pyplot
    from scipy.interpolate import pchip_interpolate

    (anchor_rates, anchor_scores), (test_rates, test_scores) = _pareto_front(anchor), _pareto_front(test)
    low, high = max(rates[0], anchor_rates[0]), min(rates[1], anchor_rates[-1])
    if low >= high or len(test_rates) < 2:
        return None
    within = np.geomspace(low, high, _SAMPLES)
    scores = pchip_interpolate(np.log(anchor_rates), anchor_scores, np.log(within))
    if max(scores[0], test_scores[0]) >= min(scores[-1], test_scores[-1]):
        return None
    options = {"require_matching_points": False, "min_overlap": 0}
    return float(bjontegaard.bd_rate(within, scores, test_rates, test_scores, "pchip", **options))


def bd_rate_over_scores(anchor: Curve, test: Curve, scores: tuple[float, float]) -> float | None:
    """As `bd_rate`, over the qualities within `scores` that both curves have."""
    from scipy.interpolate import pchip_interpolate

    fronts = _pareto_front(anchor), _pareto_front(test)
    low = max(scores[0], *(each[1, 0] for each in fronts))
    high = min(scores[1], *(each[1, -1] for each in fronts))
    if low >= high:
        return None
    borders = np.linspace(low, high, _SAMPLES + 1)
    middles = (borders[1:] + borders[:-1]) / 2
    anchor_logs, test_logs = (pchip_interpolate(each[1], np.log(each[0]), middles) for each in fronts)
    return float(100 * np.expm1((test_logs - anchor_logs).mean()))


def bd_psnr(anchor: Curve, test: Curve) -> float | None:
    """The mean gain of `test` in dB, over the rates that both curves have; None if there are none."""
    fronts = _pareto_front(anchor), _pareto_front(test)
    low, high = max(each[0, 0] for each in fronts), min(each[0, -1] for each in fronts)
    if low >= high:
        return None
    logs = np.linspace(np.log(low), np.log(high), _SAMPLES)
    anchor_scores, test_scores = (np.interp(logs, np.log(rates), scores) for rates, scores in fronts)
    return float((test_scores - anchor_scores).mean())


def gain_at_equal_rate(anchor: Curve, test: Curve) -> float | None:
    """As `bd_psnr`, where either curve may also be a single point."""
    from scipy.interpolate import pchip_interpolate

    fronts = _pareto_front(anchor), _pareto_front(test)
    if min(front.shape[1] for front in fronts) > 1:
        return bd_psnr(anchor, test)
    sign = 1 if fronts[1].shape[1] == 1 else -1
    (rates, scores), ((rate,), (score,)) = fronts[::sign]
    if len(rates) < 2 or not rates[0] <= rate <= rates[-1]:
        return None
    return float(sign * (score - pchip_interpolate(np.log(rates), scores, np.log(rate))))


def ranking_gain(anchor: Curve, point: tuple[float, float]) -> float:
    """The dB of `point` over `anchor` at its rate. Past the anchor's ends it errs low, to rank any point."""
    (rates, scores), (rate, score) = _pareto_front(anchor), point
    doublings_past = max(np.log2(max(rate, 1e-9) / rates[-1]), 0)
    return float(score - np.interp(np.log(max(rate, 1e-9)), np.log(rates), scores) - 6 * doublings_past)


def ranking_bd_rate(anchor: Curve, test: Curve, rates: tuple[float, float] = RATES) -> float:
    """`bd_rate`, with a penalty for the qualities that `test` cannot reach. It ranks any two codecs.

    The plain BD-rate leaves those out, and so favours a codec that only makes small files of poor pictures.
    Here each point of `test` is extrapolated: its ratio to the anchor's rate doubles for every 3 dB more.
    At each quality, the lowest rate counts.
    """
    from scipy.interpolate import pchip_interpolate

    (anchor_rates, anchor_scores), (test_rates, test_scores) = _pareto_front(anchor), _pareto_front(test)
    logs = np.log2(anchor_rates)
    ends = np.clip(np.log2(rates), logs[0], logs[-1])
    low, high = pchip_interpolate(logs, anchor_scores, ends) if len(logs) > 1 else anchor_scores[[0, 0]]
    if test_scores[-1] >= high and (found := bd_rate(anchor, test, rates)) is not None:
        return found

    def anchor_log(scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """The anchor's log2 rate, extrapolated past its ends at its mean slope."""
        past = scores - np.clip(scores, anchor_scores[0], anchor_scores[-1])
        return np.interp(scores, anchor_scores, logs) + past * np.ptp(logs) / max(np.ptp(anchor_scores), 1)

    scores = np.linspace(max(low, test_scores[0]), max(high, test_scores[0]), _SAMPLES)
    reached = np.interp(scores, test_scores, np.log2(test_rates), right=np.inf) - anchor_log(scores)
    past = scores[:, None] - test_scores
    extended = np.log2(test_rates) - anchor_log(test_scores) + np.where(past < 0, np.inf, past / _DOUBLING_DB)
    return float(100 * (2 ** np.minimum(reached, extended.min(1)).mean() - 1))


def _pareto_front(curve: Curve) -> NDArray[np.float64]:
    """Rates and scores [2, n], without the points that another beats at no greater rate."""
    points = np.array(sorted(curve, key=lambda point: (point[0], -point[1])))
    best_before = np.maximum.accumulate(np.append(-np.inf, points[:-1, 1]))
    return points[points[:, 1] > best_before].T
