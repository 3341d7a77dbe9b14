"""The codec `nnzoo` of Zarr's format 3, which turns an array into bytes: a `serializer`."""

import asyncio
import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.buffer import Buffer, NDBuffer
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec

from nnzoo.stores.chunks import NAME, ChunkCoder
from nnzoo.support.errors import StreamError


@dataclass(frozen=True)
class NnzooCodec(ArrayBytesCodec):
    """Codes a chunk of integers of 8 or 16 bits. `ChunkCoder.of` describes the arguments."""

    is_fixed_size = False

    coder: ChunkCoder

    def __init__(
        self,
        max_error: int = 0,
        model: str | os.PathLike[str] | None = None,
        nodata: int | None = None,
        fingerprint: str | None = None,
    ) -> None:
        object.__setattr__(self, "coder", ChunkCoder.of(max_error, model, nodata, fingerprint))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        beside = {key: data[key] for key in data.keys() - {"name", "configuration", "must_understand"}}
        return cls(**ChunkCoder.known_settings(beside | data.get("configuration", {})))

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": self.coder.settings()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.coder})"

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Zarr calls this as it creates an array. It does not call `validate` for a codec inside a shard."""
        self.coder.check(array_spec.dtype.to_native_dtype(), array_spec.fill_value)
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError  # which is how Zarr's codecs say that the size varies

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        samples = np.asarray(chunk_data.as_numpy_array(), chunk_spec.dtype.to_native_dtype())
        data = await asyncio.to_thread(self.coder.encode, samples, int(chunk_spec.fill_value))
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        samples = await asyncio.to_thread(self.coder.decode, chunk_data.to_bytes())
        shape, dtype = chunk_spec.shape, chunk_spec.dtype.to_native_dtype()
        if (samples.shape, samples.dtype.name) != (shape, dtype.name):
            raise StreamError(
                f"a chunk holds {samples.dtype.name} {list(samples.shape)}, and this array's are "
                f"{dtype.name} {list(shape)}. It is another array's: restore it from a copy."
            )
        samples = samples.astype(dtype, copy=False)  # format 3 does not store the byte order
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples)
