"""The context model: a recurrent network that reads a picture band by band, and predicts the next band.

Each block has a state. Between bands it takes in the points just decoded, and looks at its four neighbours.
"""

import copy
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.models.tiny_codec import bands
from nnzoo.models.tiny_codec.trellis import SCALES

UNIT = 64  # in integers, this stands for 1
LIMIT = 16  # no activation passes it
SCALES_PER_OCTAVE = 3
SCALE_OF_ONE = 42  # the scale at which an index is 1 on average

_OCTAVES_PER_UNIT, _FIRST_OCTAVE = 2, -2  # from the network's output to the binary logarithm of that average
_EXACT = 2**24  # float32 holds every integer up to it
_STARTING_INPUTS = 4 * 3 + 1

Choose = Callable[[int, Tensor, Tensor, Tensor], Tensor]
"""(band, means, scales, octaves) -> the band's points, as int32. `scales` is `octaves`, rounded."""


def _compander() -> Tensor:
    """About 32 log2(1 + n): linear within each octave, so that integers give it."""
    counts = torch.arange(1, 1025)
    octaves = torch.tensor([count.bit_length() - 1 for count in range(1, 1025)])
    rising = 32 * octaves + (32 * counts >> octaves) - 32
    return torch.cat([-rising.flip(0), rising[1:]]).float()


