"""The decoder's last step: it removes ringing and restores edges, in all three planes at once.

With one plane, the same network is what `pixel_prediction` runs.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.gated import embed_pixels, shifted_layers
from nnzoo.runtime.context_model import SIDE_INPUTS
from nnzoo.runtime.gated import CELL
from nnzoo.runtime.post_filter import CONDITION, PLACES, reach_of


class PostFilter(nn.Module):
    """`layers` gated layers of `width` channels, conditioned on the step and each cell's place in its block.

    With `is_tuned`, also on the tune and each block's offset. `runtime.post_filter` is the deployed form.
    """

    def __init__(self, width: int, hidden: int, layers: int, planes: int = 3, is_tuned: bool = False) -> None:
        super().__init__()
        self.from_pixels = nn.Conv2d(planes * CELL**2, width, 3, bias=False)
        self.places = nn.Parameter(torch.zeros(PLACES, 1, PLACES, width))
        self.condition = nn.Linear(1 + is_tuned, CONDITION)
        self.biases = nn.Linear(CONDITION, layers * 2 * hidden)
        self.expand = nn.ModuleList(nn.Linear(width, 2 * hidden, bias=False) for _ in range(layers))
        self.project = nn.ModuleList(nn.Linear(hidden, width, bias=False) for _ in range(layers))
        self.head = nn.Linear(width, planes * CELL**2)
        if is_tuned:
            self.from_side = nn.Parameter(torch.zeros(SIDE_INPUTS, width))
            # The visual tune adds this to the head's weight.
            self.visual_head = nn.Parameter(torch.zeros(planes * CELL**2, width))
            for weight in self.project.parameters():  # so that layers can be added to a trained filter
                nn.init.zeros_(weight)
        self.biases.weight.data *= 0.1
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.reach = reach_of(layers)  # in pixels

    def forward(self, planes: Tensor, steps: Tensor, side: Tensor | None = None) -> Tensor:
        """Filter planes [N, C, H, W], in grey levels and whole blocks, coded at `steps` [N or 1].

        `side` [N, H / 16, W / 16, 2] is 1 for the visual tune, and each block's offset in half octaves. The
        default is 0.
        """
        strength, condition = 3 * steps.view(-1, 1, 1, 1, 1, 1) ** 0.8, steps.log()[:, None] - 2.5
        additions: Tensor = self.places
        if side is None:
            condition = F.pad(condition, (0, self.condition.in_features - 1))
        else:
            by_block = side[:, :, None, :, None]
            strength = strength * (0.4 * by_block[..., 1:]).exp2()
            condition = torch.cat([condition, 2 * side[:, 0, 0, :1]], 1)
            additions = additions + by_block @ self.from_side
        biases = self.biases(F.silu(self.condition(condition))).unflatten(1, (len(self.expand), -1))
        cells = embed_pixels(planes, self.from_pixels.weight)
        cells = torch.addcdiv(additions, _by_place(cells), strength).reshape(cells.shape)
        cells = shifted_layers(cells, self.expand, self.project, biases)
        if side is None:
            changes = self.head(cells)
        else:
            heads = self.head.weight + side[:, 0, :1, :1] * self.visual_head
            changes = torch.baddbmm(self.head.bias, cells.flatten(1, 2), heads.mT).unflatten(
                1, cells.shape[1:3]
            )
        changes = (_by_place(changes) * (strength / 8)).reshape(changes.shape)
        return planes + F.pixel_shuffle(changes.permute(0, 3, 1, 2), CELL)

    def matrices(self) -> list[Tensor]:
        """As `Network.matrices`."""
        return [layer.get_parameter("weight") for layer in (self.from_pixels, *self.expand, *self.project)]

    def macs_per_pixel(self) -> float:
        """Multiply-accumulates for one colour pixel."""
        return sum(weight.numel() for weight in (*self.matrices(), self.head.weight)) / CELL**2


def _by_place(cells: Tensor) -> Tensor:
    """[N, H / 4, W / 4, C] -> [N, H / 16, 4, W / 16, 4, C]."""
    return cells.unflatten(2, (-1, PLACES)).unflatten(1, (-1, PLACES))
