"""Gated layers at one resolution, which are told the judgement and where the grid lay."""

import torch
from torch import Tensor, nn

from nnzoo.layers.gated import ZeroSumConv2d, embed_pixels, shifted_layers
from nnzoo.runtime.layers.gated import CELL
from nnzoo.runtime.tiny_restorer.constants import CONDITION, GRID, PROFILES


class Stage(nn.Module):
    """Works on Y, Cb and Cr, `shrink` times smaller than the picture, and gives `outputs` a cell."""

    def __init__(self, shrink: int, width: int, hidden: int, layers: int, outputs: int) -> None:
        super().__init__()
        self.side = CELL * shrink  # of a cell, in the picture's pixels
        self.from_pixels = ZeroSumConv2d(3 * CELL**2, width, 3, bias=False)
        self.from_rows, self.from_columns = (
            nn.Conv1d(PROFILES, width, 3 * self.side, self.side, self.side, bias=False) for _ in range(2)
        )
        # The last coder's macroblocks usually start at the corner, and may be too smooth for the profiles.
        self.places = nn.Parameter(torch.zeros(2, GRID // self.side, width))
        self.condition = nn.Linear(CONDITION, CONDITION)
        self.biases = nn.Linear(CONDITION, layers * 2 * hidden)
        self.expand = nn.ModuleList(nn.Linear(width, 2 * hidden, bias=False) for _ in range(layers))
        self.project = nn.ModuleList(nn.Linear(hidden, width, bias=False) for _ in range(layers))
        self.head = nn.Linear(width, outputs)
        self.biases.weight.data *= 0.1
        for weight in (self.from_rows.weight, self.from_columns.weight, self.head.bias):
            nn.init.zeros_(weight)

    def forward(
        self, planes: Tensor, rows: Tensor, columns: Tensor, condition: Tensor, context: Tensor | None = None
    ) -> Tensor:
        """[N, h, w, outputs], from planes [N, C, 4h, 4w], the profiles, and a coarser stage's `context`."""
        by_row = _with_places(self.from_rows(rows).mT, self.places[0])
        by_column = _with_places(self.from_columns(columns).mT, self.places[1])
        cells = embed_pixels(planes, self.from_pixels) + (by_row[:, :, None] + by_column[:, None])
        if context is not None:
            cells = cells + context
        biases = self.biases(nn.functional.silu(self.condition(condition))).unflatten(
            1, (len(self.expand), -1)
        )
        return self.head(shifted_layers(cells, self.expand, self.project, biases))

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`."""
        return [layer.weight for layer in (self.from_pixels, *self.expand, *self.project, self.head)]

    def macs_per_pixel(self) -> float:
        return sum(weight.numel() for weight in self.matrices()) / self.side**2


def _with_places(cells: Tensor, places: Tensor) -> Tensor:
    return cells + places.index_select(0, torch.arange(cells.shape[1], device=cells.device) % len(places))
