"""Draw pages of text, a narrow kind of picture to fine-tune on: python tools/draw_text_pages.py DIR.

DIR/train and DIR/test get different passages of Python's own reference manual, in matplotlib's fonts.
"""

import random
import sys
import textwrap
from pathlib import Path
from pydoc_data.topics import topics

import matplotlib
from PIL import Image, ImageDraw, ImageFont

SIDE = 512
PAGES = {"train": 100, "test": 24}
FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral", "STIXGeneralItalic")


def draw_page(words: list[str], rng: random.Random) -> Image.Image:
    """Paragraphs of dark text on tinted paper, each in a font, a size and an ink of its own."""
    page = Image.new("RGB", (SIDE, SIDE), tuple(rng.randint(228, 255) for _ in range(3)))
    draw, top = ImageDraw.Draw(page), rng.randint(4, 20)
    while top < SIDE:
        size, start = rng.randint(11, 22), rng.randrange(len(words) - 80)
        font = ImageFont.truetype(
            Path(matplotlib.get_data_path(), f"fonts/ttf/{rng.choice(FONTS)}.ttf"), size
        )
        ink = tuple(rng.randint(0, 150 if rng.random() < 0.3 else 30) for _ in range(3))
        paragraph = " ".join(words[start : start + rng.randint(10, 80)])
        for line in textwrap.wrap(paragraph, int(SIDE / font.getlength("average ") * 7.5)):
            draw.text((12, top), line, ink, font)
            top += round(1.3 * size)
        top += size
    return page


def main(folder: str) -> None:
    words = " ".join(dict.fromkeys(topics.values())).encode("ascii", "ignore").decode().split()
    passages = {"train": words[: len(words) * 3 // 4], "test": words[len(words) * 3 // 4 :]}
    for name, count in PAGES.items():
        Path(folder, name).mkdir(parents=True, exist_ok=True)
        rng = random.Random(name)
        for number in range(count):
            draw_page(passages[name], rng).save(Path(folder, name, f"page{number}.png"))


if __name__ == "__main__":
    main(*sys.argv[1:])
