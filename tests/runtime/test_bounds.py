"""Every loop of the successors stays inside its arrays. Nothing checks that in ordinary use."""

import subprocess
import sys
from pathlib import Path

import pytest

from tools.fuzz_samples import fuzz

PROGRAM = """
import sys
import numpy as np
import nnzoo
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.kernels.lanes import load, total
from nnzoo.runtime.kernels.products import copy
from nnzoo.support.jit import kernel
sys.path.append(sys.argv[1])
from tools.fuzz_samples import fuzz

@kernel
def reach(integers, floats, index, vector, count):
    copy(floats, 0, floats, 4, count)
    return integers[index] + total(load(integers, (vector,)))

arrays = np.ones(9, np.int16), np.ones(8, np.float32)
assert reach(*arrays, 8, 1, 4) == 9
for beyond in [(9, 1, 4), (8, 2, 4), (8, -1, 4), (8, 1, 5)]:  # so the checks are on, for each way to reach
    try:
        reach(*arrays, *beyond)
    except IndexError:
        continue
    sys.exit(f"{beyond} was not noticed")

rng = np.random.default_rng(0)
for planes, height, width, quality in [(1, 1, 1, 50), (3, 9, 70, 100), (1, 75, 17, 0), (3, 67, 81, 60)]:
    blocks = np.kron(rng.choice([0, 90, 255], (planes, 20, 20)), np.ones((5, 5)))
    pixels = (blocks + rng.normal(0, 20, blocks.shape)).clip(0, 255).astype(np.uint8)
    picture = nnzoo.Picture(pixels[:, :height, :width].copy())
    for options in ({"model": "tiny-codec"}, {"tune": "visual"}, {"tune": "psnr"}):
        nnzoo.decompress(nnzoo.compress(picture, quality=quality, lossless=False, **options))
    picture.to_pil().save("picture.jpg", quality=20)
    nnzoo.enhance("picture.jpg")
    frames = []
    for tick in range(6):  # fast motion, whose vectors point out of the picture
        luma, *chroma = np.roll(pixels, (-13 * tick, 21 * tick), (1, 2))[:, :height, :width]
        frames.append(PlanarFrame([luma, *(plane[::2, ::2] for plane in chroma)], tick))
    nnzoo.compress_video(PlanarClip(frames), "clip.nnz", quality=quality, low_delay=planes == 1, force=True)
    assert nnzoo.decompress_video("clip.nnz", "clip.y4m", force=True) == 6
print(fuzz(200))
"""


@pytest.mark.starts_process
def test_the_successors_run_with_bounds_checks(plain_machine, root):
    Path("program.py").write_text(PROGRAM)
    command = [sys.executable, "program.py", root]
    done = subprocess.run(command, env=plain_machine, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes, _ = ours = fuzz(200)
    assert done.stdout.strip() == str(ours)  # so tiny-lossless writes the same bytes with other instructions
    assert outcomes["refused"] > 150
