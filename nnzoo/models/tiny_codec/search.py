"""The slow preset: gradient descent on the coefficients that the quantiser aims at.

The trellis weighs a coefficient's own squared error against its own bits. It cannot see what the post-filter
makes of that error, how the coefficient helps to predict later bands, or how visible the error is. The
gradient of the training loss has all three. So each pass quantises, and then moves every target towards the
place where the trellis's own cost would have that gradient. The stream is an ordinary one.
"""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.layers import bands
from nnzoo.layers.context_model import BandPrediction
from nnzoo.layers.lapped_transform import Filters, to_planes, to_rgb
from nnzoo.layers.losses import Distortion, check_stored_loss
from nnzoo.layers.precision import full_precision
from nnzoo.layers.quantiser import BandQuantiser, TrainingQuantiser
from nnzoo.layers.visual_steps import BlockSteps, VisualSteps, mix_colours
from nnzoo.models.tiny_codec.loss_scale import LossScale
from nnzoo.models.tiny_codec.network import TinyCodec
from nnzoo.runtime.tiny_codec import block_means, colour_axes
from nnzoo.runtime.tiny_codec.coefficients import LEAN
from nnzoo.runtime.tiny_codec.stream import Settings, step_of
from nnzoo.runtime.tiny_codec.tuned_stream import TileToSearch
from nnzoo.support.arrays import Float32Array, as_array, as_tensor

PASSES = 6
_DECAY = 0.5  # the inverse of a pass's share grows by this
_LATER_WEIGHT = 1.5  # of the gradient of the later bands' bits, which the surrogate underestimates

# A tile's gradients take over a gigabyte, and torch has threads of its own.
_one_at_a_time = threading.Lock()


class _Descent(NamedTuple):
    """How far a pass moves the targets. The values did best on crops of gb82."""

    share: float  # of the way, in the first pass
    longest: float  # in steps. The visual loss has kinks, and diverges without a limit
    share_for_means: float

    def moves(self, ways: Tensor, done: int) -> Tensor:
        moves = ways.clamp(-self.longest, self.longest) / (1 / self.share + _DECAY * done)
        moves[..., 0, 0] *= self.share_for_means
        return moves


_FOR_PSNR, _FOR_THE_EYE = _Descent(0.6, 1.5, 1), _Descent(0.3, 0.7, 0.3)


class TargetSearch:
    """The runtime's `Search` for a `TinyCodec2`, from its `visual_steps` and its `code_in_own_steps`."""

    def __init__(
        self,
        network: TinyCodec,
        steps: VisualSteps,
        code: Callable[[BandQuantiser, Tensor, BlockSteps, Filters], Tensor],
    ) -> None:
        self.network, self.steps, self.code = network, steps, code

    def __call__(self, tile: TileToSearch, settings: Settings) -> Float32Array:
        descent, device = _FOR_THE_EYE if settings.is_visual else _FOR_PSNR, self.network.device
        with _one_at_a_time, torch.inference_mode(False), torch.enable_grad(), full_precision(device):
            cost_of = _TileCost(self, tile, settings)
            targets = best = as_tensor(tile.targets)[None].to(device, torch.float32)
            least = math.inf
            for done in range(PASSES):
                is_last = done == PASSES - 1
                with torch.set_grad_enabled(not is_last):
                    cost, decoded, gradient = cost_of(targets)
                if cost < least:
                    best, least = targets, cost
                if not is_last:
                    targets = targets + descent.moves((decoded - gradient / 2 - targets).nan_to_num(), done)
        return as_array(best[0])

    @cached_property
    def visual_loss(self) -> Distortion:
        """That on which the network's visual tune was trained."""
        config = self.network.provenance.get("loss") or "visual"
        check_stored_loss(config, self.network.label)
        return Distortion(config)

    @cached_property
    def visual_scale(self) -> LossScale:
        """From that loss to squared error."""
        return LossScale(self.visual_loss, self.network.device)


class _TileCost:
    """D + λR of one tile, as training counts it. Coefficients are [1, h, w, 3, 16, 16], in own steps."""

    @torch.no_grad()
    def __init__(self, search: TargetSearch, tile: TileToSearch, settings: Settings) -> None:
        network, device = search.network, search.network.device
        self._search, self._settings, self._planes = search, settings, len(tile.pixels)
        self._original = as_tensor(tile.pixels)[None].to(device).float().expand(-1, 3, -1, -1)
        self._levels = torch.tensor([settings.level], device=device)
        self._is_visual = torch.tensor([settings.is_visual], device=device)
        offsets = as_tensor(tile.offsets)[None].to(self._original)
        self._own = search.steps.of_blocks(offsets, step_of(self._levels), self._is_visual)
        self._filters = network.filters(self._is_visual)
        self._axes = as_tensor(colour_axes.rotation(tile.angles))[None].to(self._original)
        self._exact = self._own.to_own(as_tensor(tile.values)[None].to(self._original))

    def __call__(self, targets: Tensor) -> tuple[float, Tensor, Tensor]:
        """The cost of aiming at `targets`, what they decode to, and the gradient by that.

        The gradient leaves out each coefficient's own bits, which the trellis knows. Without grad it is 0.
        """
        network = self._search.network
        quantiser = _ProbedQuantiser(network, targets, self._planes)
        quantiser.add_offsets(self._own.offsets, self._is_visual)
        decoded = self._search.code(quantiser, self._levels, self._own, self._filters).detach()
        of_later_bits = _gradient(quantiser.surrogate, quantiser.probe)
        distortion = self._distortion(decoded.requires_grad_())
        gradient = _gradient(distortion, decoded) + _LATER_WEIGHT * of_later_bits
        return distortion.item() + network.rate_weight * quantiser.bits(), decoded.detach(), gradient

    def _distortion(self, decoded: Tensor) -> Tensor:
        """In squared steps."""
        search, own, step, absent = self._search, self._own, step_of(self._levels), 3 - self._planes
        errors = mix_colours(self._axes.mT, decoded) - self._exact
        errors = own.unsheared(errors * own.factors)[:, :, :, : self._planes]
        errors = F.pad(self._filters.synthesise(errors), (0, 0, 0, 0, 0, absent))
        planes = to_planes(self._original) + errors * step
        if self._settings.is_filtered:
            planes = search.network.post_filter(planes, step, own.side_info)
        result = to_rgb(F.pad(planes[:, : self._planes], (0, 0, 0, 0, 0, absent))).clamp(0, 255)
        if not self._settings.is_visual:
            return (result - self._original).square().sum() / step**2
        loss = search.visual_loss.per_image(result / 255, self._original / 255) * search.visual_scale.at(step)
        return loss * (255**2 * result.numel()) / step**2


class _ProbedQuantiser(TrainingQuantiser):
    """`probe` is zero and is added to every point, so it gets the gradient of the later bands' bits."""

    def __init__(self, network: TinyCodec, targets: Tensor, planes: int) -> None:
        super().__init__(targets, network.cdf_tables(), network.rate_weight, planes, network.coding)
        self.probe = torch.zeros_like(targets, requires_grad=True)
        of_means, *self._probes = bands.split(self.probe)
        self.block_means = self.block_means + of_means / block_means.STEP

    def code_band(self, prediction: BandPrediction) -> Tensor:
        sides = (self.targets[prediction.index] - prediction.means.detach()).sign()
        return super().code_band(prediction) + LEAN * sides + self._probes[prediction.index]


def _gradient(cost: Tensor, by: Tensor) -> Tensor:
    if not cost.requires_grad:
        return torch.zeros_like(by)
    return torch.autograd.grad(cost.sum(), by, materialize_grads=True)[0]
