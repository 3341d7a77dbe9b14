import math

from hypothesis import given
from hypothesis import strategies as st

from nnzoo.support.targets import Unreachable, quality_reaching, quality_within

QUALITIES = [step / 8 for step in range(801)]


@given(st.floats(0.06, 7), st.sampled_from([1e-9, 1, 20]))
def test_the_search_finds_what_trying_every_quality_finds(target, stair):
    def curve(quality):
        return 0.05 + (quality // stair * stair / 37) ** 2

    assert quality_within(target, curve) == max(q for q in QUALITIES if curve(q) <= target)
    assert quality_reaching(target, curve) == min(q for q in QUALITIES if curve(q) >= target)


@given(st.floats(-4, 3), st.floats(-0.3, 0.3), st.floats(-0.003, 0.003))
def test_an_estimate_leads_close_to_the_target_in_few_encodings(target, shift, tilt):
    """A rate is estimated but for a factor, and a PSNR but for a sum."""
    for find, sign, scale in ((quality_within, -1, math.exp), (quality_reaching, 1, float)):
        tried = set()

        def curve(quality, tried=tried, scale=scale):
            tried.add(quality)
            return scale(quality / 20 - 3 + shift + tilt * quality)

        found = find(scale(target), curve, lambda quality, scale=scale: scale(quality / 20 - 3))
        assert len(tried) <= 4
        best = find(scale(target), curve)
        assert found == best if isinstance(best, Unreachable) else 0 <= sign * (found - best) <= 0.75


def test_a_smooth_curve_takes_few_encodings():
    tried = []

    def rate_at(quality):
        tried.append(quality)
        return 0.03 * math.exp(quality / 15 - (quality / 90) ** 2)

    quality_within(0.25, rate_at)
    assert len(tried) <= 6
