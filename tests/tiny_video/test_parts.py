"""The codec's parts, against SciPy, PyTorch and values worked by hand."""

import numpy as np
import pytest
import torch
from scipy import fft, ndimage

import nnzoo
from nnzoo.models.tiny_video.samples import Samples
from nnzoo.runtime.layers import binary_coder
from nnzoo.runtime.tiny_video import filtering, lookahead, planes, projection, transforms
from nnzoo.runtime.tiny_video.compensation import compensate
from nnzoo.runtime.tiny_video.context_model import empty_log
from nnzoo.runtime.tiny_video.features import BlockFeature, CoefficientFeature
from nnzoo.runtime.tiny_video.groups import coding_order
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.motion import HYPOTHESIS_BITS
from nnzoo.runtime.tiny_video.planes import inside
from nnzoo.runtime.tiny_video.shots import ShotEncoder


def test_the_bases_are_orthonormal_and_the_first_is_scipy_s_dct():
    for depth, size in enumerate((32, 16, 8, 4)):
        bases = transforms.BASES[0, :, depth, :size, :size] / 2**transforms.BASIS_BITS
        assert bases @ bases.mT == pytest.approx(np.tile(np.eye(size), (4, 1, 1)), abs=2e-3)
        assert bases[0] == pytest.approx(fft.dct(np.eye(size), axis=0, norm="ortho"), abs=3e-4)


def predicted(reference, one, other, is_chroma=False):
    motions = projection.packed(0, other) << HYPOTHESIS_BITS | projection.packed(0, one)
    results = np.zeros((2, *reference.shape), np.int16)
    compensate(reference[None], motions, is_chroma, *results)
    return inside(results[0]), inside(results[1])


@pytest.mark.parametrize("is_chroma", [False, True])
@pytest.mark.parametrize("vector", [(0, 0), (8, -16), (1, 2), (-7, 5), (3, -9), (-2000, 900)])
def test_a_vector_shifts_the_reference_as_a_spline_does(vector, is_chroma):
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(128, 200, (48, 48)), 2)
    (reference,) = planes.padded([smooth.clip(0, 255).astype(np.uint8)])
    vectors = np.ones((2, 6 << is_chroma, 6 << is_chroma), np.int64) * np.array(vector)[:, None, None]
    prediction, disagreement = predicted(reference, vectors, vectors, is_chroma)
    expected = ndimage.shift(
        inside(reference).astype(float), -np.array(vector) / (4 << is_chroma), mode="nearest"
    )
    assert np.abs(prediction - expected).mean() < (1.5 if np.any(np.array(vector) % 8) else 1e-6)
    assert not disagreement.any()


def test_blocks_overlap_and_two_hypotheses_give_their_mean_and_their_difference():
    (ramp,) = planes.padded([np.tile(np.arange(64, dtype=np.uint8), (8, 1))])
    still, split = np.zeros((2, 2, 1, 8), np.int64)
    split[1, :, 2:] = 4 * 8  # eight samples further along the ramp, which is 32 in ten bits
    prediction, disagreement = predicted(ramp, split, still)
    assert disagreement[0, 11:21].tolist() == [0, 0, 1, 4, 11, 21, 28, 31, 32, 32]
    assert prediction[0, 24] == 4 * 24 + 16


def test_a_group_is_coded_from_its_ends_toward_its_middles():
    assert coding_order([10, 6], 11, 4) == [
        (14, (10, 6)),
        (12, (10, 14)),
        (11, (10, 12, 14)),
        (13, (12, 14, 10)),
    ]


def test_motion_is_carried_on_at_its_speed():
    vectors = np.ones((2, 3, 3), np.int64) * np.array([12, -20])[:, None, None]
    hypotheses = projection.packed(0, vectors)
    speeds = projection.speeds_of(hypotheses << HYPOTHESIS_BITS | hypotheses, np.array([-4]))
    motions = projection.projected(speeds, 1, np.array([-3, 1]))
    one, other = (
        projection.packed(index, np.array(vector)) for index, vector in enumerate([(9, -15), (-3, 5)])
    )
    assert motions[1, 1] == other << HYPOTHESIS_BITS | one


def test_the_flow_finds_a_far_shift_and_a_cut_is_told_from_it(grey):
    picture = grey[0].numpy()
    cuts = picture[20:116, 30:126], picture[9:105, 47:143], picture[::-1, ::-1].T[:96, :96]
    first, moved, other = (Source(planes.padded([each]), number) for number, each in enumerate(cuts))
    assert np.median(moved.flow_to(first), (1, 2)).tolist() == [-44, 68]
    assert lookahead.novelty(moved, first) < 0.5 < 0.6 < lookahead.novelty(other, first)


@pytest.mark.parametrize("chance", [0.5, 0.03, 0.9999])
def test_the_range_coder_reads_what_it_wrote_and_notices_a_wrong_end(chance):
    bits, coder = (np.random.default_rng(0).random(3000) < chance).tolist(), binary_coder.Coder()
    binary_coder.start(coder, binary_coder.WRITE, np.zeros(400, np.uint8))
    for bit in bits:
        binary_coder.code_plain(coder, 1, int(bit))
    data = binary_coder.finish(coder)
    assert 374 <= len(data) <= 376
    binary_coder.start(coder, binary_coder.READ, np.frombuffer(data, np.uint8))
    assert [binary_coder.code_plain(coder, 1, 0) for _ in bits] == bits
    binary_coder.check_end(coder)
    binary_coder.code_plain(coder, 24, 0)
    with pytest.raises(nnzoo.StreamError):
        binary_coder.check_end(coder)


