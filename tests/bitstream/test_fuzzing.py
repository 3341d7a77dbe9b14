import io
from collections import Counter
from dataclasses import replace

import pytest

import nnzoo
from nnzoo.bitstream.container import ChunkWriter, read_header
from nnzoo.bitstream.range_coding import RangeReader
from nnzoo.tasks.compressing import pixel_payload
from tools.fuzz import outcomes, sample_streams


def resized(stream, side):
    file = io.BytesIO()
    writer = ChunkWriter(file, replace(read_header(stream), height=side, width=side))
    writer.write(b"P", pixel_payload(stream))
    writer.finish()
    return file.getvalue()


@pytest.mark.trains
def test_a_damaged_stream_with_sound_checksums_decodes_or_is_refused(tmp_path):
    counts = Counter(outcomes(360, 0, tmp_path))
    assert counts["decoded"] > 20  # so the damage does get past the checksums
    assert counts["refused"] > 100


def test_a_damaged_stream_of_samples_decodes_or_is_refused(tmp_path):
    counts = Counter(outcomes(200, 0, tmp_path, sample_streams()))
    assert counts["decoded"] > 5
    assert counts["refused"] > 50


@pytest.mark.parametrize(
    "model",
    [
        "tiny-codec",
        "tiny-codec-2",
        "tiny-codec-3",
        "autoencoder-8",
        "random-net-bank",
        "raw",
        "dynamic-coder",
        "vfem-quadtree",
        "nnvm-jpeg-q7",
    ],
)
def test_a_few_bytes_do_not_make_a_vast_picture(model, grey):
    stream = nnzoo.compress(grey, model)
    with pytest.raises(nnzoo.StreamError):
        nnzoo.decompress(resized(stream, 4000))
    with pytest.raises(nnzoo.NnzooError, match="256 megapixels"):
        nnzoo.decompress(resized(stream, 16001))


def test_range_coded_data_is_not_read_past_its_end():
    with pytest.raises(nnzoo.StreamError, match="end early"):
        RangeReader(bytes(range(64, 80))).read_matrix(10000, 1, 256)
