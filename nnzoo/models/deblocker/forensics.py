"""Finding, from pixels alone, the grid and the table of a JPEG that they have been through.

On the right grid, a JPEG's DCT coefficients lie near whole multiples of their steps. The evidence for a
step is the log ratio of the likelihood of that to the likelihood of coefficients that lie anywhere.
"""

import itertools
import math
from dataclasses import replace
from functools import cache

import torch
from torch import Tensor

from nnzoo.media.blocks import dct_matrix, to_blocks
from nnzoo.media.jpeg import Quantisation, Table, standard
from nnzoo.media.pixels import centred_planes

_PATCH, _PATCHES = 256, 3  # a large picture is judged from a 3×3 grid of patches
_BINS, _BINS_TO_A_LEVEL = 2048, 2
_ROUNDING_NOISE = 0.45
_OUTLIERS = 0.1
_LEAST_EVIDENCE, _LEAST_MEAN_EVIDENCE = 25.0, 0.25
_CLEAR_EVIDENCE = 12.0  # for a single step
_FINE_QUALITY = 55  # a coarser JPEG than this hides any before it
_COARSER = 1.5  # an earlier JPEG matters if its steps are this many times the file's own


def earlier_jpeg(pixels: Tensor, known: Quantisation | None = None) -> Quantisation | None:
    """The JPEG that uint8 [C, H, W] has been through; or, if the last is `known`, a coarser one before it."""
    if min(pixels.shape[1:]) < 16 or (known and sum(known.luma) > sum(standard(_FINE_QUALITY).luma)):
        return None
    patches = _patches(pixels)
    planes = centred_planes(patches).transpose(0, 1)
    # Clipping hides the lattice.
    luma = planes[0].masked_fill(((patches == 0) | (patches == 255)).any(1), torch.nan)
    downs, acrosses = (_edge_strength(each, 8).topk(2).indices.tolist() for each in (planes[0].mT, planes[0]))
    # A coarse picture is so plain that a wrong grid can look regular too, so the likely grids go first.
    for origin in dict.fromkeys([(downs[0], acrosses[0]), (0, 0), *itertools.product(downs, acrosses)]):
        if table := _best_table(_coefficients(luma, origin), known):
            break
    else:
        return None
    found = Quantisation(table, table)
    if (
        len(planes) == 3
    ):  # of the two places where a 16-pixel chroma block could start, the one with the edges
        strengths = (_edge_strength(chroma, 16) for chroma in (planes[1:].mT, planes[1:]))
        down, across = (
            start + 8 * int(each[start + 8] > each[start])
            for start, each in zip(origin, strengths, strict=True)
        )
        origin = down, across
    return replace(found, chroma=standard(found.quality).chroma, origin=origin)


def _patches(pixels: Tensor) -> Tensor:
    """[n, C, h, w]. Each patch starts on a multiple of 16."""
    size = [min(side, _PATCH) for side in pixels.shape[1:]]
    starts = [
        sorted(
            {
                int(start) // 16 * 16
                for start in torch.linspace(0, side - part, min(_PATCHES, math.ceil(side / part)))
            }
        )
        for side, part in zip(pixels.shape[1:], size, strict=True)
    ]
    return torch.stack([pixels[:, y : y + size[0], x : x + size[1]] for y, x in itertools.product(*starts)])


def _edge_strength(planes: Tensor, period: int) -> Tensor:
    """[period]: how much the step into a column stands out from those beside it, by its place."""
    steps = planes.diff().abs()
    excess = (2 * steps[..., 1:-1] - steps[..., :-2] - steps[..., 2:]).clamp(-8, 8).flatten(0, -2).mean(0)
    places = (torch.arange(len(excess)) + 2) % period
    return places.bincount(excess, period) / places.bincount(minlength=period).clamp(min=1)


def _coefficients(luma: Tensor, origin: tuple[int, int]) -> Tensor:
    """[n, 64] of the whole blocks that are not clipped. One that repeats, as in a drawing, counts once."""
    luma = luma[:, origin[0] :, origin[1] :]
    blocks = to_blocks(luma[:, : luma.shape[1] // 8 * 8, : luma.shape[2] // 8 * 8], 8).flatten(0, -2)
    coefficients = blocks[blocks.isfinite().all(1)] @ torch.kron(dct_matrix(8), dct_matrix(8)).T
    keys, order = coefficients.abs().sum(1).sort()
    return coefficients[order[keys.diff(prepend=keys[:1] - 1) > 1e-3]]


def _best_table(coefficients: Tensor, known: Quantisation | None) -> Table | None:
    """The likeliest table, if the evidence is enough: a standard one, unless the pixels insist."""
    noise = torch.full((64,), _ROUNDING_NOISE) if known is None else torch.tensor(known.luma) / 12**0.5 + 0.2
    bins = (coefficients.abs().T * _BINS_TO_A_LEVEL).round().long().clamp(max=_BINS - 1)
    # A small coefficient is likely with or without a JPEG.
    is_telling = 6 * noise[:, None] < coefficients.abs().T
    counts = torch.zeros(64, _BINS).scatter_add_(1, bins, is_telling.float())
    widths, evidence = (noise.log2() * 2).round(), torch.empty(64, 255)
    for width in widths.unique().tolist():
        evidence[widths == width] = counts[widths == width] @ _log_ratios(2 ** (width / 2))
    tables = torch.tensor([standard(quality).luma for quality in range(1, 99)])
    tables = torch.cat([tables, tables.view(-1, 8, 8).mT.flatten(1)])  # a quarter turn transposes the table
    if known is not None:
        tables = tables[tables[:, :24].sum(1) >= _COARSER * sum(known.luma[:24])]
    if not len(tables):
        return None
    frequencies = torch.arange(64)
    table = tables[evidence[frequencies, tables - 1].sum(1).argmax()]
    if (
        known is None
        and evidence.amax(1).sum() > 1.3 * evidence[frequencies, table - 1].sum().clamp(min=0) + 200
    ):
        table = _custom_table(evidence, tables)
    total = float(evidence[frequencies, table - 1][1:].sum())  # the means alone are regular in any drawing
    is_enough = total > max(_LEAST_EVIDENCE, _LEAST_MEAN_EVIDENCE * float(counts[1:].sum()))
    return tuple(table.tolist()) if is_enough else None


def _custom_table(evidence: Tensor, tables: Tensor) -> Tensor:
    """The steps that `evidence` [64, 255] shows; the rest, from the nearest of `tables`."""
    most, steps = evidence.max(1)
    weights = (most - _CLEAR_EVIDENCE).clamp(min=0).sqrt()
    nearest = tables[((tables / (steps + 1)).log().abs() @ weights).argmin()]
    return torch.where(
        most > evidence[torch.arange(64), nearest - 1].clamp(min=0) + _CLEAR_EVIDENCE, steps + 1, nearest
    )


@cache
def _log_ratios(noise: float) -> Tensor:
    """[bins, 255]: the evidence that a coefficient of each size gives for each step."""
    sizes, steps = torch.arange(_BINS)[:, None] / _BINS_TO_A_LEVEL, torch.arange(1.0, 256)
    rest = sizes % steps
    near = sum(torch.exp(-((miss / noise) ** 2) / 2) for miss in (rest, steps - rest)) / (
        noise * math.sqrt(2 * math.pi)
    )
    return (_OUTLIERS + (1 - _OUTLIERS) * steps * near).log()
