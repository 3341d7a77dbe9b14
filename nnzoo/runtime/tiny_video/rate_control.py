"""Choosing each batch's level, so that a clip meets a rate, a PSNR, or that PSNR under that rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from nnzoo.runtime.tiny_video.planes import DEFAULT_QUALITY, LEVELS, level_at

T = TypeVar("T")

_LOWEST, _HIGHEST = 0, LEVELS + 20  # a frame that others refer to is coded below its batch's level
_LEVELS_PER_HALVING, _LEVELS_PER_DB = 10, 3  # about, of the rate and of the PSNR
_KEY_RATIO = 15  # about, of a key frame's size to another's
_MEMORY = 24  # frames, over which the cost of a frame is averaged
_HORIZON, _BLIND_HORIZON = 300, 60  # frames over which a debt is paid, if the length is known and if not
_LARGEST_DB = 3  # of one frame's miss that counts, so that a black frame buys nothing
_ATTEMPTS = 5
_CAP_SHARE = 0.985


class Targets(NamedTuple):
    """At most one of `quality`, `frame_bits` and `bitrate`; `psnr` may go with either rate."""

    quality: float | None = None
    psnr: float | None = None
    frame_bits: float | None = None
    bitrate: float | None = None  # in bits a second


class Upcoming(NamedTuple):
    """A batch, and what is known of the frames after it."""

    length: int
    has_key: bool
    end: float  # in seconds from the clip's start
    remaining: int | None
    until_key: int  # frames, at most
    key_interval: int


class Outcome(NamedTuple):
    """A batch, as one attempt coded it."""

    level: float
    key_bits: int
    other_bits: int
    psnrs: list[float]


@dataclass(frozen=True)
class _Account:
    """What has been coded so far. Costs are in bits, as if at level 0."""

    frames: int = 0
    bits: float = 0
    key_cost: float = 0
    frame_cost: float = 0
    frames_seen: int = 0  # that are not key frames
    level: float = level_at(DEFAULT_QUALITY)
    miss: float = 0  # of the PSNR, lately
    debt: float = 0  # the sum of all misses

    def after(self, outcome: Outcome, has_key: bool, psnr: float | None) -> "_Account":
        count, scale = len(outcome.psnrs), 2 ** (outcome.level / _LEVELS_PER_HALVING)
        others, key_cost, cost = count - has_key, outcome.key_bits * scale or self.key_cost, self.frame_cost
        if others:
            cost += (
                (outcome.other_bits * scale / others - cost)
                * others
                / min(self.frames_seen + others, max(_MEMORY, others))
            )
        misses = (psnr - np.array(outcome.psnrs)).clip(-_LARGEST_DB) if psnr else np.zeros(1)
        return _Account(
            self.frames + count,
            self.bits + outcome.key_bits + outcome.other_bits,
            key_cost,
            cost or key_cost / _KEY_RATIO,
            self.frames_seen + others,
            outcome.level,
            float(misses.mean()),
            self.debt + float(misses.sum()),
        )


class RateControl:
    """One pass. A batch is coded again if its level turns out far off, or if it is the clip's last.

    `overhead` is the bits that the file has before its first frame.
    """

    def __init__(self, targets: Targets, overhead: int, is_low_delay: bool) -> None:
        self._targets, self._is_low_delay = targets, is_low_delay
        self._has_rate = bool(targets.frame_bits or targets.bitrate)
        self._account = _Account(bits=overhead)

    def code(self, batch: Upcoming, attempt: Callable[[float], tuple[Outcome, T]]) -> T:
        """Calls `attempt(level)` once or more, and returns the result that it settles on."""
        if not (self._has_rate or self._targets.psnr):
            return attempt(
                level_at(DEFAULT_QUALITY if self._targets.quality is None else self._targets.quality)
            )[1]
        is_last = batch.remaining == 0 and not (self._is_low_delay and self._account.frames)
        tolerance = 0.25 if is_last else 3 if batch.length > 1 or not self._account.frames else math.inf
        level, earlier, best = self._wanted(batch, None), None, None
        for _ in range(_ATTEMPTS):
            outcome, result = attempt(level)
            change = self._wanted(batch, outcome) - level
            if best is None or abs(change) < best[0]:
                best = abs(change), outcome, result
            if abs(change) <= tolerance:
                break
            slope = (
                -1.0 if earlier is None else min(max((change - earlier[1]) / (level - earlier[0]), -3), -0.4)
            )
            earlier, level = (level, change), _within_range(level - change / slope)
        assert best is not None
        self._account = self._account.after(best[1], batch.has_key, self._targets.psnr)
        self._account = replace(
            self._account, debt=min(self._account.debt, _BLIND_HORIZON)
        )  # what cannot be met is let go
        return best[2]

    def _wanted(self, batch: Upcoming, trial: Outcome | None) -> float:
        """The level for `batch`, from what has been coded and from a `trial` of it."""
        if trial is None and not self._account.frames:
            return self._account.level
        rest = _BLIND_HORIZON if batch.remaining is None else min(batch.remaining, _HORIZON)
        levels = [self._for_rate(batch, trial, rest)] if self._has_rate else []
        levels += [self._for_psnr(batch, trial, rest)] if self._targets.psnr else []
        level = max(levels)
        if self._is_low_delay and self._account.frames:  # quality must not jump from one frame to the next
            level = min(max(level, self._account.level - 1), self._account.level + 3)
        return _within_range(level)

    def _for_rate(self, batch: Upcoming, trial: Outcome | None, rest: int) -> float:
        """That at which the batch and the `rest` after it spend what is left."""
        before, targets = self._account, self._targets
        known = before if trial is None else before.after(trial, batch.has_key, None)
        own = known.key_cost * batch.has_key + known.frame_cost * (batch.length - batch.has_key)
        if trial is not None:
            own = (trial.key_bits + trial.other_bits) * 2 ** (trial.level / _LEVELS_PER_HALVING)
        keys = -(-max(0, rest - batch.until_key) // batch.key_interval)
        cost = own + known.frame_cost * (rest - keys) + known.key_cost * keys
        frames = before.frames + batch.length
        per_frame = targets.frame_bits or (targets.bitrate or 0) * batch.end / frames
        left = per_frame * (frames + rest) * (_CAP_SHARE if targets.psnr else 1) - before.bits
        return _LEVELS_PER_HALVING * math.log2(cost / left) if left > 0 else _HIGHEST

    def _for_psnr(self, batch: Upcoming, trial: Outcome | None, rest: int) -> float:
        """That at which the batch meets the target, and pays its share of the debt."""
        before = self._account
        known = before if trial is None else before.after(trial, batch.has_key, self._targets.psnr)
        if self._is_low_delay and not before.frames:  # a key frame is a few dB above those that follow it
            return known.level - _LEVELS_PER_DB * (known.miss + (_LARGEST_DB - 1) * (rest > 0))
        if self._is_low_delay:
            return known.level - _LEVELS_PER_DB * (known.miss + known.debt / 12) / 4
        return known.level - _LEVELS_PER_DB * (
            known.miss + 0.08 + before.debt / (batch.length + min(rest, _BLIND_HORIZON))
        )


def _within_range(level: float) -> float:
    return min(max(level, _LOWEST), _HIGHEST)
