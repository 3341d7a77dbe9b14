"""A PNG file without its samples, and writing it again around them."""

import io
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image
from PIL.PngImagePlugin import putchunk

from nnzoo.media.images.decoding import turned_upright
from nnzoo.media.images.deep_png import deep_png_bytes
from nnzoo.media.images.files import opened
from nnzoo.media.images.metadata_writing import embedding
from nnzoo.media.images.stored_arrays import StoredArray

SIGNATURE = b"\x89PNG\r\n\x1a\n"
PALETTE = 3  # a colour type

_BANDS = {0: 1, 2: 3, PALETTE: 1, 4: 2, 6: 4}  # by the colour type
_SHOWN_CHUNKS = {
    b"IHDR",
    b"PLTE",
    b"tRNS",
    b"IDAT",
    b"IEND",
    b"iCCP",
    b"sRGB",
    b"gAMA",
    b"cHRM",
    b"cICP",
    b"sBIT",
}
# Those that a `Picture` holds, and those that say nothing of what the samples mean.
_PICTURE_CHUNKS = {
    *(_SHOWN_CHUNKS - {b"tRNS", b"sBIT"}),
    *(b"eXIf", b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"tIME", b"bKGD", b"hIST", b"sPLT", b"vpAg"),
}
_STALE_CHUNK = b"iDOT"  # Apple's offsets into the samples


