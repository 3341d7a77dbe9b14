"""The decoder's frames are the encoder's, bit for bit, on any machine."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from nnzoo.bitstream.container import ChunkWriter, Header, Kind, open_stream
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.interfaces import VideoOptions
from nnzoo.runtime.layers import binary_coder
from nnzoo.runtime.tiny_video import stream, transforms
from nnzoo.runtime.tiny_video.clip_encoder import ClipEncoder
from nnzoo.runtime.tiny_video.planes import cropped, shape_of
from nnzoo.tasks.video import decode_clip


def encoded(codec, frames, quality=50, **options):
    """The stream, and the encoder's own reconstruction."""
    clip, file, pictures = (
        PlanarClip([PlanarFrame(each, tick) for tick, each in enumerate(frames)]),
        io.BytesIO(),
        {},
    )
    writer = ChunkWriter(file, Header(Kind.VIDEO, *shape_of(frames[0]), codec.fingerprint))
    writer.write(stream.SETTINGS, stream.Settings(clip.timing, clip.colour, revision=stream.REVISION).pack())
    encoder = ClipEncoder(writer, codec.networks, clip, VideoOptions(quality, **options), writer.size)
    encoder.observe = lambda each: pictures.update({each.number: cropped(each.planes, *frames[0][0].shape)})
    assert len(list(encoder.encode())) == len(frames)
    writer.finish()
    return file.getvalue(), [pictures[number] for number in range(len(frames))]


def decoded(data):
    with open_stream(data) as reader:
        return [frame.planes for frame in decode_clip(reader).clip.frames]


def as_bytes(frames):
    return b"".join(b"FRAME\n" + b"".join(plane.tobytes() for plane in planes) for planes in frames)


@pytest.mark.starts_process
def test_300_frames_decode_alike_with_other_threads_and_instructions(
    codec, scene, two_threads, plain_machine
):
    """At low delay each frame hangs on the one before, so any error would grow."""
    streams = {
        "a": encoded(codec, scene(300, 72, 80), low_delay=True),
        "b": encoded(codec, scene(40, 72, 80), 70),
    }
    torch.set_num_threads(1)
    for name, (data, frames) in streams.items():
        assert as_bytes(decoded(data)) == as_bytes(frames)
        Path(f"{name}.nnz").write_bytes(data)
    # Compiled with the encoder, which test_bounds.py needs too, the loops that both share are compiled once.
    program = "from nnzoo.tasks.compiling import run_video; run_video()"
    program += "; import nnzoo, sys; [nnzoo.decompress_video(f'{n}.nnz', f'{n}.y4m') for n in 'ab']"
    program += "; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], env=plain_machine, check=True)
    for name, (_, frames) in streams.items():
        assert Path(f"{name}.y4m").read_bytes().partition(b"\n")[2] == as_bytes(frames)


@pytest.mark.parametrize("seed", range(12))
def test_any_size_and_content_decodes_as_the_encoder_saw_it(seed, codec):
    """Noise, flat black and white, and jumps: they reach the rare modes and the clipping."""
    rng = np.random.default_rng(seed)
    height, width = (1, 1) if seed == 0 else rng.integers(1, 75, 2)
    shapes = [(height, width)] + [((height + 1) // 2, (width + 1) // 2)] * (2 * (seed % 3 > 0))
    base = [np.kron(rng.choice([0, 255, 90], (20, 20)), np.ones((5, 4)))[:h, :w] for h, w in shapes]
    frames = [
        [
            (np.roll(each, 7 * time, 1) + rng.normal(0, seed % 4 * 30, each.shape))
            .clip(0, 255)
            .astype(np.uint8)
            for each in base
        ]
        for time in range(6)
    ]
    data, own = encoded(codec, frames, [100, 0, 60][seed // 4], low_delay=bool(seed % 2))
    assert as_bytes(decoded(data)) == as_bytes(own)
    if seed < 4:
        assert (
            np.abs(np.concatenate([a[0] - b[0].astype(int) for a, b in zip(frames, own, strict=True)])).mean()
            < 1.5
        )


def test_the_tables_from_real_functions_round_alike_everywhere():
    for table in (binary_coder.LOGISTIC, transforms.real_bases() * 2**transforms.BASIS_BITS):
        assert np.abs(table % 1 - 0.5).min() > 1e-6
