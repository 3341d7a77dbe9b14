"""The order in which a block's coefficients are coded: the means, then bands of rising frequency.

A band holds a range of diagonals of the brightness, and the range before it of both colour differences, so
that a colour coefficient can be predicted from the brightness at the same frequency.
"""

import itertools

import torch
from torch import Tensor

from nnzoo.models.tiny_codec.transform import BLOCK

_EDGES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 15, 18, 22, 31)
_AREA = BLOCK * BLOCK

_RINGS = [
    [place for place in range(_AREA) if low <= sum(divmod(place, BLOCK)) < high]
    for low, high in itertools.pairwise(_EDGES)
]
_BANDS = [
    ring + [plane * _AREA + place for plane in (1, 2) for place in before]
    for ring, before in zip([*_RINGS, []], [[], *_RINGS], strict=True)
]
_ORDER = torch.tensor([0, _AREA, 2 * _AREA, *itertools.chain(*_BANDS)])
_PLACES = _ORDER.argsort()

SIZES = [len(band) for band in _BANDS]
LUMA_SIZES = [*map(len, _RINGS), 0]


def split(coefficients: Tensor) -> tuple[Tensor, ...]:
    """[N, h, w, 3, 16, 16] -> the means [N, h, w, 3], then each band [N, h, w, size]."""
    return _reordered(coefficients.flatten(3), _ORDER).split([3, *SIZES], -1)


def join(parts: list[Tensor]) -> Tensor:
    return _reordered(torch.cat(parts, -1), _PLACES).unflatten(3, (3, BLOCK, BLOCK))


def _reordered(values: Tensor, order: Tensor) -> Tensor:
    return values.gather(-1, order.to(values.device).expand(values.shape))
