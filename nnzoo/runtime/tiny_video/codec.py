"""The video codec behind its contract: a clip and its extras to a stream's chunks, and back."""

import bisect
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from nnzoo.bitstream.container import ChunkReader, ChunkWriter, Header, Kind
from nnzoo.bitstream.name_chunk import NAME, OriginalName
from nnzoo.media.video.extras import Extras, Part
from nnzoo.media.video.planar import DEEP_PEAK, PlanarClip, PlanarFrame
from nnzoo.runtime.interfaces import ArrayVideoCodec, CodedClip, DecodedClip, VideoOptions
from nnzoo.runtime.tiny_video import extras_chunk, stream
from nnzoo.runtime.tiny_video.clip_decoder import ClipDecoder
from nnzoo.runtime.tiny_video.clip_encoder import ClipEncoder
from nnzoo.runtime.tiny_video.frames import Networks
from nnzoo.runtime.tiny_video.planes import shape_of
from nnzoo.support.arrays import bits_of
from nnzoo.support.errors import StreamError, UsageError, check_range
from nnzoo.support.limits import check_frame_size

_AUDIO_PIECE = 1 << 20  # bytes in a chunk


class TinyVideoCodec(ArrayVideoCodec):
    """docs/formats.md has the stream's layout."""

    def __init__(self, networks: Networks) -> None:
        self.networks = networks

    def encode(
        self,
        clip: PlanarClip,
        file: BinaryIO,
        options: VideoOptions,
        on_frame: Callable[[], None] = lambda: None,
    ) -> CodedClip:
        frames = iter(clip.frames)
        first = next(frames)
        shape = shape_of(first.planes)
        writer = ChunkWriter(file, Header(Kind.VIDEO, *shape, self.fingerprint))
        extras, files = clip.extras, [file for file in clip.extras.files() if file.size]
        start = extras.start if files or extras.chapters else 0
        bits = bits_of(first.planes[0])
        settings = stream.Settings(
            clip.timing, clip.colour, bool(files), start, clip.field_order, stream.REVISION, bits, clip.hdr
        )
        writer.write(stream.SETTINGS, settings.pack())
        if clip.suffix:
            writer.write(NAME, OriginalName(clip.suffix).pack())
        if extras:
            writer.write(stream.EXTRAS, extras_chunk.pack(extras))
        overhead = writer.size
        for part in files:
            for piece in iter(partial(part.open().read, _AUDIO_PIECE), b""):
                writer.write(stream.AUDIO, piece)
        audio_size = writer.size - overhead

        whole = replace(clip, frames=_checked(itertools.chain([first], frames), bits))
        encoder = ClipEncoder(writer, self.networks, whole, options, overhead, bits)
        coded = list(encoder.encode(on_frame))
        writer.finish()
        writer.flush()
        coded[0] = coded[0]._replace(size=coded[0].size + overhead)
        return CodedClip(shape, writer.size, coded, audio_size, encoder.seconds)

    def decode(self, reader: ChunkReader, start: float | None = None, salvage: bool = False) -> DecodedClip:
        index = stream.read_index(reader)
        if index.damage and not salvage:
            remedy = f"Or pass --salvage to decompress the {index.length} frame(s) that are intact."
            raise StreamError(f"{index.damage}\n{remedy}")
        check_frame_size(reader.header.height, reader.header.width, "the stream")
        settings = index.settings
        ticks = [tick for group in index.groups() for tick in group.ticks]
        first = 0 if start is None else _tick_at(start, ticks, index)
        decoded = ClipDecoder(reader, index, self.networks).frames(first)
        frames = (frame._replace(tick=frame.tick - first) for frame in decoded)
        skipped = float(first * settings.timing.time_base)
        clip = PlanarClip(
            frames,
            settings.timing,
            settings.colour,
            sum(tick >= first for tick in ticks),
            field_order=settings.field_order,
            extras=replace(_extras(reader, index), start=settings.start + skipped, is_cut=skipped > 0),
            hdr=settings.hdr,
        )
        return DecodedClip(clip, index.damage is not None, index.is_audio_lost)


def _checked(frames: Iterable[PlanarFrame], bits: int) -> Iterator[PlanarFrame]:
    """The compiled loops count on samples that are within their depth."""
    for frame in frames:
        if any(plane.dtype != (np.uint16 if bits == 10 else np.uint8) for plane in frame.planes):
            raise UsageError("a clip's planes are all uint8, or for 10 bits all uint16")
        if bits == 10 and any(plane.max() > DEEP_PEAK for plane in frame.planes):
            raise UsageError(f"a clip's uint16 planes have 10 bits, so no sample is past {DEEP_PEAK}")
        yield frame


def _extras(reader: ChunkReader, index: stream.Index) -> Extras:
    """Their files are read from the stream as they are needed."""
    starts = [0, *itertools.accumulate(size for _, size in index.audio)]

    def read_at(offset: int, size: int) -> bytes:
        """Up to the end of a chunk at most."""
        number = bisect.bisect_right(starts, offset) - 1
        position = index.audio[number][0] + offset - starts[number]
        return reader.read_at(position, min(size, starts[number + 1] - offset))

    return extras_chunk.unpack(index.extras, None if index.is_audio_lost else Part(read_at, 0, starts[-1]))


def _tick_at(seconds: float, ticks: list[int], index: stream.Index) -> int:
    """That of the frame which is shown at this time."""
    check_range("start", seconds, 0, 1e12)
    timing = index.settings.timing
    end = float((ticks[-1] + (index.last_duration or timing.ticks_per_frame)) * timing.time_base)
    if seconds >= end:
        raise UsageError(f"--start {seconds:g} is past the end: the video lasts {end:.3f} seconds")
    return max((tick for tick in ticks if tick * timing.time_base <= seconds + 1e-6), default=ticks[0])
