"""The payload of a tiny-codec-2 stream: tiny-codec's, with a tune and an offset for each block's step."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from nnzoo.runtime.layers.tiles import Window, in_pixels
from nnzoo.runtime.tiny_codec import bands, colour_axes
from nnzoo.runtime.tiny_codec.bands import BLOCK, LUMA_ORDER, LUMA_SIZES
from nnzoo.runtime.tiny_codec.coefficients import BandCoder, Quantiser, Reader
from nnzoo.runtime.tiny_codec.stream import PixelStages, Settings, TinyStreamCodec, coarseness_of, step_of
from nnzoo.runtime.tiny_codec.versions import IS_VISUAL, STEP_OFFSET
from nnzoo.runtime.tiny_codec.visual_steps import LARGEST_OFFSET
from nnzoo.support.arrays import Float32Array, Int32Array, UInt8Array
from nnzoo.support.errors import UsageError, check_choice
from nnzoo.support.targets import DEFAULT_PRESET, PRESETS, TUNES

# The second pass leaves this much of the post-filter's work to the post-filter.
ANTICIPATED_SHARE = 0.4
# The visual tune's filter brightens a block for the fine detail that was lost. Its mean makes up for all of
# that, or the picture would drift at each round of coding.
_VISUAL_SHARES = np.full((BLOCK, BLOCK), 0.3, np.float32)
_VISUAL_SHARES[0, 0] = 1

_PART_SIZES = [1, *LUMA_SIZES]
_LUMA_PLACES = LUMA_ORDER.argsort()


class TunedStages(PixelStages, Protocol):
    """`side_info` [h, w, 2] is 1 for the visual tune, and each block's offset."""

    @property
    def predictor_bands(self) -> Collection[int]:
        """Those before which `predict_detail` runs."""

    def predict_detail(
        self, band: int, luma: Float32Array, step: float, side_info: Int32Array
    ) -> Float32Array:
        """What the coefficients `luma` [h, w, 1, 16, 16] still lack, in units of `step`."""

    def filter_changes(self, values: Float32Array, step: float, side_info: Int32Array) -> Float32Array:
        """What the post-filter adds [h, w, 3, 16, 16] to coefficients of 1 or 3 planes, in steps."""

    def colours(self) -> Float32Array:
        """This and the next two are as in `VisualSteps`."""

    def offsets(self, pixels: UInt8Array, step: float) -> Int32Array: ...

    def factors(self, step: float) -> Float32Array: ...


class TileToSearch(NamedTuple):
    """What the slow preset's search is given."""

    pixels: UInt8Array  # [1 or 3, 16 h, 16 w]
    values: Float32Array  # their coefficients [h, w, 3, 16, 16], in the picture's step
    offsets: Int32Array  # [h, w]
    targets: Float32Array  # what the medium preset would quantise, in each coefficient's own step
    angles: colour_axes.Angles  # by which the `targets` are rotated


Search = Callable[[TileToSearch, Settings], Float32Array]  # gives better targets


