"""Ballé, Laparra and Simoncelli, *End-to-end Optimized Image Compression* (2017)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.bounds import lower_bound

_PEDESTAL = 2.0**-18  # added under the roots, so that a parameter at zero still has a gradient
_LEAST_BETA = 1e-6


class GDN(nn.Module):
    """Generalised divisive normalisation of [N, channels, H, W]: yᵢ = xᵢ / √(βᵢ + Σⱼ γᵢⱼ xⱼ²).

    With `inverse` it multiplies by the root, as a synthesis transform does.
    """

    def __init__(self, channels: int, inverse: bool = False) -> None:
        super().__init__()
        self.inverse = inverse
        self.root_beta = nn.Parameter(torch.ones(channels))
        self.root_gamma = nn.Parameter((0.1 * torch.eye(channels) + _PEDESTAL).sqrt())

    @property
    def beta(self) -> Tensor:
        """[channels], positive."""
        return lower_bound(self.root_beta, _LEAST_BETA**0.5).square()

    @property
    def gamma(self) -> Tensor:
        """[channels, channels], not negative."""
        return lower_bound(self.root_gamma, _PEDESTAL**0.5).square() - _PEDESTAL

    def forward(self, inputs: Tensor) -> Tensor:
        energy = F.conv2d(inputs * inputs, self.gamma[:, :, None, None], self.beta)
        return inputs * (energy.sqrt() if self.inverse else energy.rsqrt())
