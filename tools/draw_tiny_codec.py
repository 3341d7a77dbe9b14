"""Draw the crops of docs/tiny_codec.md: built-in photographs, each in three files of one size."""

from pathlib import Path

import nnzoo
from nnzoo.coders.pillow import Avif
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import read_image
from nnzoo.metrics.visual import ssimulacra2
from nnzoo.support.plots import figure

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "tiny_codec_crops.png"
# Each crop's picture, top, left and rate.
CROPS = (
    ("astronaut", 70, 160, 0.3),
    ("astronaut", 310, 230, 0.4),
    ("chelsea", 80, 110, 0.3),
    ("coffee", 290, 20, 0.6),
)
HEIGHT, WIDTH = 96, 128


def main() -> None:
    with figure(PICTURE, (9, 7.6)) as drawn:
        for row, (name, top, left, bpp) in zip(drawn.subplots(len(CROPS), 4), CROPS, strict=True):
            image, avif = read_image(builtin_path(name)).pixels, Avif()
            data = avif.encode_at(image, avif.setting_for(image, bpp))
            real_bpp = 8 * len(data) / image[0].numel()
            results = {f"original; at {real_bpp:.2f} bpp:": image, "AVIF": avif.decode(data)}
            for model in ("tiny-codec-2", "tiny-codec-3"):
                results[model] = nnzoo.decompress(nnzoo.compress(image, model, bpp=real_bpp)).pixels
            for axes, (label, result) in zip(row, results.items(), strict=True):
                crop = result[:, top : top + HEIGHT, left : left + WIDTH]
                axes.imshow(crop.permute(1, 2, 0), interpolation="nearest")
                axes.set_title(label if result is image else f"{label}, {ssimulacra2(image, result):.0f}")
                axes.set_axis_off()


if __name__ == "__main__":
    main()
