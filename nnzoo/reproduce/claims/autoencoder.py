"""The claims of Kovvuri. A point is (nominal ratio, PSNR), and a list has one entry for 4, 8 and 12 units."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nnzoo.reproduce.claims import Claim, Measured, span

Point = Sequence[float]


def claims(measured: Measured) -> Iterator[Claim]:
    for case, gains in (("Case 1", measured["epochs_on_lena"]), ("Case 2", measured["epochs_on_video"])):
        yield Claim(f"{case}: more epochs give a better picture", min(gains) > 0, _listed(gains))
        yield Claim(f"{case}: epochs matter less at higher ratios", gains[0] < gains[-1], _listed(gains))
    yield from _scene_claims(measured["scenes"])
    yield from _retraining_claims(measured)
    yield from _motion_claims(measured)


def _scene_claims(scenes: Measured) -> Iterator[Claim]:
    """`scenes[a][b]` is the PSNR of scene b with the weights of scene a."""
    rise, fall = (scenes[a][b] - scenes[a][a] for a, b in (("complex", "simple"), ("simple", "complex")))
    evidence = f"{rise:+.2f} dB into the simple scene, {fall:+.2f} into the complex"
    yield Claim("Case 3: PSNR jumps at the cut, up into the simple scene", rise > 0 > fall, evidence)
    lead = scenes["complex"]["simple"] - scenes["simple"]["simple"]
    reason = "our network converges to its own scene's KLT, which no other weights can beat on that scene"
    yield Claim(
        "Case 3: the simple scene is better with the complex one's weights",
        lead > 0,
        f"{lead:+.2f} dB",
        reason,
    )


def _retraining_claims(measured: Measured) -> Iterator[Claim]:
    periodic, adaptive = measured["periodic"], measured["adaptive"]
    pairs = list(zip(periodic["3"], periodic["6"], strict=True))
    holds = all(often[1] > seldom[1] and often[0] < seldom[0] for often, seldom in pairs)
    evidence = _listed(often[1] - seldom[1] for often, seldom in pairs)
    yield Claim("Case 4: retraining more often raises PSNR and lowers the ratio", holds, evidence)
    for text, other in (
        ("Case 5: late weights cost some PSNR", "late"),
        ("Case 6: retraining beats direct coding", "direct"),
    ):
        gains = [prompt[1] - point[1] for prompt, point in zip(periodic["10"], measured[other], strict=True)]
        yield Claim(text, min(gains) > 0, _listed(gains))
    pairs = [(points[0], tenth) for points, tenth in zip(adaptive, periodic["10"], strict=True)]
    yield Claim(
        "Case 7: self-adaptive retraining gives a higher ratio than periodic",
        all(loose[0] > tenth[0] for loose, tenth in pairs),
        "with the loose threshold, at " + _listed(loose[1] - tenth[1] for loose, tenth in pairs),
    )
    curves = zip(measured["direct"], *periodic.values(), strict=True)
    gains = [
        max(_above(curve, point) for point in points) for curve, points in zip(curves, adaptive, strict=True)
    ]
    yield Claim(
        "Chapter 7: self-adaptive retraining gives a higher PSNR than periodic at equal ratio",
        min(gains) > 0,
        "at its best threshold, " + _listed(gains),
        "a threshold on PSNR retrains in our clip's hard stretches and nowhere else, so Table 4's 15 to 20 "
        "trainings gain no more than Table 3's ten even ones",
    )


def _motion_claims(measured: Measured) -> Iterator[Claim]:
    motion, direct = measured["motion"], measured["direct"][0]
    gain, loss = motion[0][1][0] / direct[0] - 1, direct[1] - motion[0][1][1]
    text = "Case 8: a small threshold raises the ratio at almost no PSNR"
    yield Claim(text, gain > 0 and loss < 0.1, f"{gain:+.0%} for {loss:.2f} dB")
    beaten = sum(any(a[0] > b[0] and a[1] > b[1] for a in motion[0] + motion[1]) for b in motion[2])
    evidence = f"at {beaten} of {len(motion[2])} thresholds of 12 units"
    yield Claim("Case 8: fewer units can beat a higher threshold", beaten > 0, evidence)

    alone, retrained = measured["case_9"]["motion"], measured["case_9"]["motion-retrain"]
    gains = [_above(alone["points"], point) for point in retrained["points"]]
    yield Claim(
        "Case 9: retraining improves on motion detection alone",
        min(gains) > 0,
        f"{span(gains)} at equal ratio",
    )
    saved = 1 - retrained["blocks"] / alone["blocks"]
    yield Claim(
        "Case 9: retraining lets fewer blocks be sent",
        saved > 0,
        f"their number changes by {-saved:+.2%}",
        "on our clip retraining gains too little to bring blocks under the threshold; in the thesis's own "
        "Table 6 it moves the ratio by only −1 to +4%",
    )


def _above(curve: Iterable[Point], point: Point) -> float:
    """The dB by which `point` lies above `curve` at its own ratio."""
    return point[1] - float(np.interp(point[0], *np.array(sorted(map(tuple, curve))).T))


def _listed(decibels: Iterable[float]) -> str:
    return ", ".join(f"{value:+.2f}" for value in decibels) + " dB for 4, 8 and 12 units"
