"""The network that says, once for a whole picture, whether it is damaged, how much, and in what way."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.precision import full_precision
from nnzoo.runtime.tiny_restorer.constants import (
    BLOCK,
    CONDITION,
    ENERGIES,
    LEAST_ATTENTION,
    LEAST_ENERGY,
    PERIOD_FEATURES,
    USUAL_LOG_ERROR,
)
from nnzoo.runtime.tiny_restorer.judge import block_filters
from nnzoo.runtime.tiny_restorer.judgement import Judgement


def blocks_of(planes: Tensor) -> Tensor:
    """Y, Cb and Cr [N, 3, H, W] -> [N, H W / 64, BLOCK_SAMPLES], each plane of a block less its mean."""
    luma = F.pixel_unshuffle(planes[:, :1], BLOCK)
    chroma = F.pixel_unshuffle(F.avg_pool2d(planes[:, 1:], 2), BLOCK // 2)
    parts = (luma, *chroma.chunk(2, 1))
    return torch.cat([part - part.mean(1, keepdim=True) for part in parts], 1).flatten(2).mT


class Judge(nn.Module):
    """A coder leaves some frequencies of a block empty, which a camera's noise never does.

    So it takes the logarithms of the energies in each block, describes the block by two layers, and takes a
    mean over the picture. Each block has a learned weight in that mean, so that black bars and blank pages
    can count for nothing.
    """

    filters: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("filters", torch.from_numpy(block_filters()), persistent=False)
        self.first = nn.Linear(ENERGIES, width)
        self.second = nn.Linear(width, width)
        self.attention = nn.Linear(width, 1)
        self.combine = nn.Linear(width + PERIOD_FEATURES, 2 * width)
        self.refine = nn.Linear(2 * width, 2 * width)
        self.head = nn.Linear(2 * width, 3)
        self.describe = nn.Linear(3 * width + PERIOD_FEATURES, CONDITION)

    def forward(self, blocks: Tensor, periods: Tensor) -> Judgement:
        """From any of the `blocks_of` each picture [N, n, BLOCK_SAMPLES], and its profiles' `periods`."""
        with full_precision(blocks.device):
            energies = (F.linear(blocks, self.filters).square() + LEAST_ENERGY).log() / 2
            hidden = F.relu(self.first(energies))
            weights = self.attention(hidden).sigmoid() + LEAST_ATTENTION
            mean = (weights.mT @ F.relu(self.second(hidden)))[:, 0] / weights.sum(1)
            summary = torch.cat([mean, periods], 1)
            hidden = F.silu(self.combine(summary))
            hidden = hidden + F.silu(self.refine(hidden))
            log_error, damaged, last_jpeg = self.head(hidden).unbind(1)
            # Only the labels teach the layers before this, so that a repair cannot bend what they say.
            condition = self.describe(torch.cat([summary, (hidden / 2).tanh()], 1).detach())
        return Judgement(condition, log_error + USUAL_LOG_ERROR, damaged, last_jpeg)

    def fitted_parameters(self) -> list[Tensor]:
        """Those that learn from the labels. `describe` learns from the repair."""
        return [weight for name, weight in self.named_parameters() if not name.startswith("describe.")]

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`."""
        return [layer.weight for layer in (self.first, self.second, self.combine, self.refine)]

    def macs_per_pixel(self) -> float:
        weights = self.filters, self.first.weight, self.second.weight, self.attention.weight
        return sum(weight.numel() for weight in weights) / BLOCK**2
