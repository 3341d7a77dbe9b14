"""SSIM and MS-SSIM, as scores of pictures and as the terms of a loss.

A curve needs hundreds of scores, and torchmetrics' are much slower: it does not separate the window.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.metrics.quality import in_grey_levels

_SSIM_WINDOW = 11
SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


def ssim(original: Tensor, result: Tensor, peak: float | None = None) -> float | None:
    """Wang et al.'s SSIM of two [C, H, W] pictures; None when they are smaller than its window."""
    if min(original.shape[-2:]) < _SSIM_WINDOW:
        return None
    original, result = _in_grey_levels(original, result, peak)
    return float(_ssim_map(torch.stack([original, result]) - 128, with_luminance=True).mean())


def ms_ssim(original: Tensor, result: Tensor, peak: float | None = None) -> float | None:
    """Wang, Simoncelli and Bovik's, averaged over the channels; None when a side is under 176 pixels."""
    if min(original.shape[-2:]) < _SSIM_WINDOW << len(SCALE_WEIGHTS) - 1:
        return None
    original, result = _in_grey_levels(original, result, peak)
    terms = ssim_by_scale(result[None], original[None]).clamp(min=0)
    return float((terms ** terms.new_tensor(SCALE_WEIGHTS)).prod(-1).mean())


def ssim_by_scale(results: Tensor, originals: Tensor) -> Tensor:
    """The five factors of MS-SSIM [N, C, 5], differentiable, of float [N, C, H, W] in grey levels."""
    pair, factors = torch.stack([originals, results]).flatten(1, 2) - 128, []
    for weight in SCALE_WEIGHTS:
        terms = _ssim_map(pair, with_luminance=weight == SCALE_WEIGHTS[-1])
        factors.append(terms.mean((1, 2)))
        pair = F.avg_pool2d(pair, [min(2, side) for side in pair.shape[2:]])
    return torch.stack(factors, 1).unflatten(0, results.shape[:2])


def _ssim_map(pair: Tensor, with_luminance: bool) -> Tensor:
    """[2, n, H, W], in grey levels less 128 -> [n, rows, columns]: each window that lies inside."""
    first, second = pair
    moments = torch.cat([first, second, first.square() + second.square(), first * second])
    first, second, squares, products = _blurred(moments).chunk(4)
    variances, covariance = squares - first.square() - second.square(), products - first * second
    terms = (2 * covariance + (0.03 * 255) ** 2) / (variances + (0.03 * 255) ** 2)
    if not with_luminance:
        return terms
    first, second = first + 128, second + 128
    difference = (first - second).square() / (first.square() + second.square() + (0.01 * 255) ** 2)
    return terms * (1 - difference)


def _in_grey_levels(original: Tensor, result: Tensor, peak: float | None) -> tuple[Tensor, Tensor]:
    if original.dtype == torch.uint8 and peak in (None, 255):
        return original.float(), result.float()
    first, second = in_grey_levels(original, result, peak)
    return torch.from_numpy(first), torch.from_numpy(second)


def _blurred(planes: Tensor) -> Tensor:
    """[n, H, W] under SSIM's Gaussian window, where that lies inside. It shrinks to fit small planes."""
    size = min(_SSIM_WINDOW, *planes.shape[1:])
    offsets = torch.arange(size, device=planes.device) - (size - 1) / 2
    window = (-(offsets**2) / (2 * (1.5 * size / _SSIM_WINDOW) ** 2)).softmax(0).repeat(len(planes), 1, 1, 1)
    across = F.conv2d(planes[None], window, groups=len(planes))
    return F.conv2d(across, window.mT, groups=len(planes))[0]
