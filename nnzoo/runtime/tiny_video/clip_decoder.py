"""A stream's frames, from any key frame on."""

import bisect
from collections.abc import Iterator

from nnzoo.bitstream.container import ChunkReader
from nnzoo.media.video.planar import PlanarFrame
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Format, FrameDecoder, Networks
from nnzoo.runtime.tiny_video.groups import History
from nnzoo.runtime.tiny_video.planes import cropped
from nnzoo.runtime.tiny_video.stream import Group, Index
from nnzoo.support.arrays import Int32Array


class ClipDecoder:
    def __init__(self, reader: ChunkReader, index: Index, networks: Networks) -> None:
        self._reader = reader
        self._index = index
        self._bits = index.settings.bits
        self._first_contexts = networks.context.initial_contexts
        form = Format(*reader.header.shape, self._bits, has_substreams=index.settings.revision > 0)
        self.frame_decoder = FrameDecoder(networks, form)

    def frames(self, first_tick: int = 0) -> Iterator[PlanarFrame]:
        """Those from `first_tick` on. Decoding starts at the key frame before it."""
        shots, header = self._index.shots, self._reader.header
        start = max(0, bisect.bisect_right(shots, first_tick, key=lambda shot: shot[0].ticks[0]) - 1)
        for shot in shots[start:]:
            history = History(self._first_contexts)
            for group in shot:
                for tick, picture in zip(group.ticks, self._pictures(group, history), strict=True):
                    if tick >= first_tick:
                        duration = self._index.last_duration * (tick == shots[-1][-1].ticks[-1])
                        yield PlanarFrame(
                            cropped(picture.planes, header.height, header.width, self._bits), tick, duration
                        )

    def _pictures(self, group: Group, history: History) -> Iterator[DecodedFrame]:
        sizes, offset = iter(group.sizes), group.offset

        def decode(number: int, references: list[DecodedFrame], contexts: Int32Array) -> DecodedFrame:
            nonlocal offset
            code = self._reader.read_at(offset, size := next(sizes))
            offset += size
            return self.frame_decoder.decode(code, number, references, contexts)

        return history.code_group(group.first, len(group.ticks), decode)
