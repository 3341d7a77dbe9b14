"""The time of whole commands, against that of importing torch, and their peak memory.

python -m benchmarks.startup [IMAGE]    by default, 768×512 pixels tiled from a built-in photograph
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import in_turns, peak_megabytes, report, seconds
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image

SHARES = {"compress": 0.5, "decompress": 0.5, "enhance": 0.5, "predict": 0.25}  # of the import's time
MOST_MEGABYTES = 350


def python_seconds(*arguments: object, **environment: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    return seconds(
        partial(subprocess.run, command, check=True, capture_output=True, env=os.environ | environment)
    )


def measure(folder: Path) -> list[bool]:
    tiled = read_image(builtin_path("astronaut")).array.repeat(2, 0).reshape(3, 2, 512, 512).swapaxes(1, 2)
    picture = read_image(sys.argv[1]) if sys.argv[1:] else Picture(tiled.reshape(3, 512, 1024)[..., :768])
    png, jpeg, stream, result = (folder / name for name in ("a.png", "a.jpg", "a.nnz", "result.png"))
    picture.save(png)
    picture.to_pil().save(jpeg, quality=30)
    commands = {
        "compress": ("compress", png, "-o", stream),
        "decompress": ("decompress", stream, "-o", result),
        "enhance": ("enhance", jpeg, "-o", result),
        "predict": ("predict", png, "--psnr", 36),
    }
    for name, command in commands.items():
        first = python_seconds("-m", "nnzoo", *command, "--force", NUMBA_CACHE_DIR=str(folder / name))
        print(f"nnzoo {name}, at its first use on a machine: {first:.1f} s")
        python_seconds("-m", "nnzoo", *command, "--force")

    measures = {
        name: partial(python_seconds, "-m", "nnzoo", *each, "--force") for name, each in commands.items()
    }
    measures["--help"] = partial(python_seconds, "-m", "nnzoo", "--help")
    times = in_turns(measures | {"torch": partial(python_seconds, "-c", "import torch")}, 7)
    print(f"import torch: {times['torch']:.2f} s")
    verdicts = [report("nnzoo --help", f"{times['--help']:.2f} s", times["--help"] < 0.3, "under 0.3 s")]
    for name, command in commands.items():
        share, peak = times[name] / times["torch"], peak_megabytes(*command)
        figure = f"{times[name]:.2f} s, or {share:.2f} of the import; {peak:.0f} MB"
        is_met = share <= SHARES[name] and peak < MOST_MEGABYTES
        verdicts.append(report(f"nnzoo {name}", figure, is_met, f"{SHARES[name]}, and {MOST_MEGABYTES} MB"))
    return verdicts


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return all(measure(Path(folder)))


if __name__ == "__main__":
    sys.exit(not main())
