"""The chunks of a video stream, and an index of them. docs/formats.md has the layout."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from nnzoo.bitstream.container import ChunkReader, Kind
from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.media.video.clips import LONGEST_LOOP, Timing
from nnzoo.media.video.fields import FieldOrder
from nnzoo.media.video.hdr import LARGEST, NO_HDR, HdrMetadata
from nnzoo.media.video.planar import SITINGS, Colour
from nnzoo.runtime.tiny_video.frames import REVISION
from nnzoo.runtime.tiny_video.groups import LONGEST_GROUP
from nnzoo.support.errors import StreamError

SETTINGS, EXTRAS, AUDIO, MARK, KEY_FRAME, GROUP, ONE_FRAME, DURATION = (bytes([tag]) for tag in b"TCASIGND")
# A reader of revision 0 ignores the revision's field. So later revisions have another tag, at which it stops.
_KEY_FRAME_OF_REVISION_0 = b"K"
_TAGS = SETTINGS, EXTRAS, AUDIO, MARK, KEY_FRAME, _KEY_FRAME_OF_REVISION_0, GROUP, ONE_FRAME, DURATION
_MARK_PAYLOAD = b"\xc5\x9a\x3e\xf1"  # by which a reader finds the next key frame after damage

_LARGEST_TERM = 2**31 - 1  # of FFmpeg's fractions
_LONGEST_GAP = 2**40  # ticks between two frames
_LATEST_TICK = 2**56
_MICROSECONDS = 10**6


class Settings(NamedTuple):
    """The first chunk. `start` is when the first frame is shown on the extras' clock, in seconds."""

    timing: Timing
    colour: Colour
    has_audio: bool = False  # or other tracks or attachments, in AUDIO chunks
    start: float = 0
    field_order: FieldOrder = FieldOrder.PROGRESSIVE
    revision: int = 0
    bits: int = 8  # of a sample: 8 or 10
    hdr: HdrMetadata = NO_HDR

    def pack(self) -> bytes:
        fractions = self.timing.time_base, self.timing.rate, self.timing.pixel_aspect
        terms = (term for each in fractions for term in each.as_integer_ratio())
        loop = 0 if self.timing.loop is None else self.timing.loop + 1
        optional = [loop, self.field_order, self.revision, self.bits - 8, *self.hdr]
        while optional and not optional[-1]:
            optional.pop()
        return varints(*terms, *self.colour, self.has_audio, microseconds(self.start), *optional)

    @classmethod
    def unpack(cls, payload: bytes) -> "Settings":
        cursor = Cursor(payload)
        terms = [cursor.varint("the timing", 1, _LARGEST_TERM) for _ in range(6)]
        colour = Colour(
            *(cursor.varint("a colour tag", 0, most) for most in (2, 255, 255, 255, len(SITINGS) - 1))
        )
        has_audio = bool(cursor.varint("the flag for audio", 0, 1))
        start = read_seconds(cursor)
        loop = cursor.optional_varint("the loop", LONGEST_LOOP + 1) - 1
        order = FieldOrder(cursor.optional_varint("the order of fields", max(FieldOrder)))
        revision = cursor.optional_varint("the revision", _LARGEST_TERM)
        if revision > REVISION:
            raise StreamError(
                f"the stream needs a newer nnzoo (revision {revision} of tiny-video). Upgrade nnzoo."
            )
        bits = 8 + cursor.optional_varint("the depth", 2 if revision else 0)
        if bits not in (8, 10):
            raise invalid("the depth is out of range")
        hdr = HdrMetadata(*(cursor.optional_varint("HDR's metadata", most) for most in LARGEST))
        time_base, rate, aspect = map(Fraction, terms[::2], terms[1::2])
        timing = Timing(time_base, rate, aspect, None if loop < 0 else loop)
        return cls(timing, colour, has_audio, start, order, revision, bits, hdr)


class Group(NamedTuple):
    """Where a group lies in the file. `ticks` are in the order of showing, and `sizes` in that of coding."""

    first: int
    ticks: list[int]
    offset: int  # of its first frame's code
    sizes: list[int]
    overhead: int  # the bytes since the last group that are not code or audio
    is_key: bool


@dataclass
class Index:
    """What is known of a stream without decoding it. A shot is a key frame and the groups after it."""

    settings: Settings
    shots: list[list[Group]] = field(default_factory=list)
    extras: bytes | None = None  # the payload of that chunk
    audio: list[tuple[int, int]] = field(default_factory=list)  # the offset and the size of each piece
    last_duration: int = 0
    damage: StreamError | None = None  # the first
    is_audio_whole: bool = False  # it ends at the first mark

    @property
    def is_audio_lost(self) -> bool:
        return self.settings.has_audio and not self.is_audio_whole

    def groups(self) -> Iterator[Group]:
        return itertools.chain.from_iterable(self.shots)

    @property
    def length(self) -> int:
        """The frames that can be decoded."""
        return sum(len(group.ticks) for group in self.groups())


def key_chunks(number: int, tick: int, code: bytes, is_marked: bool) -> list[tuple[bytes, bytes]]:
    key = KEY_FRAME, varints(number, tick) + code
    return [(MARK, _MARK_PAYLOAD), key] if is_marked else [key]


