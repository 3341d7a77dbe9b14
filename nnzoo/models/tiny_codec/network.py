"""The tiny codec as it trains: a lapped transform, a context model and a post-filter."""

import logging
from typing import Any, ClassVar, NamedTuple, cast

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.bitstream.fields import Cursor
from nnzoo.data.blocks import pad_to_grid
from nnzoo.data.pixels import as_float_images, as_pixels
from nnzoo.layers import bands
from nnzoo.layers.context_model import ContextModel
from nnzoo.layers.device_quantiser import DeviceQuantiser
from nnzoo.layers.lapped_transform import Filters, LappedTransform
from nnzoo.layers.matrices import matrices_of
from nnzoo.layers.post_filter import PostFilter
from nnzoo.layers.precision import full_precision
from nnzoo.layers.quantiser import BandQuantiser, LikelihoodQuantiser, TrainingQuantiser, initial_counts
from nnzoo.models.base import NETWORKS, Codec, Graph, RateDistortion, Shape
from nnzoo.models.base.changes import is_nnzoos, overridden, refuse_what_never_runs
from nnzoo.models.tiny_codec.agreement import contexts_differ, pictures_differ
from nnzoo.models.tiny_codec.counting import counted_macs
from nnzoo.models.tiny_codec.float_context import FloatContext
from nnzoo.models.tiny_codec.stages import DEFAULT_STEP, TorchStages
from nnzoo.runtime.interfaces import check_options
from nnzoo.runtime.layers.tiles import in_pixels
from nnzoo.runtime.tiny_codec import block_means
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.coefficients import PLAIN, RATE_WEIGHT, SymbolCoding
from nnzoo.runtime.tiny_codec.context_model import IntegerContext
from nnzoo.runtime.tiny_codec.stream import (
    Context,
    Settings,
    TinyStreamCodec,
    cdf_tables_of,
    coarseness_of,
    level_of,
    step_of,
    tiles_of,
)
from nnzoo.runtime.tiny_codec.versions import VERSION_1
from nnzoo.runtime.weights import NotDeployableError, Weights, fingerprint_of
from nnzoo.support.arrays import Int32Array, as_array, as_tensor
from nnzoo.support.errors import check_range, check_sizes
from nnzoo.support.notices import warn_once

log = logging.getLogger(__name__)

_NOT_IN_CODING = ("forward", "rate_distortion", "quantise", "code_coefficients")  # no file goes through these

QuantiserKind = type[TrainingQuantiser] | type[DeviceQuantiser]


class Quantised(NamedTuple):
    """What the encoder, or its stand-in, makes of a batch of coefficients."""

    errors: Tensor  # [N, h, w, 3, 16, 16], in steps. The coefficients get no gradient from them
    quantiser: BandQuantiser
    side_info: tuple[Tensor, ...] = ()  # the post-filter's further arguments


