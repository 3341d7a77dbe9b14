"""Using the predictions: a coder for each region, and a bit allocation that evens out quality."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from nnzoo.bitstream.symbols import bits_for
from nnzoo.coders.regions import SIDE, Regions
from nnzoo.data.blocks import grid_size, plane_from_list
from nnzoo.models.quality_mlp.features import RANGES, decision_features
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.samples import region_psnr
from nnzoo.support.errors import check_range

RATES = np.linspace(*RANGES[-1], 37)


@dataclass(frozen=True)
class Outcome:
    """A picture coded region by region. The arrays are [rows, columns]."""

    pixels: Tensor
    choices: np.ndarray
    rates: np.ndarray  # that were allowed
    region_psnr: np.ndarray
    bits: int  # that were spent, with the choices


def compare_strategies(image: Tensor, networks: Sequence[QualityMlp], bpp: float) -> dict[str, Outcome]:
    """Code grey uint8 [1, H, W] at `bpp`: by each coder alone, by prediction, and by trying them all."""
    check_range("bpp", bpp, *RANGES[-1])
    coding = _Coding(image, networks)
    even = np.full(len(coding.regions.shapes), bpp)
    outcomes = {
        f"{network.config['coder']['name']} alone": coding.outcome(
            even, np.full(len(even), index), signalled=False
        )
        for index, network in enumerate(networks)
    }
    outcomes["predicted choice"] = coding.outcome(even, coding.predicted(even).argmax(0))
    outcomes["oracle"] = coding.outcome(even, None)
    qualities = np.stack([coding.predicted(np.array(rate)).max(0) for rate in RATES], 1)
    shared = RATES[equalise(qualities, RATES * coding.regions.sizes[:, None], bpp * image.numel())]
    outcomes["predicted choice, shared bits"] = coding.outcome(shared, coding.predicted(shared).argmax(0))
    outcomes["oracle, the same shares"] = coding.outcome(shared, None)
    return outcomes


def equalise(qualities: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """For each region, a column of `qualities` and `costs` [regions, rates], within `budget` in all.

    The paper moves bits from the best regions to the worst until they are level. This raises the worst region
    one rate at a time until the bits run out, which ends at the same level.
    """
    before_step = np.maximum.accumulate(qualities, 1)[:, :-1]
    order = np.argsort(before_step, axis=None, kind="stable")
    affordable = np.diff(costs).ravel()[order].cumsum() <= budget - costs[:, 0].sum()
    return np.bincount(order[affordable] // before_step.shape[1], minlength=len(costs))


class _Coding:
    def __init__(self, image: Tensor, networks: Sequence[QualityMlp]) -> None:
        self.regions, self._networks = Regions.tiling(image[0].numpy()), networks
        self._size = image.shape[1], image.shape[2]
        self._features = torch.from_numpy(decision_features(self.regions, np.zeros(1)))

    @torch.no_grad()
    def predicted(self, rates: np.ndarray) -> np.ndarray:
        """[coders, regions]."""
        self._features[:, -1] = torch.from_numpy(rates)
        return np.stack(
            [network(self._features.to(network.device)).cpu().numpy() for network in self._networks]
        )

    def outcome(self, rates: np.ndarray, choices: np.ndarray | None, signalled: bool = True) -> Outcome:
        """With no `choices`, each region takes the coder that does best on it within its bits."""
        flag = bits_for(len(self._networks)) * signalled
        budgets = rates * self.regions.sizes - flag
        coded = [network.coder.code_regions(self.regions, budgets) for network in self._networks]
        bits, decoded = (np.stack(each) for each in zip(*coded, strict=True))
        scores = np.stack([region_psnr(self.regions.mse(each)) for each in decoded])
        if choices is None:
            choices = np.where(bits <= budgets, scores, -bits).argmax(0)
        chosen, grid = (choices, np.arange(len(choices))), grid_size(*self._size, SIDE)
        pixels = plane_from_list(torch.from_numpy(decoded[chosen]).flatten(1), *self._size, SIDE)[None]
        spent = int((bits[chosen] + flag).sum())
        return Outcome(
            pixels, choices.reshape(grid), rates.reshape(grid), scores[chosen].reshape(grid), spent
        )
