"""tiny-restorer beside the deblocker on a 768×512 picture; and the command's memory on a large one.

python -m benchmarks.tiny_restorer
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import torch

from benchmarks.timing import in_turns, peak_megabytes, report, seconds
from nnzoo.coders.damage import Damage
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pixels import to_grey, to_pil
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import read_image
from nnzoo.media.images.files import image_size
from nnzoo.media.images.jpeg import standard
from nnzoo.tasks.models import open_enhancer

QUALITY = 30
MOST_TIMES = 2
MOST_MEGABYTES = 1000


def compare_speed(photograph: torch.Tensor, name: str) -> bool:
    """Both get the same JPEG. The restorer's time includes its judgement."""
    pixels = Jpeg(QUALITY)(photograph.repeat(1, 1, 2)[:, :, :768]).numpy()
    ways = {
        model: partial(open_enhancer(model).enhance, pixels, standard(QUALITY))
        for model in ("tiny-restorer", "deblocker")
    }
    assert all((way() != pixels).any() for way in ways.values())
    ours, peer = in_turns({model: partial(seconds, way) for model, way in ways.items()}, 15).values()
    figure = f"{1000 * ours:.0f} ms against {1000 * peer:.0f}, or {ours / peer:.2f} times the deblocker's"
    return report(f"tiny-restorer in {name}", figure, ours <= MOST_TIMES * peer, f"{MOST_TIMES} times")


def measure_command(photograph: torch.Tensor) -> bool:
    """On a PNG of 33 megapixels, with the start-up and the files."""
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "large.png"), Path(folder, "repaired.png")
        row = torch.cat([photograph.roll(31 * index, 1) for index in range(10)], 2)
        to_pil(Damage("enlarged")(row.repeat(1, 6, 1)[:, :2880])[0]).save(source, compress_level=1)
        peaks = []
        taken = seconds(lambda: peaks.append(peak_megabytes("enhance", source, "-o", result)))
        assert (read_image(result).array != read_image(source).array).any()
        what = "nnzoo enhance of {1}×{0} pixels".format(*image_size(source))
    return report(what, f"{taken:.1f} s, {peaks[0]:.0f} MB", peaks[0] < MOST_MEGABYTES, "1,000 MB")


def main() -> bool:
    photograph = read_image(builtin_path("astronaut")).pixels
    verdicts = compare_speed(photograph, "colour"), compare_speed(to_grey(photograph), "grey")
    return measure_command(photograph) and all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
