"""A clip's frames as the encoder takes them in, with the places of its key frames."""

import itertools
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.kernels.scheduler import Scheduler, task_of
from nnzoo.runtime.tiny_video.activity import is_flat
from nnzoo.runtime.tiny_video.lookahead import Source, novelty
from nnzoo.runtime.tiny_video.planes import padded, shape_of
from nnzoo.support.errors import UsageError

_SHORTEST_SHOT = 4  # frames; a cut within them is taken for a flash
_CUT_NOVELTY = 0.6  # the share of a frame's detail with no match before it, above which it may be a cut
_CUT_JUMP = 0.35  # the least rise of that share from one frame to the next. In a fade it rises more slowly


class Arrival(NamedTuple):
    source: Source
    tick: int
    duration: int
    is_key: bool
    is_cut: bool
    is_flat: bool


class _Read(NamedTuple):
    source: Future[Source]
    novelty: Future[float] | None  # the first frame has none
    number: int
    tick: int
    duration: int
    is_flat: bool


class Arrivals:
    """A key frame comes at a cut, and at the latest `key_interval` seconds after the last one."""

    def __init__(
        self, clip: PlanarClip, shape: tuple[int, int, int], key_interval: float, scheduler: Scheduler
    ) -> None:
        self._scheduler = scheduler
        self._frames, self._timing = enumerate(clip.frames), clip.timing
        self._shape, self._key_interval = shape, key_interval
        self._last: Future[Source] | None = None
        self._last_tick, self._last_novelty = -1, 0.0
        self._key_number = self._key_tick = 0

    def take(self, count: int) -> list[Arrival]:
        """So many more, or as many as are left. It reads no further, and threads share their analysis."""
        frames = [self._read(number, frame) for number, frame in itertools.islice(self._frames, count)]
        return [self._arrival(each) for each in frames]

    def _read(self, number: int, frame: PlanarFrame) -> _Read:
        """It copies the planes at once, since a clip may fill the same ones again."""
        if shape_of(frame.planes) != self._shape:
            raise UsageError(f"a clip's frames share one shape, and one is not {self._shape} like the first")
        if frame.tick <= self._last_tick:
            raise UsageError("a clip's ticks start at 0 or later, and rise from frame to frame")
        self._last_tick = frame.tick
        start = self._scheduler.start
        before, source = self._last, start(task_of(partial(Source, padded(frame.planes), number)))
        share, self._last = start(task_of(novelty, source, before)) if before else None, source
        return _Read(source, share, number, frame.tick, frame.duration, is_flat(frame.planes))

    def _arrival(self, frame: _Read) -> Arrival:
        source = self._scheduler.wait(frame.source)
        share = self._scheduler.wait(frame.novelty) if frame.novelty else 0
        is_new = share > max(_CUT_NOVELTY, self._last_novelty + _CUT_JUMP)
        is_cut = is_new and frame.number - self._key_number >= _SHORTEST_SHOT
        seconds = (frame.tick - self._key_tick + self._timing.ticks_per_frame / 2) * self._timing.time_base
        if is_key := frame.number == 0 or is_cut or seconds >= self._key_interval:
            self._key_number, self._key_tick = frame.number, frame.tick
        self._last_novelty = share
        return Arrival(source, frame.tick, frame.duration, is_key, is_cut, frame.is_flat)
