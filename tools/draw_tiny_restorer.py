"""Draw the crops of docs/tiny_restorer.md, and print its table of the choice between the models.

python tools/draw_tiny_restorer.py [SET]    the table is of kodak by default
"""

import statistics
import sys
from pathlib import Path

import torch

import nnzoo
from nnzoo.coders.damage import Damage
from nnzoo.data.pool import read_all
from nnzoo.data.sets import builtin_path, find_images
from nnzoo.media.images import Picture, read_image
from nnzoo.metrics.quality import psnr

IMAGES = Path(__file__).parents[1] / "docs" / "images"
# The kind of damage, the picture, and the centre of the crop as shares of its height and its width.
CROPS = (
    ("webp", "astronaut", 0.25, 0.44),
    ("shrunk", "coffee", 0.5, 0.55),
    ("enlarged", "astronaut", 0.68, 0.32),
    ("reposted", "chelsea", 0.45, 0.45),
)
TWO_SAVINGS = ((20, 60), (20, 90), (40, 75))


def draw_crops(side: int = 112) -> None:
    columns = []
    for kind, name, down, across in CROPS:
        damaged, clean = Damage(kind)(read_image(builtin_path(name)).pixels)
        top, left = (
            round(share * size) - side // 2
            for share, size in zip((down, across), clean.shape[1:], strict=True)
        )
        versions = torch.stack([damaged, nnzoo.enhance(damaged).pixels, clean])
        crops = (
            versions[..., top : top + side, left : left + side]
            .repeat_interleave(2, -1)
            .repeat_interleave(2, -2)
        )
        columns.append(torch.cat(list(torch.nn.functional.pad(crops, (2, 2, 2, 2), value=255)), 1))
    Picture(torch.cat(columns, 2)).save(IMAGES / "tiny_restorer_crops.png")


def print_choices(name: str) -> None:
    """For JPEGs that were saved once, twice with three pixels cropped in between, and reposted."""
    images = [pixels for _, pixels in read_all(find_images(name), 3)]
    chains = {"once, at 75": [_jpeg(75)], "`reposted`": "reposted"} | {
        f"at {first}, cropped, and at {second}": [_jpeg(first), {"name": "crop", "pixels": 3}, _jpeg(second)]
        for first, second in TWO_SAVINGS
    }
    for title, chain in chains.items():
        pairs = list(map(Damage(chain), images))
        gains = (
            statistics.fmean(
                psnr(clean, nnzoo.enhance(each, model).pixels) - psnr(clean, each) for each, clean in pairs
            )
            for model in ("deblocker", "tiny-restorer", None)
        )
        print("| {} | {:+.2f} | {:+.2f} | {:+.2f} |".format(title, *gains), flush=True)


def _jpeg(quality: int) -> dict[str, object]:
    return {"name": "save", "format": "jpeg", "quality": quality}


if __name__ == "__main__":
    draw_crops()
    print_choices(sys.argv[1] if sys.argv[1:] else "kodak")
