"""Between a picture's coefficients and its coded symbols, in both directions, as the context model leads."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as F

from nnzoo.bitstream import rans
from nnzoo.models.tiny_codec import bands, dc, trellis
from nnzoo.models.tiny_codec.context import SCALE_OF_ONE, SCALES_PER_OCTAVE

BIT_PRICE = 0.4  # what the encoder pays for a bit, in squared steps of error


def first_counts() -> Tensor:
    """[tables, tokens]: geometric distributions, as if a thousand symbols of each had been seen."""
    octaves = (torch.arange(trellis.SCALES) - SCALE_OF_ONE) / SCALES_PER_OCTAVE
    averages = torch.cat([2**octaves, 2**octaves, 0.2 * (4 / 3) ** torch.arange(dc.TABLES)])
    magnitudes = torch.arange(4096)
    shares = (averages / (1 + averages))[:, None] ** magnitudes / (1 + averages[:, None])
    tokens = torch.tensor([rans.token_of.py_func(magnitude) for magnitude in range(4096)])
    return (1000 * shares @ F.one_hot(tokens, rans.TOKENS).float()).round().long()


class Quantiser:
    """The encoder's side. `coefficients` [N, h, w, 3, 16, 16] are in steps. Grey codes 1 of the `planes`."""

    def __init__(
        self, coefficients: Tensor, starts: rans.Integers, planes: int = 3, rate_weight: float = BIT_PRICE
    ) -> None:
        means, *self.targets = bands.split(coefficients)
        self.means = (means.detach() / dc.STEP).round().clamp(-dc.LARGEST, dc.LARGEST).int()
        self._planes = planes
        self._prices = (rate_weight * rans.token_bits(starts)).astype(np.float32)
        by_plane = self.means[..., :planes].permute(0, 3, 1, 2).contiguous().cpu().numpy()
        self._symbols = [dc.errors_of(picture) for picture in by_plane]

    def __call__(self, band: int, predicted: Tensor, scales: Tensor, octaves: Tensor) -> Tensor:
        targets = (self.targets[band] - predicted).detach()[..., : _coded(band, self._planes)]
        indices, tables, points = trellis.search(
            targets.flatten().cpu().numpy(), _coded_scales(scales, band, self._planes), self._prices
        )
        self._symbols.append((indices, tables))
        return _as_band(points, scales, band, self._planes)

    def symbols(self) -> tuple[rans.Integers, NDArray[np.uint8]]:
        """All values so far, and the table of each."""
        values, tables = zip(*self._symbols, strict=True)
        return np.concatenate(values), np.concatenate(tables)

    def counts(self) -> NDArray[np.int64]:
        counts = np.zeros(self._prices.shape, np.int64)
        rans.count_tokens(*self.symbols(), counts)
        return counts


class Reader:
    """The decoder's side, for one picture of `rows` × `columns` blocks."""

    def __init__(self, data: bytes, starts: rans.Integers, planes: int, rows: int, columns: int) -> None:
        self.decoder = rans.Decoder(data)
        self._starts, self._planes = starts, planes
        means = dc.read(self.decoder.cursor, self.decoder.words, starts, (planes, rows, columns))
        self.means = F.pad(torch.from_numpy(means).permute(1, 2, 0), (0, 3 - planes))[None]

    def __call__(self, band: int, predicted: Tensor, scales: Tensor, octaves: Tensor) -> Tensor:
        self.decoder.check()
        coded = _coded_scales(scales, band, self._planes)
        points = trellis.read(self.decoder.cursor, self.decoder.words, self._starts, coded)
        return _as_band(points, scales, band, self._planes)


def _coded(band: int, planes: int) -> int:
    return (bands.SIZES if planes == 3 else bands.LUMA_SIZES)[band]


def _coded_scales(scales: Tensor, band: int, planes: int) -> NDArray[np.uint8]:
    return scales[..., : _coded(band, planes)].to("cpu", torch.uint8).flatten().numpy()


def _as_band(points: rans.Integers, like: Tensor, band: int, planes: int) -> Tensor:
    coded = torch.from_numpy(points).view(*like.shape[:3], _coded(band, planes)).to(like.device)
    return coded if planes == 3 else F.pad(coded, (0, like.shape[3] - coded.shape[3]))
