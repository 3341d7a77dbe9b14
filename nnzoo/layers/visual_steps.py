"""The visual tune's quantiser steps, and how they learn.

`runtime.tiny_codec.visual_steps` is the deployed form.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.bounds import round_straight_through
from nnzoo.layers.constants import constant_like
from nnzoo.layers.lapped_transform import inverse
from nnzoo.runtime.tiny_codec.masking import FEATURES, VISIBILITY
from nnzoo.runtime.tiny_codec.visual_steps import (
    HAS_OFFSET,
    HIDDEN,
    INTERPOLATION,
    IS_SHEARED,
    LARGEST_OFFSET,
    LARGEST_STEP,
    OCTAVES_PER_KNOT,
    SMALLEST_STEP,
    coarseness,
)

_SIGNIFICANT = 1.0  # the squared size, in steps, from which a coefficient is likely to be coded
_INTERPOLATION, _HAS_OFFSET, _IS_SHEARED = map(torch.from_numpy, (INTERPOLATION, HAS_OFFSET, IS_SHEARED))


class BlockSteps(NamedTuple):
    """Each coefficient's own step, for a batch. A picture that is tuned for PSNR has one step for all."""

    offsets: Tensor  # [N, h, w]
    octaves: Tensor  # [N, h, w, 3, 16, 16], as `VisualSteps.octaves` gives them
    factors: Tensor  # 2**octaves, without a gradient
    colours: Tensor  # [N, 3, 3], from the transform's planes to those that are quantised
    side_info: Tensor  # [N, h, w, 2]: 1 for the visual tune, and the offset

    def to_own(self, values: Tensor) -> Tensor:
        """From coefficients [N, h, w, 3, 16, 16] in the picture's step to what is quantised."""
        return mix_colours(self.colours, values) / self.factors

    def unsheared(self, values: Tensor) -> Tensor:
        """From the planes that are quantised to the transform's."""
        return mix_colours(inverse(self.colours), values)


class VisualSteps(nn.Module):
    """A step for each coefficient of each block. It starts from SSIM's masking and a ramp over frequency."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Linear(FEATURES + 1, HIDDEN)
        self.offset = nn.Linear(HIDDEN + FEATURES + 1, 1)
        nn.init.zeros_(self.offset.weight)
        nn.init.constant_(self.offset.bias, -0.5)
        self.offset.weight.data[0, HIDDEN + VISIBILITY] = -1.2
        ramp = torch.linspace(0, 1, INTERPOLATION.shape[1])
        ramp = torch.maximum(ramp[:, None], ramp).expand(3, -1, -1)
        # The octaves of a step: by plane and frequency, then for the quality, and then for the offset.
        tables = torch.stack([2 * ramp - 1.2, 0 * ramp, 0.6 + 0.4 * ramp])
        self.knots = nn.Parameter(tables / OCTAVES_PER_KNOT)
        # Errors of colour should leave the luminance alone, which is mostly green.
        self.shear = nn.Parameter(torch.tensor([[0, 0.2, -0.5], [0, 0, 0], [0, 0, 0]]))

    def colours(self) -> Tensor:
        """[3, 3], from the transform's planes to those that are quantised."""
        eye = torch.eye(3, dtype=self.shear.dtype, device=self.shear.device)
        return eye + self.shear * constant_like(_IS_SHEARED, eye)

    def offsets(self, features: Tensor, steps: Tensor) -> Tensor:
        """Whole numbers [N, h, w], from `masking_features` [N, h, w, FEATURES] and the `steps` [N]."""
        quality = coarseness(steps.log2()).view(-1, 1, 1, 1).expand(*features.shape[:3], 1)
        inputs = torch.cat([features, quality], -1)
        output = self.offset(torch.cat([self.hidden(inputs).relu(), inputs], -1))[..., 0]
        return round_straight_through(LARGEST_OFFSET * (output / LARGEST_OFFSET).tanh())

    def octaves(self, offsets: Tensor, steps: Tensor) -> Tensor:
        """[N, h, w, 3, 16, 16]: the binary logarithm of each coefficient's step, as a multiple of `steps`."""
        between, has_offset = constant_like(_INTERPOLATION, steps), constant_like(_HAS_OFFSET, steps)
        tables = between @ (self.knots + self.knots.mT) @ between.T * (OCTAVES_PER_KNOT / 2)
        own = steps.log2().view(-1, 1, 1, 1, 1, 1)
        octaves = torch.addcmul(
            tables[0] + tables[1] * coarseness(own),
            tables[2] * has_offset / 2,
            offsets[..., None, None, None],
        )
        return octaves.clamp(math.log2(SMALLEST_STEP) - own, math.log2(LARGEST_STEP) - own)

    def of_blocks(self, offsets: Tensor, steps: Tensor, is_visual: Tensor) -> BlockSteps:
        """From the `offsets` [N, h, w] and the `steps` [N], for the pictures where `is_visual` [N]."""
        visual = is_visual.to(offsets).view(-1, 1, 1)
        offsets = offsets * visual
        octaves = self.octaves(offsets, steps) * visual[..., None, None, None]
        colours = torch.eye(3, dtype=offsets.dtype, device=offsets.device).lerp(self.colours(), visual)
        side_info = torch.stack([visual.expand_as(offsets), offsets.detach()], -1)
        return BlockSteps(offsets, octaves, octaves.detach().exp2(), colours, side_info)


def scaled_errors(errors: Tensor, values: Tensor, octaves: Tensor) -> tuple[Tensor, Tensor]:
    """The errors times 2**octaves, and a term [N] for the rate. Together their gradients train the steps.

    All three are [N, h, w, 3, 16, 16]; `errors` and `values` are in each coefficient's own step. A coarser
    step scales up the errors of the coefficients that are coded. The trellis minimises D + λR, so the priced
    bits fall by as much as the squared errors rise. Ignore the term's value.
    """
    squares = values.detach().square()
    change = squares / (squares + _SIGNIFICANT) * math.log(2) * (octaves - octaves.detach())
    return errors * octaves.detach().exp2() * (1 + change), -2 * (errors.square() * change).flatten(1).sum(1)


def offset_bits(offsets: Tensor) -> Tensor:
    """[N], whose gradient estimates that of the bits of `offsets` [N, h, w], which grow with each change."""
    changes = torch.cat([offsets.diff(dim=axis).flatten(1) for axis in (1, 2)], 1)
    return F.smooth_l1_loss(changes, torch.zeros_like(changes), reduction="none").sum(1) / 4


def mix_colours(colours: Tensor, coefficients: Tensor) -> Tensor:
    """Each picture's planes [N, h, w, 3, 16, 16] through its matrix [N, 3, 3]."""
    return torch.einsum("npc,nhwcuv->nhwpuv", colours, coefficients)
