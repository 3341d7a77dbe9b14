"""Between a tile's coefficients and its coded symbols, in both directions, band by band."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from nnzoo.bitstream import rans
from nnzoo.runtime.tiny_codec import adaptive_means, bands, block_means, colour_axes, trellis
from nnzoo.support.arrays import Float32Array, Int32Array, Int64Array, UInt8Array
from nnzoo.support.errors import UsageError, check_flag, check_range

RATE_WEIGHT = 0.4  # λ of the cost D + λR: D in squared steps, R in bits
LAST_SCALE = trellis.SCALES - 1
CHECKSUM_BYTES = 4
# In steps. The magnitude of 0 has no gradient, so a point leans this far to the side to which it would move.
LEAN = 1e-3


@dataclass(frozen=True)
class SymbolCoding:
    """How a network's symbols are chosen and read. The defaults are tiny-codec-2's."""

    trellis_states: int = trellis.STATES
    adaptive_means: bool = False  # whether `adaptive_means` codes the blocks' means, or `block_means`
    adaptive_colours: bool = False  # whether a tile has `colour_axes` of its own, and grey RGB is one plane
    first_band_price: float = 1  # of a bit, as a share of λ. It rises evenly to 1 at the last band

    def __post_init__(self) -> None:
        if type(self.trellis_states) is not int or self.trellis_states not in trellis.PARITY_CHECKS:
            choices = ", ".join(map(str, trellis.PARITY_CHECKS))
            raise UsageError(f"trellis_states is one of {choices}, not {self.trellis_states!r}")
        for name in ("adaptive_means", "adaptive_colours"):
            check_flag(name, getattr(self, name))
        check_range("first_band_price", self.first_band_price, 0, 1)

    @property
    def variant(self) -> str:
        """What it adds to the architecture's name in a fingerprint, since no weight shows these settings."""
        if replace(self, first_band_price=1) == PLAIN:  # only the encoder uses the price
            return ""
        return f" {self.trellis_states} {self.adaptive_means}" + (" colours" if self.adaptive_colours else "")

    def price_share(self, band: int) -> float:
        """Of λ, for a bit of that band. A coefficient that is coded early also helps to predict the rest."""
        return 1 - (1 - self.first_band_price) * (1 - band / (len(bands.SIZES) - 1))

    def sends_angles(self, planes: int) -> bool:
        """Whether the code of a tile with so many planes starts with the angles of its axes of colour."""
        return self.adaptive_colours and planes == 3


PLAIN = SymbolCoding()


class BandPrediction(NamedTuple):
    """The context model's prediction for one band. Each array is [..., size]; `means` are in steps."""

    index: int  # type: ignore[assignment]
    means: Float32Array
    scales: UInt8Array  # each selects a table


class CodedBand(NamedTuple):
    """A band's points, with their `LEAN`, and a cost's gradients by its prediction. Each is [h, w, size]."""

    points: Float32Array
    by_means: Float32Array
    by_octaves: Float32Array  # the binary logarithm of the average index


class BandCoder(Protocol):
    """The encoder or the decoder, which the context model calls for each band in turn."""

    block_means: np.ndarray  # [..., h, w, 3], in `block_means.STEP`: int32, or float32 if they are adaptive

    def code_band(self, prediction: BandPrediction) -> Int32Array:
        """The band's quantised differences from the predicted means [..., size]."""


