"""What is done to a training picture before it is damaged, so that none of this is taken for damage."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageFilter
from torch import Tensor

from nnzoo.data.pixels import from_pil, to_pil
from nnzoo.data.screens import draw_screen

_SCREEN_SHARE = 0.09
_SOFTENED_SHARE = 0.25
_SOFT_CHROMA_SHARE = 0.4
_FADED_SHARE = 0.5
_DIM_SHARE = 0.15  # of those, which are as faint as fog or night
_BARRED_SHARE = 0.05
_GRAIN_SHARE = 0.45
_GREY_SHARE = 0.07
_SHARPENED_SHARE = 0.08


def varied(image: Tensor, others: Sequence[Tensor], rng: np.random.Generator) -> Tensor:
    """Of uint8 [3, H, W]. A set of downscaled photographs is sharper and less noisy than most pictures."""
    if rng.random() < _SCREEN_SHARE:
        height, width = image.shape[1:]
        return draw_screen(max(height, width), others, rng)[:, :height, :width]
    picture = to_pil(image)
    if rng.random() < _SOFTENED_SHARE:
        picture = _enlarged(picture, 3 ** rng.random() ** 2, rng.choice([1, 1, 1.5]))
    if rng.random() < _FADED_SHARE:
        picture = _faded(picture, rng)
    if rng.random() < _GRAIN_SHARE:
        picture = _with_grain(picture, rng)
    if rng.random() < _SHARPENED_SHARE:
        picture = picture.filter(ImageFilter.UnsharpMask(rng.uniform(0.5, 1.2), int(rng.integers(20, 90)), 0))
    if rng.random() < _GREY_SHARE:
        picture = picture.convert("L").convert("RGB")
    elif rng.random() < _SOFT_CHROMA_SHARE:
        picture = _with_half_chroma(picture, rng)
    if rng.random() < _BARRED_SHARE:
        picture.paste(0, (0, 0, picture.width, int(rng.integers(1 + picture.height // 3))))
    return from_pil(picture)


def _enlarged(picture: Image.Image, scale: float, stretch: float) -> Image.Image:
    """As soft as a lens makes it, and with a `stretch` as soft across as a television signal."""
    box = (0, 0, picture.width / (scale * stretch), picture.height / scale)
    return picture.resize(picture.size, Image.Resampling.BICUBIC, box)


def _faded(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    """With less contrast and colour, and a cast."""
    contrast = rng.uniform(0.15, 0.6) if rng.random() < _DIM_SHARE else rng.uniform(0.6, 1)
    saturation = rng.uniform(0.4, 1.1)
    mixing = saturation * np.eye(3) + (1 - saturation) / 3
    mixing *= contrast * rng.uniform(0.9, 1.05, (3, 1))
    lift = np.full((3, 1), 255 * (1 - contrast) * rng.uniform(-0.2, 1))
    return picture.convert("RGB", tuple(np.hstack([mixing, lift]).ravel()))


def _with_grain(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    """A film's or a sensor's: of any fineness, partly in colour, and stronger in the light or in the dark."""
    pixels = np.asarray(picture, np.float32)
    noise: np.ndarray = rng.standard_normal((picture.height + 1, picture.width + 1, 4), np.float32)
    coarseness = rng.uniform(0, 0.8)
    noise = noise[1:] + coarseness * noise[:-1]
    noise = (noise[:, 1:] + coarseness * noise[:, :-1]) / (1 + coarseness**2)
    grain = noise[..., :1] + rng.random() * noise[..., 1:]
    deviation = 0.5 * 10 ** rng.random() * (1 + rng.uniform(-0.7, 0.7) * (pixels[..., 1:2] / 128 - 1))
    return Image.fromarray((pixels + deviation * grain).round().clip(0, 255).astype(np.uint8))


def _with_half_chroma(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    """As a sensor's mosaic, a scanner or a video camera leaves it."""
    filters = Image.Resampling.NEAREST, Image.Resampling.BILINEAR, Image.Resampling.BICUBIC
    pixels = np.asarray(picture, np.float32)
    halved = picture.reduce(2).resize(
        picture.size, filters[rng.integers(3)], (0, 0, picture.width / 2, picture.height / 2)
    )
    soft = np.asarray(halved, np.float32)
    detail = (pixels - soft) @ np.array([0.299, 0.587, 0.114], np.float32)
    return Image.fromarray((soft + detail[..., None]).round().clip(0, 255).astype(np.uint8))
