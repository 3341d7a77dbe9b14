"""Ways to vary the tiny codecs' training crops, which are uint8 [3, side, side]."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.data.pixels import reorient, to_grey
from nnzoo.data.pool import busy_crops
from nnzoo.layers.lapped_transform import to_planes, to_rgb

_GREY_SHARE = 0.06


def augmented(crop: Tensor, rng: np.random.Generator) -> Tensor:
    """Flipped and rotated; often with less saturation and contrast, as in scans; and sometimes grey."""
    crop = reorient(crop, int(rng.integers(1, 9)))
    if rng.random() < _GREY_SHARE:
        return to_grey(crop).expand(3, -1, -1)
    if rng.random() < 0.5:
        paler = crop.float().lerp(crop.float().mean(0), rng.uniform(0, 0.6))
        return paler.lerp(torch.tensor(255 * rng.random()), rng.uniform(0, 0.3)).round().to(torch.uint8)
    return crop


def as_from_a_camera(crop: Tensor, rng: np.random.Generator) -> Tensor:
    """Users' pictures are often softer or grainier than a training set's, or have subsampled colour."""
    side, planes = crop.shape[-1], to_planes(crop[None].float())
    if rng.random() < 0.15:
        kept = int(side / rng.uniform(1.1, 1.8))
        planes = F.interpolate(planes[..., :kept, :kept], side, mode="bicubic")
    if rng.random() < 0.2:
        planes[:, 0] += torch.from_numpy(rng.normal(0, rng.uniform(1, 5), (side, side)))
    if rng.random() < 0.35:
        planes[:, 1:] = F.interpolate(F.avg_pool2d(planes[:, 1:], 2), side, mode="bilinear")
    return _as_pixels(to_rgb(planes)[0])


def varied_crop(images: Sequence[Tensor], side: int, rng: np.random.Generator) -> Tensor:
    """A crop that no image holds: at another scale and shape, in other colours, and maybe with film grain."""
    height, width = (side * rng.uniform(0.85, 1.4) * rng.uniform(0.9, 1.1, 2)).astype(int).tolist()
    source = busy_crops(list(images), 1, max(height, width), rng)[..., :height, :width] / 255
    rgb = F.interpolate(source, side, mode="bicubic", antialias=True).clamp(0, 1)
    rgb = rgb ** float(np.exp(rng.normal(0, 0.2)))
    rgb = torch.einsum("pc,nchw->nphw", torch.eye(3) + _normal(rng, 3, 3) / 16, rgb)
    if rng.random() < 0.4:
        coarse = int(side / rng.uniform(1, 2))
        grain = _normal(rng, 1, 1, coarse, coarse) + rng.uniform(0, 0.6) * _normal(rng, 1, 3, coarse, coarse)
        rgb = rgb + F.interpolate(grain, side, mode="bicubic") * (rng.uniform(0.5, 3) / 255)
    return augmented(_as_pixels(255 * rgb[0]), rng)


def _normal(rng: np.random.Generator, *shape: int) -> Tensor:
    return torch.from_numpy(rng.standard_normal(shape, np.float32))


def _as_pixels(levels: Tensor) -> Tensor:
    return levels.round().clamp(0, 255).byte()
