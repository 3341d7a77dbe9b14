"""Data augmentation: crops of the training images, scaled, mixed and retouched."""

from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter
from torch import Tensor

from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pixels import from_pil, reorient, to_pil
from nnzoo.data.pool import random_crops

_SIDES = {96: 0.2, 160: 0.3, 256: 0.3, 384: 0.15, 512: 0.05}


def varied_picture(images: Sequence[Tensor], rng: np.random.Generator) -> tuple[Tensor, bool]:
    """uint8 [C, H, W], and whether it could pass for a photograph."""
    side = int(rng.choice(list(_SIDES), p=list(_SIDES.values())))
    source = images[int(rng.integers(len(images)))]
    side = min(side, *source.shape[1:])
    if rng.random() < 0.04:
        return _artificial(_scaled_crop(source, side, rng), rng), False
    pixels = _scaled_crop(source, side, rng)
    if rng.random() < 0.15:  # a 2×2 mosaic, which can be larger than the training images
        side = min(side, 384)
        tiles = [_scaled_crop(images[index], side, rng) for index in rng.integers(len(images), size=4)]
        pixels = torch.cat([torch.cat(tiles[:2], 2), torch.cat(tiles[2:], 2)], 1)
    return _retouched(reorient(pixels, int(rng.integers(1, 9))), rng), True


def _scaled_crop(image: Tensor, side: int, rng: np.random.Generator) -> Tensor:
    zoom = 1 if rng.random() < 0.6 else 2 ** rng.uniform(-1.3, 1)
    taken = max(1, min(round(side / zoom), *image.shape[1:]))
    return from_pil(
        to_pil(random_crops([image], 1, taken, rng)[0]).resize((side, side), Image.Resampling.LANCZOS)
    )


def _retouched(pixels: Tensor, rng: np.random.Generator) -> Tensor:
    image = to_pil(pixels)
    for enhancer, chance, low, high in (
        (ImageEnhance.Color, 0.4, 0.2, 1.3),
        (ImageEnhance.Contrast, 0.3, 0.5, 1.3),
        (ImageEnhance.Sharpness, 0.3, 0.3, 2.5),
    ):
        if rng.random() < chance:
            image = enhancer(image).enhance(rng.uniform(low, high))
    if rng.random() < 0.3:  # many cameras and scanners keep little fine colour
        luma, *chroma = image.convert("YCbCr").split()
        soften = ImageFilter.GaussianBlur(rng.uniform(0.5, 1.5))
        image = Image.merge("YCbCr", [luma, *(plane.filter(soften) for plane in chroma)]).convert("RGB")
    pixels = from_pil(image.convert("L") if rng.random() < 0.08 else image)
    if rng.random() < 0.35:
        grain = rng.normal(0, 2 ** rng.uniform(-1, 2.3), pixels.shape[1:]) + rng.normal(
            0, rng.uniform(0, 1.5), pixels.shape
        )
        pixels = (pixels + torch.from_numpy(grain)).round().clamp(0, 255).to(torch.uint8)
    return Jpeg(int(rng.integers(70, 99)))(pixels) if rng.random() < 0.1 else pixels


def _artificial(photograph: Tensor, rng: np.random.Generator) -> Tensor:
    """A flat colour, noise, or something like a screenshot."""
    side, kind = photograph.shape[-1], rng.random()
    if kind < 0.45:
        noise = rng.normal(0, 0 if kind < 0.2 else 2 ** rng.uniform(1, 7), photograph.shape)
        return torch.from_numpy((rng.integers(256, size=(3, 1, 1)) + noise).clip(0, 255).astype(np.uint8))
    page = Image.new("RGB", (side, side), tuple(rng.integers(200, 256, 3).tolist()))
    draw = ImageDraw.Draw(page)
    for left, top, width, height in rng.integers(side, size=(4, 4)).tolist():
        draw.rectangle(
            (left, top, left + width, top + height // 3), tuple(rng.integers(256, size=3).tolist())
        )
    for top in range(0, side, int(rng.integers(14, 50))):
        draw.text(
            (4, top),
            "".join(rng.choice(list("abcdefghilmnoprstu   AB12"), rng.integers(1, side // 5 + 2))),
            "black",
        )
    return from_pil(page)
