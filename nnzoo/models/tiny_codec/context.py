"""The context model: a recurrent network that reads a picture band by band, and predicts the next band.

Each block has a state. Between bands it takes in the points just decoded, and looks at its four neighbours.
"""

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

OCTAVES_PER_UNIT, FIRST_OCTAVE = 2, -2  # from the network's output to the binary logarithm of that average
_STARTING_INPUTS = 4 * 3 + 1

Choose = Callable[[int, Tensor, Tensor, Tensor], Tensor]
"""(band, means, scales, octaves) -> the band's points, as int32. `scales` is `octaves`, rounded."""


def _compander() -> Tensor:
    """About 32 log2(1 + n): linear within each octave, so that integers give it."""
    counts = torch.arange(1, 1025)
    octaves = torch.tensor([count.bit_length() - 1 for count in range(1, 1025)])
    rising = 32 * octaves + (32 * counts >> octaves) - 32
    return torch.cat([-rising.flip(0), rising[1:]]).float()


COMPANDED = _compander()  # of the points from -1023 to 1023, in integers


class ContextModel(nn.Module):
    """In floats, for training. An `IntegerContext` made from it codes the streams."""

    spreads: Tensor

    def __init__(self, width: int, hidden: int, shared: int) -> None:
        super().__init__()
        self.shared = shared
        self.start = nn.Linear(_STARTING_INPUTS, width)
        self.expand = nn.Linear(width + 4 * shared, hidden)
        self.project = nn.Linear(hidden, width)
        self.predict = nn.ModuleList(nn.Linear(width, 2 * size + 2) for size in bands.SIZES)
        self.absorb = nn.ModuleList(nn.Linear(2 * size + 2, width) for size in bands.SIZES[:-1])
        self.keep = nn.Parameter(torch.linspace(0.9, 0.3, width).repeat(len(self.absorb), 1))
        for weight in self.predict.parameters():
            nn.init.zeros_(weight)
        averages = 2 ** ((torch.arange(SCALES) + 0.5 - SCALE_OF_ONE) / SCALES_PER_OCTAVE)
        # About the standard deviation at each scale, with a floor for what rounds to zero.
        self.register_buffer("spreads", (0.45 + 2 * averages + 4.4 * averages**2).sqrt(), persistent=False)

    def forward(self, means: Tensor, coarseness: Tensor, choose: Choose) -> list[Tensor]:
        """Every band [N, h, w, size] as it is decoded, in steps.

        `means` [N, h, w, 3] are the blocks' quantised means, and `coarseness` [N] is from -100 to 100.
        """
        state = _limited(self.start(starting_inputs(means, coarseness) / UNIT))
        decoded: list[Tensor] = []
        luma = luma_features = state[..., :0].detach()
        for band, (size, luma_size) in enumerate(zip(bands.SIZES, bands.LUMA_SIZES, strict=True)):
            state = self._look_around(state)
            outputs, leans, slopes = self.predict[band](state).float().split([size, size, 2], -1)
            octaves = outputs * OCTAVES_PER_UNIT + FIRST_OCTAVE
            scales = (octaves.detach() * SCALES_PER_OCTAVE + SCALE_OF_ONE).clamp_(0, SCALES - 1).int()
            from_luma = F.pad((slopes[..., None] * luma[..., None, :]).flatten(3), (luma_size, 0))
            predicted = torch.addcmul(from_luma, leans, _look_up(self.spreads, scales)) / 2
            points = choose(band, predicted, scales, octaves)
            decoded.append(predicted.detach() + points)
            if band < len(self.absorb):
                features = _features(points) / UNIT
                colours = features[..., luma_size:].unflatten(3, (2, luma.shape[3]))
                agreement = _limited((colours * luma_features[..., None, :]).sum(4) / 2)
                taken = self.absorb[band](torch.cat([features, features.abs(), agreement], -1))
                state = _limited(state * self.keep[band] + taken)
                luma, luma_features = decoded[-1][..., :luma_size], features[..., :luma_size]
        return decoded

    def matrices(self) -> list[Tensor]:
        return [layer.weight for layer in self.modules() if isinstance(layer, nn.Linear)]

    def macs_per_block(self) -> int:
        shared = self.expand.weight.numel() + self.project.weight.numel()
        return sum(weight.numel() for weight in self.matrices()) + (len(bands.SIZES) - 1) * shared

    def _look_around(self, state: Tensor) -> Tensor:
        around = _neighbours(F.pad(state[..., : self.shared], (0, 0, 1, 1, 1, 1)))
        hidden = F.hardtanh(self.expand(torch.cat([state, *around], -1)), 0, LIMIT)
        return _limited(self.project(hidden).add_(state))


def starting_inputs(means: Tensor, coarseness: Tensor) -> Tensor:
    """In integers: the slopes to the four neighbours' means, and the coarseness."""
    edged = F.pad(means.permute(0, 3, 1, 2), (1, 1, 1, 1), "replicate").permute(0, 2, 3, 1)
    slopes = _features(torch.cat([beside - means for beside in _neighbours(edged)], -1))
    return torch.cat([slopes, coarseness.view(-1, 1, 1, 1).expand(*means.shape[:3], 1)], -1)


def _features(points: Tensor) -> Tensor:
    return _look_up(COMPANDED.to(points.device), points.clamp(-1023, 1023).add_(1023))


def _limited(values: Tensor) -> Tensor:
    return F.hardtanh(values, -LIMIT, LIMIT)


def _neighbours(edged: Tensor) -> list[Tensor]:
    return [edged[:, :-2, 1:-1], edged[:, 2:, 1:-1], edged[:, 1:-1, :-2], edged[:, 1:-1, 2:]]


def _look_up(table: Tensor, indices: Tensor) -> Tensor:
    return table.index_select(0, indices.flatten()).view(indices.shape)
