"""Fleury and Egger, *Neural Network Based Image Coding Quality Prediction*."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from nnzoo.coders.base import create_coder
from nnzoo.coders.regions import SIDE, RegionCoder
from nnzoo.models.base import NETWORKS, Graph, Network
from nnzoo.models.quality_mlp.encodings import ENCODINGS
from nnzoo.models.quality_mlp.features import RANGES
from nnzoo.support.errors import UsageError, check_range

PSNR_RANGE = 110.0  # Table 3


@NETWORKS.register("quality_mlp")
class QualityMlp(Network):
    """From a region's decision features [..., 6] to the PSNR [...] in dB that `coder` will give it.

    `coder` and `encoding` are configs with a `name`; the coder is `dct` or `nlevel`. The features are in the
    units of `features.RANGES`, and are clipped to them.
    """

    ranges: Tensor

    def __init__(self, coder: Mapping[str, Any], encoding: Mapping[str, Any], hidden: int = 5) -> None:
        check_range("hidden", hidden, 1, 4096, whole=True)
        created = create_coder(coder)
        if not isinstance(created, RegionCoder):
            raise UsageError(f"{coder['name']} does not code regions. Choose coder=dct or coder=nlevel.")
        super().__init__(coder=dict(coder), encoding=dict(encoding), hidden=hidden)
        self.coder, self.encoding = created, ENCODINGS.create_from(encoding)
        self.register_buffer("ranges", torch.tensor(RANGES).T, persistent=False)
        self.hidden = nn.Linear(len(self.encoding(torch.zeros(len(RANGES)))), hidden)
        self.output = nn.Linear(hidden, 1)

    def encode(self, features: Tensor) -> Tensor:
        """Decision features [..., 6] as the network's inputs. Another shape is a UsageError."""
        if features.shape[-1:] != (len(RANGES),):
            raise UsageError(
                f"the input is decision features [..., {len(RANGES)}], not {list(features.shape)}"
            )
        low, high = self.ranges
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
            count, len(RANGES), generator=torch.Generator().manual_seed(0)
        ).to(low)
