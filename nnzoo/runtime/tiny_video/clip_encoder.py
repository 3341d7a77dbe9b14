"""A clip's frames into a stream's chunks: reading ahead, placing key frames, and coding batch by batch."""

import itertools
from collections.abc import Callable, Iterator

from nnzoo.bitstream.container import ChunkWriter
from nnzoo.bitstream.fields import varints
from nnzoo.media.video.planar import PlanarClip
from nnzoo.runtime.interfaces import CodedFrame, VideoOptions
from nnzoo.runtime.tiny_video import stream
from nnzoo.runtime.tiny_video.activity import Forecast
from nnzoo.runtime.tiny_video.arrivals import Arrival, Arrivals
from nnzoo.runtime.tiny_video.distortion import frame_psnr
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Networks
from nnzoo.runtime.tiny_video.rate_control import HORIZON, Outcome, RateControl, Targets, Upcoming
from nnzoo.runtime.tiny_video.shots import Attempt, ShotEncoder

_CHUNK_BYTES = 7  # about, besides its payload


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
        self._shots = ShotEncoder(networks, self._shape, options.low_delay, options.preset, bits)
        _, height, width = self._shape
        frame_bits = options.bpp and options.bpp * height * width
        targets = Targets(
            options.quality, options.psnr, frame_bits, options.bitrate and 1000 * options.bitrate
        )
        self._control = RateControl(targets, 8 * (overhead + _CHUNK_BYTES), options.low_delay)
        self._forecast = Forecast(clip.preview if options.bpp or options.bitrate else None, HORIZON)
        self._interval = max(1, round(options.key_interval * clip.timing.rate))
        self._has_audio, self._last_tick = writer.size > overhead, 0
        self.seconds = 0.0  # of the frames so far
        self.observe: Callable[[DecodedFrame], None] | None = None  # gets each picture as it is coded

    def encode(self, on_frame: Callable[[], None] = lambda: None) -> Iterator[CodedFrame]:
        """Yields each frame's figures, in the order of showing, once it is written."""
        arrivals = Arrivals(self._clip, self._shape, self._options.key_interval)
        waiting, duration = list[Arrival](), 0
        reach = 0 if self._options.low_delay else self._shots.preset.denoising_reach
        while True:
            wanted = self._shots.batch_size(is_key=not waiting or waiting[0].is_key) + reach
            waiting += arrivals.take(max(0, wanted - len(waiting)))
            if not waiting:
                break
            if waiting[0].is_key:
                self._shots.start_shot()
            shot = 1 + sum(1 for _ in itertools.takewhile(lambda each: not each.is_key, waiting[1:]))
            count = min(shot, self._shots.batch_size())
            has_ended = len(waiting) < wanted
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

    def _stated_remainder(self, waiting: list[Arrival], count: int) -> int | None:
        """The frames after the batch, if the clip states a length that has not been passed."""
        length = self._clip.length
        return (
            None
            if length is None or length <= waiting[-1].source.number
            else length - waiting[count - 1].source.number - 1
        )

    def _code_batch(
        self,
        frames: list[Arrival],
        ahead: list[Arrival],
        remaining: int | None,
        until_key: int,
        on_frame: Callable[[], None],
    ) -> Iterator[CodedFrame]:
        timing = self._clip.timing
        first = frames[0].source.number
        has_key = frames[0].is_key
        following = until_key if remaining is None else min(remaining, until_key)
        batch = self._shots.batch(
            [each.source for each in frames], [each.source for each in ahead], following
        )
        seen: set[int] = set()

        def attempt(qp: float) -> tuple[Outcome, tuple[Attempt, list[float]]]:
            psnrs = [0.0] * len(frames)

            def observe(picture: DecodedFrame) -> None:
                planes = frames[picture.number - first].source.planes, picture.planes
                psnrs[picture.number - first] = frame_psnr(*planes, *self._shape[1:], self._bits)
                if self.observe:
                    self.observe(picture)
                if picture.number not in seen:
                    seen.add(picture.number)
                    on_frame()

            coded = batch.code(self._shots.frame_encoder, qp, observe, is_filtered=self._options.post_filter)
            bits = [
                8 * (_CHUNK_BYTES - 2 + sum(len(code) + 1 for _, code in group)) for group in coded.groups
            ]
            return Outcome(qp, sum(bits[:has_key]), sum(bits[has_key:]), psnrs), (coded, psnrs)

        self.seconds = float(
            (frames[-1].tick + (frames[-1].duration or timing.ticks_per_frame)) * timing.time_base
        )
        foreseen = self._forecast.take(len(frames))
        upcoming = Upcoming(
            len(frames),
            has_key,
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
        coded, psnrs = self._control.code(upcoming, attempt)
        self._shots.accept(batch, coded)
        for group in coded.groups:
            sizes = self._write(group, [frames[number - first] for number in sorted(dict(group))])
            yield from (
                CodedFrame(sizes[each], psnrs[each - first], frames[each - first].is_key)
                for each in sorted(sizes)
            )

    def _write(self, group: list[tuple[int, bytes]], frames: list[Arrival]) -> dict[int, int]:
        """Returns each frame's bytes. The first that is coded has those of the chunk, too."""
        before = self._writer.size
        first = frames[0].source.number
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
