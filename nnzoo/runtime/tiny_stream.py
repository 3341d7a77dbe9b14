"""The payload of a tiny-codec stream: its quality and its tiles' codes, as docs/formats.md lays out."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache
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
from nnzoo.runtime.tiles import Window, in_pixels, windows, with_margin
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
        tiles = itertools.product(*(range(0, side, TILE) for side in grid))
        codes = {corner: cursor.take(cursor.varint("a tile's length")) for corner in tiles}
        if cursor.rest():
            raise invalid("bytes follow its last tile")

        # Patches go along the picture's longer side, so only two lines of tiles across it are held.
        @lru_cache(maxsize=2 * -(-min(grid) // TILE) + 2)
        def tile_at(top: int, left: int) -> Float32Array:
            size = min(TILE, grid[0] - top), min(TILE, grid[1] - left)
            reader = Reader(codes[top, left], self._tables, planes, *size)
            decoded = self._context.code_coefficients(reader, coarseness_of(level))
            reader.finish()
            return bands.join(decoded)[:, :, :planes]

        pixels = np.empty(shape, np.uint8)
        margin = -(-(self._stages.reach * (not is_unfiltered) + BLOCK // 2) // BLOCK)
        for window in sorted(windows(*grid, PATCH), key=lambda window: window[grid[1] > grid[0]].start):
            wide, inner = with_margin(window, margin)
            patch = self._stages.synthesise(_gathered(tile_at, wide, grid), step_of(level), not is_unfiltered)
            part = pixels[:, *in_pixels(window, BLOCK)]
            part[:] = patch[:, *in_pixels(inner, BLOCK)][:, : part.shape[1], : part.shape[2]]
        return pixels

    def analyse_tiles(self, pixels: UInt8Array, level: int) -> Iterator[Float32Array]:
        """The coefficients [h, w, 3, 16, 16] of each tile in raster order, in steps."""
        padded = pad_to_grid(pixels, BLOCK)
        for window in windows(*grid_size(pixels.shape[1], pixels.shape[2], BLOCK), TILE):
            wide, inner = with_margin(window, 1)
            yield self._stages.analyse(padded[:, *in_pixels(wide, BLOCK)], step_of(level))[inner]


def _gathered(
    tile_at: Callable[[int, int], Float32Array], window: Window, grid: tuple[int, int]
) -> Float32Array:
    """The coefficients of a window of blocks, from the tiles that it touches."""
    down, across = (
        [
            (start, slice(max(side.start - start, 0), side.stop - start))
            for start in range(side.start // TILE * TILE, min(side.stop, end), TILE)
        ]
        for side, end in zip(window, grid, strict=True)
    )
    lines = [[tile_at(top, left)[rows, columns] for left, columns in across] for top, rows in down]
    lines = [line[0] if len(line) == 1 else np.concatenate(line, 1) for line in lines]  # type: ignore[misc]
    return lines[0] if len(lines) == 1 else np.concatenate(lines)  # type: ignore[return-value]
