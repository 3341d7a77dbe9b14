"""A stream's frames, from any key frame on.

Each role has contexts of its own. So the frames that no other refers to are decoded on a second thread, in
order, beside the frames of other roles that follow them in the stream.
"""

import bisect
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from functools import partial

from nnzoo.bitstream.container import ChunkReader
from nnzoo.media.video.planar import PlanarFrame
from nnzoo.runtime.kernels.parallel import Background
from nnzoo.runtime.tiny_video.contexts import LEAF
from nnzoo.runtime.tiny_video.frames import (
    DecodedFrame,
    Format,
    FrameDecoder,
    Networks,
    OpenedFrame,
    open_frame,
)
from nnzoo.runtime.tiny_video.groups import History
from nnzoo.runtime.tiny_video.planes import cropped, threads_for
from nnzoo.runtime.tiny_video.stream import Group, Index
from nnzoo.support.arrays import Int32Array, VideoPlane
from nnzoo.support.errors import StreamError

_MOST_WAITING = 12  # frames that are held while a leaf before them is still being decoded
_MOST_WAITING_PIXELS = 1 << 25

_Picture = list[VideoPlane]


class ClipDecoder:
    def __init__(self, reader: ChunkReader, index: Index, networks: Networks) -> None:
        self._reader, self._index = reader, index
        self._form = Format(*reader.header.shape, index.settings.bits, index.settings.revision)
        self._first_contexts = networks.context.initial_contexts
        pixels = self._form.height * self._form.width
        self._most_waiting = min(_MOST_WAITING, _MOST_WAITING_PIXELS // pixels)
        self._has_second_thread = self._most_waiting > 1 and threads_for(pixels) > 1
        self._decoder = FrameDecoder(networks, self._form)
        self._leaf_decoder = FrameDecoder(networks, self._form) if self._has_second_thread else self._decoder
        self._last_leaf: Future[_Picture] | None = None

    @property
    def macs(self) -> int:
        """The multiply-accumulates so far."""
        return sum(each.macs for each in {self._decoder, self._leaf_decoder})

    def frames(self, first_tick: int = 0) -> Iterator[PlanarFrame]:
        """Those from `first_tick` on. Decoding starts at the key frame before it."""
        last_tick = self._index.shots[-1][-1].ticks[-1]
        with closing(Background(self._has_second_thread)) as leaves:
            for tick, picture in self._once_done(self._pictures(first_tick, leaves)):
                if tick >= first_tick:
                    yield PlanarFrame(picture, tick, self._index.last_duration * (tick == last_tick))

    def _once_done(
        self, pictures: Iterator[tuple[int, _Picture | Future[_Picture]]]
    ) -> Iterator[tuple[int, _Picture]]:
        waiting = deque[tuple[int, _Picture | Future[_Picture]]]()

        def those_done(most_left: int) -> Iterator[tuple[int, _Picture]]:
            while waiting:
                tick, picture = waiting[0]
                if isinstance(picture, Future) and not picture.done() and len(waiting) <= most_left:
                    return
                waiting.popleft()
                yield tick, picture.result() if isinstance(picture, Future) else picture

        while True:
            try:
                waiting.append(next(pictures))
            except StopIteration:
                break
            except StreamError:  # the frames before the damage come first, as they do with one thread
                yield from those_done(0)
                raise
            yield from those_done(self._most_waiting)
        yield from those_done(0)

    def _pictures(
        self, first_tick: int, leaves: Background
    ) -> Iterator[tuple[int, _Picture | Future[_Picture]]]:
        shots = self._index.shots
        start = max(0, bisect.bisect_right(shots, first_tick, key=lambda shot: shot[0].ticks[0]) - 1)
        for shot in shots[start:]:
            history = History(self._first_contexts)
            for group in shot:
                for tick, each in zip(group.ticks, self._group(group, history, leaves), strict=True):
                    yield tick, self._cropped(each) if isinstance(each, DecodedFrame) else each

    def _group(
        self, group: Group, history: History, leaves: Background
    ) -> Iterator[DecodedFrame | Future[_Picture]]:
        sizes, offset = iter(group.sizes), group.offset

        def opened(references: list[DecodedFrame], contexts: Int32Array) -> OpenedFrame:
            nonlocal offset
            code = self._reader.read_at(offset, size := next(sizes))
            offset += size
            return open_frame(code, self._form, references, contexts)

        def decode(number: int, references: list[DecodedFrame], contexts: Int32Array) -> DecodedFrame:
            return self._decode_here(opened(references, contexts), number, references)

        def decode_leaf(
            number: int, references: list[DecodedFrame], contexts: Int32Array
        ) -> DecodedFrame | Future[_Picture]:
            frame = opened(references, contexts)
            if frame.header.role != LEAF:
                return self._decode_here(frame, number, references)
            job = partial(self._leaf_decoder.decode, frame, number, references)
            self._last_leaf = leaves.start(lambda: self._cropped(job()))
            return self._last_leaf

        return history.code_group(group.first, len(group.ticks), decode, decode_leaf)

    def _decode_here(self, frame: OpenedFrame, number: int, references: list[DecodedFrame]) -> DecodedFrame:
        if frame.header.role == LEAF and self._last_leaf:  # it needs the contexts that those leave behind
            self._last_leaf.result()
        return self._decoder.decode(frame, number, references)

    def _cropped(self, frame: DecodedFrame) -> _Picture:
        return cropped(frame.planes, self._form.height, self._form.width, self._form.bits)
