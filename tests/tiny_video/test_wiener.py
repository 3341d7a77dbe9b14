"""The Wiener filter against plain numpy, and its fit against taps that are known."""

import io

import numpy as np
import pytest
from scipy import ndimage

from nnzoo.bitstream.container import ChunkReader
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.metrics.video import frame_psnr
from nnzoo.runtime.interfaces import VideoOptions
from nnzoo.runtime.layers import binary_coder
from nnzoo.runtime.tiny_video import contexts, presets, wiener, wiener_fitting
from nnzoo.runtime.tiny_video.contexts import WIENER_CLASSES, WIENER_TAPS
from nnzoo.runtime.tiny_video.planes import MARGIN, inside

STEP = 24


def plane_of(height, width, root=32, is_filtered=None):
    """From flat to busy along the rows, with stripes of both directions."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(3, height, width))
    stripes = np.where(np.arange(height)[:, None] % 24 < 8, noise[0, :1], noise[0, :, :1])
    texture = np.where(np.arange(height)[:, None] % 24 < 16, stripes, noise[0]) * np.geomspace(0.1, 60, width)
    parts = 500 + texture, 500 + texture + 3 * noise[1], 9 * noise[2]
    samples, decoded, residual = (np.pad(each, MARGIN, "edge").round().astype(np.int16) for each in parts)
    if is_filtered is None:
        is_filtered = np.ones((-(-height // root), -(-width // root)), np.int64)
    return wiener.WienerPlane(
        samples=samples,
        decoded=decoded,
        residual=residual,
        is_filtered=is_filtered,
        root=root,
        step=STEP,
        peak=1023,
    )


def inputs_and_classes(plane):
    """[H, W, taps] and [H, W], by shifting whole planes."""
    samples = plane.samples.astype(int)

    def difference(down, across):
        return np.roll(samples, (-down, -across), (0, 1)) - samples

    near = [(0, 1), (1, 0), (1, 1), (1, -1)]
    clipped = [
        difference(y, x).clip(-STEP, STEP) + difference(-y, -x).clip(-STEP, STEP)
        for y, x in [*near, (0, 2), (2, 0)]
    ]
    even = [difference(y, x) + difference(-y, -x) for y, x in near]
    odd = [difference(y, x) - difference(-y, -x) for y, x in near[:2]]
    inputs = np.stack([*clipped, *even, *odd, samples - plane.decoded, plane.residual, 8 + 0 * samples], -1)
    rows, columns = len(samples) // 4, samples.shape[1] // 8
    across, down = (
        np.abs(each[:, : 8 * columns]).reshape(rows, 4, columns, 8).sum((1, 3)) for each in even[:2]
    )
    classes = 3 * np.digitize(across + down, [3 * STEP, 10 * STEP, 29 * STEP])
    classes += (across > 2 * down) + 2 * (down > 2 * across)
    return inside(inputs), classes.repeat(4, 0).repeat(8, 1)[MARGIN:, MARGIN:][
        : 4 * rows - 2 * MARGIN, : samples.shape[1] - 2 * MARGIN
    ]


@pytest.mark.parametrize(("height", "width", "root"), [(72, 96, 32), (36, 44, 16)])
def test_it_filters_as_whole_planes_in_numpy_do(height, width, root):
    flags = np.array([[1, 0, 1], [1, 1, 1], [0, 1, 1]])
    plane = plane_of(height, width, root, flags)
    taps = np.random.default_rng(1).integers(-255, 256, (WIENER_CLASSES, WIENER_TAPS))
    inputs, classes = inputs_and_classes(plane)
    changes = ((inputs * taps[classes]).sum(-1) + 64) >> 7
    changes *= flags.repeat(root, 0).repeat(root, 1)[:height, :width]
    expected = np.pad((inside(plane.samples) + changes).clip(0, 1023), MARGIN, "edge")
    assert len(np.unique(classes)) >= 8
    assert np.array_equal(wiener.filtered(plane, taps), expected)


def test_its_correlations_are_those_of_the_inputs_and_the_error():
    plane = plane_of(288, 96)  # more than one thread's part
    source = plane.samples + np.random.default_rng(2).integers(-9, 10, plane.samples.shape).astype(np.int16)
    inputs, classes = inputs_and_classes(plane)
    rows = np.dstack([inputs, inside(source - plane.samples)])
    expected = [rows[classes == kind].T @ rows[classes == kind] / 25 for kind in range(WIENER_CLASSES)]
    assert np.allclose(wiener_fitting.correlations(plane, source, np.full((9, 3), 5.0), 1), expected)


def test_the_fit_undoes_a_blur_and_then_keeps_its_taps():
    plane = plane_of(96, 96)
    sharp = 1.5 * plane.samples - 0.5 * ndimage.uniform_filter(plane.samples.astype(float), 3)
    source, steps = sharp.round().astype(np.int16), np.ones((3, 3))
    products = wiener_fitting.correlations(plane, source, steps, 1) / 30
    choice = wiener_fitting.choose(products, np.zeros((WIENER_CLASSES, WIENER_TAPS), np.int32), 1)
    taps = wiener.GROUPS.T @ choice.changes
    before, after = (
        np.square(inside(each - source)).mean() for each in (plane.samples, wiener.filtered(plane, taps))
    )
    assert choice.is_used and after < before / 20
    again = wiener_fitting.choose(products, taps, 3)
    assert again.is_used and not again.is_fresh and not again.changes.any()
    assert not wiener_fitting.choose(
        wiener_fitting.correlations(plane, plane.samples, steps, 1), taps, 1
    ).is_used


def test_changes_add_to_a_roles_taps_unless_they_start_afresh():
    changes = wiener.unused().changes
    changes[0, 2], changes[-1, 2], changes[1, 0] = 200, -7, 3
    choices = [wiener.Choice(True, False, changes), wiener.unused()]
    choices += [wiener.Choice(True, False, changes), wiener.Choice(True, True, changes)]

    def coded(mode, data, given):
        coder = binary_coder.Coder(least_rates=contexts.LEAST_RATES)
        binary_coder.start(coder, mode, data)
        coder.contexts = contexts.initial_contexts(np.zeros((contexts.ROLES, contexts.PRIORS)))[0]
        return coder, [wiener.code_taps(coder, 1, choice) for choice in given]

    writer, _ = coded(binary_coder.WRITE, np.zeros(500, np.uint8), choices)
    data = np.frombuffer(binary_coder.finish(writer), np.uint8)
    _, (first, none, twice, fresh) = coded(binary_coder.READ, data, [wiener.unused() for _ in choices])
    assert first[:, 2].tolist() == [200] * 11 + [193] and first[:, 0].tolist() == [3] * 3 + [0] * 9
    assert none is None and np.array_equal(fresh, first)
    assert np.array_equal(twice, np.minimum(2 * first, wiener.LARGEST_TAP))


def test_a_clip_that_comes_into_focus_gains_from_it(codec, scene, monkeypatch):
    """Each frame is sharper than its references, which a linear filter can say in a few bits."""
    sharp = scene(1, 96, 96)[0]
    frames = [[ndimage.gaussian_filter(plane, blur) for plane in sharp] for blur in (1.2, 0.9, 0.6)]

    def coded():
        clip, file = (
            PlanarClip([PlanarFrame(planes, tick) for tick, planes in enumerate(frames)]),
            io.BytesIO(),
        )
        figures = codec.encode(clip, file, VideoOptions(quality=50, low_delay=True)).frames
        decoded = [frame.planes for frame in codec.decode(ChunkReader(file)).clip.frames]
        assert list(map(frame_psnr, frames, decoded)) == pytest.approx([each.psnr for each in figures])
        return sum(each.psnr for each in figures[1:])

    with_filter = coded()
    monkeypatch.setitem(
        presets.BY_NAME, "medium", presets.BY_NAME["medium"]._replace(wiener_strides=(0,) * 4)
    )
    assert with_filter > coded() + 0.1