class Quantiser:
    """The encoder's `BandCoder`.

    Args:
        parts: as `bands.split` gives them, in steps, for one tile or for a batch.
        tables: from `rans.cumulative`.
        planes: 3, or 1 to code the brightness alone.
        rate_weight: λ.
    """

    def __init__(
        self,
        parts: list[Float32Array],
        tables: Int32Array,
        planes: int = 3,
        rate_weight: float = RATE_WEIGHT,
        coding: SymbolCoding = PLAIN,
    ) -> None:
        means, *self._targets = parts
        self._planes, self._coding = planes, coding
        self._rate_costs = (rate_weight * rans.token_bits(tables)).astype(np.float32)
        self.scales: list[UInt8Array] = []  # of each band so far
        self.residuals: list[Float32Array] = []  # and its targets less their predicted means
        self.points: list[Int32Array] = []  # and what `code_band` gave
        self.angles = colour_axes.NO_ANGLES  # by which the caller has rotated the `parts` of a tile
        self._symbols: list[tuple[Int32Array, UInt8Array]] = []
        self.block_means = np.zeros(means.shape, np.float32 if coding.adaptive_means else np.int32)
        for picture in np.ndindex(means.shape[:-3]):
            targets = np.ascontiguousarray(means[picture].transpose(2, 0, 1)[:planes] / block_means.STEP)
            chosen: np.ndarray
            if coding.adaptive_means:
                chosen, indices, their_tables = adaptive_means.quantise(targets, self._rate_costs)
            else:
                chosen, indices, their_tables = block_means.quantise(targets)
            self.block_means[picture][..., :planes] = chosen.transpose(1, 2, 0)
            self._symbols.append((indices, their_tables))

    def add_offsets(self, offsets: Int32Array) -> None:
        """Those of one picture's blocks [h, w], before the first band."""
        self._symbols.append(block_means.errors_of(np.ascontiguousarray(offsets[None]), block_means.OFFSETS))

    def code_band(self, prediction: BandPrediction) -> Int32Array:
        size = _coded_size(prediction, self._planes)
        targets = self._targets[prediction.index][..., :size] - prediction.means[..., :size]
        self.residuals.append(targets)
        self.scales.append(scales := prediction.scales[..., :size].ravel())
        prices = self._rate_costs * self._coding.price_share(prediction.index)
        indices, tables, points = trellis.search(targets.ravel(), scales, prices, self._coding.trellis_states)
        self._symbols.append((indices, tables))
        self.points.append(_as_band(points, prediction, size))
        return self.points[-1]

    def symbols(self) -> tuple[Int32Array, UInt8Array]:
        """All values so far, and the table of each."""
        values, tables = zip(*self._symbols, strict=True)
        return np.concatenate(values), np.concatenate(tables)

    def symbols_by_part(self) -> list[tuple[Int32Array, UInt8Array]]:
        """As `symbols`: those of each picture's block means, of any offsets, and then of each band."""
        return self._symbols

    def token_counts(self) -> Int64Array:
        """[tables, tokens]: how often each was chosen."""
        counts = np.zeros(self._rate_costs.shape, np.int64)
        rans.count_tokens(*self.symbols(), counts)
        return counts


class Reader:
    """The decoder's `BandCoder`, for the bytes of one tile of `rows` × `columns` blocks."""

    def __init__(
        self,
        data: bytes,
        tables: Int32Array,
        planes: int,
        rows: int,
        columns: int,
        coding: SymbolCoding = PLAIN,
    ) -> None:
        start = len(colour_axes.PAIRS) if coding.sends_angles(planes) else 0
        self.angles = np.frombuffer(data[:start], np.int8)
        self._decoder = rans.Decoder(data[start:])
        self._source = self._decoder.cursor, self._decoder.words, tables
        self._planes, self._states = planes, coding.trellis_states
        self.scales: list[UInt8Array] = []  # of each band so far
        if coding.adaptive_means:
            means = adaptive_means.read(*self._source, (planes, rows, columns))
        else:
            means = block_means.read(*self._source, (planes, rows, columns), block_means.MEANS)
        self.block_means = np.zeros((rows, columns, 3), means.dtype)
        self.block_means[..., :planes] = means.transpose(1, 2, 0)

    def read_offsets(self) -> Int32Array:
        """What `Quantiser.add_offsets` was given."""
        return block_means.read(*self._source, (1, *self.block_means.shape[:2]), block_means.OFFSETS)[0]

    def code_band(self, prediction: BandPrediction) -> Int32Array:
        self._decoder.check()
        size = _coded_size(prediction, self._planes)
        self.scales.append(scales := prediction.scales[..., :size].ravel())
        return _as_band(trellis.read(*self._source, scales, self._states), prediction, size)

    def finish(self) -> None:
        """Raise StreamError unless the bytes ended just with the last band."""
        self._decoder.check(is_done=True)


def checksum_of(scales: Iterable[UInt8Array]) -> bytes:
    """The CRC-32 of a tile's choices of table."""
    return zlib.crc32(b"".join(each.tobytes() for each in scales)).to_bytes(CHECKSUM_BYTES, "little")


def _coded_size(prediction: BandPrediction, planes: int) -> int:
    return (bands.SIZES if planes == 3 else bands.LUMA_SIZES)[prediction.index]


def _as_band(points: Int32Array, prediction: BandPrediction, size: int) -> Int32Array:
    shape = prediction.scales.shape
    if size == shape[-1]:
        return points.reshape(shape)
    band = np.zeros(shape, np.int32)
    band[..., :size] = points.reshape(*shape[:-1], size)
    return band
