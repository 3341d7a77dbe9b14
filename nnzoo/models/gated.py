"""Gated layers over cells of 4×4 pixels, which the deblocker and the codec's post-filter are made of.

A layer is two matrix products. It sees beyond its cell because half its input channels come from the next
cell, in another direction at each layer. For the same cost, that learns faster and further than convolutions.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.precision import full_precision

CELL = 4
_SHIFTS = ((-1, 1, 0, 0), (0, 0, -1, 1), (1, -1, 0, 0), (0, 0, 1, -1))  # as `F.pad` takes them


def see_pixels(pixels: Tensor, weight: Tensor) -> Tensor:
    """[N, C, H, W] -> cells [N, H / 4, W / 4, width], each from the 12×12 pixels about it.

    Each filter sums to zero over each plane, so brightness does not matter.
    """
    weight = weight.unflatten(1, (-1, CELL**2))
    weight = (weight - weight.mean((2, 3, 4), keepdim=True)).flatten(1, 2)
    cells = F.pixel_unshuffle(pixels, CELL).contiguous(memory_format=torch.channels_last)
    with full_precision(pixels.device):
        return F.conv2d(F.pad(cells, (1, 1, 1, 1), "replicate"), weight).permute(0, 2, 3, 1)


def shifted_layers(cells: Tensor, expand: nn.ModuleList, project: nn.ModuleList, biases: Tensor) -> Tensor:
    """Cells [N, h, w, C] through every layer. `biases` [N or 1, layers, 2 hidden] may differ by picture."""
    # A strong edge gives a hundred times the activity of a texture, and would swamp every gate.
    cells = cells * (1 + cells.square().mean(-1, keepdim=True)).rsqrt()
    cells = cells.to(biases.dtype)  # the type that autocast chose
    for index, (first, second) in enumerate(zip(expand, project, strict=True)):
        halves, moved = list(cells.chunk(2, -1)), index // 2 % 2
        halves[moved] = F.pad(halves[moved], (0, 0, *_SHIFTS[index % 4]))
        expanded = first(torch.cat(halves, -1)).add_(biases[:, index, None, None])
        cells = add_gated(cells, expanded, second.get_parameter("weight"))
    return cells


def add_gated(cells: Tensor, expanded: Tensor, weight: Tensor) -> Tensor:
    """Where nothing is recorded, it works in place, which saves a tenth of the time."""
    if torch.is_grad_enabled() or torch.compiler.is_compiling() or cells.dtype != expanded.dtype:
        return cells + F.linear(F.glu(expanded), weight)
    values, gates = expanded.flatten(0, 2).chunk(2, 1)
    return cells.flatten(0, 2).addmm_(values.mul_(gates.sigmoid_()), weight.T).view(cells.shape)
