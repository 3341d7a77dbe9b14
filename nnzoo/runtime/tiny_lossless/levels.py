"""The values that a band uses. The model codes their ranks, so a level that never occurs costs nothing.

With a bound N on the error, a value first goes to the nearest multiple of 2N + 1. That grid is the same for
every array, so a sample that is coded again stays within N of the first, whatever else has changed.
"""

import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.runtime.tiny_lossless.volumes import Volume
from nnzoo.support.arrays import Float32Array, Int32Array

_MOST_TABLES = 16  # more bands than this share one
_SAMPLES_AT_ONCE = 1 << 16
_SAMPLED_PLANES, _SAMPLED_ROWS, _SAMPLED_COLUMNS = 8, 64, 1024  # on which a list of levels is tried
_LEAST_GAIN = 0.01  # bits a sample, for which a list is taken. Its ranks are less linear than the values


class Levels:
    """The `bins` that occur, of `step` values each. One decodes to its middle, but not beyond `limits`."""

    def __init__(self, bins: Int32Array, step: int, limits: tuple[int, int]) -> None:
        self._bins, self._step, self._limits = bins, step, limits
        self.values: Int32Array = (bins * step).clip(*limits)
        self.highest = len(bins) - 1

    @classmethod
    def of(cls, samples: NDArray[Any], max_error: int = 0) -> "Levels":
        """For samples [..., H, W]: evenly spaced, or a list of those that occur if that saves bytes."""
        used, step = _used_values(samples), 2 * max_error + 1
        bins = np.unique(_bins_of(used, step))
        if len(bins) == len(used):  # no two share a bin, so an error would save nothing
            bins, step = used, 1
        limits = int(used[0]), int(used[-1])
        spacing = int(np.gcd.reduce(np.diff(bins))) or 1
        even = cls(np.arange(bins[0], bins[-1] + 1, spacing, dtype=np.int32), step, limits)
        if len(bins) == len(even.values):
            return even
        listed = cls(bins, step, limits)
        gain = even._rough_bits(samples) - listed._rough_bits(samples) - _LEAST_GAIN
        return listed if gain * samples.size > 8 * len(listed.packed()) else even

    @classmethod
    def read(cls, cursor: Cursor, dtype: np.dtype, max_error: int) -> "Levels":
        """Raises StreamError."""
        kind = np.iinfo(dtype)
        low = kind.min + cursor.varint("the least value", 0, kind.max - kind.min)
        high = low + cursor.varint("the greatest value", 0, kind.max - low)
        step = 2 * max_error * cursor.varint("whether it is rounded", 0, 1) + 1
        first, last = _bins_of(np.array([low, high]), step).tolist()
        spacing = cursor.varint("the spacing of its levels", 1, max(1, last - first))
        bins = np.arange(first, last + 1, spacing, dtype=np.int32)
        if size := cursor.varint("the length of its list of levels"):
            try:
                flags = zlib.decompressobj(-15).decompress(cursor.take(size), len(bins) + 1)
            except zlib.error as error:
                raise invalid("its list of levels does not decompress") from error
            if len(flags) != len(bins) or not flags[0]:
                raise invalid("its list of levels does not fit")
            bins = bins[np.frombuffer(flags, np.uint8) != 0]
        return cls(bins, step, (low, high))

    def packed(self, least_of_type: int = 0) -> bytes:
        """The limits, whether it is rounded, the spacing, and which even levels occur, unless all do."""
        low, high = self._limits
        spacing = int(np.gcd.reduce(np.diff(self._bins))) or 1
        flags = np.zeros((self._bins[-1] - self._bins[0]) // spacing + 1, np.uint8)
        flags[(self._bins - self._bins[0]) // spacing] = 1
        listed = b"" if flags.all() else zlib.compress(flags.tobytes(), wbits=-15)
        return varints(max(0, low - least_of_type), high - low, self._step > 1, spacing, len(listed)) + listed

    def ranks_of(self, plane: NDArray[Any]) -> Float32Array:
        """Of samples that these levels were made for."""
        low, high = self._limits
        if plane.size < high - low:
            return np.searchsorted(self._bins, _bins_of(plane, self._step)).astype(np.float32, order="C")
        ranks = np.searchsorted(self._bins, _bins_of(np.arange(low, high + 1), self._step))
        return np.ascontiguousarray(ranks.astype(np.float32)[plane.astype(np.int32) - low])

    def _rough_bits(self, samples: NDArray[Any]) -> float:
        """For a sample, up to a constant: from the residuals of a simple predictor, in some pairs of rows."""
        costs, count = [], math.prod(samples.shape[:-2])
        for number in range(0, count, -(-count // _SAMPLED_PLANES)):
            plane = samples[np.unravel_index(number, samples.shape[:-2])]
            rows = np.unique(np.linspace(0, len(plane) - 1, _SAMPLED_ROWS).astype(int))
            left = max(0, (plane.shape[1] - _SAMPLED_COLUMNS) // 2)
            here, above = (
                self.ranks_of(plane[each, left : left + _SAMPLED_COLUMNS])
                for each in (rows, (rows - 1).clip(0))
            )
            residuals = 2 * here - np.roll(here, 1, 1) - above
            costs.append(np.log2(1 + np.abs(residuals), dtype=np.float64).mean())
        return float(np.mean(costs))


def levels_by_band(volume: Volume, max_error: int) -> list[Levels]:
    """One for each band, or one for all."""
    if table_count(volume) == 1:
        return [Levels.of(volume.samples, max_error)]
    return [Levels.of(volume.band(band), max_error) for band in range(volume.shape[1])]


def table_count(volume: Volume) -> int:
    bands = volume.shape[1]
    return bands if bands <= _MOST_TABLES else 1


def _bins_of(values: NDArray[Any], step: int) -> Int32Array:
    return (values.astype(np.int32) + step // 2) // step


def _used_values(samples: NDArray[Any]) -> Int32Array:
    kind = np.iinfo(samples.dtype)
    is_used = np.zeros(kind.max - kind.min + 1, bool)  # negative values count from its end
    flags: Any = ["external_loop", "buffered"]
    for part in np.nditer(samples, flags, op_dtypes=[np.intp], buffersize=_SAMPLES_AT_ONCE):
        is_used[part] = True
    return (np.flatnonzero(np.roll(is_used, -kind.min)) + kind.min).astype(np.int32)
