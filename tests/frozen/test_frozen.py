"""Files that a release wrote. They are never regenerated: each later release must open them."""

import hashlib
import json
import shutil
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
import torch

import nnzoo
from nnzoo.media.images import read_image

HERE = Path(__file__).parent


def assert_close(pixels, name):
    assert (pixels.int() - read_image(HERE / name).pixels).abs().max() <= 1


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/images/*.nnz")), ids=lambda path: path.stem)
def test_an_image_stream_decodes_with_the_shipped_weights(path):
    assert_close(nnzoo.decompress(path).pixels, path.with_suffix(".png"))


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/videos/*.nnz")), ids=lambda path: path.stem)
def test_a_video_stream_decodes_with_the_shipped_weights(path):
    nnzoo.decompress_video(path, "out")
    frames = [read_image(frame).pixels for frame in sorted(Path("out").iterdir())]
    assert_close(torch.cat(frames, 1), path.with_suffix(".png"))


def test_a_stream_of_deep_pages_decodes_to_its_array():
    expected = np.load(HERE / "v1/samples.npy")
    found = nnzoo.decompress(HERE / "v1/samples.nnz", HERE / "v1/samples.safetensors").samples
    assert (found.shape, found.dtype) == ((2, 12, 10, 2), np.int16)
    assert np.abs(found - expected).max() <= 1 < expected.std()


@pytest.mark.parametrize("name", ["joint", "elic"])
def test_a_stream_with_a_context_and_a_quality_decodes(name):
    stem = HERE / "v1/contexts" / name
    assert_close(nnzoo.decompress(f"{stem}.nnz", f"{stem}.safetensors").pixels, f"{stem}.png")


def test_a_stream_with_adaptive_means_512_states_and_a_visual_transform_decodes():
    stem = HERE / "v1/settings/tiny_codec_3"
    assert_close(nnzoo.decompress(f"{stem}.nnz", f"{stem}.safetensors").pixels, f"{stem}.png")


def test_each_chunk_of_metadata_is_read():
    assert nnzoo.decompress(HERE / "v1/metadata.nnz").metadata_fields == {
        "xmp": b"<x/>",
        "iptc": b"\x1c\x02\x78\x00\x01a",
        "dpi": (300, 72.5),
        "gamma": 0.5,
        "chromaticity": (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
        "cicp": (9, 16),
        "text": {"Title": "Café"},
    }


@pytest.mark.parametrize(
    "name", ["groups", "low-delay", "grey", "audio", "revision-1", "turning", "revision-2"]
)
def test_a_tiny_video_stream_decodes_bit_for_bit(name):
    """Beside each is the SHA-256 of its Y4M, and a line for each packet of its Matroska file."""
    path = HERE / "v1/tiny-video" / f"{name}.nnz"
    assert described(path) == path.with_suffix(".txt").read_text().splitlines()


def described(path):
    for name in ("out.y4m", "out.mkv"):
        nnzoo.decompress_video(path, name, force=True)
    with av.open("out.mkv") as container:
        packets = [(each.stream.type, each.pts, bytes(each)) for each in container.demux() if each.size]
    lines = [
        f"{kind} {time} {zlib.crc32(data) if kind == 'audio' else ''}".strip() for kind, time, data in packets
    ]
    return [hashlib.sha256(Path("out.y4m").read_bytes()).hexdigest(), *sorted(lines)]


@pytest.mark.parametrize("model", ["v1/run", "v1/run.safetensors"])
def test_stored_weights_decode_their_stream(model):
    assert_close(nnzoo.decompress(HERE / "v1/run.nnz", HERE / model).pixels, "v1/run.png")


def test_stored_weights_repair_as_they_did():
    assert_close(
        nnzoo.enhance(HERE / "v1/deblocker.jpg", HERE / "v1/deblocker.safetensors").pixels, "v1/deblocker.png"
    )


@pytest.mark.trains
def test_a_stored_run_resumes(cli):
    shutil.copytree(HERE / "v1/run", "run")
    outcome = cli("train", "resume=run", "trainer.max_steps=201")
    assert "201 steps" in outcome.out, outcome.err


@pytest.mark.parametrize("name", ["baseline", "progressive", "odd", "stored"])
def test_a_tiny_jpeg_stream_gives_its_very_file(name):
    """`odd` has CMYK in two segments, padding of zeros, a second JPEG, and metadata in LZMA."""
    path = HERE / "v1/tiny-jpeg" / f"{name}.nnz"
    assert (
        hashlib.sha256(nnzoo.decompress_jpeg(path)).hexdigest()
        == path.with_suffix(".txt").read_text().strip()
    )


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/tiny-lossless/*.nnz")), ids=lambda path: path.stem)
def test_a_stream_of_samples_gives_its_very_array(path):
    """`segments` has two of them, each with two range codes."""
    array = nnzoo.decompress_array(path.read_bytes())
    found = f"{array.dtype.str} {list(array.shape)} {hashlib.sha256(array.tobytes()).hexdigest()}"
    assert found == json.loads(path.with_name("samples.json").read_text())[path.stem]
