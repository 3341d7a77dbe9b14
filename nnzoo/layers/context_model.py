"""The context model: a recurrent network that reads a picture band by band, and predicts the next band.

Each block has a state. Between bands it is updated from the band just decoded and from its four neighbours.
`runtime.tiny_codec.context_model` is the form that is deployed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.constants import constant, constant_like
from nnzoo.layers.matrices import matrices_in
from nnzoo.runtime.tiny_codec import bands, block_means, context_loops
from nnzoo.runtime.tiny_codec.context_loops import (
    FIRST_OCTAVE,
    LARGEST_COMPANDED,
    LIMIT,
    OCTAVES_PER_OUTPUT,
    SCALE_OF_ONE,
    SCALES_PER_OCTAVE,
    STATE_ONE,
)
from nnzoo.runtime.tiny_codec.context_model import SIDE_SCALES, STARTING_INPUTS
from nnzoo.runtime.tiny_codec.trellis import SCALES

_MAGNITUDES = torch.from_numpy(context_loops.COMPANDED)
_COMPANDED = torch.cat([-_MAGNITUDES.flip(0), _MAGNITUDES[1:]])  # of each point, from the most negative up
_SIDE_SCALES = torch.tensor(SIDE_SCALES)


class BandPrediction(NamedTuple):
    """The model's prediction for one band. Each tensor is [N, h, w, size]."""

    index: int  # type: ignore[assignment]
    means: Tensor  # in steps
    scales: Tensor  # int32; each selects a table
    octaves: Tensor  # the binary logarithm of the average index, of which `scales` is the rounded form


