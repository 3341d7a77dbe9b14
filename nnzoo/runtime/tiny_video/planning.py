"""Sharing the bits out over frames and blocks: more for what others will refer to."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nnzoo.runtime.parallel import parallel_map
from nnzoo.runtime.tiny_video import lookahead
from nnzoo.runtime.tiny_video.contexts import ANCHOR, INNER, KEY, LEAF
from nnzoo.runtime.tiny_video.frame_encoder import FramePlan
from nnzoo.runtime.tiny_video.groups import Order
from nnzoo.runtime.tiny_video.headers import FrameHeader
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.planes import LEVELS, LEVELS_PER_OCTAVE, UNIT, Planes, block_sums, step_at
from nnzoo.runtime.tiny_video.residual_plane import LARGEST_OFFSET, OFFSET_LEVELS
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Float32Array, Int64Array

DENOISING_REACH = 4  # frames, on each side
CHROMA_OFFSET = -8  # levels. Chroma has few bits, so a finer step there is cheap

_DENOISED_ABOVE = 2  # a frame's mean importance
_BLOCK_SHARE = 0.7  # of what its importance asks for, by which a block's level differs from its frame's
_ANCHOR_SPAN = 8  # frames to a reference, from which on a frame is an anchor
_LOW_DELAY_ROLES = (ANCHOR, LEAF, INNER, LEAF)  # in turn
_LOW_DELAY_OCTAVES = {KEY: 1.75, ANCHOR: 0.7, INNER: 0.4, LEAF: 0}  # by which the step is finer


class GroupPlanner:
    """Plans a group, with the key frame before it if there is one, at any level. Its analysis is done once.

    Args:
        frames: by number: those of `order`, their references, and any that are near.
        order: as `groups.coding_order` gives it.
        following: about how many frames will come after these, before the next key frame.
    """

    def __init__(self, frames: Mapping[int, Source], order: Order, following: int) -> None:
        self._frames, self._order, self._following = frames, order, following
        self._predicted = [(number, references[:2]) for number, references in order if references]
        found = parallel_map(
            lambda pair: lookahead.innovations(frames[pair[0]], [frames[each] for each in pair[1]]),
            self._predicted,
        )
        self._errors = {number: errors for (number, _), errors in zip(self._predicted, found, strict=True)}

    def plans(self, level: float) -> dict[int, FramePlan]:
        """`level` is that of a frame that no other refers to. A step goes as importance to the power -1/2."""
        importances, plans = self._importances(step_at(level)), {}
        for number, references in self._order:
            frame, role = self._frames[number], _role_of(number, references)
            importance, source = importances.get(number, np.ones((1, 1), np.float32)), frame.planes
            if role <= ANCHOR and importance.mean() > _DENOISED_ABOVE:
                near = (
                    self._frames.get(number + far)
                    for far in range(-DENOISING_REACH, DENOISING_REACH + 1)
                    if far
                )
                source = lookahead.denoised(frame, list(filter(None, near)), step_at(level))
            others = [self._frames[each] for each in references]
            plans[number] = _plan(frame, source, others, role, level, np.log2(importance) / 2)
        return plans

    def _importances(self, step: float) -> dict[int, Float32Array]:
        """The frames after the group are taken to inherit as much from its end as it does from its start."""
        if not self._predicted:
            return {}
        last, (start, *_) = self._predicted[0]
        found = lookahead.importances(self._frames, self._predicted, self._errors, step, {})
        if not self._following:
            return found
        beyond = {last: min(self._following / (last - start), 1) * (found[start] - 1)}
        return lookahead.importances(self._frames, self._predicted, self._errors, step, beyond)


def low_delay_plan(frame: Source, references: Sequence[Source], since_key: int, level: float) -> FramePlan:
    """With no frame to look ahead to, quality follows a fixed cascade."""
    role = _LOW_DELAY_ROLES[since_key % len(_LOW_DELAY_ROLES)] if references else KEY
    return _plan(frame, frame.planes, references, role, level, _LOW_DELAY_OCTAVES[role])


def _role_of(number: int, references: Sequence[int]) -> int:
    if not references:
        return KEY
    span = max(abs(each - number) for each in references[:2])
    return ANCHOR if max(references) < number or span >= _ANCHOR_SPAN else INNER if span > 1 else LEAF


def _plan(
    frame: Source,
    source: Planes,
    references: Sequence[Source],
    role: int,
    level: float,
    octaves: ArrayLike,
) -> FramePlan:
    """`octaves` say for each unit, or for all, how much finer its step should be than that of `level`."""
    octaves, size = np.broadcast_to(octaves, frame.units), ROOT // UNIT
    wanted = level - LEVELS_PER_OCTAVE * block_sums(octaves, size) / block_sums(np.ones_like(octaves), size)
    mean = min(max(float(wanted.mean()), 0), LEVELS + LEVELS_PER_OCTAVE)
    whole = min(round(mean), LEVELS - 1)
    offsets = np.rint(_BLOCK_SHARE * (role <= ANCHOR) * (wanted - wanted.mean()) / OFFSET_LEVELS)
    offsets = offsets.clip(-LARGEST_OFFSET, LARGEST_OFFSET).astype(np.int32)
    header = FrameHeader(role, whole, CHROMA_OFFSET, bool(offsets.any()))
    rate_share = 4 ** ((mean - whole) / LEVELS_PER_OCTAVE)
    return FramePlan(source, frame.number, header, offsets, rate_share, _seeds(frame, references))


def _seeds(frame: Source, references: Sequence[Source]) -> Int64Array:
    """Only a frame between its first two references is searched toward both. Other vectors are scaled."""
    is_between = len(references) > 1 and references[1].number > frame.number
    seeds = [frame.flow_to(each) for each in references[: 1 + is_between]]
    for other in references[len(seeds) :]:
        nearest = int(is_between and other.number > frame.number)
        seeds.append(
            seeds[nearest] * (other.number - frame.number) // (references[nearest].number - frame.number)
        )
    return np.array(seeds, np.int64).reshape(-1, 2, *frame.units)
