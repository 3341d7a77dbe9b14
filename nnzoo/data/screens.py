"""Drawn screens to train on beside photographs: text, panels, charts, pixel art and inset pictures."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from nnzoo.data.pixels import from_pil, to_pil

_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono", "DejaVuSerif", "STIXGeneral", "cmss10", "cmtt10")
_LETTERS = np.array(list("eeeeetttaaaooiinnsshhrrddllcumwfgypbvk" * 2 + "jxqzETASIMC0123456789.,:()-/"))
_SMALLEST_PANEL = 40

Colour = tuple[int, ...]


def draw_screen(side: int, photographs: Sequence[Tensor], rng: np.random.Generator) -> Tensor:
    """uint8 [3, side, side]: overlapping panels, each of one kind of content."""
    screen, is_dark = Image.new("RGB", (side, side)), rng.random() < 0.4
    for index in range(int(rng.integers(2, 6))):
        size = (
            tuple(rng.integers(min(_SMALLEST_PANEL, side), side + 1, 2).tolist()) if index else (side, side)
        )
        panel = _background(size, is_dark != (rng.random() < 0.2), photographs, rng)
        draw: Callable[[Image.Image, np.random.Generator], None] = (
            _text,
            _text,
            _text,
            _subpixel_text,
            _chart,
            _sprites,
        )[rng.integers(6)]
        draw(panel, rng)
        if rng.random() < 0.6:
            ImageDraw.Draw(panel).rectangle((0, 0, size[0] - 1, size[1] - 1), outline=_any_colour(rng))
        screen.paste(panel, tuple(int(rng.integers(side - each + 1)) for each in size))  # type: ignore[arg-type]
    return from_pil(screen)


def _any_colour(rng: np.random.Generator) -> Colour:
    return tuple(rng.integers(256, size=3).tolist())


def _background(
    size: tuple[int, ...], is_dark: bool, photographs: Sequence[Tensor], rng: np.random.Generator
) -> Image.Image:
    kind, width, height = rng.random(), *size
    if kind < 0.2:
        photograph = to_pil(photographs[int(rng.integers(len(photographs)))]).convert("RGB")
        if kind < 0.14:
            return photograph.resize((width, height), Image.Resampling.BILINEAR, reducing_gap=2)
        zoom = int(rng.integers(1, 5))  # as in a game of few colours and large pixels
        small = photograph.resize((-(-width // zoom), -(-height // zoom)), Image.Resampling.NEAREST)
        few = small.quantize(int(rng.integers(6, 48)), Image.Quantize.FASTOCTREE).convert("RGB")
        return few.resize((zoom * few.width, zoom * few.height), Image.Resampling.NEAREST).crop(
            (0, 0, width, height)
        )
    ends = rng.integers(0, 60, (2 if kind < 0.35 else 1, 1, 1)) + rng.integers(0, 16, 3) * (
        rng.random() < 0.6
    )
    ends = np.broadcast_to(ends if is_dark else 255 - ends // 2, (len(ends), 1, 3)).astype(np.uint8)
    return Image.fromarray(ends).resize((width, height), Image.Resampling.BILINEAR)


def _text(panel: Image.Image, rng: np.random.Generator) -> None:
    draw, size = ImageDraw.Draw(panel), int(9 * 3.2 ** rng.random() ** 1.5)
    draw.fontmode = "1" if rng.random() < 0.15 else "L"
    shade = int(rng.integers(50))
    ink: Colour = (shade if np.mean(panel.getpixel((0, 0))) > 128 else 255 - shade,) * 3  # type: ignore[arg-type]
    font, is_coloured = _font(_FONTS[rng.integers(len(_FONTS))], size), rng.random() < 0.4
    for top in range(2, panel.height, int(size * rng.uniform(1.15, 2.2))):
        letters = rng.choice(_LETTERS, int(rng.uniform(0.3, 2.4) * panel.width / size) + 1)
        line = "".join(np.where(rng.random(len(letters)) < 0.16, " ", letters))
        draw.text(
            (int(rng.integers(2, 12)), top),
            line,
            _any_colour(rng) if is_coloured and rng.random() < 0.5 else ink,
            font,
        )


def _subpixel_text(panel: Image.Image, rng: np.random.Generator) -> None:
    """Smoothed for a screen's stripes, where red and blue lie a third of a pixel to either side of green."""
    _text(panel, rng)
    pixels = np.asarray(panel, np.float32)
    pixels[:, 1:, 0] += (pixels[:, :-1, 0] - pixels[:, 1:, 0]) / 3
    pixels[:, :-1, 2] += (pixels[:, 1:, 2] - pixels[:, :-1, 2]) / 3
    panel.paste(Image.fromarray(pixels.round().astype(np.uint8)))


def _chart(panel: Image.Image, rng: np.random.Generator) -> None:
    """Drawn at twice the size and reduced, if it is to be smooth."""
    zoom = int(rng.integers(1, 3))
    large = panel.resize((zoom * panel.width, zoom * panel.height), Image.Resampling.NEAREST)
    draw, (width, height), gap = ImageDraw.Draw(large), large.size, zoom * int(rng.integers(12, 60))
    for place in range(gap, max(width, height), gap):
        draw.line((place, 0, place, height), (170,) * 3, zoom)
        draw.line((0, place, width, place), (170,) * 3, zoom)
    for _ in range(int(rng.integers(1, 5))):
        across = np.linspace(0, width, int(rng.integers(4, 40)))
        down = height * (rng.random() + rng.normal(0, 0.06, len(across)).cumsum())
        draw.line(
            np.stack([across, down], 1).ravel().tolist(), _any_colour(rng), int(rng.integers(1, 4)) * zoom
        )
        left, top, right, bottom = np.sort(rng.random((2, 2)) * (width, height), 0).ravel().tolist()
        draw.rounded_rectangle(
            (left, top, (left + right) / 2, (top + bottom) / 2), int(rng.integers(12)), _any_colour(rng)
        )
    panel.paste(large.reduce(zoom))


def _sprites(panel: Image.Image, rng: np.random.Generator) -> None:
    """Symmetric icons of a few colours, enlarged without smoothing."""
    zoom = int(rng.integers(1, 5))
    for _ in range(panel.width * panel.height // (500 * zoom**2) + 1):
        half = rng.integers(4, size=(6, 3)).repeat(rng.integers(1, 3, 6), 0).repeat(rng.integers(1, 3, 3), 1)
        cells = np.hstack([half, half[:, ::-1]]).repeat(zoom, 0).repeat(zoom, 1)
        sprite = Image.fromarray(rng.integers(256, size=(4, 3), dtype=np.uint8)[cells])
        panel.paste(
            sprite,
            (int(rng.integers(panel.width)), int(rng.integers(panel.height))),
            Image.fromarray(cells > 0),
        )


@cache
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"), size)
