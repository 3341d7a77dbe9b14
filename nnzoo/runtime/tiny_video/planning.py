"""Sharing the bits out over frames and blocks: more for what others will refer to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.tiny_video import lookahead
from nnzoo.runtime.tiny_video.contexts import ANCHOR, INNER, KEY, LEAF
from nnzoo.runtime.tiny_video.denoising import denoised
from nnzoo.runtime.tiny_video.frame_encoder import FramePlan
from nnzoo.runtime.tiny_video.groups import Order
from nnzoo.runtime.tiny_video.headers import FrameHeader
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.planes import MOTION_BLOCK, QP_COUNT, QP_PER_OCTAVE, Planes, block_sums, step_at
from nnzoo.runtime.tiny_video.presets import Preset
from nnzoo.runtime.tiny_video.residual_plane import LARGEST_OFFSET, QP_PER_OFFSET
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Float32Array, Int64Array

CHROMA_OFFSET = -8  # QPs. Chroma has few bits, so a finer step there is cheap

# By role: what is added to the QP that a frame's importance asks for, and the factor on λ.
_ROLE_QPS = {KEY: 0, ANCHOR: 1, INNER: 2, LEAF: -3}
_ROLE_RATE_SHARES = {KEY: 1, ANCHOR: 0.87, INNER: 0.87, LEAF: 1}
_DENOISED_ABOVE = 2  # a frame's mean importance
_BLOCK_SHARE = 0.7  # of what its importance asks for, by which a block's QP differs from its frame's
_ANCHOR_SPAN = 8  # frames to a reference, from which on a frame is an anchor
_LOW_DELAY_ROLES = (ANCHOR, LEAF, INNER, LEAF)  # in turn
_LOW_DELAY_OCTAVES = {KEY: 1.75, ANCHOR: 0.7, INNER: 0.4, LEAF: 0}  # by which the step is finer


class GroupPlanner:
    """Plans a group, with the key frame before it if there is one, at any QP. Its analysis is done once.

    Args:
        frames: by number: those of `order`, the one before them, and any that follow.
        order: as `groups.coding_order` gives it.
        following: about how many frames will come after these, before the next key frame.
        preset: which says how far the denoiser reaches.
    """

    def __init__(self, frames: Mapping[int, Source], order: Order, following: int, preset: Preset) -> None:
        self._preset = preset
        self._frames, self._order, self._following = frames, order, following
        self._predicted = [
            (number, _followed(number, references)) for number, references in order if references
        ]
        found = parallel_map(
            lambda pair: lookahead.innovations(frames[pair[0]], [frames[each] for each in pair[1]]),
            self._predicted,
        )
        self._errors = {number: errors for (number, _), errors in zip(self._predicted, found, strict=True)}

    def planner(self, qp: float) -> Callable[[int], FramePlan]:
        """Plans the frame of a number. `qp` is that of a frame that no other refers to."""
        return partial(self._plan, qp, self._importances(step_at(qp)))

    def _plan(self, qp: float, importances: Mapping[int, Float32Array], number: int) -> FramePlan:
        """A step goes as importance to the power -1/2."""
        frames, references = self._frames, dict(self._order)[number]
        role, source = _role_of(number, references), frames[number].planes
        importance = importances.get(number, np.ones((1, 1), np.float32))
        if role <= ANCHOR and importance.mean() > _DENOISED_ABOVE:
            near = [
                each
                for other, each in frames.items()
                if 0 < abs(other - number) <= self._preset.denoising_reach
            ]
            steps = [step_at(qp + offset) for offset in (0, CHROMA_OFFSET, CHROMA_OFFSET)]
            source = denoised(frames[number], near, steps)
        seeds = _seeds(frames, number, references[: self._preset.motion.references])
        plan = _plan(frames[number], source, seeds, role, qp + _ROLE_QPS[role], np.log2(importance) / 2)
        return replace(plan, rate_share=plan.rate_share * _ROLE_RATE_SHARES[role])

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


def low_delay_plan(
    frames: Mapping[int, Source], references: Sequence[int], since_key: int, qp: float, number: int
) -> FramePlan:
    """With no frame to look ahead to, quality follows a fixed cascade."""
    role = _LOW_DELAY_ROLES[since_key % len(_LOW_DELAY_ROLES)] if references else KEY
    frame = frames[number]
    return _plan(frame, frame.planes, _seeds(frames, number, references), role, qp, _LOW_DELAY_OCTAVES[role])


def _followed(number: int, references: Sequence[int]) -> Sequence[int]:
    """Those toward which the flow is found: the first, and the second if the frame lies between them."""
    return references[: 1 + (len(references) > 1 and references[1] > number)]


def _role_of(number: int, references: Sequence[int]) -> int:
    if not references:
        return KEY
    span = max(abs(each - number) for each in references[:2])
    return ANCHOR if max(references) < number or span >= _ANCHOR_SPAN else INNER if span > 1 else LEAF


def _plan(
    frame: Source,
    source: Planes,
    seeds: Int64Array,
    role: int,
    qp: float,
    octaves: ArrayLike,
) -> FramePlan:
    """`octaves` say for each unit, or for all, how much finer its step should be than that of `qp`."""
    octaves = np.broadcast_to(octaves, frame.units)
    size = ROOT // MOTION_BLOCK
    wanted = qp - QP_PER_OCTAVE * block_sums(octaves, size) / block_sums(np.ones_like(octaves), size)
    mean = min(max(float(wanted.mean()), 0), QP_COUNT + QP_PER_OCTAVE)
    whole = min(round(mean), QP_COUNT - 1)
    offsets = np.rint(_BLOCK_SHARE * (role <= INNER) * (wanted - wanted.mean()) / QP_PER_OFFSET)
    offsets = offsets.clip(-LARGEST_OFFSET, LARGEST_OFFSET).astype(np.int32)
    header = FrameHeader(role, whole, CHROMA_OFFSET, bool(offsets.any()))
    rate_share = 4 ** ((mean - whole) / QP_PER_OCTAVE)
    return FramePlan(source, frame.number, header, offsets, rate_share, seeds)


def _seeds(frames: Mapping[int, Source], number: int, references: Sequence[int]) -> Int64Array:
    """The vectors toward a reference that is not followed are scaled from one on its side that is."""
    seeds = [frames[number].flow_to(frames[each]) for each in _followed(number, references)]
    is_between = len(seeds) > 1
    for other in references[len(seeds) :]:
        nearest = int(is_between and other > number)
        seeds.append(seeds[nearest] * (other - number) // (references[nearest] - number))
    return np.array(seeds, np.int64).reshape(-1, 2, *frames[number].units)
