"""The payload of a tiny-codec stream: its quality and its tiles' codes, as docs/formats.md lays out."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from nnzoo.bitstream import rans
from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.media.arrays import grid_size, pad_to_grid
from nnzoo.runtime import bands
from nnzoo.runtime.bands import BLOCK
from nnzoo.runtime.coefficients import Quantiser, Reader
from nnzoo.runtime.context_model import IntegerContext
from nnzoo.runtime.interfaces import ArrayCodec, check_options
from nnzoo.runtime.tiles import in_pixels, windows, with_margin
from nnzoo.support.arrays import Float32Array, Int32Array, Int64Array, UInt8Array
from nnzoo.support.errors import UsageError, check_range

LEVELS = 800  # of the quantiser's step: eight to a unit of quality
TILE = 64  # blocks along the side of a tile, which is coded without the context of any other
PATCH = 48  # and of a patch, which is transformed and filtered at once; that changes no pixel


def level_of(quality: float | None) -> int:
    """From 0 to LEVELS, for a quality from 0 to 100. The default is 50."""
    if quality is None:
        return LEVELS // 2
    check_range("quality", quality, 0, 100)
    return round(quality * LEVELS / 100)


def step_of(level: Any) -> Any:
    """The trellis's step in grey levels, for a number or a tensor: 128 at level 0, and 1 at the last."""
    return 2.0 ** (7 - 7 * level / LEVELS)


def coarseness_of(level: Any) -> Any:
    """The level as the context model's input: a whole number from -100 to 100."""
    return (LEVELS // 2 - level) // 4


def cdf_tables_of(counts: Int64Array) -> Int32Array:
    """The tables for rANS, from the counts [tables, tokens] in a model's weights."""
    return rans.cumulative(counts.clip(0, 2**36))


class PixelStages(Protocol):
    """The floating-point half of the codec. It chooses no table, so any device may run it."""

    @property
    def reach(self) -> int:
        """Of the post-filter, in pixels."""

    def analyse(self, pixels: UInt8Array, step: float) -> Float32Array:
        """[1 or 3, H, W] in whole blocks -> coefficients [H / 16, W / 16, 3, 16, 16], in units of `step`."""

    def synthesise(self, coefficients: Float32Array, step: float, is_filtered: bool) -> UInt8Array:
        """The inverse, for coefficients of 1 or 3 planes, through the post-filter if `is_filtered`."""


class TinyStreamCodec(ArrayCodec):
    """Writes and reads the payload, with the `stages` of either the runtime or a PyTorch network."""

    architecture = "tiny_codec"
    options = ("post_filter",)

    def __init__(
        self, stages: PixelStages, context: IntegerContext, counts: Int64Array, rate_weight: float
    ) -> None:
        check_range("rate_weight", rate_weight, 0, 100)
        self._stages, self._context, self._rate_weight = stages, context, rate_weight
        self._tables = cdf_tables_of(counts)

    def compress(
        self, pixels: UInt8Array, quality: float | None = None, post_filter: bool = True, **options: Any
    ) -> bytes:
        """Without `post_filter`, a flag in the stream makes the decoder skip it."""
        check_options(self.architecture, options, self.options)
        if not isinstance(post_filter, bool):
            raise UsageError(f"post_filter is true or false, not {post_filter!r}")
        level = level_of(quality)
        fields = [varints(level if post_filter else level + LEVELS + 1)]
        for coefficients in self.analyse_tiles(pixels, level):
            quantiser = Quantiser(bands.split(coefficients), self._tables, len(pixels), self._rate_weight)
            self._context.code_coefficients(quantiser, coarseness_of(level))
            code = rans.encode(*quantiser.symbols(), self._tables)
            fields += [varints(len(code)), code]
        return b"".join(fields)

    def decompress(self, payload: bytes, shape: tuple[int, int, int]) -> UInt8Array:
        planes, height, width = shape
        cursor, grid = Cursor(payload), grid_size(height, width, BLOCK)
        is_unfiltered, level = divmod(cursor.varint("the quality", 0, 2 * LEVELS + 1), LEVELS + 1)
        tiles = [(window, cursor.take(cursor.varint("a tile's length"))) for window in windows(*grid, TILE)]
        if cursor.rest():
            raise invalid("bytes follow its last tile")
        coefficients = np.empty((*grid, planes, BLOCK, BLOCK), np.float32)
        for window, code in tiles:
            reader = Reader(code, self._tables, planes, *coefficients[window].shape[:2])
            decoded = self._context.code_coefficients(reader, coarseness_of(level))
            reader.finish()
            coefficients[window] = bands.join(decoded)[:, :, :planes]
        pixels = self._synthesise_patches(coefficients, step_of(level), not is_unfiltered)
        return np.ascontiguousarray(pixels[:, :height, :width])

    def analyse_tiles(self, pixels: UInt8Array, level: int) -> Iterator[Float32Array]:
        """The coefficients [h, w, 3, 16, 16] of each tile in raster order, in steps."""
        padded = pad_to_grid(pixels, BLOCK)
        for window in windows(*grid_size(pixels.shape[1], pixels.shape[2], BLOCK), TILE):
            wide, inner = with_margin(window, 1)
            yield self._stages.analyse(padded[:, *in_pixels(wide, BLOCK)], step_of(level))[inner]

    def _synthesise_patches(self, coefficients: Float32Array, step: float, is_filtered: bool) -> UInt8Array:
        rows, columns, planes = coefficients.shape[:3]
        pixels = np.empty((planes, rows * BLOCK, columns * BLOCK), np.uint8)
        margin = -(-(self._stages.reach * is_filtered + BLOCK // 2) // BLOCK)
        for window in windows(rows, columns, PATCH):
            wide, inner = with_margin(window, margin)
            patch = self._stages.synthesise(coefficients[wide], step, is_filtered)
            pixels[:, *in_pixels(window, BLOCK)] = patch[:, *in_pixels(inner, BLOCK)]
        return pixels
