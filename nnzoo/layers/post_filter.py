"""The decoder's last step: it removes ringing and restores edges, in all three planes at once."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.gated import embed_pixels, shifted_layers
from nnzoo.runtime.gated import CELL
from nnzoo.runtime.post_filter import CONDITION, PLACES, reach_of


class PostFilter(nn.Module):
    """`layers` gated layers of `width` channels, conditioned on the step and each cell's place in its block.

    `runtime.post_filter` is the form that is deployed.
    """

    def __init__(self, width: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.from_pixels = nn.Conv2d(3 * CELL**2, width, 3, bias=False)
        self.places = nn.Parameter(torch.zeros(PLACES, 1, PLACES, width))
        self.condition = nn.Linear(1, CONDITION)
        self.biases = nn.Linear(CONDITION, layers * 2 * hidden)
        self.expand = nn.ModuleList(nn.Linear(width, 2 * hidden, bias=False) for _ in range(layers))
        self.project = nn.ModuleList(nn.Linear(hidden, width, bias=False) for _ in range(layers))
        self.head = nn.Linear(width, 3 * CELL**2)
        self.biases.weight.data *= 0.1
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.reach = reach_of(layers)  # in pixels

    def forward(self, planes: Tensor, steps: Tensor) -> Tensor:
        """Filter planes [N, 3, H, W], in grey levels and whole blocks, coded at `steps` [N or 1]."""
        strength = 3 * steps.view(-1, 1, 1, 1) ** 0.8
        biases = self.biases(F.silu(self.condition(steps.log()[:, None] - 2.5)))
        cells = embed_pixels(planes / strength, self.from_pixels.weight)
        by_place = cells.unflatten(2, (-1, PLACES)).unflatten(1, (-1, PLACES))
        cells = (by_place + self.places).reshape(cells.shape)
        cells = shifted_layers(cells, self.expand, self.project, biases.unflatten(1, (len(self.expand), -1)))
        changes = F.pixel_shuffle(self.head(cells).permute(0, 3, 1, 2), CELL)
        return torch.addcmul(planes, changes, strength / 8)

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`."""
        return [layer.get_parameter("weight") for layer in (self.from_pixels, *self.expand, *self.project)]

    def macs_per_pixel(self) -> float:
        """Multiply-accumulates for one colour pixel."""
        return sum(weight.numel() for weight in (*self.matrices(), self.head.weight)) / CELL**2