@NETWORKS.register("tiny_codec")
class TinyCodec(Codec):
    """One set of weights for every quality, in grey and in colour. docs/tiny_codec.md has the design.

    A subclass may set `context_class` and `post_filter_class`: see docs/changing_a_part.md.

    Args:
        context_width, context_hidden: the channels of a block's state, and of the layer that mixes it.
        context_shared: how many of those channels a block's four neighbours see.
        filter_width, filter_hidden, filter_layers: the sizes of the post-filter's gated layers.
        rate_weight: λ of the cost D + λR, from 0 to 100.
    """

    channels = 3
    _has_deployed_form = True
    options = TinyStreamCodec.options
    curve_qualities = (20, 30, 40, 50, 60, 70, 80)
    counts: Tensor  # [tables, tokens]: the encoder's recent token counts
    context_class: ClassVar[type[ContextModel]] = ContextModel
    post_filter_class: ClassVar[type[PostFilter]] = PostFilter
    _parts: tuple[str, ...] = ("transform", "context", "post_filter")  # that code a file
    _stream_kind: ClassVar = TinyStreamCodec
    _codec_version: ClassVar = VERSION_1

    def __init__(
        self,
        context_width: int = 96,
        context_hidden: int = 112,
        context_shared: int = 32,
        filter_width: int = 64,
        filter_hidden: int = 64,
        filter_layers: int = 5,
        rate_weight: float = RATE_WEIGHT,
    ) -> None:
        sizes = {
            "context_width": context_width,
            "context_hidden": context_hidden,
            "context_shared": context_shared,
            "filter_width": filter_width,
            "filter_hidden": filter_hidden,
            "filter_layers": filter_layers,
        }
        check_sizes(**sizes)
        check_range("context_shared", context_shared, 1, context_width)
        super().__init__(**sizes)
        self.rate_weight = rate_weight
        self.transform = LappedTransform()
        self.context = self.context_class(
            context_width, context_hidden, context_shared, self._codec_version.side_inputs
        )
        self.post_filter = self._new_filter(filter_width, filter_hidden, filter_layers)
        self.register_buffer("counts", initial_counts(with_offsets=self._codec_version.sends_offsets))

    @property
    def rate_weight(self) -> float:
        """λ of the cost D + λR that the encoder and training minimise: D in squared steps, R in bits."""
        return self.config.get("rate_weight", RATE_WEIGHT)

    @rate_weight.setter
    def rate_weight(self, weight: float) -> None:
        check_range("rate_weight", weight, 0, 100)
        if weight != self.rate_weight:
            self.config["rate_weight"] = weight

    @property
    def coding(self) -> SymbolCoding:
        """The settings that decide how its symbols are chosen and read."""
        return PLAIN

    def fingerprint(self) -> bytes:
        """As `Network.fingerprint`. It covers the `coding` too, which a stream needs as it does a weight."""
        return fingerprint_of(self.label + self.coding.variant, self.arrays())

    def filters(self, is_visual: Tensor | None = None) -> Filters:
        """The transform's matrices for a batch. `is_visual` [N] is for a codec that has tunes."""
        return self.transform()

    def forward(self, images: Tensor, step: Tensor | None = None) -> Tensor:
        """Reconstruct [N, 1 or 3, H, W] in [0, 1], with plain rounding where `compress` searches the trellis.

        `step` is the trellis's, in grey levels: 2 ** (7 − 0.07 quality). By default it is that of quality 50.
        """
        images = as_float_images(images)
        step = images.new_tensor(DEFAULT_STEP) if step is None else torch.as_tensor(step).to(images)
        return self._stages().round_trip(images, step)

    def rate_distortion(self, images: Tensor, quality: float | None = None, **options: Any) -> RateDistortion:
        """`x_hat` and `likelihoods` for [N, 1 or 3, H, W] in [0, 1], as a file of that quality has them.

        The values come from the real trellis. The gradient of `x_hat` passes straight through it, and that of
        the likelihoods is a smooth estimate of how the bits change. A codec with tunes takes `tune`, and
        gives the values of the preset `fast`.
        """
        images, stages = as_float_images(images), self._stages_for(options)
        levels = torch.full((len(images),), level_of(quality), device=self.device)
        step = step_of(levels[0])
        pixels = (255 * pad_to_grid(images.detach(), BLOCK)).round().clamp(0, 255).byte()
        with full_precision(self.device):
            values = F.pad(stages.encode(images.float()) / step, (0, 0, 0, 0, 0, 3 - images.shape[1]))
            errors, quantiser, side_info = self.quantise(
                values, pixels, levels, LikelihoodQuantiser, **options
            )
            decoded = stages.decode(
                ((values + errors.detach()) * step)[:, :, :, : images.shape[1]], step, *side_info
            )
        return {
            "x_hat": decoded[..., : images.shape[2], : images.shape[3]],
            "likelihoods": cast(LikelihoodQuantiser, quantiser).likelihoods(),
        }

    def compress(
        self, pixels: Tensor, quality: float | None = None, post_filter: bool = True, **options: Any
    ) -> bytes:
        """As `Codec.compress`. Without `post_filter`, a flag in the stream makes the decoder skip it."""
        with self._evaluating():
            codec = self.deployed() or self._codec_in_torch(self._context_for_writing())
            return codec.compress(as_array(as_pixels(pixels)), quality, post_filter, **options)

    def decompress(self, payload: bytes, shape: Shape) -> Tensor:
        with self._evaluating():
            if Settings.read(Cursor(payload)).is_exact:
                codec = self.deployed() or self._codec_in_torch(
                    self._integer_context() or self._float_context()
                )
            else:
                codec = self._codec_in_torch(self._float_context())
            return as_tensor(codec.decompress(payload, shape))

    @torch.no_grad()
    def estimate_bits(self, pixels: Tensor, quality: float | None = None, **options: Any) -> float:
        """The bits of one image as training counts them: ideal code lengths, from the float context model."""
        level, stages, total = level_of(quality), self._stages_for(options), 0.0
        for tile, inner in tiles_of(as_array(as_pixels(pixels))):
            values = as_tensor(stages.analyse(tile, step_of(level))[inner])[None].to(self.device)
            own = as_tensor(tile[:, *in_pixels(inner, BLOCK)])[None]
            levels = torch.tensor([level], device=self.device)
            with full_precision(self.device):
                total += float(self.quantise(values, own, levels, **options).quantiser.bits())
        return total

    def quantise(
        self,
        values: Tensor,
        pixels: Tensor,
        levels: Tensor,
        kind: QuantiserKind = TrainingQuantiser,
    ) -> Quantised:
        """Send `values` [N, h, w, 3, 16, 16], in steps, through the real encoder at `levels` [N].

        `pixels` are their uint8 pictures [N, 1 or 3, 16 h, 16 w]. The `kind` `DeviceQuantiser` stands in for
        the encoder.
        """
        quantiser = self._new_quantiser(kind, values, pixels.shape[1])
        return Quantised(
            (self.code_coefficients(self.context, quantiser, levels) - values).detach(), quantiser
        )

    @staticmethod
    def code_coefficients(context: ContextModel, quantiser: BandQuantiser, levels: Tensor) -> Tensor:
        """The coefficients [N, h, w, 3, 16, 16] as they would be decoded, in steps, at `levels` [N]."""
        decoded = context(quantiser.block_means, coarseness_of(levels), quantiser.code_band)
        return bands.join([quantiser.block_means * block_means.STEP, *decoded])

    def disagreeing_part(self) -> str | None:
        exact = self._faithful_integer_context()
        if exact and contexts_differ(exact, self._float_context(), self._codec_version.side_inputs):
            return "context"
        if exact and (deployed := self.deployed()):
            in_torch = self._codec_in_torch(exact)
            if pictures_differ(deployed, in_torch, post_filter=False):
                return " or ".join(part for part in self._parts if part not in ("context", "post_filter"))
            if pictures_differ(deployed, in_torch, post_filter=True):
                return "post_filter"
        return None

    def cdf_tables(self) -> Int32Array:
        """The entropy coder's tables [tables, tokens + 1]."""
        return cdf_tables_of(as_array(self.counts))

    def update_counts(self, seen: Tensor) -> None:
        """Add [tables, tokens] to the counts. A full table is halved, so that it follows the network."""
        self.counts += seen.to(self.counts)
        is_full = (self.counts[:, 1:].sum(1) > 2**16) | (self.counts[:, 0] > 2**25)
        self.counts >>= is_full[:, None].long()

    def macs_per_pixel(self) -> float:
        """For a colour pixel. The encoder runs the context model too, but not the post-filter."""
        return 2 * self.decoder_macs_per_pixel() - self._macs_of("post_filter")

    def decoder_macs_per_pixel(self) -> float:
        """Multiply-accumulates to decode one colour pixel."""
        transform = 3 * (4 * BLOCK + 3)
        return transform + self._macs_of("context") + self._macs_of("post_filter")

    def matrices(self) -> list[Tensor]:
        return matrices_of(self.context) + matrices_of(self.post_filter)

    @torch.no_grad()
    def basis_functions(self) -> Tensor:
        """[64, 32, 32]: the synthesis functions of lowest frequency."""
        impulses = torch.zeros(64, 3, 3, 1, BLOCK, BLOCK, device=self.device)
        impulses[:, 1, 1, 0, :8, :8] = torch.eye(64).view(64, 8, 8)
        return self.transform().synthesise(impulses)[:, 0, 8:40, 8:40]

    @torch.no_grad()
    def graphs(self) -> dict[str, Graph]:
        """The transforms and the post-filter. The trellis and the entropy coder are not graphs."""
        return self._stages().graphs()

    def _stages_for(self, options: dict[str, Any]) -> TorchStages:
        """The tune is the only option of `compress` that `quantise` may take."""
        check_options(self.label, options, ("tune",) if "tune" in self.options else ())
        return self._stages().for_tune(options.get("tune", "visual") == "visual")

    def _new_quantiser(self, kind: QuantiserKind, values: Tensor, planes: int) -> BandQuantiser:
        if issubclass(kind, DeviceQuantiser):
            return kind(values, self.counts, self.rate_weight, planes, self.coding)
        return kind(values, self.cdf_tables(), self.rate_weight, planes, self.coding)

    def _new_filter(self, width: int, hidden: int, layers: int) -> PostFilter:
        return self.post_filter_class(width, hidden, layers)

    def _stages(self) -> TorchStages:
        return TorchStages(self.transform(), self.post_filter)

    def _is_changed(self, part: str) -> bool:
        return any(change.is_within(part) for change in self.changes())

    def _macs_of(self, part: str) -> float:
        """For a colour pixel. A part that the user has changed is counted as it runs."""
        layer: Any = self.get_submodule(part)
        if self._is_changed(part):
            with self._evaluating():
                return counted_macs(layer, part, self._codec_version.side_inputs, self.transform.lap)
        return layer.macs_per_block() / BLOCK**2 if part == "context" else layer.macs_per_pixel()

    @torch.no_grad()
    def _codec_in_torch(self, context: Context) -> TinyStreamCodec:
        return self._stream_kind(
            self._stages(), context, as_array(self.counts), self.rate_weight, self.coding
        )

    def _context_for_writing(self) -> Context:
        """The integer one on any device, as long as it is the same model: all decoders find its tables."""
        stock = next(filter(is_nnzoos, type(self).__mro__))
        if not overridden(self, stock, ("compress", "decompress")):
            refuse_what_never_runs(self, self._parts, "code a file")
            for method in overridden(self, stock, _NOT_IN_CODING):
                message = "%s.%s is never called to code a file. It can only change what the weights learn"
                warn_once(log, f"{self.label}.{method}", message, type(self).__name__, method)
        return self._faithful_integer_context() or self._float_context()

    def _faithful_integer_context(self) -> IntegerContext | None:
        """None unless the integer model is the same as `context`."""
        return None if self._is_changed("context") else self._integer_context(must_be_whole=True)

    def _float_context(self) -> FloatContext:
        return FloatContext(self.context, self.transform.lap)

    def _integer_context(self, must_be_whole: bool = False) -> IntegerContext | None:
        """Earlier releases wrote with it even if it left some weights out, and their streams need it so."""
        weights = Weights({name: as_array(each.float()) for name, each in self.context.state_dict().items()})
        width, hidden, shared = (self.config[f"context_{size}"] for size in ("width", "hidden", "shared"))
        try:
            context = IntegerContext(weights, width, hidden, shared, self._codec_version.side_inputs)
        except NotDeployableError:
            return None
        return None if must_be_whole and weights.left_over() else context
