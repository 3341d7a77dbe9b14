"""Sharing the bits out over frames and blocks: more for what others will refer to."""

from collections.abc import Mapping, Sequence

import numpy as np

from nnzoo.runtime.parallel import parallel_map
from nnzoo.runtime.tiny_video import lookahead
from nnzoo.runtime.tiny_video.contexts import ANCHOR, INNER, KEY, LEAF
from nnzoo.runtime.tiny_video.frame_encoder import FramePlan
from nnzoo.runtime.tiny_video.frames import FrameHeader
from nnzoo.runtime.tiny_video.groups import Order
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.planes import (
    LEVELS,
    LEVELS_PER_OCTAVE,
    UNIT,
    Planes,
    block_sums,
    inside,
    step_at,
)
from nnzoo.runtime.tiny_video.residual_plane import LARGEST_OFFSET, OFFSET_LEVELS
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.runtime.tiny_video.tuning import T
from nnzoo.support.arrays import Float32Array, Int64Array

STEADYING_REACH = 4  # frames, on each side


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
        """`level` is that of a frame that no other refers to."""
        weights, step, plans = self._importances(step_at(level)), step_at(level), {}
        for number, references in self._order:
            frame = self._frames[number]
            is_last = bool(references) and max(references) < number
            span = max(abs(each - number) for each in references[:2]) if references else 0
            role = KEY if not references else ANCHOR if is_last or span >= 8 else INNER if span > 1 else LEAF
            importance = weights.get(
                number, np.ones([side // UNIT for side in inside(frame.planes[0]).shape], np.float32)
            )
            source = frame.planes
            if T.tf and importance.mean() > T.tf_min and role <= ANCHOR:
                near = [
                    self._frames.get(number + sign * far)
                    for far in range(1, STEADYING_REACH + 1)
                    for sign in (-1, 1)
                ]
                source = lookahead.steadied(frame, filter(None, near), step)
            own = level + T.leaf * (role == LEAF) - T.key_extra * (role == KEY)
            plans[number] = plan_frame(
                frame,
                source,
                [self._frames[each] for each in references],
                role,
                own,
                importance**T.strength,
                T.block,
            )
        return plans

    def _importances(self, step: float) -> dict[int, Float32Array]:
        """The frames after the group are taken to inherit as much from its end as it does from its start."""
        if not self._predicted:
            return {}
        last, (start, *_) = self._predicted[0]
        found = lookahead.importances(self._frames, self._predicted, self._errors, step, {})
        share = min(self._following / (last - start), T.future)
        if not share:
            return found
        return lookahead.importances(
            self._frames, self._predicted, self._errors, step, {last: share * (found[start] - 1)}
        )


def low_delay_plan(frame: Source, references: Sequence[Source], since_key: int, level: float) -> FramePlan:
    """With no frame to look ahead to, a block is taken to last as long as it has so far."""
    boosts = np.ones([side // UNIT for side in inside(frame.planes[0]).shape], np.float32)
    role = (
        KEY
        if not references
        else ANCHOR
        if since_key % T.ld_period == 0
        else LEAF
        if since_key % 2
        else INNER
    )
    if role == KEY:
        boosts *= 2**T.ld_key
    else:
        inherited = 1 / (
            1 + lookahead.innovations(frame, references[:1])[0] / (T.ld_keep * step_at(level) ** 2)
        )
        usual = T.ld_anchor if role == ANCHOR else T.ld_mid if role == INNER else 0
        boosts = 2 ** (usual + (T.ld_adapt if role == ANCHOR else T.ld_all) * (inherited - 0.8))
    return plan_frame(frame, frame.planes, references, role, level, boosts, T.ld_block)


def plan_frame(
    frame: Source,
    source: Planes,
    references: Sequence[Source],
    role: int,
    level: float,
    boosts: Float32Array,
    block,
) -> FramePlan:
    """`boosts` say for each unit how many times finer its step should be than that of `level`."""
    size = ROOT // UNIT
    lowered = LEVELS_PER_OCTAVE * block_sums(np.log2(boosts), size) / block_sums(np.ones_like(boosts), size)
    wanted = level - lowered.mean()
    whole = min(max(round(wanted), 0), LEVELS - 1)
    offsets = (
        np.rint(block * (lowered.mean() - lowered) / OFFSET_LEVELS)
        .clip(-LARGEST_OFFSET, LARGEST_OFFSET)
        .astype(np.int32)
    )
    offsets *= role <= ANCHOR
    header = FrameHeader(role, whole, T.chroma, bool(offsets.any()))
    rate_weight = 2 ** (2 * (wanted - whole) / LEVELS_PER_OCTAVE)
    return FramePlan(source, frame.number, header, offsets, rate_weight, _seeds(frame, references))


def _seeds(frame: Source, references: Sequence[Source]) -> Int64Array:
    """Only a frame between its first two references is searched toward both. Other vectors are scaled."""
    is_between = len(references) > 1 and references[1].number > frame.number
    seeds = [frame.flow_to(each) for each in references[: 1 + is_between]]
    for other in references[len(seeds) :]:
        nearest = int(is_between and other.number > frame.number)
        seeds.append(
            seeds[nearest] * (other.number - frame.number) // (references[nearest].number - frame.number)
        )
    return np.array(seeds, np.int64) if seeds else np.zeros((0, 2, 0, 0), np.int64)