@dataclass(frozen=True)
class PngStructure:
    """Its chunks in order, from IHDR on. One empty IDAT stands for the samples.

    Those are as Pillow gives them: [H, W] or [H, W, C]; bool for grey of one bit, and from 0 to 255 for grey
    of two or four.
    """

    chunks: tuple[tuple[bytes, bytes], ...]
    format = "PNG"

    @classmethod
    def parse(cls, file: bytes) -> "PngStructure":
        """Raises ValueError if it is cut short."""
        chunks: list[tuple[bytes, bytes]] = []
        for name, data in _chunks_in(file):
            if name != _STALE_CHUNK and (name != b"IDAT" or (name, b"") not in chunks):
                chunks.append((name, b"" if name == b"IDAT" else bytes(data)))
        if not chunks or (chunks[0][0], len(chunks[0][1])) != (b"IHDR", 13) or (b"IDAT", b"") not in chunks:
            raise ValueError("it has no header, or no samples")
        return cls(tuple(chunks))

    @classmethod
    def unpack(cls, data: bytes, arrays: Sequence[StoredArray]) -> "PngStructure":
        """Raises ValueError unless it fits the shape and the type of the one array."""
        structure, (array,) = cls.parse(data), arrays
        bands, depth = _BANDS.get(structure.colour_type), structure.depth
        dtype = "uint16" if depth == 16 else "bool" if (depth, structure.colour_type) == (1, 0) else "uint8"
        shape = array.samples.shape
        fits = len(shape) > 1 and all(shape) and shape[2:] == (() if bands == 1 else (bands,))
        fits = fits and array.band_axis == (None if bands == 1 else 2) and max(shape) < 1 << 31
        if (
            not fits
            or depth not in ((1, 2, 4, 8, 16) if bands == 1 else (8, 16))
            or array.samples.dtype != dtype
        ):
            raise ValueError("it does not fit its array")
        return structure

    @classmethod
    def of_deep_picture(cls, bands: int, metadata: Mapping[str, Any]) -> "PngStructure":
        """For samples of 16 bits, with a `Picture`'s fields of metadata."""
        file = io.BytesIO()
        Image.new(("L", "LA", "RGB", "RGBA")[bands - 1], (1, 1)).save(
            file, "PNG", **embedding(dict(metadata), "PNG").options
        )
        (name, header), *rest = cls.parse(file.getvalue()).chunks
        return cls(((name, header[:8] + b"\x10" + header[9:]), *rest))

    def pack(self) -> bytes:
        """With no checksums, since the stream has its own."""
        return SIGNATURE + b"".join(
            len(data).to_bytes(4) + name + data + bytes(4) for name, data in self.chunks
        )

    @property
    def depth(self) -> int:
        return self.chunks[0][1][8]

    @property
    def colour_type(self) -> int:
        return self.chunks[0][1][9]

    @property
    def bands(self) -> int:
        return _BANDS[self.colour_type]

    @property
    def has_palette(self) -> bool:
        return self.colour_type == PALETTE

    def has(self, name: bytes) -> bool:
        return any(each == name for each, _ in self.chunks)

    @property
    def fits_picture(self) -> bool:
        """Whether a `Picture` holds all that it says: 8 bits of grey or RGB, and the usual metadata."""
        is_usual = all(
            name in _PICTURE_CHUNKS or (name == b"sBIT" and set(data) == {8}) for name, data in self.chunks
        )
        return is_usual and self.depth == 8 and self.colour_type != PALETTE

    @property
    def has_metadata(self) -> bool:
        return any(name[:1].islower() for name, _ in self.chunks)

    def explained(self, arrays: Sequence[StoredArray]) -> list[StoredArray]:
        """With all that the chunks say of which samples may move."""
        is_indexed = self.has_palette or self.depth < 8 or self.has(b"tRNS")
        return [replace(arrays[0], alpha_bands=int(self.bands in (2, 4)), is_indexed=is_indexed)]

    def extras(self, array: StoredArray) -> list[str]:
        """The names of what a `Picture` of its array does not hold."""
        found = {
            "calibration": self.has(b"pCAL") or self.has(b"sCAL"),
            "transparent colour": self.has(b"tRNS") and array.samples.itemsize > 1,
        }
        return [name for name, is_there in found.items() if is_there]

    def stripped(self, arrays: Sequence[StoredArray]) -> "PngStructure":
        """With only the chunks that show its samples, upright."""
        self.write(file := io.BytesIO(), [replace(arrays[0], samples=arrays[0].samples[:1, :1])])
        with opened(Path("the PNG"), file.getvalue()) as image:
            orientation = turned_upright(image)[1]
        header, *rest = (chunk for chunk in self.chunks if chunk[0] in _SHOWN_CHUNKS)
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = orientation
        turn = [(b"eXIf", exif.tobytes().removeprefix(b"Exif\0\0"))] if orientation in range(2, 9) else []
        return PngStructure((header, *turn, *rest))

    def write(self, file: BinaryIO, arrays: Sequence[StoredArray], effort: int = 6) -> None:
        """Never interlaced. `effort` is zlib's level."""
        samples = arrays[0].samples
        file.write(SIGNATURE)
        putchunk(
            file, b"IHDR", struct.pack(">2I5B", *samples.shape[1::-1], self.depth, self.colour_type, 0, 0, 0)
        )
        for name, data in self.chunks[1:]:
            if name != b"IDAT":
                putchunk(file, name, data)
                continue
            for found, part in _chunks_in(self._plain_file(arrays[0], effort)):
                if found == b"IDAT":
                    putchunk(file, b"IDAT", bytes(part))

    def _plain_file(self, array: StoredArray, effort: int) -> bytes:
        """One with the same rows. Pillow writes fewer than 8 bits only for a palette."""
        if self.depth == 16:
            return deep_png_bytes(array.planes)
        samples = array.samples.astype(np.uint8, copy=False)
        if self.colour_type != PALETTE and self.depth in (2, 4):
            samples = samples >> np.uint8(8 - self.depth)
        image = Image.fromarray(samples)
        if self.colour_type == PALETTE or self.depth < 8:
            image.putpalette(bytes(3 << self.depth))
        image.save(file := io.BytesIO(), "PNG", bits=self.depth, compress_level=effort)
        return file.getvalue()


def _chunks_in(file: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Up to IEND. Raises ValueError if that is missing."""
    start, name = len(SIGNATURE), b""
    while name != b"IEND":
        name, end = file[start + 4 : start + 8], start + 8 + int.from_bytes(file[start : start + 4])
        if end > len(file):
            raise ValueError("it is cut short")
        yield name, memoryview(file)[start + 8 : end]
        start = end + 4
