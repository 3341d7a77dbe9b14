"""The claims of Gelenbe and colleagues. Those on video are judged on Miss America, the one clip of theirs."""

from collections.abc import Iterator, Mapping

from nnzoo.reproduce.claims import Claim, Measured

PEPPERS_AT_16 = 27.82
CLIP = "miss-america"


def claims(measured: Measured) -> Iterator[Claim]:
    ours, klt = measured["peppers"]["random net"], measured["peppers"]["KLT"]
    reason = f"our scan is another, on which the best linear coder of Lena's blocks gives {klt:.2f}"
    yield Claim(
        f"Peppers reaches {PEPPERS_AT_16} dB at 16:1", ours >= PEPPERS_AT_16, f"{ours:.2f} dB", reason
    )
    others = measured["others"]
    low, high = min(others.values()), max(others.values())
    under = " and ".join(name for name, score in others.items() if score < 23)
    reason = f"the paper does not name its images, and of ours only {under} fall under 23" * bool(under)
    yield Claim(
        "Other images reach from 23 to over 30 dB",
        low >= 23 and high > 30,
        f"{low:.1f} to {high:.1f} dB",
        reason,
    )
    if "traffic" in measured:
        yield from _coding_claims(measured)
        yield from _traffic_claims(measured["traffic"])


def _coding_claims(measured: Measured) -> Iterator[Claim]:
    reason = "our copy has a quarter of the area, so a block holds more of the picture, and moves more often"
    ratios = measured["motion_ratios"]
    yield Claim("Motion detection alone gives 6:1 at d = 1.5", ratios[CLIP] >= 6, _by_clip(ratios), reason)
    worst = measured["worst_psnr"]
    yield Claim(
        "The system holds every frame near Q = 30 (within 2 dB), at d = 1",
        worst[CLIP] > 28,
        _by_clip(worst),
        "on so small a picture, many blocks miss Q even with the largest network",
    )
    ratios = measured["system_ratios"]
    yield Claim(
        "The system gives over 30:1 at d = 1, over 101 frames", ratios[CLIP] > 30, _by_clip(ratios), reason
    )


def _traffic_claims(traffic: Measured) -> Iterator[Claim]:
    spread = traffic["spread"]
    yield Claim(
        "The cell rate varies strongly (by a fifth or more)",
        spread > 0.2,
        f"its deviation is {spread:.0%} of its mean",
    )
    with_mean, without = traffic["autocorrelation_at_a_second"]
    yield Claim(
        "The autocorrelation falls slowly, over seconds",
        with_mean > 0.5,
        f"after a second it is {with_mean:.2f} with the mean left in, as the paper's straight line implies; "
        f"without it, {without:.2f}",
    )
    base = traffic["loss"]["base"]
    for key, text in (
        ("stiller", "A larger d cuts the loss, even in a small buffer"),
        ("faster", "A link twice as fast cuts the loss"),
    ):
        loss = traffic["loss"][key]
        yield Claim(text, loss < base, f"{base:.1f}% to {loss:.1f}% in 10 cells")


def _by_clip(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.1f}" for name, value in values.items())
