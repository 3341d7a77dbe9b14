import math

import pytest

from nnzoo.metrics.curves import bd_rate, ranking_bd_rate
from nnzoo.metrics.visual import visual_bd_rate

RATES = [0.1, 0.2, 0.4, 0.8, 1.6, 3.2]
ANCHOR = [(rate, 35 + 4 * math.log2(rate)) for rate in RATES]


def test_bd_rate_by_hand():
    assert bd_rate(ANCHOR, [(0.8 * rate, score) for rate, score in ANCHOR]) == pytest.approx(-20)
    assert bd_rate(ANCHOR, [(rate, score - 4) for rate, score in ANCHOR]) == pytest.approx(100)


def test_only_the_stated_rates_count():
    # It needs rate**2, which over log-uniform rates from 0.25 to 1.5 is their geometric mean times as much.
    steeper = [(rate**2, score) for rate, score in ANCHOR]
    assert bd_rate(ANCHOR, steeper) == pytest.approx(100 * (math.sqrt(0.25 * 1.5) - 1))


def test_points_that_are_beaten_are_left_out_and_curves_apart_have_no_figure():
    assert bd_rate(ANCHOR, [*ANCHOR, (0.5, 20), (0.4, 1), (4, 41)]) == pytest.approx(0, abs=1e-9)
    assert bd_rate(ANCHOR, [(0.3, 15), (1, 20)]) is None
    assert bd_rate([(2, 30), (3, 35)], ANCHOR) is None
    assert bd_rate(ANCHOR, [(1, 100), (1, 100)]) is None


def test_the_ranking_charges_for_qualities_out_of_reach():
    anchor = [(0.25, 26), (0.5, 29), (1, 32)]  # twice the rate for 3 dB
    whole, short = [(0.125, 26), (0.5, 32)], [(0.125, 26), (0.25, 29)]
    assert ranking_bd_rate(anchor, whole) == bd_rate(anchor, whole) == pytest.approx(bd_rate(anchor, short))
    # Half the range at half the rate, and half on the way from there to the anchor's own: 2 ** -0.75.
    assert ranking_bd_rate(anchor, short) == pytest.approx(-40.5, abs=0.6)
    assert ranking_bd_rate(anchor, [(0.125, 23)]) == pytest.approx(300)  # 6 dB short on average
    assert ranking_bd_rate(anchor, [(1, 38), (2, 41)]) == pytest.approx(-75)
    assert ranking_bd_rate([(0.1, 100)], [(0.05, 100)]) == pytest.approx(-50)


def test_a_visual_bd_rate_is_the_mean_of_each_image_s_over_the_scores_from_50_to_85():
    anchor = [(2 ** (score / 10), score) for score in range(20, 101, 10)]
    steeper = [(rate * 2 ** ((score - 70) / 10), score) for rate, score in anchor]  # 2 ** -0.25 at 67.5
    double, apart = [(2 * rate, score) for rate, score in anchor], anchor[:3]
    found = visual_bd_rate([anchor] * 4, [steeper, double, apart, []])
    assert found == pytest.approx((100 * (2**-0.25 - 1) + 100) / 2)
    assert visual_bd_rate([anchor], [apart]) is None