class TunedStreamCodec(TinyStreamCodec):
    architecture = "tiny_codec_2"
    options = ("post_filter", "tune", "preset")
    _stages: TunedStages

    def compress(
        self,
        pixels: UInt8Array,
        quality: float | None = None,
        post_filter: bool = True,
        tune: str = "visual",
        preset: str | Search = DEFAULT_PRESET,
        **options: Any,
    ) -> bytes:
        """`tune` is what the bits are spent on: `visual` quality, or `psnr`.

        The `preset` fast quantises once, and medium twice. Slow is given as a network's `target_search()`.
        """
        check_choice("tune", tune, TUNES)
        if preset == "slow":
            raise UsageError("the preset slow runs in PyTorch. Give the model's name, file or network.")
        if not callable(preset):
            check_choice("preset", preset, PRESETS)
        settings = self._settings(quality, post_filter, options)._replace(is_visual=tune == "visual")
        return self._write(pixels, settings, partial(self._quantise_tuned, preset))

    def _quantise_tuned(
        self, preset: str | Search, pixels: UInt8Array, inner: Window, settings: Settings
    ) -> Quantiser:
        step, planes = step_of(settings.level), len(pixels)
        stages = self._stages.for_tune(settings.is_visual)
        values = stages.analyse(pixels, step)[inner]
        offsets = stages.offsets(pixels, step)[inner] if settings.is_visual else None
        tile = _Tile(stages, step, values.shape[:2], offsets)
        if self._coding.sends_angles(planes):
            tile.angles = colour_axes.fit(tile.in_own_steps(values))

        def quantised(targets: Float32Array) -> tuple[Quantiser, list[Float32Array]]:
            quantiser = self._new_quantiser(targets, planes)
            quantiser.angles = tile.angles
            if offsets is not None:
                quantiser.add_offsets(offsets)
            return quantiser, self._code(quantiser, tile, settings)

        targets = tile.in_own_steps(values)
        if preset != "fast" and settings.is_filtered:
            changes = stages.filter_changes(tile.joined(quantised(targets)[1], planes), step, tile.side_info)
            shares = _VISUAL_SHARES if settings.is_visual else ANTICIPATED_SHARE
            targets = tile.in_own_steps(values - shares * changes)
        if callable(preset):
            own_pixels = pixels[:, *in_pixels(inner, BLOCK)]
            own_offsets = tile.side_info[..., STEP_OFFSET]
            targets = preset(TileToSearch(own_pixels, values, own_offsets, targets, tile.angles), settings)
        return quantised(targets)[0]

    def _read_tile(self, reader: Reader, settings: Settings, planes: int) -> tuple[np.ndarray, ...]:
        offsets = reader.read_offsets().clip(-LARGEST_OFFSET, LARGEST_OFFSET) if settings.is_visual else None
        stages = self._stages.for_tune(settings.is_visual)
        tile = _Tile(stages, step_of(settings.level), reader.block_means.shape[:2], offsets)
        tile.angles = reader.angles
        return tile.joined(self._code(reader, tile, settings), planes), tile.side_info

    def _code(self, coder: BandCoder, tile: "_Tile", settings: Settings) -> list[Float32Array]:
        return self._context.code_coefficients(
            coder, coarseness_of(settings.level), tile.side_info, tile.predict_luma
        )


class _Tile:
    """One tile's steps, axes of colour and prediction from pixels. Only the visual tune has `offsets`."""

    def __init__(
        self, stages: TunedStages, step: float, grid: tuple[int, ...], offsets: Int32Array | None
    ) -> None:
        self._stages, self._step = stages, step
        self.angles = colour_axes.NO_ANGLES
        self._is_visual = offsets is not None
        self._factors = np.ones((1, 1, 3, 1, 1), np.float32)
        self.side_info = np.zeros((*grid, 2), np.int32)
        if offsets is not None:
            self._factors = stages.factors(self._step)[offsets + LARGEST_OFFSET]
            self.side_info[..., IS_VISUAL] = 1
            self.side_info[..., STEP_OFFSET] = offsets
        self._predictions: list[Float32Array] = []

    def in_own_steps(self, values: Float32Array) -> Float32Array:
        """From coefficients [h, w, 3, 16, 16] in the picture's step to what is quantised."""
        if self._is_visual:
            values = _mixed(self._stages.colours(), values) / self._factors
        return _mixed(colour_axes.rotation(self.angles), values) if self.angles.any() else values

    def joined(self, decoded: list[Float32Array], planes: int) -> Float32Array:
        """The inverse, from what the context model gives to [h, w, planes, 16, 16]."""
        values = bands.join(decoded)[:, :, :planes]
        if self.angles.any():
            values = _mixed(colour_axes.rotation(self.angles).T, values)
        if not self._is_visual:
            return values
        colours = np.linalg.inv(self._stages.colours())[:planes, :planes]
        return _mixed(colours, values * self._factors[:, :, :planes])

    def predict_luma(self, band: int, decoded: list[Float32Array]) -> Float32Array | None:
        """As `layers.pixel_prediction.LumaPredictor`, which is the form that trains."""
        if band == 0:
            self._predictions = []
        if band in self._stages.predictor_bands:
            grid, factors = self.side_info.shape[:2], self._factors[:, :, :1]
            parts = [part[..., :size] for part, size in zip(decoded, _PART_SIZES, strict=False)]
            missing = np.zeros((*grid, sum(_PART_SIZES[len(parts) :])), np.float32)
            known = np.concatenate([*parts, missing], -1).take(_LUMA_PLACES, -1, mode="wrap")
            luma = known.reshape(*grid, 1, BLOCK, BLOCK) * factors
            detail = self._stages.predict_detail(band, luma, self._step, self.side_info) / factors
            ordered = detail.reshape(*grid, -1).take(LUMA_ORDER, -1, mode="wrap")
            self._predictions = np.split(ordered, np.cumsum(_PART_SIZES[:-1]), -1)
        return self._predictions[band + 1] if self._predictions else None


def _mixed(colours: Float32Array, values: Float32Array) -> Float32Array:
    """The planes of [h, w, C, 16, 16] through a matrix [C, C]."""
    return (colours @ values.reshape(*values.shape[:3], -1)).reshape(values.shape)
