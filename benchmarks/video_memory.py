"""tiny-video's peak memory, for `benchmarks.tiny_video`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

import nnzoo
from benchmarks.timing import peak_megabytes, report
from nnzoo.data.sets import builtin_path
from nnzoo.media.arrays import from_pil
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.planar import PlanarClip, deepened, to_planes
from nnzoo.media.video.writing import write_clip

VAST = Path(__file__).parents[1] / "tests/cases/vast_flat_video.nnz"  # three frames of 5990×5990


def panning(height: int, width: int, length: int) -> PlanarClip:
    """A photograph under a camera that sways."""
    with Image.open(builtin_path("motorcycle_left")) as photograph:
        scene = from_pil(photograph.resize((width + 100, height + 100)))
    places = (np.rint(50 + 50 * np.sin(time / np.array([23, 15]))).astype(int) for time in range(length))
    return to_planes(Clip.of((scene[:, y : y + height, x : x + width] for y, x in places), length=length))


def memory(presets: list[str], frames: int, bits: int, folder: Path) -> list[bool]:
    """At 1080p for so many `frames` and for ten times as many, and at 4K for twice as many."""
    verdicts = []
    for preset in presets:
        short, long, large = (
            _peaks(panning(height, height * 16 // 9, length), preset, bits, folder)
            for height, length in ((1080, frames), (1080, 10 * frames), (2160, 2 * frames))
        )
        for way, few, many, at_4k in zip(("encodes", "decodes"), short, long, large, strict=True):
            figure = f"{few:.0f} MB, and {many:.0f} MB for ten times the frames"
            is_met = max(few, many) < 1000 and many <= 1.1 * few
            verdicts += [
                report(f"{preset} {way} 1080p in", figure, is_met, "1,000 MB, and 1.1 times"),
                report(f"{preset} {way} 4K in", f"{at_4k:.0f} MB", at_4k < 3000, "3,000 MB"),
            ]
    return verdicts


def vast(folder: Path) -> list[bool]:
    verdicts = []
    for suffix in (".mkv", ".mp4", ".y4m"):
        peak = peak_megabytes("decompress", VAST, "-o", folder / f"vast{suffix}")
        verdicts.append(report(f"36 megapixels to {suffix} in", f"{peak:.0f} MB", peak < 2000, "2,000 MB"))
    still = next(iter(panning(360, 640, 1).frames))
    coded = folder / "long.nnz"
    nnzoo.compress_video(
        PlanarClip([still._replace(tick=tick) for tick in range(300)]), coded, low_delay=True
    )
    for suffix in (".gif", ".webp", ".apng"):
        peak = peak_megabytes("decompress", coded, "-o", folder / f"long{suffix}")
        verdicts.append(report(f"300 frames to {suffix} in", f"{peak:.0f} MB", peak < 300, "300 MB"))
    return verdicts


def _peaks(clip: PlanarClip, preset: str, bits: int, folder: Path) -> tuple[float, float]:
    """Of encoding and of decoding."""
    raw, coded = folder / "memory.y4m", folder / "memory.nnz"
    deep = (each._replace(planes=deepened(each.planes, clip.colour)) for each in clip.frames)
    write_clip(replace(clip, frames=deep) if bits == 10 else clip, raw)
    encoding = peak_megabytes("compress", raw, "-o", coded, "--preset", preset)
    return encoding, peak_megabytes("decompress", coded, "-o", raw)
