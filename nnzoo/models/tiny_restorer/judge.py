"""The network that says, once for a whole picture, whether it is damaged, how much, and in what way."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.data.blocks import dct_matrix
from nnzoo.layers.precision import full_precision
from nnzoo.runtime.tiny_restorer.constants import (
    BLOCK,
    BLOCK_SAMPLES,
    CONDITION,
    LEAST_ATTENTION,
    LEAST_ENERGY,
    PERIOD_FEATURES,
    USUAL_LOG_ERROR,
)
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

    def __init__(self, width: int) -> None:
        super().__init__()
        self.filters = nn.Linear(BLOCK_SAMPLES, BLOCK_SAMPLES, bias=False)
        self.first = nn.Linear(BLOCK_SAMPLES, width)
        self.second = nn.Linear(width, width)
        self.attention = nn.Linear(width, 1)
        self.combine = nn.Linear(width + PERIOD_FEATURES, 2 * width)
        self.refine = nn.Linear(2 * width, 2 * width)
        self.head = nn.Linear(2 * width, CONDITION + 3)
        dcts = (torch.kron(dct_matrix(side), dct_matrix(side)) for side in (BLOCK, BLOCK // 2, BLOCK // 2))
        self.filters.weight.data = torch.block_diag(*dcts)

    def forward(self, blocks: Tensor, periods: Tensor) -> Judgement:
        """From any of the `blocks_of` each picture [N, n, BLOCK_SAMPLES], and its profiles' `periods`."""
        with full_precision(blocks.device):
            energies = (self.filters(blocks).square() + LEAST_ENERGY).log() / 2
            hidden = F.relu(self.first(energies))
            weights = self.attention(hidden).sigmoid() + LEAST_ATTENTION
            mean = (weights.mT @ F.relu(self.second(hidden)))[:, 0] / weights.sum(1)
            hidden = F.silu(self.combine(torch.cat([mean, periods], 1)))
            outputs = self.head(hidden + F.silu(self.refine(hidden)))
        log_error, damaged, last_jpeg = outputs[:, CONDITION:].unbind(1)
        return Judgement(outputs[:, :CONDITION], log_error + USUAL_LOG_ERROR, damaged, last_jpeg)

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`. The filters are left out: they must stay exact to see an empty frequency."""
        return [layer.weight for layer in (self.first, self.second, self.combine, self.refine)]

    def macs_per_pixel(self) -> float:
        layers = self.filters, self.first, self.second, self.attention
        return sum(layer.weight.numel() for layer in layers) / BLOCK**2
