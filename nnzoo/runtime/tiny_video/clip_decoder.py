"""A stream's frames, from any key frame on.

It reads the headers in order, some frames ahead of those that are whole, and leaves the rest to a pool.
"""

import bisect
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import NamedTuple

from nnzoo.bitstream.container import ChunkReader
from nnzoo.media.video.planar import PlanarFrame
from nnzoo.runtime.tiny_video.frame_pool import FramePool, coder_count, scheduler_for
from nnzoo.runtime.tiny_video.frames import (
    DecodedFrame,
    Format,
    FrameDecoder,
    Networks,
    OpenedFrame,
    open_frame,
)
from nnzoo.runtime.tiny_video.groups import History, QueuedFrame
from nnzoo.runtime.tiny_video.headers import FrameHeader
from nnzoo.runtime.tiny_video.planes import cropped
from nnzoo.runtime.tiny_video.stream import Group, Index
from nnzoo.support.arrays import VideoPlane
from nnzoo.support.errors import StreamError
from nnzoo.support.large_arrays import reusing_large_arrays

_MOST_STARTED = 20  # frames, from the first that is not whole. It reaches the next group's anchors
_MOST_STARTED_PIXELS = 42 * 10**6
_MOST_DECODERS_PIXELS = 17 * 10**6  # eight decoders at 1080p, and two at 4K

_Picture = list[VideoPlane]


class _Started(NamedTuple):
    place: int  # in the order of showing, from the first frame that is decoded
    tick: int
    picture: Future[_Picture]


class ClipDecoder:
    """It gives its frames once."""

    def __init__(self, reader: ChunkReader, index: Index, networks: Networks) -> None:
        self._reader, self._index = reader, index
        self._form = form = Format(*reader.header.shape, index.settings.bits, index.settings.revision)
        self._first_contexts = networks.context.initial_contexts
        self._scheduler = scheduler_for(form)
        threads = self._scheduler.threads
        # One more, for a thread can seldom help with the residual that its own frame waits for.
        count = coder_count(threads + (threads > 1), form, _MOST_DECODERS_PIXELS)
        self._pool = FramePool(self._scheduler, [FrameDecoder(networks, form) for _ in range(count)])
        fitting = _MOST_STARTED_PIXELS // (form.height * form.width)
        self._most_started = min(_MOST_STARTED, fitting) if count > 1 else 1

    @property
    def macs(self) -> int:
        """The multiply-accumulates so far."""
        return sum(each.macs for each in self._pool.coders)

    def frames(self, first_tick: int = 0) -> Iterator[PlanarFrame]:
        """Those from `first_tick` on. Decoding starts at the key frame before it."""
        last_tick = self._index.shots[-1][-1].ticks[-1]
        unshown, place = dict[int, tuple[int, _Picture]](), 0
        with reusing_large_arrays(), closing(self._scheduler):
            for started in self._ahead(self._start_frames(first_tick)):
                unshown[started.place] = started.tick, self._scheduler.wait(started.picture)
                while place in unshown:
                    tick, picture = unshown.pop(place)
                    place += 1
                    if tick >= first_tick:
                        yield PlanarFrame(picture, tick, self._index.last_duration * (tick == last_tick))

    def _ahead(self, frames: Iterator[_Started]) -> Iterator[_Started]:
        """The same frames, each once some more have been started."""
        started = deque[_Started]()
        try:
            for frame in frames:
                started.append(frame)
                if len(started) >= self._most_started:
                    yield started.popleft()
        except StreamError:  # the frames before the damage come first, as they do with one thread
            yield from started
            raise
        while started:
            yield started.popleft()

    def _start_frames(self, first_tick: int) -> Iterator[_Started]:
        """In the order of coding."""
        shots, place = self._index.shots, 0
        start = max(0, bisect.bisect_right(shots, first_tick, key=lambda shot: shot[0].ticks[0]) - 1)
        for shot in shots[start:]:
            history = History(self._first_contexts)
            for group in shot:
                yield from self._start_group(group, history, place)
                place += len(group.ticks)

    def _start_group(self, group: Group, history: History, place: int) -> Iterator[_Started]:
        sizes, offset = iter(group.sizes), group.offset

        def open_next(_: int, latest: FrameHeader | None) -> OpenedFrame:
            nonlocal offset
            code = self._reader.read_at(offset, size := next(sizes))
            offset += size
            return open_frame(code, self._form, latest, history.contexts)

        for opened, frame in history.queue_group(group.first, len(group.ticks), open_next):
            within = frame.own.number - group.first
            yield _Started(place + within, group.ticks[within], self._start(opened, frame))

    def _start(self, opened: OpenedFrame, frame: QueuedFrame) -> Future[_Picture]:
        return self._pool.start(frame, lambda decoder, job: decoder.decode(opened, job), self._cropped)

    def _cropped(self, _: FrameDecoder, frame: DecodedFrame) -> _Picture:
        return cropped(frame.planes, self._form.height, self._form.width, self._form.bits)
