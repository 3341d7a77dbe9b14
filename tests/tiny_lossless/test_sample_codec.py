"""Arrays through the payload of tiny-lossless."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nnzoo
from nnzoo.bitstream.fields import Cursor, varints
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.runtime.tiny_lossless import segments, volumes
from nnzoo.runtime.tiny_lossless.levels import Levels
from nnzoo.runtime.tiny_lossless.volumes import Grid
from nnzoo.tasks.models import open_sample_codec
from tools.fuzz_samples import odd_array


@pytest.fixture(scope="module")
def codec():
    return open_sample_codec("tiny-lossless")


@pytest.fixture
def face(colour):
    return colour.numpy()[:, :136, :96]


def size(codec, samples, max_error=0):
    return sum(map(len, codec.compress(samples, max_error)))


def decoded(codec, samples, max_error=0):
    codec.decompress(codec.compress(samples, max_error), result := np.empty_like(samples))
    return result


def error(one, other):
    return np.abs(one.astype(int) - other).max()


@pytest.mark.parametrize("max_error", [0, 1, 40, 65535])
def test_odd_arrays_come_back_within_their_bound(max_error, codec):
    rng = np.random.default_rng(max_error)
    for array in (odd_array(rng) for _ in range(12)):
        assert error(decoded(codec, array, max_error), array) <= max_error


def test_the_largest_weights_and_the_wildest_samples_still_come_back(face):
    network, rng = TinyLossless(8, 4), np.random.default_rng(0)
    for weight in network.parameters():
        weight.data = torch.tensor(rng.choice([-99.0, 99.0], weight.shape)).float()
    jumps = rng.choice(np.uint16([0, 1, 65534, 65535]), (2, 40, 40))
    jumps[:, 20:, :30] = rng.integers(65536, size=(20, 30))
    for array in (face[:, :40], jumps):  # the writer reads each code back, even one that it then drops
        assert np.array_equal(decoded(network.codec(), array), array)


def test_noise_is_stored_and_a_constant_takes_no_code(codec):
    noise = np.random.default_rng(0).integers(65536, size=(90, 90), dtype=np.uint16)
    assert noise.nbytes < len(nnzoo.compress_array(noise)) < 1.01 * noise.nbytes
    assert np.array_equal(decoded(codec, noise), noise)
    assert size(codec, np.full((3, 99, 99), -7, np.int16)) < 40


@pytest.mark.parametrize(("max_error", "scale"), [(0, 1), (2, 1), (0, 90)])
def test_the_code_has_the_length_that_training_counts(max_error, scale, codec, face):
    noise = np.random.default_rng(0).integers(scale, size=face.shape, dtype=np.uint16)
    samples = face * np.uint16(scale) + noise
    estimate = nnzoo.load("tiny-lossless").bit_map(samples, max_error).sum().item() / 8
    first, code = codec.without_learning().compress(samples, max_error)
    assert len(code) - 11 == pytest.approx(estimate, rel=0.005) and len(first) < 200


def test_learning_while_coding_follows_a_pictures_own_habits(codec):
    rng = np.random.default_rng(0)
    skewed = (rng.exponential(6, (192, 192)) * (1 + 5 * (np.arange(192) % 2))).astype(np.uint16)
    assert size(codec, skewed) < 0.97 * size(codec.without_learning(), skewed)


def test_a_band_or_a_page_is_predicted_from_those_before(codec, face):
    apart = sum(size(codec, band) for band in face)
    assert size(codec, face) < 0.9 * apart
    assert size(codec, face[:, None]) < 0.9 * apart
    unrelated = [face[0], face[1, ::-1], face[2, :, ::-1]]
    assert size(codec, np.stack(unrelated)) > 0.97 * apart
    pages = np.stack([unrelated[:2]] * 2)  # only the same band of the page before tells anything
    assert size(codec, pages) < 0.65 * 2 * size(codec, pages[0])


def test_unused_levels_cost_next_to_nothing(codec, face):
    plain, band = size(codec, face[1]), face[1].astype(np.uint16)
    assert size(codec, 257 * band) < plain + 8
    curved = band**2 // 4 + band
    assert size(codec, curved) < plain + 300
    assert np.array_equal(decoded(codec, curved), curved)


def test_levels_by_hand():
    lattice = Levels.of(np.int16([[-20, 4, 28, -8]]))
    assert lattice.values.tolist() == [-20, -8, 4, 16, 28]
    assert lattice.ranks_of(np.int16([[28, -8]])).tolist() == [[4, 1]]
    assert Levels.of(np.uint8([[4, 7, 8, 13]]), 2).values.tolist() == [5, 10, 13]
    assert Levels.of(np.uint8([[1, 11, 21]]), 2).values.tolist() == [1, 11, 21]  # an error would save nothing
    read = Levels.read(Cursor(lattice.packed(-32768)), np.dtype(np.int16), 0)
    assert np.array_equal(read.values, lattice.values)


def test_coding_again_and_again_stays_within_the_first_bound(codec):
    rng = np.random.default_rng(0)
    original = rng.integers(-9, 10, (12, 12), dtype=np.int8)
    current = decoded(codec, original, 3)
    assert error(current, original) == 3
    assert np.array_equal(decoded(codec, current, 3), current)
    for reach in (100, 2, 11, 40):
        current[0] = rng.integers(-reach, reach, 12)
        current = decoded(codec, current, 3)
        assert error(current[1:], original[1:]) <= 3


@given(st.tuples(*[st.sampled_from([1, 2, 3, 13, 49, 1023, 1025, 5000, 3_000_001])] * 4))
def test_the_grid_of_any_shape_is_one_that_a_reader_takes(shape):
    grid = Grid.planned(shape)
    assert Grid.read(Cursor(grid.packed()), shape) == grid
    if math.prod(grid.parts) < 2000:
        assert sum(each.size for each in grid.segments()) == math.prod(shape)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1025), (1, 1, 1025, 1024), (4, 1, 1024, 1024), (4097, 1, 1, 1)])
def test_a_segment_that_would_take_too_much_is_refused(shape):
    with pytest.raises(nnzoo.StreamError, match="too large"):
        Grid.read(Cursor(varints(1, 1, 1, 1)), shape)


def test_many_segments_and_codes_give_the_same_bytes_on_any_threads(codec, face, monkeypatch, two_threads):
    monkeypatch.setattr(volumes, "_MOST_COLUMNS", 40)
    monkeypatch.setattr(volumes, "_MOST_PLANES", 2)
    monkeypatch.setattr(segments, "_CODE_SAMPLES", 1000)
    pieces = list(codec.compress(face))
    assert len(pieces) == 1 + 2 * 3
    assert np.array_equal(decoded(codec, face), face)
    torch.set_num_threads(1)
    assert list(codec.compress(face)) == pieces
    for wrong in (pieces[:-1], [*pieces, pieces[-1]], [pieces[0], pieces[2], pieces[1], *pieces[3:]]):
        with pytest.raises(nnzoo.StreamError):
            codec.decompress(wrong, np.empty_like(face))


def test_the_hash_catches_samples_that_decode_and_are_wrong(codec):
    samples = np.arange(100, 164, dtype=np.uint8).reshape(8, 8)
    _, segment = codec.compress(samples)
    other_levels, _ = codec.compress(samples + 1)
    with pytest.raises(nnzoo.StreamError, match="hash"):
        codec.decompress([other_levels, segment], np.empty_like(samples))
