"""Slopes, and what the search for motion judges by."""

import numpy as np
import pytest
from scipy import linalg, ndimage

from nnzoo.runtime.kernels.lanes import total
from nnzoo.runtime.kernels.short_lanes import hadamard, limit, pair_sums, put, take, take_rows
from nnzoo.runtime.tiny_video import planes, projection
from nnzoo.runtime.tiny_video.compensation import compensate
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.motion import HYPOTHESIS_BITS, REACH, VECTOR_BITS
from nnzoo.runtime.tiny_video.phases import PHASES, fill_phases
from nnzoo.runtime.tiny_video.planes import inside
from nnzoo.runtime.tiny_video.shots import ShotEncoder
from nnzoo.support.jit import kernel


@kernel
def transformed(rows, result):
    samples = limit(take_rows(rows, 1, rows.shape[1]), 0, 200)
    put(result, 0, hadamard(samples))
    return total(pair_sums(take(result, 0), samples - 3))


def test_short_lanes_agree_with_numpy():
    rows, result = np.random.default_rng(0).integers(0, 256, (2, 11), np.uint8), np.zeros(16, np.int16)
    samples = rows[:, 1:9].ravel().clip(0, 200).astype(int)
    assert transformed(rows, result) == linalg.hadamard(16) @ samples @ (samples - 3)
    assert result.tolist() == (linalg.hadamard(16) @ samples).tolist()


def test_the_phases_are_what_compensation_predicts(colour):
    (reference,) = planes.padded([colour[0, :40, :48].numpy()])
    fill_phases(reference, phases := np.zeros((PHASES, *reference.shape), np.uint8))
    for phase, shifted in enumerate(phases):
        motion = projection.packed(0, np.array(divmod(phase, 4))[:, None, None] * np.ones((5, 6), np.int64))
        results = np.zeros((2, *reference.shape), np.int16)
        compensate([reference], motion << HYPOTHESIS_BITS | motion, False, *results)
        errors = inside(shifted) - inside(results[0]) / 4
        assert np.abs(errors).max() < 1.6 and abs(errors.mean()) < 0.2


@pytest.mark.parametrize("is_chroma", [False, True])
def test_one_odd_unit_changes_nothing_beyond_its_overlap(is_chroma):
    """Around it squares are blended one by one, and elsewhere copied several at once."""
    rng, side = np.random.default_rng(0), 8 >> is_chroma
    references = [
        planes.padded([each])[0] for each in rng.integers(0, 256, (2, 16 * side, 14 * side), np.uint8)
    ]
    one, other = (
        projection.packed(index, np.full((2, 16, 14), vector)) for index, vector in ((0, -37), (1, 90))
    )
    motions, results = other << HYPOTHESIS_BITS | one, np.zeros((2, 2, *references[0].shape), np.int16)
    compensate(references, motions, is_chroma, *results[0])
    motions[7, 4] += 1
    for part in range(3):
        compensate(references, motions, is_chroma, *results[1], part=(part, 3))
    rows, columns = np.nonzero(inside((results[0] != results[1]).any(0)))
    assert 6.5 * side <= rows.min() and rows.max() < 8.5 * side
    assert 3.5 * side <= columns.min() and columns.max() < 5.5 * side


def test_a_zoom_is_found_as_slopes(codec):
    """By 1/32, so a vector changes by a quarter sample a unit, which is a slope of 8."""
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(128, 150, (128, 128)), 1.5)
    frames = [ndimage.affine_transform(texture, [scale] * 2, 63.5 * (1 - scale)) for scale in (1, 31 / 32)]
    sources = [
        Source(planes.padded([each.clip(0, 255).astype(np.uint8)]), n) for n, each in enumerate(frames)
    ]
    shots = ShotEncoder(codec.networks, (1, 128, 128), True)
    shots.code_shot(sources, planes.qp_at(60), lambda _: None)
    field = shots.frame_encoder.field
    slopes = field.slopes.view(np.int8).reshape(-1, 8)
    assert np.median(slopes, 0) == pytest.approx([-8, 0, 0, -8] * 2, abs=1)
    expected = 7.5 - np.indices((16, 16))
    vectors = np.stack([field.motions >> VECTOR_BITS, field.motions]) % (2 * REACH) - REACH
    assert np.abs(vectors - expected).mean() < 1  # rounding makes 0.5
