"""Choosing each batch's QP, so that a clip meets a rate, a PSNR, or that PSNR under that rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from nnzoo.runtime.tiny_video.activity import LEAST_ACTIVITY
from nnzoo.runtime.tiny_video.planes import DEFAULT_QUALITY, QP_COUNT, qp_at

T = TypeVar("T")

HORIZON = 300  # frames over which a miss is made up for

_LOWEST = 0  # of a batch's QP
_HIGHEST = QP_COUNT + 20  # a frame that others refer to is coded below its batch's QP
_QP_PER_HALVING = 10  # about, of the rate
_QP_PER_DB = 3  # about, of the PSNR
_KEY_RATIO = 15  # about, of a key frame's size to another's
_MEMORY = 24  # frames, over which the cost of a frame is averaged
_BLIND_HORIZON = 60  # the horizon where the clip's length is not known
_SHORTEST_HORIZON = 16  # to which that may shrink
_USUAL_MISS = 0.02  # the share of the budget so far, from which it shrinks
_KEY_SAVINGS = 1.5  # the most that savings multiply a key frame's budget by, where the length is not known
_PROOF = 8  # frames after a cut, from which on their cost is known
_BLIND_KEY_SHARE = 0.5  # of a key frame that is due but may never come, which is saved for
_IDLE_BITS = 20  # about, of a frame in a group that has nothing to code
_LONE_IDLE_BITS = 60  # the same with a chunk of its own, at low delay
_LARGEST_SPREE = 6  # frames' budgets that one frame may overspend by, for the sake of an even quality
_LARGEST_DB = 3  # of one frame's miss that counts, so that a black frame buys nothing
_LARGEST_DEBT = 30  # in dB × frames; what cannot be met or spent is let go
_LARGEST_RISE = 12  # QPs, from one group to the next: a missed rate is better than a ruined picture
_SPARE_DB = 0.08  # by which a PSNR is aimed above its target
_BLANK_DB = 45  # flat frames that come out so well say nothing of what others cost
_NEW_SCENE = 1.5  # the factor between two key frames' costs, past which the other frames' is estimated anew
_ATTEMPTS = 5  # the most times that a batch is coded
_TOLERANCE = 3  # the error in its QP within which it is not coded again
_LAST_TOLERANCE = 0.25  # the same at the clip's end
_CAP_SHARE = 0.985  # of a rate that is a cap, which is aimed at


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
    clip_end: float | None = None
    is_cut: bool = False  # whether its key frame starts a new scene
    activities: Sequence[float] = ()  # of its frames, as `activity` has them; by default 1 each
    later: Sequence[float] = ()  # the same of the frames after it

    @property
    def work(self) -> float:
        """The activity of its frames, without the key frame."""
        return sum(self.activities[self.has_key :]) if self.activities else self.length - self.has_key

    @property
    def has_costly_key(self) -> bool:
        return self.has_key and (not self.activities or self.activities[0] > 0)

    @property
    def is_flat(self) -> bool:
        return not self.work and not self.has_costly_key

    def later_work(self, count: int) -> float:
        return sum(self.later[:count]) + max(0, count - len(self.later))

    def keys_due(self, count: int) -> int:
        """Among so many later frames, by the interval. A flat one does not count."""
        places = range(self.until_key, count, self.key_interval)
        return sum(place >= len(self.later) or self.later[place] > 0 for place in places)

    def is_blank(self, outcome: "Outcome", psnr: float | None) -> bool:
        """By the source, and not by the PSNR alone: at a very low QP any frame comes out all but exact."""
        return self.is_flat and min(outcome.psnrs) >= max(_BLANK_DB, psnr or 0)


class Outcome(NamedTuple):
    """A batch, as one attempt coded it."""

    qp: float
    key_bits: int
    other_bits: int
    psnrs: list[float]


@dataclass(frozen=True)
class _Account:
    """What has been coded so far. Costs are in bits, as if at QP 0."""

    idle_bits: int  # of a frame with nothing to code, whatever the QP
    frames: int = 0
    bits: float = 0
    keys: int = 0
    key_cost: float = 0
    frame_cost: float = 0  # at an activity of 1
    work_seen: float = 0  # the activity from which that was estimated
    qp: float = qp_at(DEFAULT_QUALITY)
    miss: float = 0  # of the PSNR, in the last batch
    debt: float = 0  # the sum of the misses

    def after(self, outcome: Outcome, batch: Upcoming, psnr: float | None) -> "_Account":
        count, scale = len(outcome.psnrs), 2 ** (outcome.qp / _QP_PER_HALVING)
        known = replace(
            self, frames=self.frames + count, bits=self.bits + outcome.key_bits + outcome.other_bits
        )
        if batch.is_blank(outcome, psnr):
            return known
        if batch.has_costly_key:
            cost = outcome.key_bits * scale
            if not 1 / _NEW_SCENE < self.key_cost / cost < _NEW_SCENE:
                known = replace(known, frame_cost=cost / _KEY_RATIO, work_seen=0)
            elif batch.is_cut:  # what follows a still title may move
                known = replace(known, frame_cost=max(self.frame_cost, cost / _KEY_RATIO), work_seen=0)
            known = replace(known, keys=self.keys + 1, key_cost=cost)
        if work := batch.work:
            seen = min(known.work_seen, _MEMORY) * 2 ** (-abs(outcome.qp - self.qp) / _QP_PER_HALVING)
            weight = work / min(seen + work, max(_MEMORY, work))  # costs at a far QP are a poor guide
            bits = max(
                outcome.other_bits - self.idle_bits * _idle_count(batch.activities[batch.has_key :]), 1
            )
            cost = (1 - weight) * known.frame_cost + weight * bits * scale / work
            known = replace(known, frame_cost=cost, work_seen=seen + work)
        misses = (psnr - np.array(outcome.psnrs)).clip(-_LARGEST_DB) if psnr else np.zeros(1)
        debt = min(max(self.debt + float(misses.sum()), -_LARGEST_DEBT), _LARGEST_DEBT)
        return replace(known, qp=outcome.qp, miss=float(misses.mean()), debt=debt)


class RateControl:
    """One pass. A batch is coded again if its QP turns out far off, or if it is the clip's last.

    `overhead` is the bits that the file has before its first frame.
    """

    def __init__(self, targets: Targets, overhead: int, is_low_delay: bool) -> None:
        self._targets, self._is_low_delay = targets, is_low_delay
        self._has_rate = bool(targets.frame_bits or targets.bitrate)
        self._account = _Account(_LONE_IDLE_BITS if is_low_delay else _IDLE_BITS, bits=overhead)

    @property
    def fixed_qp(self) -> float | None:
        """That of every batch, if no outcome can change it."""
        quality = self._targets.quality
        is_steered = self._has_rate or self._targets.psnr
        return None if is_steered else qp_at(DEFAULT_QUALITY if quality is None else quality)

    def code(self, batch: Upcoming, attempt: Callable[[float], tuple[Outcome, T]]) -> T:
        """Calls `attempt(qp)` once or more, and returns the result that it settles on."""
        if self.fixed_qp is not None:
            return attempt(self.fixed_qp)[1]
        psnr = self._targets.psnr
        qp, earlier, best = self._wanted(batch, None), None, None
        for _ in range(_ATTEMPTS):
            outcome, result = attempt(qp)
            change = 0 if batch.is_blank(outcome, psnr) else self._wanted(batch, outcome) - qp
            if best is None or abs(change) < best[0]:
                best = abs(change), outcome, result
            if abs(change) <= self._tolerance(batch, outcome):
                break
            slope = (change - earlier[1]) / (qp - earlier[0]) if earlier else -1  # the secant method
            earlier = (qp, change)
            qp = _within_range(qp - change / min(max(slope, -3), -0.3))
        assert best is not None
        self._account = self._account.after(best[1], batch, psnr)
        return best[2]

    def _tolerance(self, batch: Upcoming, trial: Outcome) -> float:
        """It is tighter where the frames that remain are too few to make up for a miss."""
        if batch.remaining is None or (self._is_low_delay and not batch.has_key):
            return _TOLERANCE
        own = (trial.key_bits + trial.other_bits) * 2 ** (trial.qp / _QP_PER_HALVING)
        later = self._account.after(trial, batch, None).frame_cost * batch.later_work(batch.remaining)
        share = later / own if self._has_rate else batch.remaining / batch.length
        return min(max(_TOLERANCE * share, _LAST_TOLERANCE), _TOLERANCE)

    def _wanted(self, batch: Upcoming, trial: Outcome | None) -> float:
        """The QP for `batch`, from what has been coded and from a `trial` of it."""
        known = self._account if trial is None else self._account.after(trial, batch, self._targets.psnr)
        if trial is None and (batch.is_flat or not (known.key_cost or known.frame_cost)):
            return known.qp
        rest = self._blind_horizon(batch) if batch.remaining is None else min(batch.remaining, HORIZON)
        qps = [self._for_rate(batch, trial, known, rest)] if self._has_rate else []
        qps += [self._for_psnr(batch, trial, known, rest)] if self._targets.psnr else []
        return _within_range(max(qps))

    def _blind_horizon(self, batch: Upcoming) -> int:
        """It shrinks as the rate so far strays, since the clip may end at any time."""
        frames = self._account.frames + batch.length
        if not self._has_rate or batch.has_key:
            return _BLIND_HORIZON
        saving = self._account.frames / frames - self._account.bits / self._budget(frames, batch.end)
        miss = abs(saving) if frames > _BLIND_HORIZON else saving  # the first key frame is paid off slowly
        shrunk = _BLIND_HORIZON * _USUAL_MISS / max(miss, _USUAL_MISS)
        bearable = -2 * saving * frames  # over which a debt takes half of each frame's bits
        return round(min(max(shrunk, bearable, _SHORTEST_HORIZON), _BLIND_HORIZON))

    def _budget(self, frames: int, seconds: float) -> float:
        return (self._targets.frame_bits or 0) * frames + (self._targets.bitrate or 0) * seconds

    def _for_rate(self, batch: Upcoming, trial: Outcome | None, known: _Account, rest: int) -> float:
        """That at which the batch and the `rest` after it spend what is left."""
        before = self._account
        frames = self._account.frames + batch.length
        key_cost = known.key_cost or known.frame_cost * _KEY_RATIO  # the only one so far may have been black
        own = key_cost * batch.has_costly_key + known.frame_cost * batch.work
        if trial is not None:
            own = (trial.key_bits + trial.other_bits) * 2 ** (trial.qp / _QP_PER_HALVING)
        work = batch.later_work(rest)
        due = batch.keys_due(rest) * (_BLIND_KEY_SHARE if batch.remaining is None else 1)
        keys = max(due, work * (known.keys - 1) / frames)  # cuts are taken to go on coming
        cost = own + known.frame_cost * max(work - keys, 0) + key_cost * keys
        seconds = batch.end * (frames + rest) / frames
        if batch.remaining and batch.clip_end and batch.clip_end > batch.end:
            seconds = batch.end + (batch.clip_end - batch.end) * rest / batch.remaining
        budget = self._budget(frames + rest, seconds)
        idle = before.idle_bits * _idle_count(batch.later[:rest])
        left = budget * (_CAP_SHARE if self._targets.psnr else 1) - before.bits - idle
        frame_budget = budget / (frames + rest)
        if batch.remaining is None and batch.has_key and self._is_low_delay:  # savings do not go on a guess
            left = min(left, _KEY_SAVINGS * frame_budget * (1 + rest))
        qp = _qp_spending(cost, left)
        if batch.remaining is not None and work < _MEMORY and self._is_low_delay and not self._targets.psnr:
            slack = _USUAL_MISS * frame_budget * min(frames, HORIZON)  # rather than starve the last frames
            qp = min(qp, max(before.qp, _qp_spending(cost, left + slack)))
        affordable = _qp_spending(own, frame_budget * (2 * batch.length + _LARGEST_SPREE))
        return self._steadied(qp, affordable, batch, rest, is_tried=trial is not None)

    def _steadied(self, qp: float, affordable: float, batch: Upcoming, rest: int, is_tried: bool) -> float:
        """Quality must not jump. But after plain frames the QP may rise at once to what is `affordable`."""
        before = self._account
        if batch.has_key:  # a plain key frame is no proof of a cheap scene
            return max(qp, before.qp - _TOLERANCE) if self._is_low_delay and before.keys else qp
        if not self._is_low_delay:
            return min(qp, max(before.qp + _LARGEST_RISE, affordable))
        is_late = rest < _BLIND_HORIZON if batch.remaining is None else batch.later_work(rest) < _MEMORY
        fall = _TOLERANCE if is_late else 1
        rise = _TOLERANCE
        if is_tried:  # just after a cut, the QP is still a guess
            rise = _LARGEST_RISE if before.work_seen < _PROOF else 2 * _TOLERANCE
        return min(max(qp, before.qp - fall), max(before.qp + rise, affordable))

    def _for_psnr(self, batch: Upcoming, trial: Outcome | None, known: _Account, rest: int) -> float:
        """That at which the batch meets the target, and pays its share of the debt."""
        if not self._is_low_delay:
            share = self._account.debt / (batch.length + min(rest, _BLIND_HORIZON))
            return known.qp - _QP_PER_DB * (known.miss + _SPARE_DB + share)
        if batch.has_key and trial:  # it is a few dB above the frames that follow it
            return known.qp - _QP_PER_DB * (known.miss + (_LARGEST_DB - 1) * (rest > 0))
        return known.qp - _QP_PER_DB * (known.miss + known.debt / 12) / 4


def _idle_count(activities: Sequence[float]) -> int:
    return sum(each <= LEAST_ACTIVITY for each in activities)


def _qp_spending(cost: float, bits: float) -> float:
    return _QP_PER_HALVING * math.log2(max(cost, 1) / bits) if bits > 0 else _HIGHEST


def _within_range(qp: float) -> float:
    return min(max(qp, _LOWEST), _HIGHEST)
