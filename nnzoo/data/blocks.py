"""Cutting pictures into square blocks, and putting them back."""

import torch
from torch import Tensor

from nnzoo.media import arrays
from nnzoo.media.arrays import grid_size as grid_size


def pad_to_grid(images: Tensor, block: int, shift: tuple[int, int] = (0, 0)) -> Tensor:
    """Repeat the border of [..., H, W]: by `shift` at the top and left, then up to whole blocks."""
    for axis, before in zip((-2, -1), shift, strict=True):
        size = images.shape[axis]
        padded = (size + before + block - 1) // block * block
        if torch.compiler.is_exporting() or padded != size:  # an exported graph serves every size
            source = torch.arange(padded, device=images.device) - before
            last = torch.full_like(source, size - 1)
            images = images.index_select(axis, torch.minimum(source.clamp(min=0), last))
    return images


def to_blocks(images: Tensor, block: int) -> Tensor:
    """[..., H, W] -> [..., rows, columns, block²], padded to whole blocks."""
    images = pad_to_grid(images, block)
    *batch, height, width = images.shape
    rows, columns = height // block, width // block
    cut = images.reshape(*batch, rows, block, columns, block).transpose(-3, -2)
    return cut.reshape(*batch, rows, columns, block * block)


def from_blocks(blocks: Tensor, block: int) -> Tensor:
    """[..., rows, columns, block²] -> [..., rows * block, columns * block]."""
    *batch, rows, columns, _ = blocks.shape
    cut = blocks.reshape(*batch, rows, columns, block, block).transpose(-3, -2)
    return cut.reshape(*batch, rows * block, columns * block)


def plane_from_list(blocks: Tensor, height: int, width: int, block: int) -> Tensor:
    """[n, block²] in raster order -> [height, width], without the padding."""
    return from_blocks(blocks.unflatten(0, grid_size(height, width, block)), block)[:height, :width]


def dct_matrix(size: int) -> Tensor:
    """The orthonormal DCT-II: row k is frequency k."""
    return torch.from_numpy(arrays.dct_matrix(size))
