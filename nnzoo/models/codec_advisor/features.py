"""Statistics of each 16×16 block that say how transform coders will fare on it.

A block is transformed in several ways. Each set of coefficients is reduced to a histogram of magnitudes, from
which follow the error and the bits of an ideal quantiser at a range of steps.
"""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as F

from nnzoo.jit import compiled
from nnzoo.media.blocks import dct_matrix, grid_size
from nnzoo.media.pixels import rgb_to_ycbcr

BLOCK = 16
FEATURES = 86

_BLOCKS_AT_ONCE = 512  # so that they stay in the cache
_BINS = 24  # of the squared magnitude, an octave each, from 1/8
_STEPS = torch.tensor([2.0, 4, 8, 16, 32, 64, 128])
# JPEG's tables, as a plane over frequency, relative to their values at middle frequencies.
_FREQUENCY = torch.arange(8.0)[:, None] + torch.arange(8.0)
_JPEG_LUMA = (
    torch.tensor([14.0, 12, 12, 15, 20, 30, 44, 62, 76, 87, 96, 104, 108, 101, 99])[_FREQUENCY.long()] / 30
)
_JPEG_CHROMA = (
    torch.tensor([17.0, 18, 23, 37, 82, 95, 99, 99, 99, 99, 99, 99, 99, 99, 99])[_FREQUENCY.long()] / 30
)


def _quantiser_table() -> Tensor:
    """[2, bins, steps]: the squared error and the bits for a coefficient in each bin."""
    squares = 2 ** (torch.arange(_BINS) - 2.5)[:, None]
    squares[0] = 0.03
    error = torch.where(squares < (0.6 * _STEPS) ** 2, squares, _STEPS**2 / 12)
    return torch.stack([error, torch.log2(1 + 4 * (squares / _STEPS**2) ** 2) / 4])


_QUANTISER = _quantiser_table()
_FLOORS = torch.tensor([0.05, 0.002]).repeat_interleave(len(_STEPS))
_DCT = {side: torch.block_diag(*[dct_matrix(side)] * (BLOCK // side)) for side in (4, 8, 16)}
_HALVE = torch.eye(8).repeat_interleave(2, 1) / 2
_DOUBLE = F.interpolate(torch.eye(8)[None], scale_factor=2, mode="linear")[0].T


def block_count(pixels: Tensor) -> int:
    return math.prod(grid_size(pixels.shape[1], pixels.shape[2], BLOCK))


def cut_blocks(pixels: Tensor, most: int | None = None) -> Tensor:
    """uint8 [n, C, 16, 16]: all the blocks in raster order, or an even sample of `most`. Borders repeat."""
    count, (_, height, width) = block_count(pixels), pixels.shape
    chosen = torch.arange(count)
    if most is not None and count > most:
        jitter = torch.rand(most, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
        chosen = ((torch.arange(most) + jitter) * count / most).long()
    columns = grid_size(height, width, BLOCK)[1]
    if height % BLOCK == width % BLOCK == 0:
        return (
            pixels.unfold(1, BLOCK, BLOCK)
            .unfold(2, BLOCK, BLOCK)[:, chosen // columns, chosen % columns]
            .transpose(0, 1)
        )
    down = (chosen[:, None] // columns * BLOCK + torch.arange(BLOCK)).clamp(max=height - 1)
    across = (chosen[:, None] % columns * BLOCK + torch.arange(BLOCK)).clamp(max=width - 1)
    return pixels[:, down[:, :, None], across[:, None]].transpose(0, 1)


def block_features(blocks: Tensor) -> Tensor:
    """uint8 [n, C, 16, 16] -> [n, FEATURES]."""
    return torch.cat([_features(some) for some in blocks.split(_BLOCKS_AT_ONCE)])


def repeated_share(features: Tensor) -> float:
    """The share of pixels that equal the one to their left. A camera's noise keeps it low."""
    return float(features[:, -2].mean())


def _features(blocks: Tensor) -> Tensor:
    rgb = blocks.transpose(0, 1).contiguous().float().expand(3, -1, -1, -1)
    planes = rgb_to_ycbcr(rgb.flatten(2)).view(rgb.shape)
    means = planes.mean((2, 3), keepdim=True)
    planes -= means
    luma, chroma = planes[0], planes[1:]
    halved = _along_both(_HALVE, chroma)
    halving_error = (chroma - _along_both(_DOUBLE, halved)).square_().mean((2, 3)).T
    by_eight, colour = _along_both(_DCT[8], luma), _along_both(_DCT[8][:8, :8], halved).transpose(0, 1)
    quantised = [
        _quantised(by_eight),
        _quantised(by_eight, _JPEG_LUMA.repeat(2, 2)),
        _quantised(_along_both(_DCT[16], luma)),
        _quantised(_along_both(_DCT[4], luma))[:, 1::2],
        _quantised(colour),
        _quantised(colour, _JPEG_CHROMA)[:, :12],
    ]
    energies = [halving_error, luma.square().mean((1, 2))[:, None], halved.square().mean((2, 3)).T]
    # uint8 wraps, so this finds the samples within 3 of black or of white.
    clipped = (blocks + 3 < 6).flatten(1).float().mean(1, keepdim=True)
    repeated = (luma[..., 1:] == luma[..., :-1]).flatten(1).float().mean(1, keepdim=True)
    is_grey = torch.full_like(clipped, blocks.shape[1] == 1)
    levels = [means[0, :, 0] / 64 - 2, means[1:, :, 0, 0].abs().T / 16]
    return torch.cat(
        [*quantised, (torch.cat(energies, 1) + 0.02).log(), *levels, clipped, repeated, is_grey], 1
    )


def _along_both(matrix: Tensor, blocks: Tensor) -> Tensor:
    """The transpose of `matrix @ blocks @ matrix.T`, as two large products, not many small ones."""
    return (blocks @ matrix.T).mT.contiguous() @ matrix.T


def _quantised(coefficients: Tensor, table: Tensor | None = None) -> Tensor:
    """[n, ...] -> [n, 2 × steps]: the log of the mean error and bits, with each step scaled by `table`."""
    scales = (torch.ones(1) if table is None else table.square()).expand_as(coefficients[0]).flatten()
    squares = coefficients.flatten(1).square()
    histograms = _histograms(
        (squares if table is None else squares / scales).view(torch.int32).numpy(),
        scales.contiguous().numpy(),
    )
    totals = (torch.from_numpy(histograms) @ _QUANTISER).permute(1, 0, 2).flatten(1)
    return (totals / len(scales) + _FLOORS).log_()


@compiled(nogil=True)
def _histograms(squares: NDArray[np.int32], scales: NDArray[np.float32]) -> NDArray[np.float32]:
    """[2, n, bins]: weighted by `scales`, and plain. A square's bin is the exponent in its float's bits."""
    histograms = np.zeros((2, len(squares), _BINS), np.float32)
    for block in range(len(squares)):
        for index in range(len(scales)):
            octave = min(max((squares[block, index] >> 23) - 124, 0), _BINS - 1)
            histograms[0, block, octave] += scales[index]
            histograms[1, block, octave] += 1
    return histograms
