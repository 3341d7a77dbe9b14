"""tiny-codec-2 and -3 as they train: the tiny codec, with prediction from pixels and steps for the eye."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from nnzoo.layers import bands
from nnzoo.layers.colour_axes import fitted_rotations
from nnzoo.layers.lapped_transform import Filters, LappedTransform
from nnzoo.layers.matrices import matrices_of
from nnzoo.layers.pixel_prediction import LumaPredictor
from nnzoo.layers.post_filter import PostFilter
from nnzoo.layers.quantiser import BandQuantiser, TrainingQuantiser
from nnzoo.layers.visual_steps import BlockSteps, VisualSteps, mix_colours, offset_bits, scaled_errors
from nnzoo.models.base import NETWORKS
from nnzoo.models.tiny_codec.network import Quantised, QuantiserKind, TinyCodec
from nnzoo.models.tiny_codec.search import TargetSearch
from nnzoo.models.tiny_codec.stages import TorchTunedStages
from nnzoo.runtime.tiny_codec import block_means, colour_axes
from nnzoo.runtime.tiny_codec.bands import BLOCK, LUMA_SIZES
from nnzoo.runtime.tiny_codec.coefficients import PLAIN, RATE_WEIGHT, SymbolCoding
from nnzoo.runtime.tiny_codec.masking import masking_features
from nnzoo.runtime.tiny_codec.stream import coarseness_of, step_of
from nnzoo.runtime.tiny_codec.tuned_stream import Search, TunedStreamCodec
from nnzoo.runtime.tiny_codec.versions import VERSION_2
from nnzoo.support.arrays import as_array
from nnzoo.support.errors import UsageError, check_choice, check_flag, check_range, check_sizes
from nnzoo.support.notices import warn_once
from nnzoo.support.targets import TUNES

log = logging.getLogger(__name__)


@NETWORKS.register("tiny_codec_2")
class TinyCodec2(TinyCodec):
    """One set of weights for every quality and both tunes. docs/tiny_codec.md has the design.

    A subclass may also set `predictor_class`.

    Args:
        predictor_bands: the bands, from 0 to 14, before each of which a network predicts from pixels.
        predictor_width, predictor_layers: the sizes of each such network.
        trellis_states: a power of 2, from 4 to 512. More take the encoder longer, and not the decoder.
        adaptive_means: whether the predictor of the blocks' means is fitted to the picture as it is coded.
        visual_transform: whether the visual tune learns a transform of its own, as a change to the other.
        adaptive_colours: whether each tile is coded along axes of colour that are fitted to it, and a
            grey picture in RGB as one plane.
        first_band_price: from 0 to 1, the share of `rate_weight` at which the encoder prices the first band's
            bits. The share rises evenly to 1 at the last band.
        The others: as for `TinyCodec`.
    """

    options = TunedStreamCodec.options
    predictor_class: ClassVar[type[PostFilter]] = PostFilter
    _parts: tuple[str, ...] = (*TinyCodec._parts, "predictors", "visual_steps")
    _stream_kind = TunedStreamCodec
    _codec_version = VERSION_2

    def __init__(
        self,
        context_width: int = 96,
        context_hidden: int = 96,
        context_shared: int = 32,
        filter_width: int = 64,
        filter_hidden: int = 64,
        filter_layers: int = 9,
        predictor_bands: Sequence[int] = (4, 7, 10),
        predictor_width: int = 48,
        predictor_layers: int = 3,
        rate_weight: float = RATE_WEIGHT,
        trellis_states: int = PLAIN.trellis_states,
        adaptive_means: bool = PLAIN.adaptive_means,
        visual_transform: bool = False,
        adaptive_colours: bool = PLAIN.adaptive_colours,
        first_band_price: float = PLAIN.first_band_price,
    ) -> None:
        context = context_width, context_hidden, context_shared
        post_filter = filter_width, filter_hidden, filter_layers
        super().__init__(*context, *post_filter, rate_weight)
        sizes = {"predictor_width": predictor_width, "predictor_layers": predictor_layers}
        check_sizes(**sizes)
        if not isinstance(predictor_bands, list | tuple):
            raise UsageError(f"predictor_bands is a list, as in [4,7,10], not {predictor_bands!r}")
        for band in predictor_bands:
            check_range("each of predictor_bands", band, 0, len(LUMA_SIZES) - 2, whole=True)
        self.config |= sizes | {"predictor_bands": sorted(set(predictor_bands))}
        self.predictors = nn.ModuleDict()
        for band in self.config["predictor_bands"]:
            self.predictors[str(band)] = self._new_filter(
                predictor_width, predictor_width, predictor_layers, planes=1
            )
        self.visual_steps = VisualSteps()
        check_flag("visual_transform", visual_transform)
        self.visual_transform = LappedTransform() if visual_transform else None
        # Only where they are used, so that earlier releases still open the other weights.
        if visual_transform:
            self.config["visual_transform"] = True
            self._parts = (*self._parts, "visual_transform")
        coding = asdict(SymbolCoding(trellis_states, adaptive_means, adaptive_colours, first_band_price))
        self.config |= {key: value for key, value in coding.items() if value != getattr(PLAIN, key)}

    @property
    def coding(self) -> SymbolCoding:
        return SymbolCoding(**{key: self.config.get(key, plain) for key, plain in asdict(PLAIN).items()})

    def filters(self, is_visual: Tensor | None = None) -> Filters:
        if is_visual is None or (visual := self._visual_filters()) is None:
            return self.transform()
        return self.transform().where(is_visual, visual)

    def quantise(
        self,
        values: Tensor,
        pixels: Tensor,
        levels: Tensor,
        kind: QuantiserKind = TrainingQuantiser,
        tune: Any = "visual",
        features: Tensor | None = None,
    ) -> Quantised:
        """As `TinyCodec.quantise`. `tune` is a name, or [N] with true for each picture that is visual.

        `features` are `features_of(pixels)`, if they are at hand. The pixels then stay on their device.
        """
        if not isinstance(is_visual := tune, Tensor):
            check_choice("tune", tune, TUNES)
            is_visual = torch.full_like(levels, tune == "visual", dtype=torch.bool)
        steps, planes = step_of(levels), pixels.shape[1]
        features = (features_of(pixels) if features is None else features).to(values)
        own = self.visual_steps.of_blocks(self.visual_steps.offsets(features, steps), steps, is_visual)
        scaled = own.to_own(values)
        axes = self._colour_axes(scaled, kind, planes)
        quantiser = self._new_quantiser(kind, mix_colours(axes, scaled), planes)
        quantiser.add_offsets(own.offsets, is_visual)
        decoded = self.code_in_own_steps(quantiser, levels, own, self.filters(is_visual)).detach()
        errors = mix_colours(axes.mT, decoded) - scaled.detach()
        errors[:, :, :, planes:] = 0
        errors, rate_change = scaled_errors(errors, scaled, own.octaves)
        quantiser.surrogate = quantiser.surrogate + rate_change + self.rate_weight * offset_bits(own.offsets)
        return Quantised(own.unsheared(errors), quantiser, (own.side_info,))

    def code_in_own_steps(
        self, quantiser: BandQuantiser, levels: Tensor, own: BlockSteps, filters: Filters
    ) -> Tensor:
        """As `code_coefficients`, with the prediction from pixels, and in each coefficient's `own` step."""
        luma_factors = own.factors[:, :, :, 0]
        predictor = LumaPredictor(self._predictors(), filters, step_of(levels), luma_factors, own.side_info)
        decoded = self.context(
            quantiser.block_means, coarseness_of(levels), quantiser.code_band, own.side_info, predictor
        )
        return bands.join([quantiser.block_means * block_means.STEP, *decoded])

    def compress(
        self, pixels: Tensor, quality: float | None = None, post_filter: bool = True, **options: Any
    ) -> bytes:
        """As `TinyCodec.compress`, with the options `tune` and `preset`."""
        if options.get("preset") == "slow":
            options["preset"] = self.target_search()
        return super().compress(pixels, quality, post_filter, **options)

    def target_search(self) -> Search:
        """The slow preset, as the deployed form takes it."""
        # A copy, because these weights may be inference tensors, in float64, or part of a training graph.
        with torch.inference_mode(False):
            fixed = copy.deepcopy(self).float().eval().requires_grad_(False)
        return TargetSearch(fixed, fixed.visual_steps, fixed.code_in_own_steps)

    def decoder_macs_per_pixel(self) -> float:
        """Multiply-accumulates to decode one colour pixel."""
        transforms = 2 * 4 * BLOCK * len(self.predictors)
        predictors = sum(self._macs_of(f"predictors.{band}") for band in self.predictors)
        return super().decoder_macs_per_pixel() + predictors + transforms + 3 * (3 + 1)

    def matrices(self) -> list[Tensor]:
        return super().matrices() + [
            each for network in self._predictors().values() for each in matrices_of(network)
        ]

    def _new_filter(self, width: int, hidden: int, layers: int, planes: int = 3) -> PostFilter:
        version = self._codec_version
        return (self.post_filter_class if planes == 3 else self.predictor_class)(
            width, hidden, layers, planes, version.side_inputs, version.heads, zero_residuals=True
        )

    def _colour_axes(self, values: Tensor, kind: QuantiserKind, planes: int) -> Tensor:
        """Rotations [N, 3, 3]. The real encoder fits them on the CPU."""
        if not self.coding.sends_angles(planes):
            return torch.eye(3, dtype=values.dtype, device=values.device).expand(len(values), 3, 3)
        if not issubclass(kind, TrainingQuantiser):
            return fitted_rotations(values)
        rotations = [colour_axes.rotation(colour_axes.fit(each)) for each in as_array(values)]
        return torch.stack([torch.from_numpy(each) for each in rotations]).to(values)

    def _predictors(self) -> dict[int, Any]:
        return {int(band): network for band, network in self.predictors.items()}

    def _stages(self) -> TorchTunedStages:
        visual = self._visual_filters()
        return TorchTunedStages(
            self.transform(), self.post_filter, self._predictors(), self.visual_steps, visual
        )

    def _visual_filters(self) -> Filters | None:
        if self.visual_transform is None:
            return None
        remedy = "Give visual_transform=false, and both tunes will call it"
        if not isinstance(self.transform, LappedTransform):
            raise UsageError(
                f"the visual tune's transform adds to a LappedTransform, and yours is none. {remedy}."
            )
        if type(self.transform).forward is not LappedTransform.forward or self.transform._forward_hooks:
            warn_once(log, "transform", "only the psnr tune calls the changed transform. %s", remedy)
        return self.visual_transform(self.transform)


def features_of(pixels: Tensor) -> Tensor:
    """The `masking_features` [N, h, w, FEATURES] of uint8 [N, 1 or 3, 16 h, 16 w], on the CPU."""
    return torch.from_numpy(masking_features(as_array(pixels)))
