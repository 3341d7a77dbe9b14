"""The tiny codecs beside WebP and each other; and tiny-codec-3's memory and time on large pictures.

python -m benchmarks.tiny_codec [IMAGE ...]    by default, 768×512 pixels tiled from a built-in photograph
"""

import io
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image
from torch import Tensor

import nnzoo
from benchmarks.timing import in_turns, peak_megabytes, report, seconds
from nnzoo.coders.pillow import WebP
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image

FIRST, SECOND, THIRD = "tiny-codec", "tiny-codec-2", "tiny-codec-3"
# What is timed: a model and its options.
FILES: dict[str, tuple[str, dict[str, Any]]] = {
    FIRST: (FIRST, {}),
    f"{FIRST} with no post-filter": (FIRST, {"post_filter": False}),
    SECOND: (SECOND, {}),
    THIRD: (THIRD, {}),
    f"{THIRD} at the preset fast": (THIRD, {"preset": "fast"}),
    f"{THIRD} for PSNR": (THIRD, {"tune": "psnr"}),
    f"{THIRD} with no post-filter": (THIRD, {"post_filter": False}),
}
MOST = {  # so many times as long as a peer
    f"encoding {FIRST}": (5, "encoding WebP"),
    f"decoding {FIRST}": (25, "decoding WebP"),
    f"decoding {FIRST} with no post-filter": (25, "decoding WebP"),
    f"encoding {SECOND}": (10, "encoding WebP"),
    f"decoding {SECOND}": (2, f"decoding {FIRST}"),
    f"encoding {THIRD}": (10, "encoding WebP"),
    f"encoding {THIRD} at the preset fast": (10, "encoding WebP"),
    f"encoding {THIRD} for PSNR": (10, "encoding WebP"),
    f"decoding {THIRD}": (2, f"decoding {FIRST}"),
    f"decoding {THIRD} for PSNR": (2, f"decoding {FIRST}"),
    f"decoding {THIRD} with no post-filter": (2, f"decoding {FIRST}"),
}


def time_all(image: Tensor, quality: float, rounds: int) -> dict[str, float]:
    """WebP codes the image to the size of tiny-codec's file."""
    webp, bpp = WebP(), 8 * len(nnzoo.compress(image, FIRST, quality=quality)) / image[0].numel()
    setting = webp.setting_for(image, bpp)
    file, picture = webp.encode_at(image, setting), Picture(image).to_pil()
    ways: dict[str, Callable[[], object]] = {  # WebP is timed in Pillow alone, without the copy to a tensor
        "encoding WebP": lambda: picture.save(io.BytesIO(), "WEBP", quality=setting, **webp.options),
        "decoding WebP": lambda: Image.open(io.BytesIO(file)).load(),
    }
    for name, (model, options) in FILES.items():
        encode = partial(nnzoo.compress, image, model, quality=quality, **options)
        ways |= {f"encoding {name}": encode, f"decoding {name}": partial(nnzoo.decompress, encode())}
    timed = {name: partial(seconds, way) for name, way in ways.items() if name in MOST or "WebP" in name}
    return in_turns(timed, rounds) | {"bpp": bpp}


def compare_speed(images: list[Tensor], quality: float) -> bool:
    rows, verdicts = [time_all(image, quality, max(3, 15 // len(images))) for image in images], []
    means = {key: statistics.fmean(row[key] for row in rows) for key in rows[0]}
    for name, (most, peer) in MOST.items():
        ours, theirs = means[name], means[peer]
        ratios = [row[name] / row[peer] for row in rows]
        figure = (
            f"{1000 * ours:.0f} ms against {1000 * theirs:.1f} for {peer}, "
            f"or {ours / theirs:.1f} times as long ({min(ratios):.1f} to {max(ratios):.1f} by image)"
        )
        verdicts.append(
            report(f"{name} at {means['bpp']:.2f} bpp", figure, ours <= most * theirs, f"{most} times")
        )
    return all(verdicts)


def measure_growth(large: Tensor) -> bool:
    def per_megapixel(image: Tensor) -> float:
        return (
            seconds(lambda: nnzoo.decompress(nnzoo.compress(image, THIRD, preset="fast")))
            / image[0].numel()
            * 1e6
        )

    small, whole = per_megapixel(large[:, :2048, :2048]), per_megapixel(large)
    figure = f"{small:.2f} s a megapixel at 4 megapixels, and {whole:.2f} at 33"
    return report("there and back", figure, whole < 1.25 * small, "under 1.25 times")


def measure_memory(large: Tensor) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        source, stream = Path(folder, "large.bmp"), Path(folder, "large.nnz")
        Picture(large).save(source)
        peaks = (
            peak_megabytes("compress", source, "-o", stream, "--tune", "psnr"),
            peak_megabytes("compress", source, "-o", stream),
            peak_megabytes("decompress", stream, "-o", source),
        )
    figure = "{:.0f} MB to compress for PSNR, {:.0f} for the eye, and {:.0f} to decompress".format(*peaks)
    return report("33 megapixels", figure, max(peaks) < 2000, "under 2,000 MB")


def main() -> bool:
    photograph = read_image(builtin_path("astronaut")).pixels
    images = [read_image(path).pixels for path in sys.argv[1:]] or [photograph.repeat(1, 1, 2)[:, :, :768]]
    large = photograph.repeat(1, 9, 15)[:, :4320]
    speeds = [compare_speed(images, quality) for quality in (35, 50)]
    return all([*speeds, measure_growth(large), measure_memory(large)])


if __name__ == "__main__":
    sys.exit(not main())
