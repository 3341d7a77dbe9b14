"""Using the predictions: a coder for each region, and a bit allocation that evens out quality."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from torch import Tensor

from nnzoo.coders.regions import SIDE, Regions, plane_of
from nnzoo.data.blocks import grid_size
from nnzoo.models.quality_mlp.features import RANGES
from nnzoo.models.quality_mlp.network import QualityMlp
from nnzoo.models.quality_mlp.region_stream import read_regions, write_regions
from nnzoo.models.quality_mlp.samples import region_psnr
from nnzoo.support.arrays import Int64Array, as_tensor
from nnzoo.support.errors import check_range

RATES = np.linspace(*RANGES[-1], 37)

# The first coder keeps a region unless another is predicted to lead by this, because a wrong choice loses
# more than a right one gains. It was chosen on gb82.
MARGIN_DB = 2.0
_MOST_SHARED_RATE = 1.4  # past this mean the predictions' range leaves no room, and the shares are scaled up
_REGIONS_AT_ONCE = 4096


@dataclass(frozen=True)
class Outcome:
    """A picture coded region by region. The arrays are [rows, columns]."""

    pixels: Tensor
    choices: np.ndarray
    rates: np.ndarray  # that were allowed
    region_psnr: np.ndarray
    bits: int  # of its stream, with the choices


class Planner:
    """Plans the coding of `regions` from the predictions of `networks`, one for each coder."""

    def __init__(self, regions: Regions, networks: Sequence[QualityMlp]) -> None:
        self.regions, self._networks = regions, networks
        self.coders = [network.coder for network in networks]

    def even_rates(self, bpp: float) -> np.ndarray:
        """[regions]: the same for all."""
        return np.full(len(self.regions), bpp)

    def shared_rates(self, bpp: float) -> np.ndarray:
        """[regions]: rates with a mean of `bpp`, at which the predicted qualities are level."""
        mean, sizes = min(max(bpp, RATES[0]), _MOST_SHARED_RATE), self.regions.sizes
        return RATES[equalise(self._curves, RATES * sizes[:, None], mean * sizes.sum())] * (bpp / mean)

    def choices(self, rates: np.ndarray) -> Int64Array:
        """[regions]: the coder that is predicted to do best."""
        merits = np.concatenate([self._predicted(network, rates[None]) for network in self._networks])
        merits[0] += MARGIN_DB
        return merits.argmax(0)

    def best_choices(self, rates: np.ndarray) -> Int64Array:
        """As `choices`, by running every coder."""
        budgets = rates * self.regions.sizes
        coded = (coder.code_regions(self.regions, budgets) for coder in self.coders)
        merits = [np.where(bits <= budgets, region_psnr(self.regions.mse(x)), -bits) for bits, x in coded]
        return np.argmax(merits, 0)

    def stream(self, rates: np.ndarray, choices: Int64Array | None = None) -> bytes:
        """The regions at these rates. By default, their coders are chosen by prediction."""
        choices = self.choices(rates) if choices is None else choices
        return write_regions(self.coders, self.regions, choices, rates * self.regions.sizes)

    @cached_property
    def _curves(self) -> np.ndarray:
        """[regions, rates]: the quality under the first coder.

        N-level's rises in steps. Sharing by it would seek out the rates at which a step is predicted early.
        """
        rates = np.broadcast_to(RATES[:, None], (len(RATES), len(self.regions)))
        return self._predicted(self._networks[0], rates).T

    def _predicted(self, network: QualityMlp, rates: np.ndarray) -> np.ndarray:
        """[k, regions] at `rates` [k, regions]."""
        parts = [
            slice(start, start + _REGIONS_AT_ONCE) for start in range(0, rates.shape[1], _REGIONS_AT_ONCE)
        ]
        return np.hstack(
            [network.predict(self.regions[part], rates[:, part].clip(*RANGES[-1])) for part in parts]
        )


def equalise(qualities: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """For each region, a column of `qualities` and `costs` [regions, rates], within `budget` in all.

    The paper moves bits from the best regions to the worst until they are level. This raises the worst region
    one rate at a time until the bits run out, which ends at the same level.
    """
    before_step = np.maximum.accumulate(qualities, 1)[:, :-1]
    order = np.argsort(before_step, axis=None, kind="stable")
    affordable = np.diff(costs).ravel()[order].cumsum() <= budget - costs[:, 0].sum()
    return np.bincount(order[affordable] // before_step.shape[1], minlength=len(costs))


def compare_strategies(image: Tensor, networks: Sequence[QualityMlp], bpp: float) -> dict[str, Outcome]:
    """Code grey uint8 [1, H, W] by each coder alone, by prediction, and by trying all the coders.

    Regions seldom spend all that they may, so each strategy's allowance is raised until its stream has `bpp`.
    """
    check_range("bpp", bpp, *RANGES[-1])
    regions = Regions.tiling(image[0].numpy())
    together, alone = Planner(regions, networks), [Planner(regions, [network]) for network in networks]
    names = [network.config["coder"]["name"] for network in networks]

    def outcome(
        planner: Planner, is_shared: bool, choices: Int64Array | None = None, first: int = 0
    ) -> Outcome:
        rates_at = planner.shared_rates if is_shared else planner.even_rates
        allowance = _allowance(
            bpp, lambda mean: 8 * len(planner.stream(rates_at(mean), choices)) / image.numel()
        )
        data = planner.stream(rates := rates_at(allowance), choices)
        chosen, decoded = read_regions(planner.coders, data, regions.shapes)
        grid = grid_size(image.shape[1], image.shape[2], SIDE)
        pixels, scores = (
            as_tensor(plane_of(decoded, *image.shape[1:]))[None],
            region_psnr(regions.mse(decoded)),
        )
        return Outcome(
            pixels, first + chosen.reshape(grid), rates.reshape(grid), scores.reshape(grid), 8 * len(data)
        )

    found = {f"{name} alone": outcome(alone[index], False, first=index) for index, name in enumerate(names)}
    found["predicted choice"] = even = outcome(together, False)
    found["oracle"] = outcome(together, False, together.best_choices(even.rates.ravel()))
    found[f"{names[0]} alone, shared bits"] = outcome(alone[0], True)
    found["predicted choice, shared bits"] = shared = outcome(together, True)
    found["oracle, the same shares"] = outcome(together, True, together.best_choices(shared.rates.ravel()))
    return found


def _allowance(bpp: float, spent_at: Callable[[float], float]) -> float:
    """The allowance that spends the most within `bpp`; the lowest tried, if none stays within it."""
    excesses: dict[float, float] = {}

    def excess(allowance: float) -> float:
        if allowance not in excesses:
            excesses[allowance] = spent_at(allowance) - bpp
        return excesses[allowance]

    low, high = 0.7 * bpp, 1.3 * bpp
    while excess(high) < 0 and high < 8 * bpp:
        low, high = high, 1.5 * high
    if excess(low) < 0 < excess(high):
        brentq(excess, low, high, xtol=3e-4 * bpp)
    return max((each for each in excesses if excesses[each] <= 0), key=excesses.__getitem__, default=low)
