"""A picture or a frame as the networks see it, a window at a time, and the result that they add to."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.arrays import RGB_TO_YCBCR, YCBCR_TO_RGB
from nnzoo.runtime.layers.colour import mix_planes
from nnzoo.runtime.layers.tiles import Window
from nnzoo.runtime.tiny_restorer.constants import GRID
from nnzoo.support.arrays import Float32Array, UInt8Array, VideoPlane

_CENTRING = -128 * RGB_TO_YCBCR.sum(1)
_LIMITED_SPANS = (219, 224)  # of luma and of chroma, in 8 bits


class Repairable(ABC):
    """Its `size` is rounded up to the grid. Windows start and end on even places, and may overhang."""

    def __init__(self, height: int, width: int) -> None:
        self.size = height + -height % GRID, width + -width % GRID

    @abstractmethod
    def planes(self, window: Window) -> Float32Array:
        """Contiguous Y, Cb and Cr [3, h, w], in full-range grey levels. An offset does not matter."""

    @abstractmethod
    def add(self, window: Window, changes: Float32Array, share: float) -> None:
        """Write that window of the result: the picture, plus a `share` of `changes` to its `planes`."""

    def _part(self, samples: NDArray, window: Window, shrink: int = 1) -> NDArray:
        """Of [..., H, W] that are `shrink` times smaller than the picture, with the border repeated."""
        spans = [span.indices(side)[:2] for span, side in zip(window, self.size, strict=True)]
        (top, bottom), (left, right) = np.array(spans) // shrink
        height, width = samples.shape[-2:]
        part = samples[..., min(top, height - 1) : bottom, min(left, width - 1) : right]
        more = bottom - top - part.shape[-2], right - left - part.shape[-1]
        if not any(more):
            return part
        return np.pad(part, [(0, 0)] * (part.ndim - 2) + [(0, each) for each in more], "edge")


class StillPicture(Repairable):
    """Of uint8 [1 or 3, H, W]."""

    def __init__(self, pixels: UInt8Array) -> None:
        super().__init__(*pixels.shape[1:])
        self._pixels, self.result = pixels, np.empty(pixels.shape, np.uint8)

    def planes(self, window: Window) -> Float32Array:
        return mix_planes(self._part(self._pixels, window), RGB_TO_YCBCR, _CENTRING, np.float32)

    def add(self, window: Window, changes: Float32Array, share: float) -> None:
        pixels = self._pixels[:, *window]
        matrix = YCBCR_TO_RGB if len(pixels) == 3 else np.eye(1, 3)
        changes = mix_planes(changes, share * matrix, np.zeros(len(matrix)), np.float32)
        _write_sum(pixels, changes, 255, self.result[:, *window])


class VideoFrame(Repairable):
    """Of the planes of a frame in 4:2:0 or grey. They are repaired as they are, whatever their matrix."""

    def __init__(self, planes: Sequence[VideoPlane], bits: int, is_full_range: bool) -> None:
        super().__init__(*planes[0].shape)
        self._planes, self.result = planes, [np.empty_like(plane) for plane in planes]
        self._peak = 2**bits - 1
        spans = (self._peak,) * 2 if is_full_range else [span << bits - 8 for span in _LIMITED_SPANS]
        self._luma_scale, self._chroma_scale = (np.float32(255 / span) for span in spans)

    def planes(self, window: Window) -> Float32Array:
        luma = self._part(self._planes[0], window)
        planes = np.zeros((3, *luma.shape), np.float32)
        np.multiply(luma, self._luma_scale, planes[0])
        for plane, chroma in zip(planes[1:], self._planes[1:], strict=False):
            wide = (self._part(chroma, window, 2) * self._chroma_scale).repeat(2, 1)
            plane[::2] = plane[1::2] = wide
        return planes

    def add(self, window: Window, changes: Float32Array, share: float) -> None:
        luma = changes[0] * np.float32(share / self._luma_scale)
        _write_sum(self._planes[0][window], luma, self._peak, self.result[0][window])
        half = tuple(slice(span.start // 2, span.stop // 2) for span in window)
        for plane, change, result in zip(self._planes[1:], changes[1:], self.result[1:], strict=False):
            rows = change[::2] + change[1::2]
            chroma = (rows[:, ::2] + rows[:, 1::2]) * np.float32(share / (4 * self._chroma_scale))
            _write_sum(plane[half], chroma, self._peak, result[half])


def _write_sum(samples: NDArray, changes: Float32Array, peak: int, result: NDArray) -> None:
    """`changes` may overhang the samples, and are overwritten."""
    total = changes[..., : samples.shape[-2], : samples.shape[-1]]
    total += samples
    result[:] = np.rint(total, total).clip(0, peak, total)
