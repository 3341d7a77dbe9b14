"""The other coders of exact samples, or of samples within a bound, as docs/measuring.md describes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nnzoo.evaluation.lossless import LosslessCoder, Original, RefusedError
from nnzoo.evaluation.lossless_peers import imported_for
from nnzoo.evaluation.results import Origin
from nnzoo.evaluation.versions import version_of_package
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.support.threads import thread_count

EFFORT = 7  # of JPEG XL, and libjxl's default

_JPEG_LS_HEADER_BYTES = 1024

Samples = NDArray[Any]


def jpeg_xl() -> LosslessCoder:
    """It has no bound of its own, so it codes exactly the samples divided by 2 `max_error` + 1."""
    library, threads = imported_for("jxl", "imagecodecs"), thread_count()

    def encode(picture: Samples, max_error: int) -> bytes:
        steps = ((picture.astype(np.int32) + max_error) // (2 * max_error + 1)).astype(picture.dtype)
        return library.jpegxl_encode(steps, lossless=True, effort=EFFORT, numthreads=threads)

    def decode(file: bytes, max_error: int) -> Samples:
        return library.jpegxl_decode(file, numthreads=threads).astype(np.int32) * (2 * max_error + 1)

    return _PictureCoder(encode, decode).as_peer("jxl", library.jpegxl_version())


def jpeg_ls() -> LosslessCoder:
    """With NEAR = `max_error`."""
    library = imported_for("jpegls", "imagecodecs")

    def encode(picture: Samples, max_error: int) -> bytes:
        room = 2 * picture.nbytes + _JPEG_LS_HEADER_BYTES  # its own guess is too small for noise
        return library.jpegls_encode(picture, level=max_error, out=room)

    coder = _PictureCoder(encode, lambda file, _: library.jpegls_decode(file))
    return coder.as_peer("jpegls", library.jpegls_version())


@dataclass(frozen=True)
class _Files:
    """A peer's files of one original. Their order and the offset of signed samples cost it nothing."""

    files: list[bytes]
    original: Original

    def __len__(self) -> int:
        return sum(map(len, self.files))


class _PictureCoder(NamedTuple):
    """Of unsigned pictures [H, W] or [H, W, 3], within a bound."""

    encode: Callable[[Samples, int], bytes]
    decode: Callable[[bytes, int], Samples]

    def as_peer(self, label: str, version: str) -> LosslessCoder:
        origin = Origin("coder", f"{version}, {version_of_package('imagecodecs')}")
        return LosslessCoder(label, self._encode_all, self._decode_all, origin)

    def _encode_all(self, original: Original) -> _Files:
        files = []
        for array in original.arrays:
            offset = _offset_of(array)
            for picture, max_error in _pictures(array, original.max_error):
                unsigned = (picture.astype(np.int32) + offset).astype(f"u{picture.itemsize}", order="C")
                try:
                    files.append(bytes(self.encode(unsigned, max_error)))
                except (RuntimeError, ValueError) as error:
                    raise RefusedError(str(error)) from error
        return _Files(files, original)

    def _decode_all(self, coded: _Files) -> Sequence[Samples]:
        files, decoded = iter(coded.files), []
        for array in coded.original.arrays:
            offset, filled = (
                _offset_of(array),
                replace(array, samples=np.zeros(array.samples.shape, np.int32)),
            )
            bounds = (max_error for _, max_error in _pictures(array, coded.original.max_error))
            for (picture, _), max_error in zip(_pictures(filled, 0), bounds, strict=True):
                picture[:] = self.decode(next(files), max_error).astype(np.int32) - offset
            decoded.append(filled.samples)
        return decoded


def _offset_of(array: StoredArray) -> int:
    """Signed samples start at 0, which both peers code in slightly fewer bytes than from half their range."""
    return -int(array.samples.min()) if array.samples.dtype.kind == "i" else 0


def _pictures(array: StoredArray, max_error: int) -> Iterator[tuple[Samples, int]]:
    """Views of each page's RGB or of each band, with their bounds. What nnzoo keeps exact has none."""
    max_error, planes = 0 if array.is_kept_exact else max_error, array.planes
    for index in np.ndindex(planes.shape[:-3]):
        colours, alpha = np.split(planes[index], [planes.shape[-3] - array.alpha_bands])
        pictures = [colours.transpose(1, 2, 0)] if len(colours) == 3 else colours
        yield from ((picture, max_error) for picture in pictures)
        yield from ((band, 0) for band in alpha)
