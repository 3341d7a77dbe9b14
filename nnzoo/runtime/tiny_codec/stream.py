"""The payload of a tiny-codec stream: its quality and its tiles' codes, as docs/formats.md lays out."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from nnzoo.bitstream import rans
from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.media.arrays import grid_size, pad_to_grid
from nnzoo.runtime.interfaces import ArrayCodec, check_options
from nnzoo.runtime.layers.tiles import Window, in_pixels, windows, with_margin
from nnzoo.runtime.tiny_codec import bands
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.coefficients import (
    CHECKSUM_BYTES,
    PLAIN,
    BandCoder,
    CodedBand,
    Quantiser,
    Reader,
    SymbolCoding,
    checksum_of,
)
from nnzoo.support.arrays import Float32Array, Int32Array, Int64Array, UInt8Array
from nnzoo.support.errors import StreamError, check_flag, check_range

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


class Settings(NamedTuple):
    """What a payload's first field holds."""

    level: int
    is_filtered: bool = True
    is_visual: bool = False
    is_exact: bool = True  # or else a context model in floating point chose the tables
    is_grey_in_rgb: bool = False  # whether a picture's three planes are equal, and one is coded for all

    def as_field(self) -> int:
        flags = not self.is_filtered, self.is_visual, not self.is_exact, self.is_grey_in_rgb
        return self.level + (LEVELS + 1) * sum(flag << place for place, flag in enumerate(flags))

    @classmethod
    def read(cls, cursor: Cursor) -> "Settings":
        flags, level = divmod(cursor.varint("the quality", 0, 16 * (LEVELS + 1) - 1), LEVELS + 1)
        return cls(level, not flags & 1, bool(flags & 2), not flags & 4, bool(flags & 8))


class Context(Protocol):
    """The half of the codec that chooses the tables, as `IntegerContext` does."""

    is_exact: bool  # whether every machine is sure to choose the same

    def code_coefficients(
        self,
        coder: BandCoder,
        coarseness: int,
        side_info: Int32Array | None = None,
        predict_luma: Callable[[int, list[Float32Array]], Float32Array | None] | None = None,
    ) -> list[Float32Array]: ...

    def gradient(
        self, means: np.ndarray, coarseness: int, side_info: Int32Array, coded: list[CodedBand]
    ) -> list[Float32Array]:
        """By each band's points, of the cost of the later bands. It leaves out the prediction from pixels."""


class PixelStages(Protocol):
    """The floating-point half of the codec. It chooses no table, so any device may run it."""

    @property
    def reach(self) -> int:
        """Of the post-filter, in pixels."""

    def for_tune(self, is_visual: bool) -> Self:
        """With the transform of that tune. Those that a codec is given have the transform for PSNR."""

    def analyse(self, pixels: UInt8Array, step: float) -> Float32Array:
        """[1 or 3, H, W] in whole blocks -> coefficients [H / 16, W / 16, 3, 16, 16], in units of `step`."""

    def synthesise(
        self, coefficients: Float32Array, step: float, is_filtered: bool, *side_info: Int32Array
    ) -> UInt8Array:
        """The inverse, for coefficients of 1 or 3 planes, through the post-filter if `is_filtered`."""


