"""A clip's frames into a stream's chunks: reading ahead, placing key frames, and coding batch by batch."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from nnzoo.bitstream.container import ChunkWriter
from nnzoo.bitstream.fields import varints
from nnzoo.media.planar import PlanarClip, PlanarFrame
from nnzoo.metrics.video import frame_psnr
from nnzoo.runtime.tiny_video import stream
from nnzoo.runtime.tiny_video.codec import TinyVideoCodec
from nnzoo.runtime.tiny_video.frames import Picture
from nnzoo.runtime.tiny_video.lookahead import Source, novelty
from nnzoo.runtime.tiny_video.planes import cropped, padded, shape_of
from nnzoo.runtime.tiny_video.planning import DENOISING_REACH
from nnzoo.runtime.tiny_video.rate_control import Outcome, RateControl, Targets, Upcoming
from nnzoo.runtime.tiny_video.shots import Attempt, ShotEncoder
from nnzoo.support.errors import UsageError

_SHORTEST_SHOT = 4  # frames; a cut within them is taken for a flash
_CUT_NOVELTY, _CUT_JUMP = 0.6, 0.35  # the least, and its least rise. A fade rises more slowly
_CHUNK_BYTES = 7  # about, besides its payload


@dataclass(frozen=True)
class Options:
    targets: Targets
    is_low_delay: bool = False
    key_interval: float = 10  # in seconds, at most
    is_filtered: bool = True


class CodedFrame(NamedTuple):
    size: int  # in bytes, with its share of its chunk
    psnr: float
    is_key: bool


class _Waiting(NamedTuple):
    source: Source
    tick: int
    duration: int
    is_key: bool


class ClipEncoder:
    """`writer` has had the settings and any audio. `overhead` is its bytes that count toward a rate."""

    def __init__(
        self, writer: ChunkWriter, codec: TinyVideoCodec, clip: PlanarClip, options: Options, overhead: int
    ) -> None:
        self._writer, self._clip, self._options, self._shape = writer, clip, options, writer.header.shape
        self._shots = ShotEncoder(codec, self._shape, options.is_low_delay)
        self._control = RateControl(options.targets, 8 * (overhead + _CHUNK_BYTES), options.is_low_delay)
        self._interval = max(1, round(options.key_interval * clip.timing.rate))
        self._has_audio, self._last_tick = writer.size > overhead, 0
        self.seconds = 0.0  # of the frames so far
        self.observe: Callable[[Picture], None] | None = None  # gets each picture as it is coded

    def encode(self, on_frame: Callable[[], None] = lambda: None) -> Iterator[CodedFrame]:
        """Yields each frame's figures, in the order of showing, once it is written."""
        arriving, waiting, duration = self._arrivals(), list[_Waiting](), 0
        reach = 0 if self._options.is_low_delay else DENOISING_REACH
        while True:
            wanted = self._shots.batch_size(is_key=not waiting or waiting[0].is_key) + reach
            waiting += itertools.islice(arriving, max(0, wanted - len(waiting)))
            if not waiting:
                break
            if waiting[0].is_key:
                self._shots.start_shot()
            shot = 1 + sum(1 for _ in itertools.takewhile(lambda each: not each.is_key, waiting[1:]))
            count, has_ended = min(shot, self._shots.batch_size()), len(waiting) < wanted
            remaining = len(waiting) - count if has_ended else self._stated_remainder(waiting, count)
            until_key = (
                shot - count
                if shot < len(waiting)
                else max(0, self._interval - self._shots.since_key - count)
            )
            yield from self._code_batch(waiting[:count], waiting[count:shot], remaining, until_key, on_frame)
            duration, waiting = waiting[count - 1].duration, waiting[count:]
        if duration not in (0, self._clip.timing.ticks_per_frame):
            self._writer.write(stream.DURATION, varints(duration))

    def _arrivals(self) -> Iterator[_Waiting]:
        """A key frame comes at a cut, and wherever the next frame would be too far from the last one."""
        before, usual, key_number, key_tick, timing = None, 0.0, 0, 0, self._clip.timing
        for number, frame in enumerate(self._clip.frames):
            self._check(frame, before)
            source = Source(padded(frame.planes), number)
            share = novelty(source, before.source) if before else 0
            is_cut = share > max(_CUT_NOVELTY, usual + _CUT_JUMP) and number - key_number >= _SHORTEST_SHOT
            seconds = (frame.tick - key_tick + timing.ticks_per_frame / 2) * timing.time_base
            if is_key := before is None or is_cut or seconds >= self._options.key_interval:
                key_number, key_tick = number, frame.tick
            before, usual = _Waiting(source, frame.tick, frame.duration, is_key), share
            yield before

    def _check(self, frame: PlanarFrame, before: _Waiting | None) -> None:
        if shape_of(frame.planes) != self._shape:
            raise UsageError(f"a clip's frames share one shape, and one is not {self._shape} like the first")
        if frame.tick <= (before.tick if before else -1):
            raise UsageError("a clip's ticks start at 0 or later, and rise from frame to frame")

    def _stated_remainder(self, waiting: list[_Waiting], count: int) -> int | None:
        """The frames after the batch, if the clip states a length that has not been passed."""
        length = self._clip.length
        return (
            None
            if length is None or length <= waiting[-1].source.number
            else length - waiting[count - 1].source.number - 1
        )

    def _code_batch(
        self,
        frames: list[_Waiting],
        ahead: list[_Waiting],
        remaining: int | None,
        until_key: int,
        on_frame: Callable[[], None],
    ) -> Iterator[CodedFrame]:
        timing, first, has_key = self._clip.timing, frames[0].source.number, frames[0].is_key
        following = until_key if remaining is None else min(remaining, until_key)
        batch = self._shots.batch(
            [each.source for each in frames], [each.source for each in ahead], following
        )
        seen: set[int] = set()

        def attempt(level: float) -> tuple[Outcome, tuple[Attempt, list[float]]]:
            psnrs = [0.0] * len(frames)

            def observe(picture: Picture) -> None:
                planes = frames[picture.number - first].source.planes, picture.planes
                psnrs[picture.number - first] = frame_psnr(
                    *(cropped(each, *self._shape[1:]) for each in planes)
                )
                if self.observe:
                    self.observe(picture)
                if picture.number not in seen:
                    seen.add(picture.number)
                    on_frame()

            coded = batch.code(
                self._shots.frame_encoder, level, observe, is_filtered=self._options.is_filtered
            )
            bits = [
                8 * (_CHUNK_BYTES - 2 + sum(len(code) + 1 for _, code in group)) for group in coded.groups
            ]
            return Outcome(level, sum(bits[:has_key]), sum(bits[has_key:]), psnrs), (coded, psnrs)

        self.seconds = float(
            (frames[-1].tick + (frames[-1].duration or timing.ticks_per_frame)) * timing.time_base
        )
        coded, psnrs = self._control.code(
            Upcoming(
                len(frames), has_key, self.seconds, remaining, until_key, self._interval, self._clip.seconds
            ),
            attempt,
        )
        self._shots.accept(batch, coded)
        for group in coded.groups:
            sizes = self._write(group, [frames[number - first] for number in sorted(dict(group))])
            yield from (
                CodedFrame(sizes[each], psnrs[each - first], frames[each - first].is_key)
                for each in sorted(sizes)
            )

    def _write(self, group: list[tuple[int, bytes]], frames: list[_Waiting]) -> dict[int, int]:
        """Returns each frame's bytes. The first that is coded has those of the chunk, too."""
        before, first, codes = self._writer.size, frames[0].source.number, [code for _, code in group]
        if frames[0].is_key:
            chunks = stream.key_chunks(
                first, frames[0].tick, codes[0], is_marked=first > 0 or self._has_audio
            )
        else:
            chunks = [
                stream.group_chunk(
                    self._clip.timing, first, [self._last_tick, *(each.tick for each in frames)], codes
                )
            ]
        for chunk in chunks:
            self._writer.write(*chunk)
        self._writer.flush()
        self._last_tick, sizes = frames[-1].tick, {number: len(code) for number, code in group}
        sizes[group[0][0]] += self._writer.size - before - sum(sizes.values())
        return sizes
