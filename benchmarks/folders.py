"""A folder through the command, beside one start-up and a call from Python for each image.

python -m benchmarks.folders [SET]    by default Kodak
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nnzoo
from benchmarks.timing import in_turns, report, seconds
from nnzoo.data.sets import find_images
from nnzoo.media.images import read_image
from nnzoo.support.files import write_bytes


def command(*arguments: object) -> None:
    subprocess.run(
        [sys.executable, "-m", "nnzoo", *map(str, arguments), "--force"], check=True, capture_output=True
    )


def compare(arguments: list[str], inputs: list[Path], output: Path, call: Callable[[Path], object]) -> bool:
    """The start-up is taken off by running the command on one image too."""

    def from_python() -> None:
        for path in inputs[1:]:
            call(path)

    runs: dict[str, Callable[[], object]] = {
        "all": partial(command, *arguments, *inputs, "-o", f"{output}/"),
        "one": partial(command, *arguments, inputs[0], "-o", f"{output}/"),
        "python": from_python,
    }
    call(inputs[0])  # loads the compiled code
    whole, first, python = in_turns({name: partial(seconds, run) for name, run in runs.items()}, 3).values()
    ours, theirs = (1000 * each / (len(inputs) - 1) for each in (whole - first, python))
    figure = f"{first:.1f} s for the first image, then {ours:.0f} ms each, against {theirs:.0f} from Python"
    return report(arguments[0], figure, ours <= theirs, "no longer")


def main() -> bool:
    images = [file.path for file in find_images(sys.argv[1] if sys.argv[1:] else "kodak")]
    with tempfile.TemporaryDirectory() as name:
        folder, scratch = Path(name), Path(name, "scratch.png")

        def predict(path: Path) -> None:
            picture = read_image(path)
            write_bytes(scratch, nnzoo.encode_advised(picture, nnzoo.predict(picture, psnr=35), psnr=35).data)

        met = [
            compare(
                ["compress"], images, folder / "streams", lambda x: write_bytes(scratch, nnzoo.compress(x))
            )
        ]
        streams = sorted((folder / "streams").iterdir())
        met.append(
            compare(["decompress"], streams, folder / "back", lambda x: nnzoo.decompress(x).save(scratch))
        )
        return all([*met, compare(["predict", "--psnr", "35"], images, folder / "advised", predict)])


if __name__ == "__main__":
    sys.exit(not main())
