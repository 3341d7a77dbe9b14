"""Fleury and Egger, *Neural Network Based Image Coding Quality Prediction*."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nnzoo.coders.base import create_coder
from nnzoo.coders.regions import SIDE, RegionCoder, Regions
from nnzoo.models.base import NETWORKS, Graph, Network
from nnzoo.models.quality_mlp.encodings import ENCODINGS
from nnzoo.models.quality_mlp.features import FEATURE_SETS
from nnzoo.support.arrays import Float32Array, as_array
from nnzoo.support.errors import UsageError, check_range

PSNR_RANGE = 110.0  # Table 3


@NETWORKS.register("quality_mlp")
class QualityMlp(Network):
    """From a region's decision features [..., 6] to the PSNR [...] in dB that `coder` will give it.

    `coder`, `encoding` and `features` are configs with a `name`; the coder is `dct` or `nlevel`. The features
    are the paper's by default, and another set may have more. They are clipped to the set's `ranges`.
    """

    ranges: Tensor

    def __init__(
        self,
        coder: Mapping[str, Any],
        encoding: Mapping[str, Any],
        hidden: int = 5,
        features: Mapping[str, Any] | None = None,
    ) -> None:
        check_range("hidden", hidden, 1, 4096, whole=True)
        created, features = create_coder(coder), {"name": "paper"} if features is None else features
        if not isinstance(created, RegionCoder):
            raise UsageError(f"{coder['name']} does not code regions. Choose coder=dct or coder=nlevel.")
        feature_set = FEATURE_SETS.create_from(features, coder["name"])
        super().__init__(coder=dict(coder), encoding=dict(encoding), hidden=hidden, features=dict(features))
        self.coder, self.encoding, self.features = created, ENCODINGS.create_from(encoding), feature_set
        self.register_buffer("ranges", torch.tensor(feature_set.ranges).float().T, persistent=False)
        self.hidden = nn.Linear(len(self.encoding(torch.zeros(len(feature_set.ranges)))), hidden)
        self.output = nn.Linear(hidden, 1)

    def features_of(self, regions: Regions, rates: np.ndarray) -> Tensor:
        """The network's input [..., n, features], for n regions at `rates` [..., n] in bits per pixel."""
        return torch.from_numpy(self.features(regions, rates)).to(self.ranges)

    @torch.no_grad()
    def predict(self, regions: Regions, rates: np.ndarray) -> Float32Array:
        """The PSNR [..., n] in dB of n regions at `rates` [..., n]."""
        return as_array(self(self.features_of(regions, rates)).float())

    def encode(self, features: Tensor) -> Tensor:
        """Decision features as the network's inputs. Another number of features is a UsageError."""
        low, high = self.ranges
        if features.shape[-1:] != low.shape:
            raise UsageError(f"the input is decision features [..., {len(low)}], not {list(features.shape)}")
        return self.encoding(((features - low) / (high - low)).clamp(0, 1))

    def from_inputs(self, inputs: Tensor) -> Tensor:
        """The PSNR [...] in dB, from what `encode` gives."""
        return PSNR_RANGE * self.output(self.hidden(inputs).sigmoid()).sigmoid()[..., 0]  # (1), (2)

    def forward(self, features: Tensor) -> Tensor:
        return self.from_inputs(self.encode(features))

    def operations(self) -> tuple[int, int]:
        """Multiplications and additions for one prediction. An input that is only 0 or 1 needs no product."""
        inputs = self.encode(self._example_features(256, 0))
        real_inputs, hidden = int(((inputs != 0) & (inputs != 1)).any(0).sum()), self.hidden.out_features
        return (real_inputs + 1) * hidden, (self.hidden.in_features + 1) * hidden

    def macs_per_pixel(self) -> float:
        return self.operations()[1] / SIDE**2

    def graphs(self) -> dict[str, Graph]:
        return {"": Graph(self.forward, self._example_features, "features", "psnr", free_axes=(0,))}

    def _example_features(self, count: int, _: int) -> Tensor:
        low, high = self.ranges
        return low + (high - low) * torch.rand(
            count, len(low), generator=torch.Generator().manual_seed(0)
        ).to(low)
