"""A clip's frames into a stream's chunks: reading ahead, placing key frames, and coding batch by batch."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

from nnzoo.bitstream.container import ChunkWriter
from nnzoo.bitstream.fields import varints
from nnzoo.media.video.planar import PlanarClip
from nnzoo.runtime.interfaces import CodedFrame, VideoOptions
from nnzoo.runtime.tiny_video import stream
from nnzoo.runtime.tiny_video.activity import Forecast
from nnzoo.runtime.tiny_video.arrivals import Arrival, Arrivals
from nnzoo.runtime.tiny_video.distortion import frame_psnr
from nnzoo.runtime.tiny_video.frame_pool import scheduler_for
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Format, Networks
from nnzoo.runtime.tiny_video.groups import History
from nnzoo.runtime.tiny_video.rate_control import HORIZON, Outcome, RateControl, Targets, Upcoming
from nnzoo.runtime.tiny_video.shots import Attempt, Batch, ShotEncoder
from nnzoo.support.large_arrays import reusing_large_arrays

_CHUNK_BYTES = 7  # about, besides its payload
_MOST_OVERLAP = 16  # frames of a batch that may still be coded while the next is read and started
_MOST_OVERLAP_PIXELS = 9 * 10**6  # four frames at 1080p


class _Shown(NamedTuple):
    """What is left of a frame once its source is freed."""

    number: int
    tick: int
    is_key: bool


class _Started(NamedTuple):
    attempt: Attempt
    frames: dict[int, _Shown]  # by number
    psnrs: dict[int, float]  # of those that are coded


class ClipEncoder:
    """`writer` has had the settings and any audio. `overhead` is its bytes that count toward a rate."""

    def __init__(
        self,
        writer: ChunkWriter,
        networks: Networks,
        clip: PlanarClip,
        options: VideoOptions,
        overhead: int,
        bits: int = 8,
    ) -> None:
        self._writer = writer
        self._clip = clip
        self._options = options
        self._shape = writer.header.shape
        self._bits = bits
        self._scheduler = scheduler_for(Format(*self._shape))
        self._shots = ShotEncoder(
            networks, self._shape, options.low_delay, options.preset, bits, self._scheduler
        )
        _, height, width = self._shape
        frame_bits = options.bpp and options.bpp * height * width
        targets = Targets(
            options.quality, options.psnr, frame_bits, options.bitrate and 1000 * options.bitrate
        )
        self._control = RateControl(targets, 8 * (overhead + _CHUNK_BYTES), options.low_delay)
        self._forecast = Forecast(clip.preview if options.bpp or options.bitrate else None, HORIZON)
        self._interval = max(1, round(options.key_interval * clip.timing.rate))
        self._has_audio, self._last_tick = writer.size > overhead, 0
        may_overlap = self._scheduler.threads > 1 and self._control.fixed_qp is not None
        overlap = min(_MOST_OVERLAP, _MOST_OVERLAP_PIXELS // (height * width))
        self._overlap = overlap if may_overlap and not options.low_delay else 0
        self._on_frame: Callable[[], None] = lambda: None
        self._unreported = set[int]()  # the numbers of frames that have not been coded once
        self.seconds = 0.0  # of the frames so far
        self.observe: Callable[[DecodedFrame], None] | None = None  # gets each picture as it is coded

    def encode(self, on_frame: Callable[[], None] = lambda: None) -> Iterator[CodedFrame]:
        """Yields each frame's figures, in the order of showing, once it is written."""
        self._on_frame = on_frame
        arrivals = Arrivals(self._clip, self._shape, self._options.key_interval, self._scheduler)
        waiting, unwritten, duration = list[Arrival](), list[_Started](), 0
        reach = 0 if self._options.low_delay else self._shots.preset.denoising_reach
        with reusing_large_arrays(), closing(self._scheduler):
            while True:
                wanted = self._shots.batch_size(is_key=not waiting or waiting[0].is_key) + reach
                waiting += arrivals.take(max(0, wanted - len(waiting)))
                if not waiting:
                    break
                unwritten.append(self._start_batch(waiting, has_ended=len(waiting) < wanted))
                count = len(unwritten[-1].frames)
                duration, waiting = waiting[count - 1].duration, waiting[count:]
                if len(unwritten) > 1 or not self._overlap:
                    yield from self._write_batch(unwritten.pop(0))
                if unwritten:
                    self._wait_for(unwritten[0].attempt, but_last=self._overlap)
            for started in unwritten:
                yield from self._write_batch(started)
        if duration not in (0, self._clip.timing.ticks_per_frame):
            self._writer.write(stream.DURATION, varints(duration))

    def _stated_remainder(self, waiting: list[Arrival], count: int) -> int | None:
        """The frames after the batch, if the clip states a length that has not been passed."""
        length = self._clip.length
        return (
            None
            if length is None or length <= waiting[-1].source.number
            else length - waiting[count - 1].source.number - 1
        )

    def _start_batch(self, waiting: list[Arrival], has_ended: bool) -> _Started:
        """Of the first frames. Under rate control they are whole when it returns."""
        if waiting[0].is_key:
            self._shots.start_shot()
        shot = 1 + sum(1 for _ in itertools.takewhile(lambda each: not each.is_key, waiting[1:]))
        count = min(shot, self._shots.batch_size())
        remaining = len(waiting) - count if has_ended else self._stated_remainder(waiting, count)
        until_key = (
            shot - count if shot < len(waiting) else max(0, self._interval - self._shots.since_key - count)
        )
        following = until_key if remaining is None else min(remaining, until_key)
        frames, sources = waiting[:count], [each.source for each in waiting[:shot]]
        batch = self._scheduler.call(partial(self._shots.batch, sources[:count], sources[count:], following))
        timing = self._clip.timing
        self.seconds = float(
            (frames[-1].tick + (frames[-1].duration or timing.ticks_per_frame)) * timing.time_base
        )
        self._unreported |= {each.source.number for each in frames}
        if (qp := self._control.fixed_qp) is not None:
            started = self._start(batch, frames, self._shots.history, qp)
        else:
            upcoming = self._upcoming(frames, remaining, until_key)
            started = self._control.code(upcoming, partial(self._try, batch, frames))
        self._shots.accept(batch, started.attempt)
        return started

    def _start(self, batch: Batch, frames: list[Arrival], history: History, qp: float) -> _Started:
        sources, psnrs = {each.number: each.planes for each in batch.frames}, dict[int, float]()

        def observe(picture: DecodedFrame) -> None:
            source = sources.pop(picture.number)
            psnrs[picture.number] = frame_psnr(source, picture.planes, *self._shape[1:], self._bits)
            if self.observe:
                self.observe(picture)
            if self._scheduler.threads == 1:  # this is the caller's thread, and it will not wait
                self._report(picture.number)

        start = partial(batch.start, self._shots.pool, history, qp, observe, self._options.post_filter)
        shown = {each.source.number: _Shown(each.source.number, each.tick, each.is_key) for each in frames}
        return _Started(self._scheduler.call(start), shown, psnrs)

    def _try(self, batch: Batch, frames: list[Arrival], qp: float) -> tuple[Outcome, _Started]:
        started, has_key = self._start(batch, frames, self._shots.history.copy(), qp), frames[0].is_key
        self._wait_for(started.attempt)
        bits = [
            8 * (_CHUNK_BYTES - 2 + sum(len(code.result()) + 1 for _, code in group))
            for group in started.attempt.groups
        ]
        psnrs = [started.psnrs[number] for number in started.frames]
        return Outcome(qp, sum(bits[:has_key]), sum(bits[has_key:]), psnrs), started

    def _wait_for(self, attempt: Attempt, but_last: int = 0) -> None:
        codes = list(itertools.chain(*attempt.groups))
        for number, code in codes[: max(0, len(codes) - but_last)]:
            self._scheduler.wait(code)
            self._report(number)

    def _report(self, number: int) -> None:
        if number in self._unreported:
            self._unreported.remove(number)
            self._on_frame()

    def _upcoming(self, frames: list[Arrival], remaining: int | None, until_key: int) -> Upcoming:
        foreseen = self._forecast.take(len(frames))
        return Upcoming(
            len(frames),
            frames[0].is_key,
            self.seconds,
            remaining,
            until_key,
            self._interval,
            self._clip.seconds,
            is_cut=frames[0].is_cut,
            activities=[
                0 if each.is_flat else value or 1 for each, value in zip(frames, foreseen, strict=True)
            ],
            later=self._forecast.later,
        )

    def _write_batch(self, started: _Started) -> Iterator[CodedFrame]:
        self._wait_for(started.attempt)
        for group in started.attempt.groups:
            frames = [started.frames[number] for number in sorted(dict(group))]
            sizes = self._write([(number, code.result()) for number, code in group], frames)
            for frame in frames:
                yield CodedFrame(sizes[frame.number], started.psnrs[frame.number], frame.is_key)

    def _write(self, group: list[tuple[int, bytes]], frames: list[_Shown]) -> dict[int, int]:
        """Returns each frame's bytes. The first that is coded has those of the chunk, too."""
        before = self._writer.size
        first = frames[0].number
        codes = [code for _, code in group]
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
        self._last_tick = frames[-1].tick
        sizes = {number: len(code) for number, code in group}
        sizes[group[0][0]] += self._writer.size - before - sum(sizes.values())
        return sizes
