"""A separable lapped transform of 16×16 blocks, in an orthonormal colour space. It is exactly invertible.

`runtime.tiny_codec.lapped_transform` is the form that is deployed.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from nnzoo.data.blocks import dct_matrix
from nnzoo.layers.constants import constant_like
from nnzoo.layers.precision import full_precision
from nnzoo.runtime.tiny_codec.bands import BLOCK
from nnzoo.runtime.tiny_codec.lapped_transform import BUTTERFLY, COLOURS, HALF, initial_lap

_BUTTERFLY, _DCT, _EYE = torch.tensor(BUTTERFLY), dct_matrix(BLOCK), torch.eye(BLOCK)
_COLOURS, _INITIAL_LAP = torch.tensor(COLOURS), torch.tensor(initial_lap().copy())


def to_planes(rgb: Tensor) -> Tensor:
    """[N, 3, H, W] in grey levels -> brightness and two colour differences, about 0."""
    return (constant_like(_COLOURS, rgb) @ (rgb - 128).flatten(2)).view(rgb.shape)


def to_rgb(planes: Tensor) -> Tensor:
    """The inverse of `to_planes`."""
    return (constant_like(_COLOURS, planes).T @ planes.flatten(2)).view(planes.shape) + 128


@dataclass(frozen=True)
class Filters:
    """A `lap` works across the blocks' borders, and a `core` inside the blocks.

    Each is [16, 16], or [N, 16, 16] for a batch whose pictures each have their own.
    """

    lap: Tensor
    core: Tensor
    core_back: Tensor
    lap_back: Tensor

    def where(self, is_replaced: Tensor, other: "Filters") -> "Filters":
        """For a batch: `other` for each picture where `is_replaced` [N], and these for the rest."""
        pairs = zip(vars(other).values(), vars(self).values(), strict=True)
        return Filters(*(torch.where(is_replaced.view(-1, 1, 1), *pair) for pair in pairs))

    def analyse(self, planes: Tensor) -> Tensor:
        """[N, C, H, W], in whole blocks -> [N, H / 16, W / 16, C, 16, 16]."""
        for _ in range(2):
            planes = _in_blocks(_across_borders(planes, self.lap), self.core).mT
        return planes.unflatten(3, (-1, BLOCK)).unflatten(2, (-1, BLOCK)).permute(0, 2, 4, 1, 3, 5)

    def synthesise(self, coefficients: Tensor) -> Tensor:
        """The inverse of `analyse`. The columns go first, so that the result lies in memory row by row."""
        planes = coefficients.permute(0, 3, 2, 5, 1, 4).flatten(4).flatten(2, 3).mT
        for _ in range(2):
            planes = _across_borders(_in_blocks(planes.mT, self.core_back), self.lap_back)
        return planes


class LappedTransform(nn.Module):
    """It starts as the DCT behind the filter of Tran, Liang and Tu (2003), and learns a change to each.

    Whatever it learns, a flat picture has only means, and every basis function has a norm of 1.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lap = nn.Parameter(torch.zeros(HALF, HALF))
        self.core = nn.Parameter(torch.zeros(BLOCK - 1, BLOCK - 1))

    def forward(self, base: "LappedTransform | None" = None) -> Filters:
        """The four matrices that the weights give, added to those of any `base`, which gets no gradient."""
        lap_change: Tensor = self.lap
        core_change: Tensor = self.core
        if base is not None:
            lap_change, core_change = base.lap.detach() + lap_change, base.core.detach() + core_change
        with full_precision(self.lap.device):
            eye, butterfly, dct = (constant_like(each, self.lap) for each in (_EYE, _BUTTERFLY, _DCT))
            differences = constant_like(_INITIAL_LAP, eye) + lap_change
            lap = butterfly @ torch.block_diag(eye[:HALF, :HALF], differences) @ butterfly / 2
            lap_back = inverse(lap)
            mixing = eye + nn.functional.pad(core_change, (1, 0, 1, 0))
            core_back = dct.T @ mixing
            functions = [lap_back[:, HALF:] @ core_back[:HALF], lap_back[:, :HALF] @ core_back[HALF:]]
            core_back = core_back / torch.cat(functions).norm(dim=0)
            return Filters(lap, inverse(core_back), core_back, lap_back)

    @torch.no_grad()
    def sort_by_frequency(self) -> None:
        """Reorder the basis functions from coarse to fine. Training lets them change places."""
        impulses = torch.zeros(BLOCK, 1, 3, 1, BLOCK, BLOCK).to(self.core)
        impulses[:, 0, 1, 0, 0] = torch.eye(BLOCK)
        functions = self().synthesise(impulses)[:, 0, 0]
        roughness = functions.diff().square().sum(1) / functions.square().sum(1)
        eye = torch.eye(BLOCK - 1).to(self.core)
        self.core.copy_((eye + self.core)[:, roughness[1:].argsort()] - eye)


def inverse(matrices: Tensor) -> Tensor:
    """`matrices.inverse()`, without its check for a singular one, which waits for the GPU."""
    return torch.linalg.inv_ex(matrices).inverse


def _in_blocks(rows: Tensor, matrix: Tensor) -> Tensor:
    return (rows.reshape(*matrix.shape[:-2], -1, BLOCK) @ matrix.mT).view(rows.shape)


def _across_borders(rows: Tensor, matrix: Tensor) -> Tensor:
    """The picture's own borders are mirrored, and the filter leaves what is symmetric as it is."""
    if torch.compiler.is_exporting():  # slices of a free size would keep the exporter busy for many minutes
        size = rows.shape[-1]
        index = torch.arange(size + BLOCK) - HALF
        index = torch.minimum(torch.maximum(index, -1 - index), 2 * size - 1 - index)
        return _in_blocks(rows.index_select(-1, index), matrix).index_select(-1, torch.arange(size) + HALF)
    mirrored = torch.cat([rows[..., :HALF].flip(-1), rows, rows[..., -HALF:].flip(-1)], -1)
    return _in_blocks(mirrored, matrix)[..., HALF:-HALF]
