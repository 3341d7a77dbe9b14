"""The deblocking filters that NNVM is compared with. Both take uint8 [C, H, W] and the coder's block size."""

from collections.abc import Callable

import torch
from torch import Tensor
from torchvision.transforms.v2.functional import gaussian_blur

from nnzoo.data.blocks import dct_matrix
from nnzoo.data.pixels import to_bytes, to_unit

_NEGLIGIBLE = 1.5 / 255  # a DCT coefficient that rounding to 8 bits could have made
_HIGHEST_SMOOTH = 2  # the last frequency that a homogeneous block may hold


def reeve(pixels: Tensor, grid: int) -> Tensor:
    """Reeve and Lim: a 3×3 Gaussian on the pixels that touch a block boundary."""
    padded = torch.nn.functional.pad(to_unit(pixels), (1, 1, 1, 1), "replicate")
    smooth = to_bytes(gaussian_blur(padded, [3, 3], [1.0, 1.0])[:, 1:-1, 1:-1])
    rows, columns = (_touches_boundary(side, grid) for side in pixels.shape[1:])
    return torch.where(rows[:, None] | columns, smooth, pixels)


def paek(pixels: Tensor, grid: int) -> Tensor:
    """Paek, Park and Lee: across two homogeneous blocks, remove the frequencies that neither block holds."""
    return to_bytes(_paek_rows(_paek_rows(to_unit(pixels), grid).mT, grid).mT).contiguous()


DEBLOCKING_FILTERS: dict[str, Callable[[Tensor, int], Tensor]] = {"Reeve": reeve, "Paek": paek}


def _touches_boundary(size: int, grid: int) -> Tensor:
    index = torch.arange(size)
    return (index % grid == 0) & (index > 0) | (index % grid == grid - 1) & (index < size - 1)


def _paek_rows(values: Tensor, grid: int) -> Tensor:
    whole = values.shape[-1] // grid * grid
    blocks = values[..., :whole].unflatten(-1, (whole // grid, grid))
    highest = (((blocks @ dct_matrix(grid).T).abs() > _NEGLIGIBLE) * torch.arange(grid)).amax(
        -1, keepdim=True
    )
    highest = torch.maximum(highest[..., :-1, :], highest[..., 1:, :])
    joint = torch.cat([blocks[..., :-1, :], blocks[..., 1:, :]], -1) @ dct_matrix(2 * grid).T
    # Frequency k of a block is 2k of the pair, and a step between the two shows in the odd ones alone.
    frequency = torch.arange(2 * grid)
    is_artefact = (
        (frequency % 2 == 1) & (frequency > 2 * highest + 1) & (highest <= _HIGHEST_SMOOTH * grid // 8)
    )
    artefacts = (joint * is_artefact) @ dct_matrix(2 * grid)
    result, half = values.clone(), grid // 2
    # The pixels nearest this boundary.
    result[..., half : whole - half] -= artefacts[..., half:-half].flatten(-2)
    return result
