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
    cut = pixels.unflatten(3, (-1, CELL)).unflatten(2, (-1, CELL))
    cells = cut.permute(0, 2, 4, 1, 3, 5).flatten(3).permute(0, 3, 1, 2)  # unshuffled, with channels last
    with full_precision(pixels.device):
        return F.conv2d(F.pad(cells, (1, 1, 1, 1), "replicate"), weight).permute(0, 2, 3, 1)


def shifted_layers(cells: Tensor, expand: nn.ModuleList, project: nn.ModuleList, biases: Tensor) -> Tensor:
    """Cells [N, h, w, C], which may be overwritten, through every layer.

    `biases` [N or 1, layers, 2 hidden] may differ by picture.
    """
    # A strong edge gives a hundred times the activity of a texture, and would swamp every gate.
    damping = (1 + torch.linalg.vector_norm(cells, dim=-1, keepdim=True).square() / cells.shape[-1]).rsqrt()
    weights = [
        (first.get_parameter("weight"), second.get_parameter("weight"))
        for first, second in zip(expand, project, strict=True)
    ]
    if _is_plain_inference(cells) and len(biases) == 1:
        from nnzoo.models.gated_cpu import run_layers  # numba takes a while to import

        return run_layers(cells.mul_(damping).contiguous(), weights, biases[0])
    cells = (cells * damping).to(biases.dtype)  # the type that autocast chose
    for index, (first, second) in enumerate(weights):
        halves, moved = list(cells.chunk(2, -1)), index // 2 % 2
        halves[moved] = F.pad(halves[moved], (0, 0, *_SHIFTS[index % 4]))
        expanded = F.linear(torch.cat(halves, -1), first).add_(biases[:, index, None, None])
        cells = cells + F.linear(F.glu(expanded), second)
    return cells


def linear(inputs: Tensor, layer: nn.Linear) -> Tensor:
    """`layer(inputs)`, for the wide layers that lead into and out of the cells."""
    if _is_plain_inference(inputs):
        from nnzoo.models.gated_cpu import run_linear

        return run_linear(inputs, layer.weight, layer.bias)
    return layer(inputs)


def _is_plain_inference(cells: Tensor) -> bool:
    is_recorded = torch.is_grad_enabled() or torch.compiler.is_compiling()
    is_recorded = is_recorded or torch.jit.is_tracing()
    is_float32 = cells.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    return cells.is_cpu and is_float32 and not is_recorded
