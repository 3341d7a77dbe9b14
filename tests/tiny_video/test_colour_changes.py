"""The encoder keeps a change that is in the colour alone, or in a few samples."""

import av
import numpy as np
import pytest

import nnzoo
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.tiny_video.denoising import denoised
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.planes import padded, qp_at, step_at


def test_a_red_lamp_is_red_in_the_frame_before_it_turns_green(root):
    nnzoo.compress_video(root / "tests/cases/lamp.mkv", "a.nnz", model="tiny-video", quality=100)
    nnzoo.decompress_video("a.nnz", "a.mkv")
    with av.open("a.mkv") as container:
        patch = list(container.decode(video=0))[16].to_ndarray(format="rgb24")[18:46, 34:62]
    assert np.abs(patch - np.array([255, 0, 0])).max() <= 4


@pytest.mark.parametrize("quality", [50, 100])
@pytest.mark.parametrize("component", [0, 1, 2])
@pytest.mark.parametrize("side", [1, 8])
def test_the_denoiser_leaves_a_patch_that_is_in_one_frame_only(side, component, quality):
    step = step_at(qp_at(quality))
    plain = [np.full((size, size), 100, np.uint8) for size in (32, 16, 16)]
    lit = [each.copy() for each in plain]
    lit[component][4 : 4 + side, 4 : 4 + side] += round(step / 2)  # two steps: a grey level is four samples
    frame, neighbours = Source(padded(lit), 0), [Source(padded(plain), number) for number in range(1, 9)]
    assert all(map(np.array_equal, denoised(frame, neighbours, [step] * 3), frame.planes))


def test_the_denoiser_removes_noise_but_hardly_touches_the_picture_at_the_best_quality():
    rng = np.random.default_rng(0)
    noisy = [
        [rng.normal(100, 1, (size, size)).round().astype(np.uint8) for size in (32, 16, 16)] for _ in range(9)
    ]
    frame, *neighbours = (Source(padded(each), number) for number, each in enumerate(noisy))
    usual, best = (denoised(frame, neighbours, [step_at(qp_at(each))] * 3) for each in (50, 100))
    for plane, smooth, kept in zip(frame.planes, usual, best, strict=True):
        assert smooth.std() < 0.6 * plane.std()
        assert np.abs(kept - plane).max() <= 4  # one grey level


def test_a_cut_in_the_colour_alone_gets_a_key_frame():
    luma, chroma = (
        np.full((66, 98), 81, np.uint8),
        np.random.default_rng(0).integers(0, 256, (2, 2, 3, 7), np.uint8),
    )
    shots = chroma.repeat(11, 2).repeat(7, 3)
    frames = [PlanarFrame([luma, *shots[tick // 5]], tick) for tick in range(8)]
    summary = nnzoo.compress_video(PlanarClip(frames), "a.nnz", model="tiny-video")
    assert [number for number, each in enumerate(summary.frames) if each.is_key] == [0, 5]