class ContextModel(nn.Module):
    """`in_integers` gives the copy that codes streams. Only the scales need it: the means may be floats."""

    companded: Tensor
    spreads: Tensor

    def __init__(self, width: int, hidden: int, shared: int) -> None:
        super().__init__()
        self.shared = shared
        self.unit, self.is_exact = 1, False
        self.start = nn.Linear(_STARTING_INPUTS, width)
        self.expand = nn.Linear(width + 4 * shared, hidden)
        self.project = nn.Linear(hidden, width)
        self.predict = nn.ModuleList(nn.Linear(width, 2 * size + 2) for size in bands.SIZES)
        self.absorb = nn.ModuleList(nn.Linear(2 * size + 2, width) for size in bands.SIZES[:-1])
        self.keep = nn.Parameter(torch.linspace(0.9, 0.3, width).repeat(len(self.absorb), 1))
        for weight in self.predict.parameters():
            nn.init.zeros_(weight)
        self.register_buffer("companded", _compander(), persistent=False)
        averages = 2 ** ((torch.arange(SCALES) + 0.5 - SCALE_OF_ONE) / SCALES_PER_OCTAVE)
        # About the standard deviation at each scale, with a floor for what rounds to zero.
        self.register_buffer("spreads", (0.45 + 2 * averages + 4.4 * averages**2).sqrt(), persistent=False)

    def forward(self, means: Tensor, coarseness: Tensor, choose: Choose) -> list[Tensor]:
        """Every band [N, h, w, size] as it is decoded, in steps.

        `means` [N, h, w, 3] are the blocks' quantised means, and `coarseness` [N] is from -100 to 100.
        """
        state = self._limited(self._linear(self.start, self._starting_inputs(means, coarseness)))
        decoded: list[Tensor] = []
        luma = luma_features = state[..., :0].detach()
        for band, (size, luma_size) in enumerate(zip(bands.SIZES, bands.LUMA_SIZES, strict=True)):
            state = self._look_around(state)
            outputs, leans, slopes = (
                self._linear(self.predict[band], state).float().split([size, size, 2], -1)
            )
            octaves = outputs * (_OCTAVES_PER_UNIT / self.unit) + _FIRST_OCTAVE
            scales = (octaves.detach() * SCALES_PER_OCTAVE + SCALE_OF_ONE).clamp_(0, SCALES - 1).int()
            from_luma = F.pad((slopes[..., None] * luma[..., None, :]).flatten(3), (luma_size, 0))
            predicted = torch.addcmul(from_luma, leans, _look_up(self.spreads, scales)) / (2 * self.unit)
            points = choose(band, predicted, scales, octaves)
            decoded.append(predicted.detach() + points)
            if band < len(self.absorb):
                features = self._features(points)
                colours = features[..., luma_size:].unflatten(3, (2, luma.shape[3]))
                agreement = (colours * luma_features[..., None, :]).sum(4)
                agreement = self._limited(self._rounded(agreement / (2 * self.unit)))
                taken = self._linear(self.absorb[band], torch.cat([features, features.abs(), agreement], -1))
                state = self._limited(self._rounded(state * self.keep[band]) + taken)
                luma, luma_features = decoded[-1][..., :luma_size], features[..., :luma_size]
        return decoded

    @torch.no_grad()
    def in_integers(self) -> "ContextModel":
        """A copy on the CPU whose activations are integers, and whose weights are integers over a power of 2.

        They are held in float32, for its fast products. No sum can pass 2**24, so every sum is exact in
        whatever order it is added, and every machine finds the same scales.
        """
        exact = copy.deepcopy(self).cpu().requires_grad_(False)
        exact.unit, exact.is_exact = UNIT, True
        exact.keep.mul_(1024).round_().clamp_(-4096, 4096).div_(1024)
        for layer in exact.modules():
            if isinstance(layer, nn.Linear):
                layer.weight.copy_(_with_exact_sums(layer.weight))
                layer.bias.mul_(UNIT).round_()
        return exact

    def matrices(self) -> list[Tensor]:
        return [layer.weight for layer in self.modules() if isinstance(layer, nn.Linear)]

    def macs_per_block(self) -> int:
        shared = self.expand.weight.numel() + self.project.weight.numel()
        return sum(weight.numel() for weight in self.matrices()) + (len(bands.SIZES) - 1) * shared

    def _starting_inputs(self, means: Tensor, coarseness: Tensor) -> Tensor:
        edged = F.pad(means.permute(0, 3, 1, 2), (1, 1, 1, 1), "replicate").permute(0, 2, 3, 1)
        slopes = self._features(torch.cat([beside - means for beside in _neighbours(edged)], -1))
        coarseness = coarseness.view(-1, 1, 1, 1).expand(*means.shape[:3], 1) * (self.unit / UNIT)
        return torch.cat([slopes, coarseness], -1)

    def _look_around(self, state: Tensor) -> Tensor:
        around = _neighbours(F.pad(state[..., : self.shared], (0, 0, 1, 1, 1, 1)))
        hidden = F.hardtanh(self._linear(self.expand, torch.cat([state, *around], -1)), 0, LIMIT * self.unit)
        return self._limited(self._linear(self.project, hidden).add_(state))

    def _features(self, points: Tensor) -> Tensor:
        features = _look_up(self.companded, points.clamp(-1023, 1023).add_(1023))
        return features if self.is_exact else features / UNIT

    def _linear(self, layer: nn.Module, inputs: Tensor) -> Tensor:
        assert isinstance(layer, nn.Linear)
        return F.linear(inputs, layer.weight).round_().add_(layer.bias) if self.is_exact else layer(inputs)

    def _rounded(self, values: Tensor) -> Tensor:
        return values.round_() if self.is_exact else values

    def _limited(self, values: Tensor) -> Tensor:
        return F.hardtanh(values, -LIMIT * self.unit, LIMIT * self.unit, inplace=self.is_exact)


def _neighbours(edged: Tensor) -> list[Tensor]:
    return [edged[:, :-2, 1:-1], edged[:, 2:, 1:-1], edged[:, 1:-1, :-2], edged[:, 1:-1, 2:]]


def _look_up(table: Tensor, indices: Tensor) -> Tensor:
    return table.index_select(0, indices.flatten()).view(indices.shape)


def _with_exact_sums(weight: Tensor) -> Tensor:
    """Each row on the finest grid of a power of 2 at which its sum with the largest inputs stays exact."""
    fine = (weight.double() * 2**20).round()
    room = _EXACT // (LIMIT * UNIT) - weight.shape[1]  # rounding may add a half to each weight
    _, coarser = torch.frexp(fine.abs().sum(1, keepdim=True) / room)
    grid = (1 << coarser.clamp(0, 60).long()).double()
    return ((fine / grid).round() * grid / 2**20).float()
