"""The network that repairs planes which were coded in 8×8 blocks."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.media.blocks import dct_matrix, from_blocks, to_blocks
from nnzoo.media.jpeg import Table
from nnzoo.models.gated import linear, see_pixels, shifted_layers
from nnzoo.precision import full_precision

_CONDITION = 16
_LOW_FREQUENCIES = [1, 2, 8, 9, 10, 16, 17, 18]
_MOST_UNUSUAL = 0.8  # the logarithm of a step over the nearest usual table's


class Restorer(nn.Module):
    """Repairs `planes` planes, and may also see `guides` others.

    It works on cells of 4×4 pixels, `width` channels each. Its layers are the `shifted` ones of `gated.py`,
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
        self.from_pixels = nn.Conv2d(16 * (planes + guides), width, 3, bias=False)
        self.from_levels = nn.Linear(128 * planes, 4 * width)
        self.condition = nn.Linear(64 + 2, _CONDITION)
        self.biases = nn.Linear(_CONDITION, layers * 2 * hidden)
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
        strength = 2 * steps[:, _LOW_FREQUENCIES].mean(1)[:, None, None, None] ** 0.7
        conditions = F.silu(self.condition(torch.cat([self._familiar(steps.log()) - 4, subsampling - 2], 1)))
        biases = self.biases(conditions).unflatten(1, (len(self.expand), -1))
        steps = steps[:, None, None, None]

        with full_precision(decoded.device):
            levels = (to_blocks(decoded[:, : self.planes], 8) @ self.dct.T / steps).clamp(-1, 1)
        levels = torch.cat([levels.abs(), levels], -1).permute(0, 2, 3, 1, 4).flatten(3)
        cells = see_pixels(decoded / strength, self.from_pixels.weight).add_(
            _to_cells(linear(levels, self.from_levels))
        )
        cells = (shifted_layers if self.shifted else _leaning_layers)(
            cells, self.expand, self.project, biases
        )

        wanted = linear(_to_blocks(cells), self.head).unflatten(3, (self.planes, 64))
        wanted = wanted.permute(0, 3, 1, 2, 4) @ self.dct.T
        bounded = torch.tanh(wanted * (strength[..., None] / steps)) * (steps / 2)
        return from_blocks(bounded @ self.dct, 8).to(decoded.dtype)

    def _familiar(self, logs: Tensor) -> Tensor:
        """Told of a table unlike any in training, such as Photoshop's, the network would draw a mesh."""
        if self.training or not len(self.usual):
            return logs
        index = torch.arange(8).to(logs)
        weights = torch.exp(-(index[:, None] + index) / 4).flatten()  # the low frequencies set the damage
        nearest = self.usual[((logs[:, None] - self.usual).square() * weights).sum(2).argmin(1)]
        return nearest + (logs - nearest).clamp(-_MOST_UNUSUAL, _MOST_UNUSUAL)

    @property
    def reach(self) -> int:
        """In pixels, to whole blocks."""
        return 8 * ((len(self.expand) + 1) // 4 + 2)

    def matrices(self) -> list[Tensor]:
        return [layer.weight for layer in (self.from_pixels, self.from_levels, *self.expand, *self.project)]  # type: ignore[misc]

    def macs_per_pixel(self) -> float:
        per_cell = self.from_pixels.weight.numel() + sum(each.numel() for each in self.matrices()[2:])
        per_block = (
            self.from_levels.weight.numel() + self.head.weight.numel() + 3 * self.planes * self.dct.numel()
        )
        return per_cell / 16 + per_block / 64


def _leaning_layers(cells: Tensor, expand: nn.ModuleList, project: nn.ModuleList, biases: Tensor) -> Tensor:
    """Each sees 2×2 cells, down and right or up and left in turn."""
    for index, (first, second) in enumerate(zip(expand, project, strict=True)):
        before = index % 2
        padded = F.pad(cells, (0, 0, before, 1 - before, before, 1 - before)).permute(0, 3, 1, 2)
        expanded = first(padded).permute(0, 2, 3, 1).add_(biases[:, index, None, None])
        cells = cells + second(F.glu(expanded))
    return cells


def _to_cells(blocks: Tensor) -> Tensor:
    """[N, h, w, 4C] -> [N, 2h, 2w, C]."""
    count, rows, columns, channels = blocks.shape
    cells = blocks.view(count, rows, columns, 2, channels // 2).transpose(2, 3)
    return cells.reshape(count, 2 * rows, 2 * columns, channels // 4)


def _to_blocks(cells: Tensor) -> Tensor:
    count, rows, columns, channels = cells.shape
    blocks = cells.reshape(count, rows // 2, 2, columns // 2, 2 * channels).transpose(2, 3)
    return blocks.reshape(count, rows // 2, columns // 2, 4 * channels)
