"""The coder of samples as it trains: a small network for planes without a guide, and one for the rest."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nnzoo.layers.precision import full_precision
from nnzoo.models.base import NETWORKS, Graph, Network
from nnzoo.models.base.changes import refuse_all_changes
from nnzoo.models.base.deploying import deploy_or_refuse
from nnzoo.models.base.probes import probe_picture
from nnzoo.models.tiny_lossless.distribution import TARGETS, bits_of
from nnzoo.models.tiny_lossless.examples import describe
from nnzoo.runtime.kernels.integer_layers import FIXED_ONE
from nnzoo.runtime.tiny_lossless.builders import check_config
from nnzoo.runtime.tiny_lossless.codec import TinyLosslessCodec
from nnzoo.runtime.tiny_lossless.features import GUIDED_FEATURES, Feature
from nnzoo.runtime.tiny_lossless.interval_coder import PRECISION
from nnzoo.runtime.tiny_lossless.mixture import Output
from nnzoo.runtime.tiny_lossless.volumes import Grid, Volume
from nnzoo.support.arrays import as_array
from nnzoo.support.errors import UsageError

_SAMPLES_AT_ONCE = 1 << 14
_FIRST_OUTPUTS = (0, 0, -1, 0, 0, -1, -5, -5)  # a narrow and a wide logistic, and slight point masses
_MOST_DISAGREEMENT = 0.03  # as a share of the bits. Rounding makes a tenth of that
_PAYLOAD_BITS = 400  # that are no part of the samples' code


class MixtureNetwork(nn.Module):
    """From a sample's features [N, features] to its mixture [N, Output.END]."""

    def __init__(self, features: int, width: int, hidden: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(features, width), nn.Linear(width, hidden)
        self.last = nn.Linear(hidden, Output.END)
        with torch.no_grad():
            self.last.weight.mul_(0.1)
            self.last.bias.copy_(torch.tensor(_FIRST_OUTPUTS))

    def forward(self, features: Tensor) -> Tensor:
        return self.last(self.second(self.first(features).relu_()).relu_())


@NETWORKS.register("tiny_lossless")
class TinyLossless(Network):
    """One set of weights for every depth and every number of bands. docs/tiny_lossless.md has the design.

    Code with it through `nnzoo.compress_array(array, model=network)`.

    Args:
        width, hidden: the units of the first layer and of the second, in multiples of 4.
    """

    _has_deployed_form = True

    def __init__(self, width: int = 32, hidden: int = 16) -> None:
        check_config(width=width, hidden=hidden)
        super().__init__(width=width, hidden=hidden)
        self.alone = MixtureNetwork(Feature.END, width, hidden)
        self.guided = MixtureNetwork(GUIDED_FEATURES, width, hidden)

    def forward(self, rows: Tensor) -> Tensor:
        """The bits [N] of samples of one kind of plane. A row joins the two arguments of `bits_of`."""
        if rows.ndim != 2 or rows.shape[1] - TARGETS not in (Feature.END, GUIDED_FEATURES):
            raise UsageError(
                f"the input is rows of samples, not {list(rows.shape)}. "
                "For an array, call nnzoo.compress_array."
            )
        return self.bits_of(rows[:, :-TARGETS], rows[:, -TARGETS:])

    def bits_of(self, features: Tensor, targets: Tensor) -> Tensor:
        """[N], of the fields of `examples.Examples`. The number of features tells the kind of plane."""
        network = self.guided if features.shape[1] == GUIDED_FEATURES else self.alone
        like = network.first.weight
        return bits_of(network(features.to(like) * (1 / FIXED_ONE)), targets.to(like.device))

    @torch.no_grad()
    def bit_map(self, samples: NDArray[Any] | Tensor, max_error: int = 0) -> Tensor:
        """[H, W] on the CPU, summed over the planes of integers [..., H, W].

        They are bits as training counts them: ideal code lengths, from networks that do not go on learning.
        """
        samples = as_array(samples)
        total = torch.zeros(samples.shape[-2:])
        _, _, down, across = Grid.planned(Volume(samples).shape).parts
        for rows in np.array_split(np.arange(total.shape[0]), down):
            for columns in np.array_split(np.arange(total.shape[1]), across):
                window = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
                total[window] = self._bit_map_of_tile(samples[..., *window], max_error)
        return total

    def codec(self) -> TinyLosslessCodec:
        """The coder in integers, with these weights. It runs on the CPU.

        Raises:
            UsageError: a layer was replaced or hooked, or the weights are not finite.
        """
        refuse_all_changes(self, "tiny_lossless", TinyLossless, ("forward", "bits_of"))
        return deploy_or_refuse(self, "tiny_lossless")

    def deployed(self) -> TinyLosslessCodec:
        """As `codec`. There is no other way to code with it."""
        return self.codec()

    def disagreeing_part(self) -> str | None:
        # The range coder caps the cost of a surprise lower than the estimate does. So the probe is mild,
        # and weights that even it surprises cannot be judged.
        probe = probe_picture() // 8
        real = 8 * sum(map(len, self.codec().without_learning().compress(probe)))
        estimate = float(self.bit_map(probe).sum())
        if real > 6 * probe.size:
            return None
        agrees = abs(real - estimate) <= _MOST_DISAGREEMENT * estimate + _PAYLOAD_BITS
        return None if agrees else "alone or guided"

    def macs_per_pixel(self) -> float:
        """For a colour pixel: the networks' forward passes, and the backward ones by which they learn."""

        def macs(network: MixtureNetwork) -> int:
            first, *others = (each.weight.numel() for each in (network.first, network.second, network.last))
            return 2 * first + 3 * sum(others)

        return macs(self.alone) + 2 * macs(self.guided)

    def matrices(self) -> list[Tensor]:
        return [layer.weight for each in (self.alone, self.guided) for layer in (each.first, each.second)]

    def graphs(self) -> dict[str, Graph]:
        """Each network, from features to a mixture. The predictors and the range coder are not graphs."""

        def graph(network: MixtureNetwork) -> Graph:
            def example(rows: int, _: int) -> Tensor:
                return torch.randn(
                    rows, network.first.in_features, generator=torch.Generator().manual_seed(0)
                )

            return Graph(network.forward, example, "features", "mixture", free_axes=(0,))

        return {"": graph(self.alone), "guided": graph(self.guided)}

    def _bit_map_of_tile(self, samples: NDArray[Any], max_error: int) -> Tensor:
        total = torch.zeros(math.prod(samples.shape[-2:]))
        with full_precision(self.device):
            for examples, places in describe(samples, max_error=max_error):
                parts = zip(*(each.split(_SAMPLES_AT_ONCE) for each in examples), strict=True)
                bits = torch.cat([self.bits_of(*part).float().cpu() for part in parts])
                total[places] += bits.clamp(max=PRECISION)  # the range coder spends no more on a surprise
        return total.view(samples.shape[-2:])
