"""The codec `nnzoo` of numcodecs, which is a compressor in Zarr's format 2."""

import os
from typing import Any, Self

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy
from numpy.typing import NDArray

from nnzoo.stores.chunks import NAME, ChunkCoder
from nnzoo.support.errors import UsageError

# Before the stream of an array in Fortran's order. Zarr takes a decoded chunk's memory as it lies.
_FORTRAN_MARK = b"F"


class Nnzoo(Codec):
    """Codes a chunk of integers of 8 or 16 bits. `ChunkCoder.of` describes the arguments."""

    codec_id = NAME

    def __init__(
        self,
        max_error: int = 0,
        model: str | os.PathLike[str] | None = None,
        nodata: int | None = None,
        fingerprint: str | None = None,
    ) -> None:
        self._coder = ChunkCoder.of(max_error, model, nodata, fingerprint)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**ChunkCoder.known_settings({key: config[key] for key in config.keys() - {"id"}}))

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id} | self._coder.settings()

    def encode(self, buf: Any) -> bytes:
        samples = ensure_ndarray(buf)
        if self._coder.max_error and samples.ndim < 2:
            raise UsageError(
                "max_error needs chunks with rows and columns, and this one is flat. If a filter flattened "
                "it, undoing that filter could multiply the error. Leave out the filters, or max_error."
            )
        return _FORTRAN_MARK * np.isfortran(samples) + self._coder.encode(samples)

    def decode(self, buf: Any, out: Any = None) -> NDArray[Any]:
        data = ensure_bytes(buf)
        samples = self._coder.decode(data.removeprefix(_FORTRAN_MARK))
        return ndarray_copy(np.asarray(samples, order="F" if data.startswith(_FORTRAN_MARK) else "C"), out)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._coder})"