@pytest.fixture(scope="module")
def samples(codec, scene):
    found = Samples()
    found.add(codec, scene(5, 64, 64), planes.qp_at(60), False, np.random.default_rng(0))
    return found


@torch.no_grad()
def test_the_filter_in_integers_agrees_with_pytorch_and_repairs_the_frames(codec, samples):
    network = nnzoo.load("tiny-video")
    for frame in samples.frames:
        batch = Samples([frame]).filter_batch(1, 64, np.random.default_rng(0))
        luma, chroma = network.loop_filter(*batch.inputs)
        everywhere, corner = np.ones((16, 16), bool), np.indices((16, 16)).max(0) < 8
        changes, macs = codec.networks.loop_filter.changes(frame.inputs, everywhere)
        for ours, theirs in zip(filtering.planes_of(changes), [luma[0, 0], *chroma[0]], strict=True):
            assert np.abs(ours / 8 - theirs.numpy()).mean() < 0.15  # of a quarter of a grey level
        assert macs / 64**2 == pytest.approx(network.loop_filter.macs_per_pixel(), rel=0.01)
        assert np.array_equal(
            codec.networks.loop_filter.changes(frame.inputs, corner)[0][:8, :8], changes[:8, :8]
        )
    key = Samples(samples.frames[:1]).filter_batch(1, 64, np.random.default_rng(0))
    errors = key.luma[:, :1, 2:-2, 2:-2] - key.luma_targets
    assert (errors + network.loop_filter(*key.inputs)[0]).square().mean() < errors.square().mean()


@torch.no_grad()
def test_the_context_model_in_integers_agrees_with_pytorch(codec):
    shots, context = ShotEncoder(codec.networks, (1, 8, 8), False), nnzoo.load("tiny-video").context
    model = shots.frame_encoder.model
    model.block_log, model.coefficient_log = blocks, log = empty_log(99, 30, 9), empty_log(99, 36, 16)
    shots.code_shot(
        [Source(planes.padded([np.random.default_rng(0).integers(100, 150, (8, 8), np.uint8)]), 0)],
        30,
        lambda _: None,
    )
    assert log.rows > 10
    last = blocks.inputs[log.blocks[log.rows - 1]], log.inputs[log.rows - 1]  # whose logits are still there
    expected = context(*(torch.tensor(each[None] / 256).float() for each in last))[0].numpy()
    assert model.last.sums[0, :16] / 2**20 == pytest.approx(expected, abs=0.05)


def test_a_still_scene_costs_next_to_nothing_in_bits_and_in_time(codec, scene):
    frames, work = [Source(planes.padded(scene(1)[0]), number) for number in range(17)], []
    shots = ShotEncoder(codec.networks, (3, 48, 64), False)
    key = shots.code_shot(frames[:1], 60, lambda _: None)
    pictures = []
    size = shots.code_shot(
        frames, 60, lambda each: (work.append(shots.frame_encoder._macs), pictures.append(each))
    )
    qps = [each.header.qp for each in pictures]
    assert qps[0] < qps[-1] - 20  # all the others refer to the first
    assert key < size < 4 * key
    assert (work[-1] - work[-9]) / 8 / (48 * 64) < 200


def test_training_gets_each_feature_under_its_name(samples):
    batch = samples.context_batch(4000, np.random.default_rng(0))
    block = dict(zip((each.name for each in BlockFeature), batch.blocks.T, strict=True))
    coefficient = dict(zip((each.name for each in CoefficientFeature), batch.coefficients.T, strict=True))
    assert [name for name, values in (*block.items(), *coefficient.items()) if values.std() == 0] == []
    assert torch.equal(block["IS_LARGEST"] == 1, block["DEPTH"] == -1.5)
    assert torch.equal(block["IS_KEY_FRAME"] == 1, block["ROLE"] == -1)
    assert not block["LUMA_DENSITY"][block["IS_CHROMA"] == 0].any()
    assert torch.equal(coefficient["IS_FIRST_ROW"] == 1, coefficient["ROW"] == 0)
    assert not coefficient["ABOVE"][coefficient["ROW"] == 0].any()
    assert not coefficient["LEFT"][coefficient["COLUMN"] == 0].any()
    for name in ("LEFT", "SECOND_ABOVE", "PREDICTION", "DISAGREEMENT", "KNOWN_RESIDUAL"):
        assert torch.equal(coefficient[name].abs(), coefficient[f"{name}_SIZE"])


def test_the_filter_gives_the_same_in_narrow_bands(codec, samples, monkeypatch):
    inputs, is_wanted = samples.frames[0].inputs, np.random.default_rng(0).random((16, 16)) < 0.8
    whole = codec.networks.loop_filter.changes(inputs, is_wanted)[0]
    monkeypatch.setattr("nnzoo.runtime.tiny_video.loop_filter._MOST_CELLS", 3 * 16)
    assert np.array_equal(
        codec.networks.loop_filter.changes(inputs, is_wanted)[0][is_wanted], whole[is_wanted]
    )