class ContextModel(nn.Module):
    """A block's state has `width` channels. Its neighbours see `shared`, through `hidden` units.

    `side_inputs` is 0, or 2 for a model that also takes the tune and each block's offset.
    """

    spreads: Tensor

    def __init__(self, width: int, hidden: int, shared: int, side_inputs: int = 0) -> None:
        super().__init__()
        self.shared = shared
        self.start = nn.Linear(STARTING_INPUTS + side_inputs, width)
        self.expand = nn.Linear(width + 4 * shared, hidden)
        self.project = nn.Linear(hidden, width)
        self.predict = nn.ModuleList(nn.Linear(width, 2 * size + 2) for size in bands.SIZES)
        self.absorb = nn.ModuleList(nn.Linear(2 * size + 2, width) for size in bands.SIZES[:-1])
        self.keep = nn.Parameter(torch.linspace(0.9, 0.3, width).repeat(len(self.absorb), 1))
        for weight in self.predict.parameters():
            nn.init.zeros_(weight)
        self.register_buffer("spreads", torch.tensor(context_loops.SPREADS), persistent=False)

    def forward(
        self,
        means: Tensor,
        coarseness: Tensor,
        code_band: Callable[[BandPrediction], Tensor],
        side_info: Tensor | None = None,
        predict_luma: Callable[[int, list[Tensor]], Tensor | None] | None = None,
    ) -> list[Tensor]:
        """Every band [N, h, w, size] as it is decoded, in steps.

        Args:
            means: the blocks' quantised means [N, h, w, 3], as integers, or as floats if they are adaptive.
            coarseness: [N], from -100 to 100.
            code_band: gives a band's points, as int32: its quantised differences from the predicted means.
            side_info: for a model with side inputs, [N, h, w, 2]: 1 for the visual tune, and the offset.
            predict_luma: from a band's index and all that is decoded, what to add to the means of its luma.
        """
        inputs = starting_inputs(means, coarseness)
        if side_info is not None:
            inputs = torch.cat([inputs, side_info * constant_like(_SIDE_SCALES, side_info)], -1)
        state = _clipped(self.start(inputs / STATE_ONE))
        decoded = [means * block_means.STEP]
        luma = luma_features = state[..., :0].detach()
        for band, (size, luma_size) in enumerate(zip(bands.SIZES, bands.LUMA_SIZES, strict=True)):
            state = self.refine(self._mix_neighbours(state), band)
            outputs, in_spreads, slopes = self.predict[band](state).float().split([size, size, 2], -1)
            octaves = outputs * OCTAVES_PER_OUTPUT + FIRST_OCTAVE
            scales = (octaves.detach() * SCALES_PER_OCTAVE + SCALE_OF_ONE).clamp_(0, SCALES - 1).int()
            from_luma = F.pad((slopes[..., None] * luma[..., None, :]).flatten(3), (luma_size, 0))
            predicted = torch.addcmul(from_luma, in_spreads, _look_up(self.spreads, scales)) / 2
            if predict_luma and (from_pixels := predict_luma(band, decoded)) is not None:
                predicted = predicted + F.pad(from_pixels, (0, size - luma_size))
            points = code_band(BandPrediction(band, predicted, scales, octaves))
            decoded.append(predicted.detach() + points)
            if band < len(self.absorb):
                features = _features(points) / STATE_ONE
                colours = features[..., luma_size:].unflatten(3, (2, luma.shape[3]))
                correlations = _clipped((colours * luma_features[..., None, :]).sum(4) / 2)
                taken = self.absorb[band](torch.cat([features, features.abs(), correlations], -1))
                state = _clipped(state * self.keep[band] + taken)
                luma, luma_features = decoded[-1][..., :luma_size], features[..., :luma_size]
        return decoded[1:]

    def refine(self, state: Tensor, band: int) -> Tensor:
        """A subclass's place to change the state [N, h, w, width] from which a band is predicted."""
        return state

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`."""
        return matrices_in(self)

    def macs_per_block(self) -> int:
        """Multiply-accumulates for all the bands of one block."""
        shared = sum(weight.numel() for weight in matrices_in(self.expand, self.project))
        return sum(weight.numel() for weight in self.matrices()) + (len(bands.SIZES) - 1) * shared

    def _mix_neighbours(self, state: Tensor) -> Tensor:
        around = _neighbours(F.pad(state[..., : self.shared], (0, 0, 1, 1, 1, 1)))
        hidden = F.hardtanh(self.expand(torch.cat([state, *around], -1)), 0, LIMIT)
        return _clipped(self.project(hidden).add_(state))


def starting_inputs(means: Tensor, coarseness: Tensor) -> Tensor:
    """[N, h, w, 13], in integers: companded differences to the four neighbours' means, and coarseness."""
    edged = F.pad(means.permute(0, 3, 1, 2), (1, 1, 1, 1), "replicate").permute(0, 2, 3, 1)
    slopes = _features(torch.cat([beside - means for beside in _neighbours(edged)], -1).round().int())
    return torch.cat([slopes, coarseness.view(-1, 1, 1, 1).expand(*means.shape[:3], 1)], -1)


def _features(points: Tensor) -> Tensor:
    if points.is_floating_point():  # from the encoder's search, which needs the compander's slope
        whole = points.detach().round()
        slopes = STATE_ONE / (2 * math.log(2)) / (1 + whole.abs().clamp(min=1))
        return torch.addcmul(_features(whole.int()), slopes, points - whole)
    indices = points.clamp(-LARGEST_COMPANDED, LARGEST_COMPANDED).add_(LARGEST_COMPANDED)
    return _look_up(constant(_COMPANDED, points.device), indices)


def _clipped(values: Tensor) -> Tensor:
    return F.hardtanh(values, -LIMIT, LIMIT)


def _neighbours(edged: Tensor) -> list[Tensor]:
    return [edged[:, :-2, 1:-1], edged[:, 2:, 1:-1], edged[:, 1:-1, :-2], edged[:, 1:-1, 2:]]


def _look_up(table: Tensor, indices: Tensor) -> Tensor:
    return table.index_select(0, indices.flatten()).view(indices.shape)
