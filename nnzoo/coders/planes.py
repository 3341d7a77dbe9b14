"""The base classes of nnzoo's own coders: each codes one grey plane, and colour as three."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nnzoo.bitstream.fields import Cursor, varints
from nnzoo.coders.base import Coder
from nnzoo.support.errors import UsageError, check_range
from nnzoo.support.limits import check_size

Plane = NDArray[np.uint8]


class PlaneCoder(Coder):
    """The bytes are varints for the channels, height and width, and then each plane after its length."""

    codes_planes_apart = True

    def encode_plane(self, plane: Plane, setting: float) -> bytes:
        raise NotImplementedError

    def decode_plane(self, cursor: Cursor, height: int, width: int) -> Plane:
        raise NotImplementedError

    def encode_at(self, pixels: Tensor, setting: float) -> bytes:
        planes = [self.encode_plane(plane, setting) for plane in pixels.contiguous().numpy()]
        return varints(*pixels.shape) + b"".join(varints(len(plane)) + plane for plane in planes)

    def stated_size(self, data: bytes) -> tuple[int, int]:
        cursor = Cursor(data)
        cursor.varint("the number of channels", 1, 3)
        return cursor.varint("the height", 1), cursor.varint("the width", 1)

    def decode(self, data: bytes) -> Tensor:
        cursor = Cursor(data)
        channels = cursor.varint("the number of channels", 1, 3)
        height, width = cursor.varint("the height", 1), cursor.varint("the width", 1)
        check_size(height, width, "the data")
        payloads = [cursor.take(cursor.varint("a plane's length")) for _ in range(channels)]
        return torch.from_numpy(np.stack([self.decode_plane(Cursor(p), height, width) for p in payloads]))


class FittedCoder(PlaneCoder):
    """Spends `bits` on every `pixels_per_code` pixels, with tables from `fit`, stored as buffers."""

    pixels_per_code: int
    is_fitted: Tensor

    def __init__(self, bits: int, bpp: float | None) -> None:
        check_range("coder.bits", bits, self.settings[0], self.settings[-1], whole=True)
        super().__init__(bits, bpp)
        self.register_buffer("is_fitted", torch.tensor(False))

    def fit(self, images: Sequence[Tensor], rng: np.random.Generator) -> None:
        self.fit_planes([plane for image in images for plane in image.numpy()], rng)
        self.is_fitted.fill_(True)

    def fit_planes(self, planes: list[Plane], rng: np.random.Generator) -> None:
        raise NotImplementedError

    def setting_for(self, pixels: Tensor, bpp: float) -> float:
        """By the nominal rate: with the header counted, 0.5 bpp would not choose the 0.5 bpp code."""
        return min(max(int(bpp * self.pixels_per_code / len(pixels)), self.settings[0]), self.settings[-1])

    def encode_at(self, pixels: Tensor, setting: float) -> bytes:
        self._check_fitted()
        return super().encode_at(pixels, setting)

    def decode(self, data: bytes) -> Tensor:
        self._check_fitted()
        return super().decode(data)

    def _check_fitted(self) -> None:
        if not self.is_fitted:
            raise UsageError(
                f"{type(self).__name__} is not fitted. Call fit, or take a trained model's coder."
            )


def sample_patches(
    planes: list[Plane], count: int, shape: tuple[int, int], rng: np.random.Generator
) -> Plane:
    """[count, height * width] in random order, from anywhere in the planes, and equally from each."""
    patches = []
    for plane in planes:
        padded = np.pad(
            plane, [(0, max(0, need - have)) for need, have in zip(shape, plane.shape, strict=True)], "edge"
        )
        windows = np.lib.stride_tricks.sliding_window_view(padded, shape)
        rows, columns = rng.integers(windows.shape[:2], size=(count // len(planes) + 1, 2)).T
        patches.append(windows[rows, columns].reshape(len(rows), -1))
    pooled = np.concatenate(patches)
    return pooled[rng.permutation(len(pooled))[:count]]
