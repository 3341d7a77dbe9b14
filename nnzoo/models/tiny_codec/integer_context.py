"""The context model as streams use it: activations are integers, and weights integers over a power of 2.

They are held in float32, for its fast products. No sum can pass 2**24, so every sum is exact in whatever
order it is added, and every machine finds the same scales. The means choose no table, and need not be exact.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from nnzoo.kernels.products import BATCH, panels_of
from nnzoo.kernels.team import share
from nnzoo.models.tiny_codec import bands
from nnzoo.models.tiny_codec import context_loops as loops
from nnzoo.models.tiny_codec.context import LIMIT, UNIT, Choose, ContextModel, starting_inputs
from nnzoo.models.tiny_codec.context_loops import Band, Layer

_EXACT = 2**24  # float32 holds every integer up to it
_FEWEST_BLOCKS = 4 * BATCH  # that are worth a thread


class IntegerContext:
    """Called as its `ContextModel` is, but on the CPU. It gives `choose` the scales as the octaves too."""

    @torch.no_grad()
    def __init__(self, model: ContextModel) -> None:
        self._start, self._expand, self._project = map(_in_panels, (model.start, model.expand, model.project))
        self._predict = [_in_panels(layer) for layer in model.predict]
        self._absorb = [_by_sign(layer) for layer in model.absorb]
        self._keep = ((model.keep.cpu().float() * 1024).round().clamp(-4096, 4096) / 1024).numpy()
        self._spreads = model.spreads.cpu().float().numpy()

    def __call__(self, means: Tensor, coarseness: Tensor, choose: Choose) -> list[Tensor]:
        grid, blocks = means.shape[:3], means[..., 0].numel()
        state = loops.first_state(starting_inputs(means, coarseness).flatten(0, 2).numpy(), self._start)
        looked, before, decoded = np.empty_like(state), _empty_band(blocks, 0, 0), []
        look = partial(loops.look_around, state, (grid[1], grid[2]), self._expand, self._project, looked)
        for index, (size, luma_size) in enumerate(zip(bands.SIZES, bands.LUMA_SIZES, strict=True)):
            band = _empty_band(blocks, size, luma_size)
            predict = partial(loops.predict, looked, self._predict[index], self._spreads, before, band)
            share([look, predict], blocks, _FEWEST_BLOCKS)
            values = torch.from_numpy(band.values).view(*grid, size)
            scales = torch.from_numpy(band.scales).view(*grid, size)
            band = band._replace(points=choose(index, values, scales, scales).flatten(0, 2).numpy())
            steps = [partial(loops.add_points, band)]
            if index < len(self._absorb):
                layer, keep = self._absorb[index], self._keep[index]
                steps.append(partial(loops.absorb, looked, layer, keep, before, band, state))
            share(steps, blocks, _FEWEST_BLOCKS)
            decoded.append(values)
            before = band
        return decoded


def in_integers(layer: nn.Module) -> tuple[Tensor, Tensor]:
    """Its weight and bias. Each row is on the finest grid at which its largest sum stays exact."""
    weight, bias = (layer.get_parameter(name).detach().cpu() for name in ("weight", "bias"))
    fine = (weight.double() * 2**20).round()
    room = _EXACT // (LIMIT * UNIT) - weight.shape[1]  # rounding may add a half to each weight
    _, coarser = torch.frexp(fine.abs().sum(1, keepdim=True) / room)
    grid = (1 << coarser.clamp(0, 60).long()).double()
    return ((fine / grid).round() * grid / 2**20).float(), (bias.float() * UNIT).round()


def _in_panels(layer: nn.Module) -> Layer:
    weight, bias = in_integers(layer)
    return Layer(panels_of(weight), bias.numpy())


def _by_sign(layer: nn.Module) -> Layer:
    """[size + 2, 2, width]: the weights of each input's magnitude, if it is positive and if negative."""
    weight, bias = in_integers(layer)
    size = weight.shape[1] // 2 - 1
    features, magnitudes, agreements = weight.T.split([size, size, 2])
    odd, even = torch.cat([features, agreements]), torch.cat([magnitudes, 0 * agreements])
    return Layer(torch.stack([even + odd, even - odd], 1).numpy(), bias.numpy())


def _empty_band(blocks: int, size: int, luma_size: int) -> Band:
    shape = blocks, size
    return Band(np.empty(shape, np.uint8), np.empty(shape, np.float32), np.empty(shape, np.int32), luma_size)