class TinyStreamCodec(ArrayCodec):
    """Writes and reads the payload, with the `stages` of either the runtime or a PyTorch network."""

    architecture = "tiny_codec"
    options: tuple[str, ...] = ("post_filter",)

    def __init__(
        self,
        stages: PixelStages,
        context: Context,
        counts: Int64Array,
        rate_weight: float,
        coding: SymbolCoding = PLAIN,
    ) -> None:
        check_range("rate_weight", rate_weight, 0, 100)
        self._stages = stages
        self._context = context
        self._rate_weight = rate_weight
        self._tables = cdf_tables_of(counts)
        self._coding, self.variant = coding, coding.variant

    def compress(
        self, pixels: UInt8Array, quality: float | None = None, post_filter: bool = True, **options: Any
    ) -> bytes:
        """Without `post_filter`, a flag in the stream makes the decoder skip it."""
        return self._write(pixels, self._settings(quality, post_filter, options), self._quantise)

    def decompress(self, payload: bytes, shape: tuple[int, int, int]) -> UInt8Array:
        planes, height, width = shape
        cursor, grid = Cursor(payload), grid_size(height, width, BLOCK)
        settings = self._read_settings(cursor)
        planes = 1 if settings.is_grey_in_rgb else planes
        tiles = itertools.product(*(range(0, side, TILE) for side in grid))
        codes = {corner: cursor.take(cursor.varint("a tile's length")) for corner in tiles}
        if cursor.rest():
            raise invalid("bytes follow its last tile")

        # Patches go along the picture's longer side, so only two lines of tiles across it are held.
        @lru_cache(maxsize=2 * -(-min(grid) // TILE) + 2)
        def tile_at(top: int, left: int) -> tuple[np.ndarray, ...]:
            size = min(TILE, grid[0] - top), min(TILE, grid[1] - left)
            return self._decode_tile(codes[top, left], settings, planes, size)

        pixels = np.empty(shape, np.uint8)
        stages = self._stages.for_tune(settings.is_visual)
        reach = BLOCK // 2 + (stages.reach if settings.is_filtered else 0)
        margin = -(-reach // BLOCK)
        longer_axis = 1 if grid[1] > grid[0] else 0
        for window in sorted(windows(*grid, PATCH), key=lambda window: window[longer_axis].start):
            wide, inner = with_margin(window, margin)
            coefficients, *side_info = _gathered(tile_at, wide, grid)
            patch = stages.synthesise(coefficients, step_of(settings.level), settings.is_filtered, *side_info)
            part = pixels[:, *in_pixels(window, BLOCK)]
            part[:] = patch[:, *in_pixels(inner, BLOCK)][:, : part.shape[1], : part.shape[2]]
        return pixels

    def _settings(self, quality: float | None, post_filter: bool, options: dict[str, Any]) -> Settings:
        check_options(self.architecture, options, self.options)
        check_flag("post_filter", post_filter)
        return Settings(level_of(quality), post_filter, is_exact=self._context.is_exact)

    def _read_settings(self, cursor: Cursor) -> Settings:
        settings = Settings.read(cursor)
        if settings.is_visual and "tune" not in self.options:
            raise invalid("it names a tune")
        if settings.is_grey_in_rgb and not self._coding.adaptive_colours:
            raise invalid("it codes one plane for three")
        if settings.is_exact != self._context.is_exact:
            raise StreamError("a changed or hooked context model wrote it. Give that network as the model.")
        return settings

    def _write(
        self,
        pixels: UInt8Array,
        settings: Settings,
        quantise: Callable[[UInt8Array, Window, Settings], Quantiser],
    ) -> bytes:
        if self._coding.sends_angles(len(pixels)) and _is_grey(pixels):
            pixels, settings = pixels[:1], settings._replace(is_grey_in_rgb=True)
        fields = [varints(settings.as_field())]
        for tile, inner in tiles_of(pixels):
            quantiser = quantise(tile, inner, settings)
            code = quantiser.angles.tobytes() + rans.encode(*quantiser.symbols(), self._tables)
            if not settings.is_exact:
                code = checksum_of(quantiser.scales) + code
            fields += [varints(len(code)), code]
        return b"".join(fields)

    def _quantise(self, pixels: UInt8Array, inner: Window, settings: Settings) -> Quantiser:
        """With the symbols of one of `tiles_of`."""
        values = self._stages.analyse(pixels, step_of(settings.level))[inner]
        quantiser = self._new_quantiser(values, len(pixels))
        self._context.code_coefficients(quantiser, coarseness_of(settings.level))
        return quantiser

    def _new_quantiser(self, targets: Float32Array, planes: int) -> Quantiser:
        return Quantiser(bands.split(targets), self._tables, planes, self._rate_weight, self._coding)

    def _decode_tile(
        self, code: bytes, settings: Settings, planes: int, size: tuple[int, int]
    ) -> tuple[np.ndarray, ...]:
        start = 0 if settings.is_exact else CHECKSUM_BYTES
        reader = Reader(code[start:], self._tables, planes, *size, self._coding)
        try:
            tile = self._read_tile(reader, settings, planes)
            reader.finish()
        except StreamError as error:  # other tables usually end the code early
            if settings.is_exact:
                raise
            raise _other_tables() from error
        if not settings.is_exact and code[:start] != checksum_of(reader.scales):
            raise _other_tables()
        return tile

    def _read_tile(self, reader: Reader, settings: Settings, planes: int) -> tuple[np.ndarray, ...]:
        """Its coefficients [h, w, planes, 16, 16] in steps, and any `side_info` [h, w, k]."""
        decoded = self._context.code_coefficients(reader, coarseness_of(settings.level))
        return (bands.join(decoded)[:, :, :planes],)


def tiles_of(pixels: UInt8Array) -> Iterator[tuple[UInt8Array, Window]]:
    """In raster order: a tile's pixels in whole blocks and with a margin, and its own blocks among them."""
    padded = pad_to_grid(pixels, BLOCK)
    for window in windows(*grid_size(pixels.shape[1], pixels.shape[2], BLOCK), TILE):
        wide, inner = with_margin(window, 1)
        yield padded[:, *in_pixels(wide, BLOCK)], inner


def _is_grey(rgb: UInt8Array) -> bool:
    return all(np.array_equal(rgb[0], plane) for plane in rgb[1:])


def _other_tables() -> StreamError:
    return StreamError(
        "the context model chooses other tables than when the stream was written, so it would decode to "
        "noise. Its code has changed, or it rounds differently here.\n"
        "Decode it with the code that wrote it, or else on that machine."
    )


def _gathered(
    tile_at: Callable[[int, int], tuple[np.ndarray, ...]], window: Window, grid: tuple[int, int]
) -> list[np.ndarray]:
    """Each array [h, w, ...] of a window of blocks, from the tiles that it touches."""
    down, across = (
        [
            (start, slice(max(span.start - start, 0), span.stop - start))
            for start in range(span.start // TILE * TILE, min(span.stop, end), TILE)
        ]
        for span, end in zip(window, grid, strict=True)
    )
    lines = [
        _joined([[array[rows, columns] for array in tile_at(top, left)] for left, columns in across], 1)
        for top, rows in down
    ]
    return _joined(lines, 0)


def _joined(parts: list[list[np.ndarray]], axis: int) -> list[np.ndarray]:
    return (
        parts[0] if len(parts) == 1 else [np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)]
    )
