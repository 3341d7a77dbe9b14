"""The `O` chunk: the original TIFF or PNG file without its samples. docs/formats.md has the layout."""

import zlib

from nnzoo.bitstream.fields import invalid
from nnzoo.media.images.stored import StoredImage, Structure, unpack_structure
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.support.errors import NnzooError

_LONGEST = 1 << 27  # bytes, once inflated


def pack_structure(image: StoredImage) -> bytes:
    """Raises NnzooError if a reader would refuse so much."""
    assert image.structure
    data = image.structure.pack()
    if len(data) >= _LONGEST:
        raise NnzooError(f"{image.label}: has over {_LONGEST >> 20} MiB of tags. Split it, or pass --strip.")
    return zlib.compress(data, 9)


def unpack_structure_chunk(payload: bytes, arrays: list[StoredArray]) -> Structure:
    """Raises StreamError unless it fits the shapes and the types of these arrays."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(payload, _LONGEST)
        if not inflater.eof:
            raise ValueError("it is cut short, or too long")
        return unpack_structure(data, arrays)
    except (ValueError, zlib.error) as error:
        raise invalid("its original's tags cannot be read") from error
