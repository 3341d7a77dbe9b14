"""Draw the crops of docs/tiny_codec.md: built-in photographs, each in three files of one size."""

from pathlib import Path

import nnzoo
from nnzoo.coders.pillow import Avif, WebP
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import read_image
from nnzoo.metrics.quality import psnr
from nnzoo.support.plots import figure

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "tiny_codec_crops.png"
CROPS = {"astronaut": (70, 160), "chelsea": (80, 110), "coffee": (230, 330)}
BPP, HEIGHT, WIDTH = 0.3, 96, 128


def main() -> None:
    with figure(PICTURE, (9, 5.7)) as drawn:
        for row, (name, (top, left)) in zip(drawn.subplots(len(CROPS), 4), CROPS.items(), strict=True):
            image = read_image(builtin_path(name)).pixels
            results = {"original": image}
            for label, coder in {"WebP": WebP(), "AVIF": Avif()}.items():
                results[label] = coder.decode(coder.encode_at(image, coder.setting_for(image, BPP)))
            results["tiny-codec"] = nnzoo.decompress(nnzoo.compress(image, "tiny-codec", bpp=BPP)).pixels
            for axes, (label, result) in zip(row, results.items(), strict=True):
                crop = result[:, top : top + HEIGHT, left : left + WIDTH]
                axes.imshow(crop.permute(1, 2, 0), interpolation="nearest")
                axes.set_title(label if result is image else f"{label}, {psnr(image, result):.1f} dB")
                axes.set_axis_off()


if __name__ == "__main__":
    main()
