import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import nnzoo
from nnzoo import compress_array, decompress_array
from nnzoo.bitstream.array_chunk import ArrayHeader, pack_arrays
from nnzoo.bitstream.container import ARRAYS, ChunkWriter, Header, Kind, read_header
from nnzoo.support import limits

TYPES = st.sampled_from(["u1", "i1", "<u2", "<i2", ">u2", ">i2", "?"]).map(np.dtype)
SHAPES = arrays.array_shapes(min_dims=0, max_dims=5, min_side=0, max_side=6)


def assert_within(back, array, max_error=0):
    assert (back.shape, back.dtype) == (array.shape, array.dtype)
    assert np.abs(back.astype(int) - array).max(initial=0) <= max_error


@given(arrays.arrays(TYPES, SHAPES), st.sampled_from([0, 0, 1, 2, 100, 65535]))
def test_any_array_comes_back_within_its_bound(array, max_error):
    back = decompress_array(compress_array(array, max_error))
    assert_within(back, array, 0 if array.dtype == bool else max_error)
    assert_within(decompress_array(compress_array(back, max_error)), back)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", ">i2"])
@pytest.mark.parametrize("max_error", [0, 3])
def test_the_ends_of_a_type_do_not_wrap_round(dtype, max_error):
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    array = np.random.default_rng(0).choice([least, least + 1, most - 1, most], (2, 9, 11)).astype(dtype)
    assert_within(decompress_array(compress_array(array, max_error)), array, max_error)


@pytest.mark.parametrize(
    "shape", [(2048,), (2500,), (2100, 2), (2, 3, 2049), (2050, 1, 1), (520, 2, 2, 3), (9, 1, 20), (1,) * 64]
)
def test_a_thin_array_comes_back(shape):
    array = (np.arange(2 * np.prod(shape)) // 3).astype(np.int16)[::2].reshape(shape)
    assert_within(decompress_array(compress_array(array)), array)


def test_the_order_in_memory_does_not_change_the_stream(colour):
    array = colour.numpy()[:, :40:2, 50:10:-1]
    np.save("a.npy", array)
    forms = [array, np.asfortranarray(array), np.load("a.npy", mmap_mode="r"), np.array(array).data]
    (stream,) = {compress_array(each) for each in forms}
    for form in (stream, bytearray(stream), io.BytesIO(stream)):
        assert_within(decompress_array(form), array)


def test_bands_that_come_last_are_coded_as_well(colour):
    array = colour.numpy()[:, :32, :32]
    stream = compress_array(np.ascontiguousarray(array.transpose(1, 2, 0)))
    assert len(stream) == len(compress_array(array))
    assert read_header(stream).shape == (3, 32, 32)


def test_noise_grows_by_under_one_percent():
    noise = np.random.default_rng(0).integers(1 << 16, size=(80, 80), dtype=np.uint16)
    assert len(compress_array(noise)) < 1.01 * noise.nbytes


@pytest.mark.parametrize(
    ("array", "remedy"),
    [
        (np.zeros((2, 2), np.float32), "round them to int16"),
        (np.zeros((2, 2), np.int32), "convert them to int16"),
        (np.zeros(2, "M8[s]"), "general compressor"),
        (np.ma.zeros((2, 2), np.uint8), "filled"),
        ("scan.tif", "nnzoo.compress"),
        ([[1], [2, 3]], "numpy array"),
    ],
)
def test_what_cannot_be_kept_is_refused_with_the_remedy(array, remedy):
    with pytest.raises(nnzoo.UsageError, match=remedy):
        compress_array(array)


def test_the_arguments_are_checked():
    array = np.zeros((2, 2), np.uint8)
    assert compress_array(array, np.int64(2)) == compress_array(array, 2)
    for max_error in (-1, 0.5, True, None):
        with pytest.raises(nnzoo.UsageError, match="max_error"):
            compress_array(array, max_error)
    with pytest.raises(nnzoo.UsageError, match="TinyLossless"):
        compress_array(array, model="tiny-jpeg")


def test_a_tiny_stream_cannot_demand_vast_memory(monkeypatch):
    monkeypatch.delenv(limits.VARIABLE)
    fingerprint = read_header(compress_array(np.uint8(0))).fingerprint
    writer = ChunkWriter(file := io.BytesIO(), Header(Kind.IMAGE, 1, 8, 8, fingerprint))
    writer.write(ARRAYS, pack_arrays([ArrayHeader(np.dtype("u2"), (1 << 23, 8, 8), None, 0, 0, 0)]))
    writer.finish()
    tracemalloc.start()
    try:
        with pytest.raises(nnzoo.NnzooError, match="past the limit"):
            decompress_array(file.getvalue())
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_what_was_written_opens_past_the_default_limit_but_not_past_one_that_is_set(monkeypatch):
    monkeypatch.delenv(limits.VARIABLE)
    monkeypatch.setattr(limits, "DEFAULT_MEGAPIXELS", 0.001)
    monkeypatch.setattr(limits, "_MOST_PIXELS_A_BYTE", 2)
    blank = np.zeros((40, 8, 8), np.uint8)
    assert_within(decompress_array(stream := compress_array(blank)), blank)
    monkeypatch.setenv(limits.VARIABLE, "0.002")
    for attempt in (lambda: decompress_array(stream), lambda: compress_array(blank)):
        with pytest.raises(nnzoo.NnzooError, match="2,560 pixels"):
            attempt()
