"""A stand-in for the encoder's quantiser in training, which never leaves the device.

The trellis visits the coefficients one after another. Seen from one of them, the rest of the path only makes
each of its candidate points dearer or cheaper, as if at random. So here each coefficient draws its own point,
with a probability that falls exponentially with the point's D + λR. The errors, the rate and the counts of
tokens then resemble the trellis's, but the points form no path, and no decoder could read them.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.bitstream import rans
from nnzoo.layers.block_means import errors_of
from nnzoo.layers.constants import constant, constant_like
from nnzoo.layers.context_model import BandPrediction
from nnzoo.layers.quantiser import BandQuantiser, tokens
from nnzoo.runtime.tiny_codec import block_means
from nnzoo.runtime.tiny_codec.bands import LUMA_SIZES, SIZES
from nnzoo.runtime.tiny_codec.coefficients import PLAIN, SymbolCoding
from nnzoo.runtime.tiny_codec.trellis import FIRST_IN_TRELLIS, SCALES

_TEMPERATURE = 0.56  # in squared steps. At this, the errors and the rate match those of the plain trellis
_ADAPTIVE_MEANS_GRID = 0.9  # in `block_means.STEP`. Rounding to it makes errors as large as theirs
_COLD = 1e-4  # outside the trellis, where the encoder takes the cheapest point
_DITHER_SCALE = 1024  # a magnitude's digits below 1 / this serve as its random number
_PLAIN_BITS = torch.from_numpy(rans.PLAIN_BITS)


class DeviceQuantiser(BandQuantiser):
    """As `TrainingQuantiser`, with the network's `counts` [tables, tokens] in place of their tables.

    It always rounds the blocks' means to a grid. If the `coding` has adaptive means, their tokens would be
    other ones, so these count towards the bits and not towards the tables.
    """

    def __init__(
        self,
        values: Tensor,
        counts: Tensor,
        rate_weight: float,
        planes: int = 3,
        coding: SymbolCoding = PLAIN,
    ) -> None:
        super().__init__(values, rate_weight)
        self._coding, self._temperature = coding, _temperature_of(coding)
        self._sizes = SIZES if planes == 3 else LUMA_SIZES
        self._token_bits = _token_bits(counts)
        self._seen = torch.zeros(counts.numel(), dtype=torch.int32, device=counts.device)
        grid = _ADAPTIVE_MEANS_GRID if coding.adaptive_means else 1
        means = (self._means.detach()[..., :planes] / (grid * block_means.STEP)).round().nan_to_num()
        means = means.clamp(-block_means.LARGEST, block_means.LARGEST).int()
        self.block_means = F.pad(means * grid, (0, 3 - planes))
        self._count(_entries(*errors_of(means.permute(0, 3, 1, 2), block_means.MEANS)))
        self._uncounted_bits: Tensor | float = 0
        if coding.adaptive_means:
            self._uncounted_bits = self.bits()
            self._seen.zero_()

    def add_offsets(self, offsets: Tensor, is_sent: Tensor) -> None:
        errors, tables = errors_of(offsets.detach().int()[:, None], block_means.OFFSETS)
        self._count(_entries(errors, tables), is_sent.view(-1, 1, 1))

    def token_counts(self) -> Tensor:
        return self._seen.view(self._token_bits.shape)

    def bits(self) -> Tensor:
        return (self.token_counts() * self._token_bits).sum() + self._uncounted_bits

    @torch.no_grad()
    def _choose_points(self, prediction: BandPrediction) -> Tensor:
        size = self._sizes[prediction.index]
        targets = (self.targets[prediction.index] - prediction.means)[..., :size].nan_to_num()
        magnitudes, scales = targets.abs().clamp(max=2 * rans.LARGEST - 4), prediction.scales[..., :size]

        # The candidates [2, 3, N, h, w, size]: of each quantiser, 0 and the indices either side of a target.
        is_odd = torch.arange(2, dtype=torch.int32, device=targets.device).view(2, 1, 1, 1, 1, 1)
        below = (magnitudes.int() + is_odd) // 2
        indices = torch.cat([torch.zeros_like(below), below.clamp(min=1), below + 1], 1)
        points = 2 * indices - is_odd * indices.sign()
        entries = _entries(indices, scales + SCALES * is_odd)
        price = self._rate_weight * self._coding.price_share(prediction.index)
        costs = (magnitudes - points).square() + price * self._token_bits.flatten()[entries]
        is_outside = scales < FIRST_IN_TRELLIS
        costs[1].masked_fill_(is_outside, math.inf)  # only the even quantiser codes those
        costs[:, 1:2].masked_fill_(below == 0, math.inf)  # the index below is then 0, which is the first

        temperatures = torch.full_like(magnitudes, self._temperature).masked_fill_(is_outside, _COLD)
        # The draw is a function of the values alone, so a resumed run repeats it.
        chosen = _draw((-costs.flatten(0, 1) / temperatures).softmax(0), (magnitudes * _DITHER_SCALE).frac())
        self._count(entries.flatten(0, 1).gather(0, chosen))
        signed = points.flatten(0, 1).gather(0, chosen)[0] * torch.where(targets < 0, -1, 1)
        return F.pad(signed.int(), (0, prediction.means.shape[-1] - size))

    def _count(self, entries: Tensor, is_sent: Tensor | None = None) -> None:
        """By sorting: `bincount` waits for the GPU, and CUDA's deterministic `index_add` is very slow."""
        if is_sent is not None:
            entries = torch.where(is_sent, entries, -1)
        edges = torch.arange(len(self._seen) + 1, dtype=torch.int32, device=entries.device)
        self._seen += torch.searchsorted(entries.flatten().int().sort().values, edges, out_int32=True).diff()


def _temperature_of(coding: SymbolCoding) -> float:
    """More states and cheaper early bands both leave smaller errors. This is fitted to tiny-codec-3's."""
    by_states = (PLAIN.trellis_states / coding.trellis_states) ** 0.04
    return _TEMPERATURE * by_states * (1 - 0.22 * (1 - coding.first_band_price))


def _entries(values: Tensor, tables: Tensor) -> Tensor:
    """The place of each value's token in a flattened [tables, tokens]."""
    return tables * rans.TOKENS + constant(tokens(), values.device)[values.abs().clamp(max=rans.LARGEST)]


def _token_bits(counts: Tensor) -> Tensor:
    """As `rans.token_bits` of the tables that `counts` give, but for their rounding."""
    shares = counts.float() / counts.sum(1, keepdim=True).clamp(min=1)
    frequencies = 1 + shares * (2**rans.PRECISION - rans.TOKENS)
    return rans.PRECISION - frequencies.log2() + constant_like(_PLAIN_BITS, shares)


def _draw(probabilities: Tensor, uniform: Tensor) -> Tensor:
    """[1, ...]: an index into `probabilities` [choices, ...], by numbers [...] from 0 to 1."""
    # A loop, because CUDA's `cumsum` is not deterministic.
    total, chosen = torch.zeros_like(uniform), torch.zeros_like(uniform, dtype=torch.long)
    for probability in probabilities[:-1]:
        total += probability
        chosen += total <= uniform
    return chosen[None]
