"""What the two codecs share: their settings, and a chunk as an .nnz stream."""

import io
import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.container import FINGERPRINT_BYTES
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.stored_arrays import StoredArray, check_integers
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.stores.weights import find_weights, open_weights, portable_name
from nnzoo.support.errors import UsageError, check_choice, check_range
from nnzoo.tasks.arrays import decompress_array
from nnzoo.tasks.models import open_sample_codec
from nnzoo.tasks.sample_streams import DEFAULT_SAMPLE_CODEC, checked_max_error, write_sample_stream

NAME = "nnzoo"  # of both codecs, in a store's metadata and among the entry points


@dataclass(frozen=True)
class ChunkCoder:
    """It holds only settings, so that it pickles for the workers of Dask, which each find the weights."""

    max_error: int
    model: str | None
    nodata: int | None
    fingerprint: str | None

    @classmethod
    def of(cls, max_error: Any, model: Any, nodata: Any, fingerprint: Any) -> "ChunkCoder":
        """From a user's arguments or a store's metadata. Raises UsageError.

        Args:
            max_error: no sample is off by more.
            model: a pretrained name or a .safetensors file. The default is tiny-lossless.
            nodata: a value that stays exact under `max_error`, and that no other sample becomes.
            fingerprint: of the model's weights, in hexadecimal. It is filled in from `model`. Once it is
                known, the weights are not read before the first chunk is, and may be found elsewhere.
        """
        nodata = nodata.item() if isinstance(nodata, np.integer) else nodata
        if nodata is not None:
            check_range("nodata", nodata, -32768, 65535, whole=True)
        if not isinstance(model, str | os.PathLike | None):
            raise UsageError(
                f"a store's model is a name or a path, not a {type(model).__name__}. "
                'Save it with nnzoo.export(model, "mine.safetensors"), and give that file.'
            )
        digits = 2 * FINGERPRINT_BYTES
        if fingerprint is None and model is not None:
            model = portable_name(model)
            fingerprint = open_weights(model).fingerprint.hex()
        elif fingerprint is not None and not re.fullmatch(f"[0-9a-f]{{{digits}}}", str(fingerprint)):
            raise UsageError(f"fingerprint is {digits} hexadecimal digits, not {fingerprint!r}")
        return cls(
            checked_max_error(max_error), model and os.fspath(model), nodata, fingerprint and str(fingerprint)
        )

    @classmethod
    def known_settings(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """`given`. Raises UsageError if it has a key that is no setting."""
        for key in given:
            check_choice(f"setting of the codec {NAME}", key, [each.name for each in fields(cls)])
        return given

    def settings(self) -> dict[str, Any]:
        """For a store's metadata."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in self.settings().items())

    def check(self, dtype: np.dtype[Any], fill_value: Any = 0) -> None:
        """Raise UsageError unless the chunks of such an array can be coded."""
        check_integers(dtype, f"an array with the codec {NAME}")
        if self.nodata is None or dtype.kind == "b":
            return
        limits = np.iinfo(dtype)
        check_range(f"nodata for {dtype.name}", self.nodata, limits.min, limits.max, whole=True)
        if self.max_error and fill_value not in (0, self.nodata):
            raise UsageError(
                f"max_error spares one value, and nodata is {self.nodata} and fill_value is {fill_value}. "
                "Make them the same."
            )

    def encode(self, samples: NDArray[Any], fill_value: int = 0) -> bytes:
        """Under `max_error`, a `fill_value` counts as `nodata` unless it is Zarr's default, 0.

        That stays exact anyway, since samples are rounded to multiples of a step.
        """
        self.check(samples.dtype, fill_value)
        array = replace(
            StoredArray.guessed(samples), no_data=(fill_value or None) if self.nodata is None else self.nodata
        )
        codec = self._codec() or open_sample_codec(DEFAULT_SAMPLE_CODEC)
        write_sample_stream(
            file := io.BytesIO(), StoredImage([array], label="a chunk"), codec, self.max_error
        )
        return file.getvalue()

    def decode(self, data: bytes) -> NDArray[Any]:
        return decompress_array(data, self._codec())

    def _codec(self) -> ArraySampleCodec | None:
        return find_weights(self.fingerprint, self.model) if self.fingerprint else None
