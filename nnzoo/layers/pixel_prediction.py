"""Predicts finer bands of the brightness from the picture that the coarser ones make.

An edge that is decoded so far says what its higher frequencies will be, wherever it lies in a block. A
network over pixels learns that far sooner than one over coefficients. `runtime.tiny_codec.tuned_tile`
has the form that is deployed.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from nnzoo.layers.constants import constant
from nnzoo.layers.lapped_transform import Filters
from nnzoo.runtime.tiny_codec.bands import BLOCK, LUMA_ORDER, LUMA_SIZES

_LUMA_ORDER = torch.from_numpy(LUMA_ORDER)


def changes_by(
    network: nn.Module, filters: Filters, values: Tensor, steps: Tensor, side_info: Tensor
) -> Tensor:
    """What a `PostFilter` adds to the picture of `values` [N, h, w, C, 16, 16], as such coefficients."""
    planes = filters.synthesise(values)
    return filters.analyse(network(planes, steps, side_info) - planes)


class LumaPredictor:
    """For one batch. A `ContextModel` calls it before each band.

    Args:
        networks: `PostFilter`s of one plane, by the band before which each runs.
        steps: [N], in grey levels.
        factors: [N, h, w, 16, 16], or what broadcasts to it: each coefficient's step as a multiple of that.
        side_info: as a `PostFilter` takes it.
    """

    def __init__(
        self,
        networks: Mapping[int, nn.Module],
        filters: Filters,
        steps: Tensor,
        factors: Tensor,
        side_info: Tensor,
    ) -> None:
        self._networks, self._filters, self._steps, self._side = networks, filters, steps, side_info
        self._own_steps = factors * steps.view(-1, 1, 1, 1, 1)
        self._order = constant(_LUMA_ORDER, steps.device)
        self._predictions: tuple[Tensor, ...] = ()

    def __call__(self, band: int, decoded: list[Tensor]) -> Tensor | None:
        """What to add to the means of the band's luma, given the blocks' means and the bands before it."""
        sizes = [1, *LUMA_SIZES]
        if band in self._networks:
            known = torch.cat([part[..., :size] for part, size in zip(decoded, sizes, strict=False)], -1)
            known = F.pad(known, (0, BLOCK**2 - known.shape[-1])).index_select(-1, self._order.argsort())
            luma = (known.unflatten(-1, (BLOCK, BLOCK)) * self._own_steps)[:, :, :, None]
            detail = changes_by(self._networks[band], self._filters, luma, self._steps, self._side)
            values = detail[:, :, :, 0] / self._own_steps
            self._predictions = values.flatten(3).index_select(-1, self._order).split(sizes, -1)
        return self._predictions[band + 1] if self._predictions else None
