"""The .nnz container: a signature, a version, then checksummed chunks. See docs/formats.md."""

import io
import os
import threading
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import IO, BinaryIO, TypeAlias

from nnzoo.bitstream.fields import Cursor, as_bytes, invalid, varints
from nnzoo.support.errors import NnzooError, StreamError
from nnzoo.support.files import PathLike, is_file
from nnzoo.support.limits import check_size

MAGIC = b"\x89NNZ"
VERSION = 1
FINGERPRINT_BYTES = 8
PIXELS, ALPHA, LAYOUT = b"P", b"A", b"S"  # the chunks of an image, beside its metadata
JPEG = b"J"  # in place of all those: a JPEG file's very bytes
# In place of the first three, in a stream of samples.
ARRAYS, STRUCTURE, FIRST_PIECE, NEXT_PIECE, EXACT_SAMPLES, PADDING = b"B", b"O", b"Z", b"Y", b"X", b"z"

_HEAD, _END = b"H", b"E"
_OF_SAMPLES = (ARRAYS, STRUCTURE, FIRST_PIECE, NEXT_PIECE, EXACT_SAMPLES, _END)
_LONGEST_PREFIX = 10  # a tag and a length
_SEARCH_BYTES = 1 << 20
_MOST_BANDS = 65535

StreamLike: TypeAlias = PathLike | bytes | bytearray | memoryview | IO[bytes]


class Kind(IntEnum):
    """What a stream holds."""

    IMAGE = 0
    VIDEO = 1


@dataclass(frozen=True)
class Header:
    """The `H` chunk: the size of the picture, and the fingerprint of the weights that coded it."""

    kind: Kind
    channels: int
    height: int
    width: int
    fingerprint: bytes

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.channels, self.height, self.width

    def pack(self) -> bytes:
        return varints(self.kind, self.channels, self.height, self.width) + self.fingerprint

    @classmethod
    def unpack(cls, payload: bytes) -> "Header":
        cursor = Cursor(payload)
        kind = Kind(cursor.varint("the kind", 0, max(Kind)))
        channels = cursor.varint("the number of channels")
        if channels not in ((1, 3) if kind == Kind.VIDEO else range(1, _MOST_BANDS + 1)):
            raise invalid(f"{channels} channels")
        height, width = cursor.varint("the height", 1), cursor.varint("the width", 1)
        return cls(kind, channels, height, width, cursor.take(FINGERPRINT_BYTES))


class ChunkWriter:
    """Each checksum continues the one before it, so a chunk that is dropped or moved is noticed."""

    def __init__(self, file: BinaryIO, header: Header) -> None:
        self._file, self.header = file, header
        signature = MAGIC + bytes([VERSION])
        self.size = file.write(signature)
        self._checksum = zlib.crc32(signature)
        self.write(_HEAD, header.pack())

    def write(self, tag: bytes, payload: bytes) -> None:
        chunk = tag + varints(len(payload)) + payload
        self._checksum = zlib.crc32(chunk, self._checksum)
        self.size += self._file.write(chunk + self._checksum.to_bytes(4, "little"))

    def flush(self) -> None:
        self._file.flush()

    def finish(self) -> None:
        self.write(_END, b"")


