"""Finding the quality at which a codec meets a rate or a PSNR, in few encodings."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from nnzoo.support.errors import UsageError, check_range

TUNES = ("visual", "psnr")  # what a codec may spend its bits on
PRESETS = ("fast", "medium", "slow")  # a slower one makes a smaller file
DEFAULT_PRESET = "medium"

_QUALITIES = [step / 8 for step in range(801)]
_INTERPOLATIONS = 7  # a curve that needs more is a step function, and bisection suits it better
_GOOD_ESTIMATE = 0.02  # in dB, or as a share of the rate

Measure = Callable[[float], float]  # of the file at a quality


class Unreachable(NamedTuple):
    """No quality meets a target. The message says what can be had instead."""

    message: str


def check_target(quality: float | None, bpp: float | None, psnr: float | None) -> None:
    """Raise a UsageError if more than one target is given, or one is out of range."""
    targets = {"quality": (quality, 0, 100), "bpp": (bpp, 1e-4, math.inf), "psnr": (psnr, 1, 100)}
    given = {name: target for name, target in targets.items() if target[0] is not None}
    if len(given) > 1:
        raise UsageError(f"give only one of {' and '.join(given)}")
    for name, target in given.items():
        check_range(name, *target)


def quality_within(bpp: float, rate_at: Measure, estimate_at: Measure | None = None) -> float | Unreachable:
    """The highest quality whose rate is at most `bpp`.

    With `estimate_at`, which is far quicker, it measures about three rates and may end a little lower.
    """
    if estimate_at is None:
        over = _first_above(math.log(bpp), _in_logarithms(rate_at))
    else:
        over = 1 + _guided(
            math.log(bpp), _in_logarithms(rate_at), _in_logarithms(estimate_at), is_ceiling=True
        )
    if over == 0:
        return Unreachable(
            f"{bpp:g} bpp cannot be reached: this model needs {rate_at(0):.3f} for this picture. "
            "Ask for more, or scale the picture down."
        )
    return _QUALITIES[over - 1]


def quality_reaching(
    psnr: float, psnr_at: Measure, estimate_at: Measure | None = None
) -> float | Unreachable:
    """The lowest quality that reaches `psnr`. With `estimate_at`, it may end a little higher."""
    psnr_at, target = cache(psnr_at), math.nextafter(psnr, 0)
    if estimate_at is None:
        enough = _first_above(target, psnr_at)
    else:
        enough = _guided(target, psnr_at, estimate_at, is_ceiling=False)
    if enough == len(_QUALITIES):
        return Unreachable(
            f"{psnr:g} dB cannot be reached: this model gives at most {psnr_at(100):.2f} on this picture, "
            "with these options. Ask for less, or use --lossless."
        )
    return _QUALITIES[enough]


def _in_logarithms(measure: Measure) -> Measure:
    return lambda quality: math.log(measure(quality))


def _guided(target: float, rising: Measure, estimate: Measure, is_ceiling: bool) -> int:
    """A place in `_QUALITIES` where `rising` is just under a ceiling, or else just over a floor.

    Each guess is where `estimate` meets the target, once it is shifted by its error at the guess before. If
    no place will do, the result is the one past that end.
    """
    estimate, error = cache(estimate), 0.0
    low, high = -1, len(_QUALITIES)
    while high - low > 1:
        guess = min(max(_first_above(target - error, estimate) - is_ceiling, low + 1), high - 1)
        measured = rising(_QUALITIES[guess])
        is_above, former_error = measured > target, error
        error = measured - estimate(_QUALITIES[guess])
        if is_above != is_ceiling and abs(error - former_error) < _GOOD_ESTIMATE:
            return guess
        low, high = (low, guess) if is_above else (guess, high)
    return low if is_ceiling else high


def _first_above(target: float, rising: Measure) -> int:
    """The place in `_QUALITIES` at which `rising` passes `target`; their number, if it never does."""
    known: dict[int, float] = {}
    low, high = -1, len(_QUALITIES)
    while high - low > 1:
        guess = (low + high) // 2
        if 2 <= len(known) < _INTERPOLATIONS:
            first, second = sorted(known, key=lambda place: min(abs(place - low), abs(place - high)))[:2]
            slope = (known[second] - known[first]) / (second - first)
            if slope > 0:
                guess = min(max(round(first + (target - known[first]) / slope), low + 1), high - 1)
        known[guess] = rising(_QUALITIES[guess])
        low, high = (low, guess) if known[guess] > target else (guess, high)
    return high
