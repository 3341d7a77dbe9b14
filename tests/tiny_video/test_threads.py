"""No byte of a stream, and no sample of a frame, depends on the threads."""

import io
import threading

import numpy as np
import pytest
import torch

from nnzoo.bitstream.container import ChunkReader
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.metrics.video import frame_psnr
from nnzoo.runtime.interfaces import VideoOptions
from nnzoo.runtime.tiny_video import frame_encoder, loop_filter, planes, stream, substreams
from nnzoo.runtime.tiny_video.clip_decoder import ClipDecoder
from nnzoo.runtime.tiny_video.contexts import LEAF
from nnzoo.runtime.tiny_video.frames import FrameDecoder
from nnzoo.support.errors import StreamError
from nnzoo.support.targets import PRESETS


@pytest.fixture
def small_is_large(monkeypatch):
    """A small frame then takes every path that threads and substreams give a large one."""
    monkeypatch.setattr(planes, "_SAMPLES_A_THREAD", 1000)
    monkeypatch.setattr(loop_filter, "_FEWEST_CELLS", 50)
    monkeypatch.setattr(substreams, "_LEAST_ROOTS", 0)
    monkeypatch.setattr(substreams, "_COEFFICIENTS_EACH", 60)
    yield
    torch.set_num_threads(1)


@pytest.fixture(scope="module")
def frames(scene):
    """Wide enough for two threads in the motion's wavefront, and not in whole root blocks."""
    return [[np.tile(plane, (2, 4)) for plane in each] for each in scene(7, 68, 100)]


def coded(codec, frames, threads, **options):
    torch.set_num_threads(threads)
    clip = PlanarClip([PlanarFrame(each, tick) for tick, each in enumerate(frames)])
    figures = codec.encode(clip, file := io.BytesIO(), VideoOptions(**options))
    return file.getvalue(), figures


def decoded(codec, data, threads):
    torch.set_num_threads(threads)
    return [frame.planes for frame in codec.decode(ChunkReader(io.BytesIO(data))).clip.frames]


@pytest.mark.parametrize(
    "options",
    [
        *({"preset": each} for each in PRESETS),
        {"preset": "fast", "low_delay": True},
        {"preset": "fast", "bpp": 0.5},
    ],
    ids=str,
)
def test_any_threads_write_one_stream_and_read_the_encoders_frames(codec, frames, small_is_large, options):
    if "bpp" in options:  # in grey and at 10 bits too
        frames = [[each[0].astype(np.uint16) * 4 + 3] for each in frames]
    data, figures = coded(codec, frames, 1, **options)
    assert coded(codec, frames, 5, **options)[0] == data
    key = stream.read_index(ChunkReader(io.BytesIO(data))).shots[0][0]
    assert len(substreams.split(data[key.offset : key.offset + key.sizes[0]], len(frames[0]))[1][0]) == 1
    for threads in (1, 2, 5):
        psnrs = list(map(frame_psnr, frames, decoded(codec, data, threads)))
        assert psnrs == pytest.approx([each.psnr for each in figures.frames], abs=1e-9)


@pytest.fixture(scope="module")
def long_frames(scene):
    """With `LONG`, a shot of two groups and a half, and then another."""
    return scene(46)


LONG = {"preset": "fast", "key_interval": 1.35}


def test_groups_and_shots_overlap_and_change_nothing(codec, long_frames, small_is_large):
    data, figures = coded(codec, long_frames, 1, **LONG)
    assert sum(each.is_key for each in figures.frames) == 2
    assert coded(codec, long_frames, 5, **LONG) == (data, figures)
    psnrs = list(map(frame_psnr, long_frames, decoded(codec, data, 5)))
    assert psnrs == pytest.approx([each.psnr for each in figures.frames], abs=1e-9)


def test_two_frames_of_one_role_are_coded_at_once(codec, long_frames, small_is_large, monkeypatch):
    """Neither of two leaves gets past its motion until the other has."""
    compensate, meeting, met = FrameDecoder._compensate, threading.Barrier(2, timeout=60), []

    def meet(self, references):
        if self.planes[0].role == LEAF:
            met.append(meeting.wait())
        compensate(self, references)

    monkeypatch.setattr(FrameDecoder, "_compensate", meet)
    decoded(codec, coded(codec, long_frames[:5], 2)[0], 2)
    assert len(met) == 4


@pytest.mark.parametrize("damaged", [0, 1, 4, 6, 15])
def test_a_damaged_frame_ends_the_clip_at_one_place(codec, long_frames, small_is_large, damaged):
    """The frames after it in the stream have been started by then, and some wait for it."""
    data = bytearray(coded(codec, long_frames[:20], 1, **LONG)[0])
    index = stream.read_index(ChunkReader(io.BytesIO(data)))
    index.shots[0][1].sizes[damaged] += 9
    counts = []
    for threads in (1, 5):
        torch.set_num_threads(threads)
        frames, others = [], set(threading.enumerate())
        with pytest.raises(StreamError):
            frames.extend(ClipDecoder(ChunkReader(io.BytesIO(data)), index, codec.networks).frames())
        counts.append(len(frames))
        assert set(threading.enumerate()) <= others
    assert counts == [{6: 5, 15: 15}.get(damaged, 1)] * 2


def test_a_thread_keeps_no_vectors_from_one_root_block_to_the_next(codec, frames, monkeypatch):
    """Which blocks a thread had before depends on timing."""
    search_motion = frame_encoder.search_motion

    def after_other_work(search, *run):
        search.found[:] = 1 << 20
        search_motion(search, *run)
        assert (search.found[:, : len(search.field.distances)] != 1 << 20).all()

    monkeypatch.setattr(frame_encoder, "search_motion", after_other_work)
    coded(codec, frames[:3], 1, preset="fast")


def test_a_slower_preset_gives_more_for_its_bits(codec, scene):
    """At these rates, a decibel costs about a sixth more bytes."""
    frames = scene(9, 64, 96)
    figures = [coded(codec, frames, 1, preset=preset)[1] for preset in PRESETS]
    fast, medium, slow = (np.log(each.size) - np.mean([f.psnr for f in each.frames]) / 6 for each in figures)
    assert fast > medium > slow


def test_substreams_are_laid_out_as_documented():
    assert substreams.joined(b"abc", [[], [], []]) == b"abc"
    assert substreams.joined(b"a" * 512, [[]]) == b"\0" + b"a" * 512
    code = substreams.joined(b"ab", [[b"c", b""], [], [b"de"]])
    assert code == b"\3\2\0\1\1\0\2abcde".ljust(512, b"\0")
    assert substreams.split(code, 3) == (b"ab", [[b"c", b""], [], [b"de"]])
    for damaged in (code[:-1] + b"x", b"\3\x10" + code[2:], b"\xff\x7f" + code[2:]):
        with pytest.raises(StreamError):
            substreams.split(damaged, 3)