class ChunkReader:
    """Reads the chunks in order, and returns each only after its checksum has passed."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._lock = threading.Lock()
        self.size = file.seek(0, io.SEEK_END)
        file.seek(0)
        signature = file.read(len(MAGIC) + 1)
        if not MAGIC.startswith(signature[: len(MAGIC)]):
            raise StreamError("not an .nnz stream. Give a file that `nnzoo compress` wrote.")
        if len(signature) <= len(MAGIC):
            raise _cut_short()
        if signature[-1] != VERSION:
            raise StreamError(
                f"the stream has format version {signature[-1]}, and this nnzoo reads {VERSION}. "
                "Upgrade nnzoo; if that does not help, the file is damaged."
            )
        self._checksum, self._next = zlib.crc32(signature), len(signature)
        tag, payload = self._read()
        if tag != _HEAD:
            raise invalid("it has no header")
        self.header = Header.unpack(payload)
        self.holds_jpeg = self.header.kind == Kind.IMAGE and self.next_tag() == JPEG
        self.holds_samples = self.header.kind == Kind.IMAGE and self.next_tag() == ARRAYS

    def chunks(
        self, known: Collection[bytes], unread: Collection[bytes] = ()
    ) -> Iterator[tuple[bytes, bytes]]:
        """(tag, payload) up to the end mark. Unknown lower-case tags are optional, and are skipped.

        A chunk whose tag is in `unread` comes with no payload, and its checksum is taken on trust.
        """
        while (chunk := self._read(unread))[0] != _END:
            if chunk[0] in known:
                yield chunk
            elif not chunk[0].islower():
                raise _too_new(chunk[0])
        if self._next != self.size:
            raise invalid("bytes follow its end mark")

    def take(self, tag: bytes) -> bytes:
        """The payload of the next chunk that is not optional, which must have this tag."""
        while self.next_tag().islower():
            self._read()
        found, payload = self._read()
        if found != tag:
            raise invalid("a chunk is missing, or out of place") if found in _OF_SAMPLES else _too_new(found)
        return payload

    def finish(self) -> None:
        """Checks that only optional chunks and the end mark are left."""
        self.take(_END)
        if self._next != self.size:
            raise invalid("bytes follow its end mark")

    def take_all(self, tag: bytes) -> Iterator[bytes]:
        """The payloads of the next chunks, for as long as they have this tag."""
        while self.next_tag() == tag:
            yield self._read()[1]

    def take_optional(self) -> dict[bytes, bytes]:
        """The next chunks by their tags, for as long as those are in lower case."""
        found: dict[bytes, bytes] = {}
        while self.next_tag().islower():
            found.update([self._read()])
        return found

    @property
    def position(self) -> int:
        """Where the next chunk starts."""
        return self._next

    def next_tag(self) -> bytes:
        """That of the next chunk, which stays unread and unchecked."""
        return self.read_at(self._next, 1)

    def read_at(self, offset: int, size: int) -> bytes:
        """Bytes of a chunk that has been checked before. Several threads may read them at once."""
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def skip_past(self, tag: bytes, payload: bytes) -> bool:
        """After damage, goes on behind the next copy of this chunk, if any, and trusts its checksum."""
        wanted = tag + varints(len(payload)) + payload
        for start in range(self._next, self.size, _SEARCH_BYTES):
            found = self.read_at(start, _SEARCH_BYTES + len(wanted)).find(wanted)
            if found >= 0:
                self._next = start + found + len(wanted) + 4
                self._checksum = int.from_bytes(self.read_at(self._next - 4, 4), "little")
                return True
        return False

    def _read(self, unread: Collection[bytes] = ()) -> tuple[bytes, bytes]:
        start = self._next
        prefix = Cursor(self.read_at(start, _LONGEST_PREFIX).ljust(_LONGEST_PREFIX, b"\0"))
        tag, length = prefix.take(1), prefix.varint("a chunk's length")
        if start + prefix.position + length + 4 > self.size:
            raise _cut_short()
        if tag in unread:
            self._next = start + prefix.position + length + 4
            self._checksum = int.from_bytes(self.read_at(self._next - 4, 4), "little")
            return tag, b""
        chunk = self.read_at(start, prefix.position + length)
        self._checksum = zlib.crc32(chunk, self._checksum)
        if self._file.read(4) != self._checksum.to_bytes(4, "little"):
            raise invalid(f"the checksum fails in the chunk at byte {start}")
        self._next = self._file.tell()
        return tag, chunk[prefix.position :]


def path_or_bytes(stream: StreamLike) -> PathLike | bytes:
    """A form that can be opened more than once. An open file is read from where it stands, and left open."""
    if isinstance(stream, str | os.PathLike):
        return stream
    return as_bytes(stream, "a stream is a path, bytes or a file that is open in binary mode")


@contextmanager
def open_stream(stream: StreamLike) -> Iterator[ChunkReader]:
    """A reader of bytes or of a file, within the size limit. Stream errors inside name the file."""
    stream = path_or_bytes(stream)
    name = "the data" if isinstance(stream, bytes) else stream
    try:
        file = io.BytesIO(stream) if isinstance(stream, bytes) else Path(stream).open("rb")  # noqa: SIM115
    except OSError as error:
        raise NnzooError(f"{name}: {error.strerror}. Give the path of an .nnz file.") from error
    try:
        with file:
            reader = ChunkReader(file)
            if not reader.holds_samples:  # those have a limit of their own, by all their arrays
                check_size(reader.header.height, reader.header.width, name)
            yield reader
    except StreamError as error:
        raise StreamError(f"{name}: {error}") from error


def read_header(stream: StreamLike) -> Header:
    """The header of a stream, given as bytes or a path. A damaged one is a StreamError."""
    with open_stream(stream) as reader:
        return reader.header


def is_stream(path: Path) -> bool:
    """By its suffix or its content."""
    if path.suffix.lower() == ".nnz":
        return True
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def holds_jpeg(path: Path) -> bool:
    """Whether the file is a stream of a JPEG's very bytes. False if its header cannot be read."""
    with suppress(StreamError, OSError):
        if is_file(path):
            with path.open("rb") as file:
                return ChunkReader(file).holds_jpeg
    return False


def holds_samples(stream: StreamLike) -> bool:
    """Whether it is a stream of samples. Raises NnzooError if its header cannot be read."""
    with open_stream(stream) as reader:
        return reader.holds_samples


def _too_new(tag: bytes) -> StreamError:
    return StreamError(f"the stream needs a newer nnzoo (chunk {tag!r}). Upgrade nnzoo.")


def _cut_short() -> StreamError:
    return StreamError("the stream is truncated, or a length in it is damaged. Get a whole copy.")
