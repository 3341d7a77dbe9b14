"""The codecs of numcodecs and Zarr, as their entry points give them to the real libraries."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import zarr

import nnzoo
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.stores import weights

LAYOUTS = {
    "format 2": {"zarr_format": 2},
    "format 2 in Fortran's order": {"zarr_format": 2, "order": "F"},
    "format 3": {},
    "format 3 in Fortran's order": {"config": {"order": "F"}},
    "shards": {"shards": (2, 32, 32)},
}
# Writes one page of each store, and leaves it to Zarr to import nnzoo.
WORKER = """
import sys, numpy, zarr
for store in ("2.zarr", "3.zarr"):
    array, page = zarr.open_array(store), int(sys.argv[1])
    array[page] = numpy.load("samples.npy")[page]
    assert (array[page] == numpy.load("samples.npy")[page]).all()
assert "nnzoo" in sys.modules and "torch" not in sys.modules
"""


def create(store="a.zarr", dtype="int16", settings=None, shape=(3, 21, 37), chunks=(2, 16, 16), **options):
    codec = {"serializer": {"name": "nnzoo", "configuration": settings or {}}, "compressors": None}
    if options.get("zarr_format") == 2:
        codec = {"compressors": {"id": "nnzoo"} | (settings or {})}
    return zarr.create_array(store, shape=shape, chunks=chunks, dtype=dtype, **codec, **options)


@pytest.fixture(scope="module")
def samples():
    """A slope with noise, which passes through 0."""
    return (
        np.indices((3, 21, 37)).sum(0) * 3 + np.random.default_rng(0).integers(-40, -30, (3, 21, 37))
    ).astype("int16")


@pytest.fixture(scope="module")
def tuned_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("weights") / "mine.safetensors"
    nnzoo.export(TinyLossless(), path)
    return path


@pytest.fixture
def tuned(tuned_file, monkeypatch):
    monkeypatch.setattr(weights, "_opened", {})
    monkeypatch.delenv(weights.VARIABLE, raising=False)
    return Path(shutil.copy(tuned_file, "mine.safetensors"))


@pytest.mark.parametrize("dtype", ["uint8", ">i2"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_array_comes_back_from_its_store(layout, dtype, samples):
    create(dtype=dtype, **LAYOUTS[layout])[:] = samples.astype(dtype)
    assert np.array_equal(zarr.open_array("a.zarr")[:], samples.astype(dtype))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("shape", [(), (9,)])
def test_an_array_may_have_fewer_than_two_axes(shape, zarr_format):
    values = np.arange(1, 1 + np.prod(shape), dtype="int16").reshape(shape)
    create(shape=shape, chunks=(4,) * len(shape), zarr_format=zarr_format)[...] = values
    assert np.array_equal(zarr.open_array("a.zarr")[...], values)


def test_a_chunk_is_an_ordinary_stream(samples):
    create()[:] = samples
    assert Path("a.zarr/c/0/0/0").read_bytes() == nnzoo.compress_array(samples[:2, :16, :16])
    codecs = json.loads(Path("a.zarr/zarr.json").read_text())["codecs"]
    assert codecs == [{"name": "nnzoo", "configuration": {"max_error": 0}}]


def test_numcodecs_conventions(samples):
    config = {"id": "nnzoo", "max_error": 0}
    codec = numcodecs.get_codec(config)
    assert codec.get_config() == config and pickle.loads(pickle.dumps(codec)) == codec
    for array in (samples, np.asfortranarray(samples), samples[:, ::2]):
        out = np.empty_like(array)
        codec.decode(memoryview(codec.encode(array)), out)
        assert np.array_equal(out, array)
    assert codec.decode(codec.encode(b"some bytes")).tobytes() == b"some bytes"


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("nodata", [None, 7])
def test_partial_writes_add_no_error(zarr_format, nodata, samples):
    array = create(settings={"max_error": 2, "nodata": nodata}, chunks=samples.shape, zarr_format=zarr_format)
    for columns in np.array_split(np.arange(37), 6):  # each decodes the chunk, and codes it again
        array[..., columns[0] : columns[-1] + 1] = samples[..., columns]
        assert not array[..., columns[-1] + 1 :].any()  # the fill value
    assert np.abs(array[:] - samples).max() == 2


@pytest.mark.parametrize(
    "options",
    [
        {"fill_value": 7, "settings": {"max_error": 2}},
        {"fill_value": 7, "settings": {"max_error": 2}, "shards": (2, 32, 32)},
        {"fill_value": 7, "settings": {"max_error": 2, "nodata": 7}, "zarr_format": 2},
    ],
)
def test_a_fill_value_stays_and_nothing_else_becomes_it(options, samples):
    array = create(**options)
    array[:, :5] = samples[:, :5]
    assert (array[:, 5:] == 7).all()
    assert np.array_equal(array[:, :5] == 7, samples[:, :5] == 7) and (samples[:, :5] == 7).any()


def test_a_nodata_of_zero_is_given_to_no_other_sample(samples):
    create(settings={"max_error": 2, "nodata": 0})[:] = samples
    assert np.array_equal(zarr.open_array("a.zarr")[:] == 0, samples == 0) and (abs(samples) == 1).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dtype": "float32"}, "Scale and round"),
        ({"dtype": "int32", "shards": (2, 32, 32)}, "convert them to int16"),
        ({"settings": {"max_error": -1}}, "max_error must be"),
        ({"settings": {"maxerror": 1}}, "Did you mean 'max_error'"),
        ({"settings": {"maxerror": 1}, "zarr_format": 2}, "Did you mean 'max_error'"),
        ({"settings": {"nodata": 256}, "dtype": "uint8"}, "nodata for uint8"),
        ({"settings": {"max_error": 1, "nodata": 1}, "fill_value": 2}, "Make them the same"),
        ({"settings": {"model": "tiny-codec"}}, "is no tiny_lossless"),
        ({"settings": {"model": "absent.safetensors"}}, "no such file"),
        ({"settings": {"model": "runs/mine"}}, "nnzoo export"),
        ({"settings": {"fingerprint": "zz"}}, "hexadecimal"),
    ],
)
def test_what_cannot_be_coded_is_refused_as_the_array_is_created(options, words):
    with pytest.raises(nnzoo.UsageError, match=words):
        create(**options)
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_format_2_refuses_at_the_first_write(samples):
    with pytest.raises(nnzoo.UsageError, match="Scale and round"):
        create(dtype="float32", zarr_format=2)[:] = samples
    summed_on_reading = [numcodecs.Delta("int16")]
    with pytest.raises(nnzoo.UsageError, match="Leave out the filters"):
        create("b.zarr", settings={"max_error": 1}, filters=summed_on_reading, zarr_format=2)[:] = samples


def test_a_damaged_chunk_or_another_arrays_is_an_error(samples):
    array = create()
    array[:] = samples
    chunk = Path("a.zarr/c/0/0/0")
    for data in (chunk.read_bytes()[:-9], nnzoo.compress_array(samples[:2, :16, :16].astype("uint16"))):
        chunk.write_bytes(data)
        with pytest.raises(nnzoo.StreamError):
            array[0, 0, 0]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_another_machine_finds_the_weights_by_their_fingerprint(zarr_format, tuned, samples, monkeypatch):
    create(settings={"model": str(tuned)}, zarr_format=zarr_format)[:] = samples
    fingerprint = nnzoo.load(tuned).fingerprint().hex()
    Path("elsewhere").mkdir()
    tuned.rename("elsewhere/renamed.safetensors")
    nnzoo.export("tiny-lossless", tuned)  # other weights, at the path that the store names
    weights._opened.clear()

    array = zarr.open_array("a.zarr")
    with pytest.raises(nnzoo.NnzooError, match=f"{fingerprint}.*mine.safetensors.*NNZOO_WEIGHTS"):
        array[0]
    monkeypatch.setenv("NNZOO_WEIGHTS", "elsewhere")
    assert np.array_equal(array[:], samples)


@pytest.mark.parametrize("model", ["hf://user/repository/mine.safetensors", "mine.ckpt"])
def test_metadata_downloads_nothing_and_opens_no_checkpoint(model, tuned, monkeypatch):
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda *_, **__: pytest.fail("it downloads"))
    fingerprint = nnzoo.load(tuned).fingerprint().hex()
    tuned.rename("mine.ckpt")
    with pytest.raises(nnzoo.UsageError, match="nnzoo export"):
        create(settings={"model": model})
    with pytest.raises(nnzoo.NnzooError, match="NNZOO_WEIGHTS"):
        create(settings={"model": model, "fingerprint": fingerprint})[0] = 1


@pytest.mark.starts_process
def test_several_processes_write_one_store(tuned, samples):
    np.save("samples.npy", samples)
    for zarr_format in (2, 3):
        settings = {"model": str(tuned)} if zarr_format == 3 else {}
        create(f"{zarr_format}.zarr", settings=settings, chunks=(1, 16, 32), zarr_format=zarr_format)[2] = (
            samples[2]
        )
    workers = [subprocess.Popen([sys.executable, "-c", WORKER, page]) for page in "01"]
    assert [worker.wait() for worker in workers] == [0, 0]
    for store in ("2.zarr", "3.zarr"):
        assert np.array_equal(zarr.open_array(store)[:], samples)
