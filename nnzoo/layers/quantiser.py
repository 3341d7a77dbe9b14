"""The encoder's real quantiser inside a training step, with a differentiable surrogate for its cost."""

import math
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.bitstream import rans
from nnzoo.layers import bands
from nnzoo.layers.constants import constant_like
from nnzoo.layers.context_model import BandPrediction
from nnzoo.runtime.tiny_codec import block_means, coefficients, trellis
from nnzoo.runtime.tiny_codec.bands import SIZES
from nnzoo.runtime.tiny_codec.coefficients import PLAIN, SymbolCoding
from nnzoo.runtime.tiny_codec.context_loops import (
    DEGREES_OF_FREEDOM,
    SCALE_OF_ONE,
    SCALES_PER_OCTAVE,
    SPREADS,
)
from nnzoo.support.arrays import Int32Array, Int64Array, as_array

_SPREADS = torch.from_numpy(SPREADS)


def initial_counts(with_offsets: bool = False) -> Tensor:
    """[tables, tokens]: geometric distributions, as if a thousand symbols of each had been seen."""
    octaves = (torch.arange(trellis.SCALES) - SCALE_OF_ONE) / SCALES_PER_OCTAVE
    by_block = 0.2 * (4 / 3) ** torch.arange(block_means.TABLES)
    averages = torch.cat([2**octaves, 2**octaves, by_block])
    if with_offsets:
        averages = torch.cat([averages, by_block.clamp(max=1.5)])
    magnitudes = torch.arange(4096)
    shares = (averages / (1 + averages))[:, None] ** magnitudes / (1 + averages[:, None])
    return (1000 * shares @ F.one_hot(tokens()[magnitudes], rans.TOKENS).float()).round().long()


class BandQuantiser:
    """Quantises coefficients [N, h, w, 3, 16, 16], in steps, as a `ContextModel` calls it band by band.

    Attributes:
        block_means: [N, h, w, 3], quantised, as a `ContextModel` takes them.
        surrogate: [N], whose gradient estimates that of the rate-distortion loss. Ignore its value.
    """

    block_means: Tensor

    def __init__(self, values: Tensor, rate_weight: float) -> None:
        self._means, *self.targets = bands.split(values)
        self._rate_weight = rate_weight
        self.surrogate = values.new_zeros(len(values))

    def add_offsets(self, offsets: Tensor, is_sent: Tensor) -> None:
        """Those of the blocks [N, h, w], before the first band. `is_sent` [N] says whose are coded."""
        raise NotImplementedError

    def code_band(self, prediction: BandPrediction) -> Tensor:
        """The band's points [N, h, w, size], as int32."""
        index, means, scales, octaves = prediction
        points = self._choose_points(prediction)
        if torch.is_grad_enabled():
            self._add_surrogate(_surrogate_nats(self.targets[index] - means, points, scales, octaves))
        return points

    def token_counts(self) -> Int64Array | Tensor:
        """[tables, tokens]: how often each has been chosen."""
        raise NotImplementedError

    def bits(self) -> float | Tensor:
        """The ideal code length of all the symbols so far."""
        raise NotImplementedError

    def _choose_points(self, prediction: BandPrediction) -> Tensor:
        raise NotImplementedError

    def _add_surrogate(self, nats: Tensor) -> None:
        self.surrogate = self.surrogate + nats.sum((1, 2, 3)) * (self._rate_weight / math.log(2))


class TrainingQuantiser(BandQuantiser):
    """The real one, on the CPU. The other arguments are as for `coefficients.Quantiser`."""

    def __init__(
        self,
        values: Tensor,
        tables: Int32Array,
        rate_weight: float,
        planes: int = 3,
        coding: SymbolCoding = PLAIN,
    ) -> None:
        super().__init__(values, rate_weight)
        parts = [as_array(part) for part in (self._means, *self.targets)]
        self._tables = tables
        self._quantiser = coefficients.Quantiser(parts, tables, planes, rate_weight, coding)
        self.block_means = torch.from_numpy(self._quantiser.block_means).to(values.device)

    def add_offsets(self, offsets: Tensor, is_sent: Tensor) -> None:
        for picture in as_array(offsets[is_sent].int()):
            self._quantiser.add_offsets(picture)

    def token_counts(self) -> Int64Array:
        return self._quantiser.token_counts()

    def bits(self) -> float:
        return float((self.token_counts() * rans.token_bits(self._tables)).sum())

    def _choose_points(self, prediction: BandPrediction) -> Tensor:
        index, means, scales, _ = prediction
        chosen = self._quantiser.code_band(
            coefficients.BandPrediction(index, as_array(means), as_array(scales.byte()))
        )
        return torch.from_numpy(chosen).to(means.device)


class LikelihoodQuantiser(TrainingQuantiser):
    """Gives each symbol's real probability, with the surrogate's gradient."""

    def __init__(
        self,
        values: Tensor,
        tables: Int32Array,
        rate_weight: float,
        planes: int = 3,
        coding: SymbolCoding = PLAIN,
    ) -> None:
        super().__init__(values, tables, rate_weight, planes, coding)
        self._surrogates: list[Tensor] = []

    def likelihoods(self) -> dict[str, Tensor]:
        """After the last band: of the `means`, any `offsets` and the `coefficients`, each [N, k, h, w]."""
        count, rows, columns, _ = self.block_means.shape
        nats_of_token = torch.from_numpy(rans.token_bits(self._tables) * math.log(2)).float()
        parts = [
            nats_of_token[torch.from_numpy(tables).long(), tokens()[torch.from_numpy(values).abs()]].to(
                self.surrogate.device
            )
            for values, tables in self._quantiser.symbols_by_part()
        ]
        bands = [part.view(count, rows, columns, -1) for part in parts[-len(SIZES) :]]
        for index, surrogate in enumerate(self._surrogates):
            bands[index] = bands[index] + (surrogate - surrogate.detach())[..., : bands[index].shape[-1]]
        by_block = {"means": parts[:count], "offsets": parts[count : -len(SIZES)]}
        nats = {
            name: torch.stack(each).view(count, -1, rows, columns) for name, each in by_block.items() if each
        }
        nats["coefficients"] = torch.cat(bands, -1).permute(0, 3, 1, 2)
        return {name: (-each).exp() for name, each in nats.items()}

    def _add_surrogate(self, nats: Tensor) -> None:
        self._surrogates.append(nats)


@cache
@torch.inference_mode(False)
def tokens() -> Tensor:
    """The token of each magnitude."""
    return torch.tensor([rans.token_of.py_func(magnitude) for magnitude in range(rans.LARGEST + 1)])


def _surrogate_nats(residuals: Tensor, points: Tensor, scales: Tensor, octaves: Tensor) -> Tensor:
    """[N, h, w, size], whose gradient estimates that of each coefficient's code length."""
    with torch.no_grad():
        spreads = constant_like(_SPREADS, residuals).index_select(0, scales.flatten()).view(scales.shape)
        # The cost is quadratic where a residual rounds to zero, and logarithmic in the tails.
        variances = torch.addcmul(residuals.square(), spreads, spreads, value=DEGREES_OF_FREEDOM)
        by_residual = (DEGREES_OF_FREEDOM + 1) * residuals / variances
        # The geometric distribution's likelihood makes 2**octaves the average index.
        sizes = points.abs() / 2
        by_octave = ((sizes + 1) * torch.sigmoid(octaves * math.log(2)) - sizes) * math.log(2)
    return torch.addcmul(residuals * by_residual, octaves, by_octave)
