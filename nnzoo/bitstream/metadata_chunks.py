"""A picture's metadata as the optional chunks of an .nnz stream. docs/formats.md has their layouts."""

import json
import struct
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nnzoo.bitstream.fields import invalid

_LONGEST_TEXT = 1 << 26  # bytes, once inflated


class _Chunk(NamedTuple):
    tag: bytes
    pack: Callable[[Any], bytes] = bytes
    unpack: Callable[[bytes], Any] = bytes


def _numbers(tag: bytes, layout: str, unit: int) -> _Chunk:
    """Whole numbers of 1 / `unit`. One number stands alone, and more are a tuple."""

    def pack(value: Any) -> bytes:
        return struct.pack(
            layout, *(round(unit * each) for each in (value if isinstance(value, tuple | list) else [value]))
        )

    def unpack(payload: bytes) -> Any:
        values = tuple(each / unit if unit > 1 else each for each in struct.unpack(layout, payload))
        return values if len(values) > 1 else values[0]

    return _Chunk(tag, pack, unpack)


def _inflated(payload: bytes) -> bytes:
    inflater = zlib.decompressobj()
    data = inflater.decompress(payload, _LONGEST_TEXT)
    if not inflater.eof:
        raise ValueError("it is cut short, or too long")
    return data


def _text(payload: bytes) -> dict[str, str]:
    found = json.loads(_inflated(payload))
    if not isinstance(found, dict) or not all(isinstance(each, str) for each in found.values()):
        raise ValueError("it is not text by keyword")
    return found


_CHUNKS = {
    "icc_profile": _Chunk(b"i"),
    "exif": _Chunk(b"x"),
    "xmp": _Chunk(b"m", zlib.compress, _inflated),
    "iptc": _Chunk(b"p"),
    "dpi": _numbers(b"d", "<2I", 100),
    "gamma": _numbers(b"g", "<I", 100_000),
    "chromaticity": _numbers(b"w", "<8I", 100_000),
    "cicp": _numbers(b"c", "2B", 1),
    "text": _Chunk(b"t", lambda text: zlib.compress(json.dumps(text).encode()), _text),
}
METADATA_TAGS = tuple(chunk.tag for chunk in _CHUNKS.values())


def pack_metadata(fields: Mapping[str, Any]) -> dict[bytes, bytes]:
    """Each payload by its tag, for the fields of a `Picture` that are set."""
    return {_CHUNKS[name].tag: _CHUNKS[name].pack(value) for name, value in fields.items()}


def unpack_metadata(chunks: Mapping[bytes, bytes]) -> dict[str, Any]:
    """The inverse. Raises StreamError for a payload that is not of its kind."""
    fields: dict[str, Any] = {}
    for name, chunk in _CHUNKS.items():
        try:
            fields |= {name: chunk.unpack(chunks[chunk.tag])} if chunk.tag in chunks else {}
        except (ValueError, RecursionError, struct.error, zlib.error) as error:
            raise invalid(f"its {name} cannot be read") from error
    return fields
