"""A TIFF file's directories, with every tag as its very bytes. tifffile and Pillow each write only some."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

from nnzoo.media.images import metamorph_tags


class Tag(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    HEIGHT = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    BANDS = 277
    ROWS_PER_STRIP = 278
    STRIP_SIZES = 279
    RESOLUTION = 282
    PLANAR = 284
    RESOLUTION_UNIT = 296
    PREDICTOR = 317
    PALETTE = 320
    TILE_WIDTH = 322
    TILE_HEIGHT = 323
    TILE_OFFSETS = 324
    TILE_SIZES = 325
    SUB_DIRECTORIES = 330
    EXTRA_BANDS = 338
    SAMPLE_FORMAT = 339
    DEPTH = 32997
    ICC_PROFILE = 34675
    NO_DATA = 42113


ASCII, SHORT, LONG, LONG8 = 2, 3, 4, 16  # types of a tag's values

_VALUE_BYTES = dict(
    zip((*range(1, 14), 16, 17, 18), (1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 8, 8, 8), strict=True)
)
_UNSIGNED = {1: "B", SHORT: "H", LONG: "I", 13: "I", LONG8: "Q", 18: "Q"}
_POINTER_TYPES = (13, 18)
_POINTER_TAGS = (Tag.SUB_DIRECTORIES, 400, 34665, 34853, 40965)  # and those of a fax's profile, EXIF and GPS
_DEEPEST = 4  # directories within directories


class Entry(NamedTuple):
    kind: int
    data: bytes
    stated_count: int | None = None  # if that does not follow from the length of `data`
    pointers: tuple[int, ...] = ()  # the places in `data` of little-endian 32-bit offsets into it

    def placed_at(self, offset: int) -> bytes:
        data = bytearray(self.data)
        for place in self.pointers:
            struct.pack_into("<I", data, place, offset + struct.unpack_from("<I", data, place)[0])
        return bytes(data)


@dataclass(eq=False)
class Directory:
    """The tags of a page, or of its EXIF. A tag that points to other directories is among the `children`."""

    byte_order: str
    entries: dict[int, Entry] = field(default_factory=dict)
    children: dict[int, list["Directory"]] = field(default_factory=dict)
    repeats: list[tuple[int, Entry]] = field(default_factory=list)  # tifffile writes two descriptions
    offset: int = 0  # in the file that it was read from

    def numbers(self, tag: int) -> tuple[int, ...]:
        """Empty unless the tag is there, and holds unsigned integers."""
        kind, data, *_ = self.entries.get(tag, Entry(0, b""))
        if kind not in _UNSIGNED:
            return ()
        return struct.unpack(f"{self.byte_order}{len(data) // _VALUE_BYTES[kind]}{_UNSIGNED[kind]}", data)

    def number(self, tag: int, default: int = 0) -> int:
        return (self.numbers(tag) or (default,))[0]

    def text(self, tag: int) -> str:
        return self.entries.get(tag, Entry(ASCII, b"")).data.rstrip(b"\0").decode(errors="replace")

    def set(self, tag: int, kind: int, *numbers: int) -> None:
        self.children.pop(tag, None)
        self.entries[tag] = Entry(
            kind, struct.pack(f"{self.byte_order}{len(numbers)}{_UNSIGNED[kind]}", *numbers)
        )

    def drop(self, *tags: int) -> None:
        for tag in tags:
            self.entries.pop(tag, None)
            self.children.pop(tag, None)
        self.repeats = [each for each in self.repeats if each[0] not in tags]

    def copy(self) -> "Directory":
        children = {tag: [each.copy() for each in chain] for tag, chain in self.children.items()}
        return Directory(self.byte_order, dict(self.entries), children, list(self.repeats))


class TiffDirectories(NamedTuple):
    """`chain` has a directory for each page. `is_big` is true of a BigTIFF."""

    chain: list[Directory]
    is_big: bool
    has_damaged_tags: bool = False  # or tags that could not be followed. They were left out

    @classmethod
    def parse(cls, file: Any) -> "TiffDirectories":
        """From a buffer of the whole file. Raises ValueError or struct.error if the chain is damaged."""
        return _Parser(file).parse()

    def walk(self) -> Iterator[Directory]:
        """Each directory, and then those that it points to."""
        return _walk(self.chain)

    def copy(self) -> "TiffDirectories":
        return self._replace(chain=[each.copy() for each in self.chain])

    def pack(self) -> bytes:
        """The start of a file: its header, the directories, and their values. Equal values are shared."""
        order = self.chain[0].byte_order
        word, count_word = ("Q", "Q") if self.is_big else ("I", "H")
        word_bytes = struct.calcsize(word)
        entry = struct.Struct(f"{order}HH{word}{word_bytes}s")
        signature = struct.pack(f"{order}HHH", 43, 8, 0) if self.is_big else struct.pack(f"{order}H", 42)
        offsets, end = {}, 2 * word_bytes
        for directory in self.walk():
            offsets[directory] = end
            end += struct.calcsize(order + count_word + word)
            end += entry.size * (len(directory.entries) + len(directory.children) + len(directory.repeats))
        chains = [self.chain, *(chain for each in self.walk() for chain in each.children.values())]
        following = {one: offsets[other] for chain in chains for one, other in pairwise(chain)}

        packed = bytearray(b"II" if order == "<" else b"MM") + signature
        packed += struct.pack(order + word, offsets[self.chain[0]])
        values, places = bytearray(), dict[tuple[bytes, tuple[int, ...]], int]()
        for directory in self.walk():
            whole = Directory(order, dict(directory.entries))
            for tag, chain in directory.children.items():
                whole.set(tag, LONG8 if self.is_big else LONG, *(offsets[each] for each in chain))
            entries = sorted([*whole.entries.items(), *directory.repeats], key=lambda each: each[0])
            packed += struct.pack(order + count_word, len(entries))
            for tag, each in entries:
                kind, data, stated_count, pointers = each
                count = len(data) // _VALUE_BYTES[kind] if stated_count is None else stated_count
                if len(data) > word_bytes or stated_count is not None:
                    if (data, pointers) not in places:
                        places[data, pointers] = end + len(values)
                        values += each.placed_at(end + len(values)) + bytes(len(data) % 2)
                    data = struct.pack(order + word, places[data, pointers])
                packed += entry.pack(tag, kind, count, data)
            packed += struct.pack(order + word, following.get(directory, 0))
        return bytes(packed + values)


def _walk(chain: list[Directory]) -> Iterator[Directory]:
    for directory in chain:
        yield directory
        for children in directory.children.values():
            yield from _walk(children)


class _Parser:
    """It takes no more bytes than twice the file's, however often its tags point to the same ones."""

    def __init__(self, file: Any) -> None:
        self._file, self._budget = file, 2 * len(file)
        self._order = "<" if file[:2] == b"II" else ">"
        self._is_big = struct.unpack_from(f"{self._order}H", file, 2)[0] == 43
        self._word, self._count_word = (self._order + each for each in ("QQ" if self._is_big else "IH"))
        self._word_bytes = struct.calcsize(self._word)
        self._entry = struct.Struct(f"{self._order}HH{self._word[1]}{self._word_bytes}s")
        self._seen: set[int] = set()
        self._values: dict[tuple[int, int], bytes] = {}
        self._has_damaged_tags = False

    def parse(self) -> TiffDirectories:
        chain = self._chain(struct.unpack_from(self._word, self._file, self._word_bytes)[0], 0)
        if not chain:
            raise ValueError("it has no directory")
        return TiffDirectories(chain, self._is_big, self._has_damaged_tags)

    def _chain(self, offset: int, depth: int, is_linked: bool = True) -> list[Directory]:
        chain = []
        while offset and offset not in self._seen:
            self._seen.add(offset)
            count_bytes = struct.calcsize(self._count_word)
            (count,) = struct.unpack(self._count_word, self._take(offset, count_bytes))
            table = self._take(offset + count_bytes, count * self._entry.size)
            chain.append(directory := Directory(self._order, offset=offset))
            rows = list(self._entry.iter_unpack(table))
            planes = next((count for tag, _, count, _ in rows if tag == metamorph_tags.PLANES), 0)
            for fields in rows:
                try:
                    if self._order == "<" and fields[:2] in metamorph_tags.TYPED_TAGS:
                        self._add_gathered(directory, planes, *fields)
                    else:
                        self._add(directory, depth, *fields)
                except (ValueError, KeyError):
                    self._has_damaged_tags = True
            end = offset + count_bytes + len(table)
            link = self._file[end : end + self._word_bytes] if is_linked else b""
            offset = int.from_bytes(link, "little" if self._order == "<" else "big")
        return chain

    def _add(self, directory: Directory, depth: int, tag: int, kind: int, count: int, value: bytes) -> None:
        size = count * _VALUE_BYTES[kind]
        if size > len(value):
            place = struct.unpack(self._word, value)[0], size
            value = self._values[place] = self._values.get(place) or self._take(*place)
        entry = Entry(kind, value[:size])
        if tag not in _POINTER_TAGS and kind not in _POINTER_TYPES:
            if directory.entries.setdefault(tag, entry) is not entry:
                directory.repeats.append((tag, entry))
        elif depth == _DEEPEST or tag in directory.entries or tag in directory.children:
            raise ValueError("its directories are nested too deeply, or a tag points to them twice")
        else:
            offsets = Directory(self._order, {tag: entry}).numbers(tag)
            is_linked = tag == Tag.SUB_DIRECTORIES
            if chain := [each for start in offsets for each in self._chain(start, depth + 1, is_linked)]:
                directory.children[tag] = chain

    def _add_gathered(
        self, directory: Directory, planes: int, tag: int, kind: int, count: int, value: bytes
    ) -> None:
        found = metamorph_tags.gather(self._take, tag, int.from_bytes(value, "little"), count, planes or 1)
        directory.entries[tag] = Entry(kind, found.data, found.stated_count, found.pointers)
        self._has_damaged_tags |= not found.is_whole

    def _take(self, offset: int, size: int) -> bytes:
        if offset + size > len(self._file) or size > self._budget:
            raise ValueError("a tag lies outside the file")
        self._budget -= size
        return bytes(self._file[offset : offset + size])
