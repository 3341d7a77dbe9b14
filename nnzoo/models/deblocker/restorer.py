"""The network that repairs planes which were coded in 8×8 blocks.

`runtime.deblocker.restorer` is the deployed form.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.data.blocks import dct_matrix, from_blocks, to_blocks
from nnzoo.layers.gated import ZeroSumConv2d, convolution_layers, embed_pixels, shifted_layers
from nnzoo.layers.precision import full_precision
from nnzoo.media.images.jpeg import Table
from nnzoo.runtime.deblocker.restorer import (
    CONDITION,
    CONDITION_INPUTS,
    LOW_FREQUENCIES,
    MOST_UNUSUAL,
    NEARNESS_WEIGHTS,
    USUAL_LOG_STEP,
    USUAL_SUBSAMPLING,
    reach_of,
    strength_of,
)


class Restorer(nn.Module):
    """Repairs `planes` planes, and may also see `guides` others.

    It works on cells of 4×4 pixels, `width` channels each. Its layers are `layers.gated.shifted_layers`,
    or else 2×2 convolutions. The correction is made in the DCT domain, and never moves a coefficient by more
    than half its quantiser's step. `usual` are the tables that it trains on, if it serves others too.
    """

    dct: Tensor
    usual: Tensor

    def __init__(
        self,
        planes: int,
        guides: int,
        width: int,
        hidden: int,
        layers: int,
        shifted: bool = False,
        usual: Sequence[Table] = (),
    ) -> None:
        super().__init__()
        self.planes, self.shifted = planes, shifted
        self.register_buffer("dct", torch.kron(dct_matrix(8), dct_matrix(8)), persistent=False)
        self.register_buffer("usual", torch.tensor(usual, dtype=torch.float32).log(), persistent=False)
        self.from_pixels = ZeroSumConv2d(16 * (planes + guides), width, 3, bias=False)
        self.from_levels = nn.Linear(128 * planes, 4 * width)
        self.condition = nn.Linear(CONDITION_INPUTS, CONDITION)
        self.biases = nn.Linear(CONDITION, layers * 2 * hidden)
        self.expand = nn.ModuleList(
            nn.Linear(width, 2 * hidden, bias=False)
            if shifted
            else nn.Conv2d(width, 2 * hidden, 2, bias=False)
            for _ in range(layers)
        )
        self.project = nn.ModuleList(nn.Linear(hidden, width, bias=False) for _ in range(layers))
        self.head = nn.Linear(4 * width, 64 * planes)
        self.biases.weight.data *= 0.1
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, decoded: Tensor, steps: Tensor, subsampling: Tensor) -> Tensor:
        """The correction [N, planes, H, W] of `decoded` [N, planes + guides, H, W], in whole blocks.

        Values are in grey levels about 0. `steps` [N, 64] is the quantiser, and `subsampling` is [N, 2].
        """
        strength = strength_of(steps[:, LOW_FREQUENCIES].mean(1)[:, None, None, None])
        logs = self._near_standard(steps.log())
        conditions = F.silu(
            self.condition(torch.cat([logs - USUAL_LOG_STEP, subsampling - USUAL_SUBSAMPLING], 1))
        )
        biases = self.biases(conditions).unflatten(1, (len(self.expand), -1))
        steps = steps[:, None, None, None]

        with full_precision(decoded.device):
            levels = (to_blocks(decoded[:, : self.planes], 8) @ self.dct.T / steps).clamp(-1, 1)
        levels = torch.cat([levels.abs(), levels], -1).permute(0, 2, 3, 1, 4).flatten(3)
        cells = embed_pixels(decoded / strength, self.from_pixels) + _to_cells(self.from_levels(levels))
        cells = (shifted_layers if self.shifted else convolution_layers)(
            cells, self.expand, self.project, biases
        )

        wanted = self.head(_to_blocks(cells)).unflatten(3, (self.planes, 64))
        wanted = wanted.permute(0, 3, 1, 2, 4) @ self.dct.T
        bounded = torch.tanh(wanted * (strength[..., None] / steps)) * (steps / 2)
        return from_blocks(bounded @ self.dct, 8).to(decoded.dtype)

    def _near_standard(self, logs: Tensor) -> Tensor:
        """Clip to near a standard table: an unusual one, such as Photoshop's, causes grid artefacts."""
        if self.training or not len(self.usual):
            return logs
        weights = torch.from_numpy(NEARNESS_WEIGHTS).to(logs)
        nearest = self.usual[((logs[:, None] - self.usual).square() * weights).sum(2).argmin(1)]
        return nearest + (logs - nearest).clamp(-MOST_UNUSUAL, MOST_UNUSUAL)

    @property
    def reach(self) -> int:
        """The radius of the receptive field in pixels, rounded up to whole blocks."""
        return reach_of(len(self.expand))

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`."""
        return [layer.weight for layer in (self.from_pixels, self.from_levels, *self.expand, *self.project)]  # type: ignore[misc]

    def macs_per_pixel(self) -> float:
        """Multiply-accumulates for one pixel of its planes."""
        per_cell = self.from_pixels.weight.numel() + sum(each.numel() for each in self.matrices()[2:])
        per_block = (
            self.from_levels.weight.numel() + self.head.weight.numel() + 3 * self.planes * self.dct.numel()
        )
        return per_cell / 16 + per_block / 64


def _to_cells(blocks: Tensor) -> Tensor:
    """[N, h, w, 4C] -> [N, 2h, 2w, C]."""
    count, rows, columns, channels = blocks.shape
    cells = blocks.view(count, rows, columns, 2, channels // 2).transpose(2, 3)
    return cells.reshape(count, 2 * rows, 2 * columns, channels // 4)


def _to_blocks(cells: Tensor) -> Tensor:
    count, rows, columns, channels = cells.shape
    blocks = cells.reshape(count, rows // 2, 2, columns // 2, 2 * channels).transpose(2, 3)
    return blocks.reshape(count, rows // 2, columns // 2, 4 * channels)
