"""The elements of a Matroska or WebM file, by RFC 9559."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from nnzoo.media.video.hdr import CHROMATICITY_UNIT, LUMINANCE_UNIT, HdrMetadata
from nnzoo.media.video.structure import CUT_SHORT, DAMAGED, Crop, Structure

_HEADER = 0x1A45DFA3
_SEGMENT = 0x18538067
_INFO = 0x1549A966
_DURATION = 0x4489
_CHECKSUM = 0xBF
_TRACKS = 0x1654AE6B
_CLUSTER = 0x1F43B675
_TRACK = 0xAE
_VIDEO = 0xE0
_CODEC_DELAY = 0x56AA
_CROP = (0x54BB, 0x54AA, 0x54CC, 0x54DD)  # in the order of `Crop`
_CHAPTERS = 0x1043A770
_EDITION = 0x45B9
_CHAPTER = 0xB6
_DOCUMENT_TYPE = 0x4282
_TRACK_NUMBER = 0xD7
_TRACK_TYPE = 0x83
_CODEC = 0x86
_SIZE = (0xB0, 0xBA)
_COLOUR = 0x55B0
_LIGHT_LEVELS = (0x55BC, 0x55BD)  # these three in the order of `HdrMetadata`
_CHROMATICITIES = range(0x55D1, 0x55D9)
_LUMINANCES = (0x55D9, 0x55DA)
_MASTERING_DISPLAY = 0x55D0


class _Element(NamedTuple):
    identifier: int  # 0 for bytes that are no element
    start: int  # of its payload
    end: int | None  # None if it is not stated, as in a live recording


def read_structure(file: BinaryIO, size: int) -> Structure:
    """The crop is that of the first video track."""
    whole = _Element(0, 0, size)
    videos = _find(file, whole, _SEGMENT, _TRACKS, _TRACK, _VIDEO)
    crop = Crop(*(_number(file, videos[0], edge) for edge in _CROP)) if videos else Crop()
    editions = _find(file, whole, _SEGMENT, _CHAPTERS, _EDITION)
    has_more = len(editions) > 1 or any(_find(file, each, _CHAPTER, _CHAPTER) for each in editions)
    return Structure(
        _fault(file, size), crop, ("the nesting or editions of its chapters",) if has_more else ()
    )


def with_codec_delay(data: bytes, seconds: float) -> bytes:
    """The headers of a file of one track, which now asks for so much of its start to be skipped."""
    file, whole = io.BytesIO(data), _Element(0, 0, len(data))

    def copy(element: _Element) -> bytes:
        return _packed(element.identifier, data[element.start : element.end])

    (header,) = _find(file, whole, _HEADER)
    (info,) = _find(file, whole, _SEGMENT, _INFO)
    (track,) = _find(file, whole, _SEGMENT, _TRACKS, _TRACK)
    fields = [copy(each) for each in _children(file, track) if each.identifier != _CODEC_DELAY]
    fields.append(_packed(_CODEC_DELAY, round(seconds * 1e9).to_bytes(8)))
    tracks = _packed(_TRACKS, _packed(_TRACK, b"".join(fields)))
    clusters = b"".join(map(copy, _find(file, whole, _SEGMENT, _CLUSTER)))
    return copy(header) + _packed(_SEGMENT, copy(info) + tracks + clusters)


def file_with_hdr_metadata(codec: str, hdr: HdrMetadata) -> bytes:
    """One with a video track of this codec, and no frames."""

    def numbers(identifiers: Iterable[int], values: Iterable[int], unit: int | None = None) -> bytes:
        """Integers, or with a `unit` doubles."""
        return b"".join(
            _packed(identifier, struct.pack(">d", value / unit) if unit else value.to_bytes(4))
            for identifier, value in zip(identifiers, values, strict=True)
        )

    display = numbers(_CHROMATICITIES, hdr.chromaticities, CHROMATICITY_UNIT)
    display += numbers(_LUMINANCES, hdr.luminances, LUMINANCE_UNIT)
    colour = numbers(_LIGHT_LEVELS, hdr.levels) + _packed(_MASTERING_DISPLAY, display)
    video = numbers(_SIZE, (2, 2)) + _packed(_COLOUR, colour)
    track = numbers((_TRACK_NUMBER, _TRACK_TYPE), (1, 1)) + _packed(_CODEC, codec.encode())
    tracks = _packed(_TRACKS, _packed(_TRACK, track + _packed(_VIDEO, video)))
    header = _packed(_HEADER, _packed(_DOCUMENT_TYPE, b"matroska"))
    return header + _packed(_SEGMENT, tracks + _packed(_CLUSTER, b""))


def state_duration(file: BinaryIO, seconds: float) -> None:
    """In place, in a file that FFmpeg wrote: in milliseconds, as a double."""
    (info,) = _find(file, _Element(0, 0, None), _SEGMENT, _INFO)
    for duration in _find(file, info, _DURATION):
        file.seek(duration.start)
        file.write(struct.pack(">d", 1000 * seconds))
    for checksum in _find(file, info, _CHECKSUM):
        assert checksum.end
        assert info.end
        file.seek(checksum.end)
        covered = file.read(info.end - checksum.end)
        file.seek(checksum.start)
        file.write(zlib.crc32(covered).to_bytes(4, "little"))


def _fault(file: BinaryIO, size: int) -> str | None:
    """Goes through every block, because FFmpeg passes over a stretch that it cannot read."""
    position, stated_end = 0, None
    while position < size:
        element = _element_at(file, position)
        if position == stated_end and element.identifier != _HEADER:
            return None  # what follows a whole file is not part of it
        if element.start > size or (element.end or 0) > size:
            return CUT_SHORT if stated_end is None or element.identifier == _SEGMENT else DAMAGED
        if not element.identifier:
            return DAMAGED
        if element.identifier == _SEGMENT:
            stated_end = element.end
        is_entered = element.identifier in (_SEGMENT, _CLUSTER)
        position = element.start if is_entered or element.end is None else element.end
    return None


def _number(file: BinaryIO, parent: _Element, identifier: int) -> int:
    for element in _find(file, parent, identifier):
        file.seek(element.start)
        return int.from_bytes(file.read(min(8, (element.end or element.start) - element.start)))
    return 0


def _find(file: BinaryIO, parent: _Element, *path: int) -> list[_Element]:
    found = [parent]
    for identifier in path:
        found = [child for each in found for child in _children(file, each) if child.identifier == identifier]
    return found


def _children(file: BinaryIO, parent: _Element) -> Iterator[_Element]:
    """Up to the first whose end is not stated."""
    position: int | None = parent.start
    while position is not None and (parent.end is None or position < parent.end):
        element = _element_at(file, position)
        if not element.identifier:
            return
        yield element
        position = element.end


def _element_at(file: BinaryIO, position: int) -> _Element:
    """An identifier and a size. The leading zeros of each give its length."""
    file.seek(position)
    head = file.read(12).ljust(12, b"\x80")  # so a head that is cut ends past the file
    length = 9 - head[0].bit_length()
    if length > 4 or not head[length] or file.tell() == position:
        return _Element(0, position, None)
    size_length = 9 - head[length].bit_length()
    unstated = (1 << 7 * size_length) - 1
    size = int.from_bytes(head[length : length + size_length]) & unstated
    start = position + length + size_length
    return _Element(int.from_bytes(head[:length]), start, None if size == unstated else start + size)


def _packed(identifier: int, payload: bytes) -> bytes:
    return identifier.to_bytes(-(-identifier.bit_length() // 8)) + b"\1" + len(payload).to_bytes(7) + payload
