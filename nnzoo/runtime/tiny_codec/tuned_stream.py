"""The payload of a tiny_codec_2 stream: tiny-codec's, with a tune and an offset for each block's step."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nnzoo.runtime.layers.tiles import Window, in_pixels
from nnzoo.runtime.tiny_codec import colour_axes
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.coefficients import BandCoder, Quantiser, Reader
from nnzoo.runtime.tiny_codec.prediction_gradient import target_moves
from nnzoo.runtime.tiny_codec.stream import Settings, TinyStreamCodec, coarseness_of, step_of
from nnzoo.runtime.tiny_codec.tuned_tile import TunedStages, TunedTile
from nnzoo.runtime.tiny_codec.versions import STEP_OFFSET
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
        tile = TunedTile(stages, step, values.shape[:2], offsets)
        if self._coding.sends_angles(planes):
            tile.angles = colour_axes.fit(tile.in_own_steps(values))

        def quantised(targets: Float32Array) -> tuple[Quantiser, list[Float32Array]]:
            quantiser = self._new_quantiser(targets, planes)
            quantiser.angles = tile.angles
            if offsets is not None:
                quantiser.add_offsets(offsets)
            return quantiser, self._code(quantiser, tile, settings)

        targets = tile.in_own_steps(values)
        if preset != "fast":
            first, decoded = quantised(targets)
            context = first.block_means, coarseness_of(settings.level), tile.side_info
            gradient = partial(self._context.gradient, *context)
            moves = target_moves(tile, gradient, first, targets, decoded, self._rate_weight)
            if settings.is_filtered:
                changes = stages.filter_changes(tile.joined(decoded, planes), step, tile.side_info)
                shares = _VISUAL_SHARES if settings.is_visual else ANTICIPATED_SHARE
                targets = tile.in_own_steps(values - shares * changes)
            targets = targets + moves
        if callable(preset):
            own_pixels = pixels[:, *in_pixels(inner, BLOCK)]
            own_offsets = tile.side_info[..., STEP_OFFSET]
            targets = preset(TileToSearch(own_pixels, values, own_offsets, targets, tile.angles), settings)
        return quantised(targets)[0]

    def _read_tile(self, reader: Reader, settings: Settings, planes: int) -> tuple[np.ndarray, ...]:
        offsets = reader.read_offsets().clip(-LARGEST_OFFSET, LARGEST_OFFSET) if settings.is_visual else None
        stages = self._stages.for_tune(settings.is_visual)
        tile = TunedTile(stages, step_of(settings.level), reader.block_means.shape[:2], offsets)
        tile.angles = reader.angles
        return tile.joined(self._code(reader, tile, settings), planes), tile.side_info

    def _code(self, coder: BandCoder, tile: TunedTile, settings: Settings) -> list[Float32Array]:
        return self._context.code_coefficients(
            coder, coarseness_of(settings.level), tile.side_info, tile.predict_luma
        )