def group_chunk(
    timing: Timing, first: int, ticks: Sequence[int], codes: Sequence[bytes]
) -> tuple[bytes, bytes]:
    """`ticks` begin with that of the frame before the group."""
    gaps = (later - earlier for earlier, later in itertools.pairwise(ticks))
    changes = [_folded(gap - _usual_gap(timing, number)) for number, gap in enumerate(gaps, first)]
    if changes == [0]:
        return ONE_FRAME, codes[0]
    has_times = any(changes)
    head = varints(2 * len(codes) + has_times, *(changes if has_times else ()), *map(len, codes[:-1]))
    return GROUP, head + b"".join(codes)


def microseconds(seconds: float) -> int:
    """A time, as the number for its varint."""
    return min(_folded(round(seconds * _MICROSECONDS)), _LATEST_TICK)


def read_seconds(cursor: Cursor) -> float:
    return _unfolded(cursor.varint("a time", 0, _LATEST_TICK)) / _MICROSECONDS


def holds_tiny_video(reader: ChunkReader) -> bool:
    """For a reader that has read only the header."""
    return reader.header.kind == Kind.VIDEO and reader.next_tag() == SETTINGS


def read_index(reader: ChunkReader) -> Index:
    """Checks every chunk. After damage it goes on at the next key frame. Bad settings are a StreamError."""
    chunks = reader.chunks(_TAGS)
    tag, payload = next(chunks, (None, b""))
    if tag != SETTINGS:
        raise invalid("it has no settings")
    index = Index(Settings.unpack(payload))
    while True:
        try:
            _read_groups(reader, chunks, index)
            break
        except StreamError as error:
            index.damage = index.damage or error
            if not reader.skip_past(MARK, _MARK_PAYLOAD):
                break
            chunks = reader.chunks(_TAGS)
    if not index.shots:
        raise index.damage or invalid("it has no frames")
    if index.is_audio_lost and not index.damage:
        raise invalid("its audio has no end")
    return index


def _read_groups(reader: ChunkReader, chunks: Iterator[tuple[bytes, bytes]], index: Index) -> None:
    shot: list[Group] = []
    counted = reader.position if index.damage else 0
    key_tag = KEY_FRAME if index.settings.revision else _KEY_FRAME_OF_REVISION_0
    for tag, payload in chunks:
        cursor, start = Cursor(payload), reader.position - 4 - len(payload)
        before = index.shots[-1][-1] if index.shots else None
        first, tick = (before.first + len(before.ticks), before.ticks[-1]) if before else (0, -1)
        if tag == EXTRAS and index.extras is None and not index.audio and not before:
            index.extras = payload
            continue
        if tag == AUDIO and index.settings.has_audio and not before:
            index.audio.append((start, len(payload)))
            counted += len(payload)
            continue
        if tag == MARK:
            index.is_audio_whole |= not index.damage
            continue
        if tag == DURATION:
            index.last_duration = cursor.varint("the last frame's duration", 1, _LONGEST_GAP)
            continue
        if tag == key_tag:
            first = cursor.varint("a frame's number", first, _LONGEST_GAP if index.damage else first)
            ticks = [cursor.varint("a frame's time", tick + 1, _LATEST_TICK)]
            sizes = list[int]()
        elif tag in (GROUP, ONE_FRAME) and shot:
            ticks, sizes = _read_group_head(
                cursor if tag == GROUP else Cursor(b"\2"), index.settings.timing, first, tick
            )
        else:
            raise invalid("its chunks are out of order")
        code_size = len(payload) - cursor.position
        if sum(sizes) > code_size:
            raise invalid("a frame runs past its chunk")
        if tag == key_tag:
            index.shots.append(shot := [])
        overhead = reader.position - counted - code_size
        counted = reader.position
        shot.append(
            Group(
                first,
                ticks,
                start + cursor.position,
                [*sizes, code_size - sum(sizes)],
                overhead,
                tag == key_tag,
            )
        )


def _read_group_head(cursor: Cursor, timing: Timing, first: int, tick: int) -> tuple[list[int], list[int]]:
    count, has_times = divmod(cursor.varint("a group's length", 2, 2 * LONGEST_GROUP + 1), 2)
    ticks = []
    for number in range(first, first + count):
        gap = _usual_gap(timing, number) + (_unfolded(cursor.varint("a frame's time")) if has_times else 0)
        if not 0 < gap <= _LONGEST_GAP:
            raise invalid("a frame's time is out of range")
        ticks.append(tick := tick + gap)
    return ticks, [cursor.varint("a frame's size") for _ in range(count - 1)]


def _usual_gap(timing: Timing, number: int) -> int:
    """The ticks before this frame, if frames are evenly spaced and their times are rounded to ticks."""
    ticks, frames = (1 / (timing.rate * timing.time_base)).as_integer_ratio()
    return (2 * number * ticks + frames) // (2 * frames) - (2 * (number - 1) * ticks + frames) // (2 * frames)


def _folded(value: int) -> int:
    """0, -1, 1, -2, … as 0, 1, 2, 3, …."""
    return 2 * abs(value) - (value < 0)


def _unfolded(code: int) -> int:
    return -(code + 1) // 2 if code % 2 else code // 2
