"""tiny-codec beside WebP at the same size of file; and its memory and time on large pictures.

python -m benchmarks.tiny_codec [IMAGE ...]    by default, 768×512 pixels tiled from a built-in photograph
"""

import io
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL import Image
from torch import Tensor

import nnzoo
from benchmarks.timing import in_turns, peak_megabytes, report, seconds
from nnzoo.coders.pillow import WebP
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image
from nnzoo.models.base import Codec
from nnzoo.zoo.loading import load_as

MOST = {  # so many times as long as WebP
    "encoding": (5, "encoding WebP"),
    "decoding": (25, "decoding WebP"),
    "decoding with no post-filter": (25, "decoding WebP"),
}


def time_both(codec: Codec, image: Tensor, quality: float, rounds: int) -> dict[str, float]:
    stream, webp = nnzoo.compress(image, codec, quality=quality), WebP()
    unfiltered = nnzoo.compress(image, codec, quality=quality, post_filter=False)
    bpp = 8 * len(stream) / image[0].numel()
    setting = webp.setting_for(image, bpp)
    file, picture = webp.encode_at(image, setting), Picture(image).to_pil()
    ways: dict[str, Callable[[], object]] = {  # WebP is timed in Pillow alone, without the copy to a tensor
        "encoding": lambda: nnzoo.compress(image, codec, quality=quality),
        "encoding WebP": lambda: picture.save(io.BytesIO(), "WEBP", quality=setting, **webp.options),
        "decoding": lambda: nnzoo.decompress(stream, codec),
        "decoding with no post-filter": lambda: nnzoo.decompress(unfiltered, codec),
        "decoding WebP": lambda: Image.open(io.BytesIO(file)).load(),
    }
    return in_turns({name: partial(seconds, way) for name, way in ways.items()}, rounds) | {"bpp": bpp}


def compare_speed(codec: Codec, images: list[Tensor], quality: float) -> bool:
    rows, verdicts = [time_both(codec, image, quality, max(3, 15 // len(images))) for image in images], []
    means = {key: statistics.fmean(row[key] for row in rows) for key in rows[0]}
    for name, (most, peer) in MOST.items():
        ours, theirs = means[name], means[peer]
        ratios = [row[name] / row[peer] for row in rows]
        figure = (
            f"{1000 * ours:.0f} ms against {1000 * theirs:.1f}, or {ours / theirs:.1f} times as long "
            f"({min(ratios):.1f} to {max(ratios):.1f} by image)"
        )
        verdicts.append(
            report(f"{name} at {means['bpp']:.2f} bpp", figure, ours <= most * theirs, f"{most} times")
        )
    return all(verdicts)


def measure_growth(codec: Codec, large: Tensor) -> bool:
    def per_megapixel(image: Tensor) -> float:
        return seconds(lambda: nnzoo.decompress(nnzoo.compress(image, codec), codec)) / image[0].numel() * 1e6

    small, whole = per_megapixel(large[:, :2048, :2048]), per_megapixel(large)
    figure = f"{small:.2f} s a megapixel at 4 megapixels, and {whole:.2f} at 33"
    return report("there and back", figure, whole < 1.25 * small, "under 1.25 times")


def measure_memory(large: Tensor) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        source, stream = Path(folder, "large.bmp"), Path(folder, "large.nnz")
        Picture(large).save(source)
        peaks = (
            peak_megabytes("compress", source, "-o", stream),
            peak_megabytes("decompress", stream, "-o", source),
        )
    figure = "{:.0f} MB to compress, and {:.0f} to decompress".format(*peaks)
    return report("33 megapixels", figure, max(peaks) < 2000, "under 2,000 MB")


def main() -> bool:
    codec, photograph = load_as(Codec, "tiny-codec"), read_image(builtin_path("astronaut")).pixels
    images = [read_image(path).pixels for path in sys.argv[1:]] or [photograph.repeat(1, 1, 2)[:, :, :768]]
    large = photograph.repeat(1, 9, 15)[:, :4320]
    speeds = [compare_speed(codec, images, quality) for quality in (35, 50)]
    return all([*speeds, measure_growth(codec, large), measure_memory(large)])


if __name__ == "__main__":
    sys.exit(not main())
