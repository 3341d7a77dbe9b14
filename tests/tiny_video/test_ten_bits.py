import io
import json
import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import nnzoo
from nnzoo.bitstream.container import ChunkReader
from nnzoo.bitstream.fields import varints
from nnzoo.coders.video import PEERS
from nnzoo.data.clip_sets import find_clips
from nnzoo.data.clips import ClipReader
from nnzoo.evaluation.clips import coder_of_model, held_in_memory, point_of
from nnzoo.media.images.deep_png import read_deep_png
from nnzoo.media.video.clips import Timing
from nnzoo.media.video.containers import side_data_of
from nnzoo.media.video.hdr import HdrMetadata
from nnzoo.media.video.planar import Colour, PlanarClip, PlanarFrame, as_video_frame, open_planar, to_pixels
from nnzoo.media.video.survey import survey
from nnzoo.media.video.writing import write_clip
from nnzoo.metrics.video import frame_psnr
from nnzoo.runtime.interfaces import VideoOptions
from nnzoo.runtime.tiny_video import stream
from nnzoo.runtime.tiny_video.activity import activities

PQ = Colour(1, 9, 9, 16)
P3_DISPLAY = HdrMetadata(1000, 400, 34000, 16000, 13250, 34500, 7500, 3000, 15635, 16450, 10_000_000, 50)
SEI = "mastering-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):cll=1000,400"


def sky(count=2, height=32, width=48, planes=3):
    """A ramp too gentle for 8 bits, which moves."""
    shapes = [(height, width), *[((height + 1) // 2, (width + 1) // 2)] * 2][:planes]
    return [
        [(480 + time + np.indices(shape).sum(0) // 2).astype(np.uint16) for shape in shapes]
        for time in range(count)
    ]


def clip_of(frames, **fields):
    return PlanarClip([PlanarFrame(each, tick) for tick, each in enumerate(frames)], **fields)


def stated_in(path):
    """The first frame, and its HDR metadata as plain numbers, in FFmpeg's order."""
    with av.open(str(path)) as container:
        frame = next(container.decode(video=0))
    side_data = side_data_of(frame)
    terms = np.array(struct.unpack_from("20i", side_data["MASTERING_DISPLAY_METADATA"]))
    return frame, [*terms[::2] / terms[1::2], *struct.unpack("2I", side_data["CONTENT_LIGHT_LEVEL"])]


P3_NUMBERS = pytest.approx([0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329, 0.005, 1000, 1000, 400], 0.01)


@pytest.mark.parametrize(("planes", "name"), [(3, "in.y4m"), (1, "in.y4m"), (3, "in.mkv"), (1, "in.mkv")])
def test_ten_bits_are_written_and_read_exactly(planes, name, tmp_path, read_planes):
    frames = sky(2, 31, 47, planes)
    frames[0][0][0, :2] = 0, 1023
    write_clip(clip_of(frames, colour=Colour(2)), tmp_path / name)
    np.testing.assert_equal(read_planes(tmp_path / name)[0], frames)
    with open_planar(tmp_path / name, most_bits=10) as clip:
        assert (clip.colour.range, clip.length) == (2, 2)
        np.testing.assert_equal([each.planes for each in clip.frames], frames)
    with open_planar(tmp_path / name) as clip:  # as a program that knows only 8 bits reads it
        assert np.abs(next(iter(clip.frames)).planes[0] - frames[0][0] * (255 / 1023)).max() < 1.5


def test_an_hdr_clip_comes_back_with_its_bits_and_its_metadata(cli, read_planes):
    with av.open("in.mp4", "w") as container:  # the metadata is in its SEI alone
        track = container.add_stream("libx264", 25, {"qp": "0", "x264-params": SEI})
        track.height, track.width, track.pix_fmt = 32, 48, "yuv420p10le"
        for planes in sky():
            container.mux(track.encode(as_video_frame(planes, PQ)))
        container.mux(track.encode())
    result = cli("compress", "in.mp4", "-o", "a.nnz", "--quality", "100", "--json")
    figures = json.loads(result.out)
    assert (figures["peak"], result.err) == (1023, "")
    assert cli("decompress", "a.nnz", "-o", "out.mkv").err == ""
    assert stated_in("out.mkv")[1] == P3_NUMBERS
    back = read_planes("out.mkv")[0]
    assert np.mean(list(map(frame_psnr, sky(), back))) == pytest.approx(figures["psnr"])
    assert set(np.unique(back[0][0] % 4)) == {0, 1, 2, 3}
    assert f"{figures['psnr']:.2f}" in cli("verify", "a.nnz", "--against", "in.mp4").out
    assert "cannot hold its HDR metadata" in cli("decompress", "a.nnz", "-o", "out.y4m").err
    assert "cannot hold its 10 bits a sample" in cli("decompress", "a.nnz", "-o", "out.gif").err


@pytest.mark.parametrize(
    ("name", "side", "planes", "codec"),
    [("a.mp4", 72, 3, "hevc"), ("a.mov", 33, 1, "h264"), ("a.webm", 72, 3, "av1"), ("a.avi", 72, 3, None)],
)
def test_a_lossy_output_keeps_the_depth_or_says_so(name, side, planes, codec, tmp_path, read_planes, caplog):
    frames = sky(2, side, side, planes)
    write_clip(clip_of(frames, colour=PQ, hdr=P3_DISPLAY), tmp_path / name)
    back = read_planes(tmp_path / name)[0]
    if codec is None:
        assert "cannot hold its 10 bits a sample, its HDR metadata" in caplog.text
        assert np.abs(back[0][0] - frames[0][0] / 4).mean() < 1
        return
    frame, numbers = stated_in(tmp_path / name)
    assert (frame.color_trc, frame.color_range, numbers, caplog.text) == (16, 1, P3_NUMBERS, "")
    assert min(frame_psnr(one[:1], other[:1]) for one, other in zip(frames, back, strict=True)) > 52
    with av.open(str(tmp_path / name)) as container:
        assert container.streams.video[0].codec_context.codec.canonical_name == codec


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.webm"])
@pytest.mark.parametrize(
    "hdr", [HdrMetadata(*P3_DISPLAY[:10]), HdrMetadata(1000, 400), HdrMetadata(0, 0, *P3_DISPLAY[2:])]
)
def test_times_and_tags_are_kept_beside_any_part_of_the_metadata(name, hdr, tmp_path, caplog):
    timing, ticks = Timing(Fraction(1, 90000), Fraction(30000, 1001)), [0, 3003, 10001]
    frames = list(map(PlanarFrame, sky(3, 72, 72), ticks))
    write_clip(PlanarClip(frames, timing, PQ, hdr=hdr), tmp_path / name)
    with open_planar(tmp_path / name, most_bits=10) as clip:
        times = [float(90000 * each.tick * clip.timing.time_base) for each in clip.frames]
    assert times == pytest.approx(ticks, abs=0 if name == "a.mp4" else 45)
    is_lost = name == "a.webm" and hdr.red_x > 0 and not hdr.max_luminance
    assert (clip.colour[:4], "cannot hold its HDR metadata" in caplog.text) == (PQ[:4], is_lost)
    assert is_lost or clip.hdr == pytest.approx(hdr, abs=1 if name == "a.webm" else 0)


@pytest.mark.parametrize(
    ("colour", "samples", "wanted"),
    [
        (PQ, (940, 512, 512), (1, 1, 1)),
        (PQ, (294, 387, 960), (1, 0, 0)),  # BT.2020's red
        (Colour(2, 1), (732, 118, 47), (0, 1, 0)),  # BT.709's green, at full range
        (PQ, (502,), (0.5,)),
    ],
)
def test_a_folder_gets_pictures_of_16_bits(colour, samples, wanted, tmp_path):
    planes = [np.full((side, side), each, np.uint16) for each, side in zip(samples, (4, 2, 2), strict=False)]
    clip = clip_of([planes], colour=colour, hdr=P3_DISPLAY)
    write_clip(clip, tmp_path / "frames")
    path = tmp_path / "frames/frame000001.png"
    assert read_deep_png(path)[:, 1, 1] / 65535 == pytest.approx(wanted, abs=0.0015)
    assert next(iter(to_pixels(clip).frames)).array[:, 1, 1] / 255 == pytest.approx(wanted, abs=0.01)
    assert stated_in(path)[1] == P3_NUMBERS


@pytest.mark.parametrize(
    ("layout", "note"),
    [
        ("yuv420p9le", None),
        ("yuv420p12le", "has 12 bits a sample, and is coded with 10"),
        ("yuv444p10le", "coarser chroma"),
    ],
)
def test_other_depths_become_ten_bits(layout, note, tmp_path, write_planes, caplog):
    write_planes(tmp_path / "in.mkv", sky(), layout=layout)
    with open_planar(tmp_path / "in.mkv", most_bits=10) as clip:
        assert frame_psnr(sky()[0], next(iter(clip.frames)).planes) > 58
    assert note in caplog.text if note else not caplog.text


def test_samples_past_ten_bits_are_clipped_in_a_file_and_refused_in_an_array(tmp_path, caplog):
    frames = sky()
    frames[1][2][3, 3] = 40000
    write_clip(clip_of(frames), tmp_path / "in.y4m")
    with open_planar(tmp_path / "in.y4m", most_bits=10) as clip:
        assert list(clip.frames)[1].planes[2][3, 3] == 1023
    assert "has samples past 1023" in caplog.text
    with pytest.raises(nnzoo.UsageError, match="no sample is past 1023"):
        nnzoo.compress_video(clip_of(frames), tmp_path / "a.nnz", None)
    frames[1] = [each.astype(np.uint8) for each in frames[1]]
    with pytest.raises(nnzoo.UsageError, match="all uint8, or for 10 bits all uint16"):
        nnzoo.compress_video(clip_of(frames), tmp_path / "a.nnz", None)


def test_the_peak_and_the_grey_levels_follow_the_depth(scene):
    assert frame_psnr([np.zeros((2, 2), np.uint16)], [np.full((2, 2), 1023, np.uint16)]) == 0
    frames = [*scene(2), [each // 64 for each in scene(1)[0]]]
    deep = [[each.astype(np.uint16) * 4 for each in planes] for planes in frames]
    assert list(activities(clip_of(deep).frames)) == list(activities(clip_of(frames).frames))


def test_scoring_is_at_ten_bits_and_training_reads_eight(tmp_path):
    write_clip(clip_of(sky()), tmp_path / "a.y4m")
    (file,) = find_clips(str(tmp_path / "a.y4m"))
    clip = held_in_memory(file, 2)
    assert point_of(clip, PEERS["x264"].code(sky(), Fraction(30), 1, False))["psnr"] > 58
    assert point_of(clip, coder_of_model("raw", "direct", {}).code(clip, None))["psnr"] > 50
    ((_, excerpt),) = ClipReader().read([file], None)
    assert np.abs(excerpt[0, 0].numpy() - sky()[0][0] / 4).max() < 1.5


def test_settings_state_their_revision_and_a_later_one_is_refused():
    released = stream.Settings(Timing(), Colour())
    deep = released._replace(revision=stream.REVISION, bits=10, hdr=P3_DISPLAY)
    assert [stream.Settings.unpack(each.pack()) for each in (released, deep)] == [released, deep]
    assert deep._replace(hdr=HdrMetadata()).pack() == released.pack() + varints(0, 0, stream.REVISION, 2)
    with pytest.raises(nnzoo.StreamError, match="needs a newer nnzoo"):
        stream.Settings.unpack(deep._replace(revision=stream.REVISION + 1).pack())
    for wrong in (deep._replace(bits=9), deep._replace(revision=0)):
        with pytest.raises(nnzoo.StreamError, match="depth is out of range"):
            stream.Settings.unpack(wrong.pack())


@pytest.mark.parametrize(
    ("last", "fault"), [(b"FRAME Ip\n", None), (b"FRAME", "is cut short"), (b"FLAME\n", "is damaged")]
)
def test_a_y4m_file_is_judged_by_the_lines_before_its_frames(last, fault, tmp_path):
    samples = bytes(2 * (3 * 3 + 2 * 2 * 2))
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W3 H3 F25:1 C420p10\nFRAME\n" + samples + last + samples)
    found = survey(tmp_path / "a.y4m", 0)
    assert (found.structure.fault, found.length, found.seconds) == (
        (fault, 1, 0.04) if fault else (None, 2, 0.08)
    )


def test_a_preset_is_never_ignored(cli):
    write_clip(clip_of(sky(1)), "in.y4m")
    write_clip(clip_of(sky(1)), "frames")
    with pytest.raises(nnzoo.UsageError, match="preset"):
        nnzoo.compress_video("in.y4m", "a.nnz", preset="veryslow")
    for source, flags, message in [
        (Path("frames/frame000001.png"), ["--model", "tiny-codec"], "preset"),
        ("in.y4m", ["--scheme", "motion"], "--preset is for tiny-video"),
    ]:
        assert message in cli("compress", source, "-o", "a.nnz", "--preset", "fast", *flags).err


def test_ten_bits_reach_their_greatest_value(codec):
    picture = np.full((32, 48), 1023, np.uint16)
    picture[:, :16] = 400
    clip = PlanarClip([PlanarFrame([picture], tick) for tick in range(3)])
    codec.encode(clip, file := io.BytesIO(), VideoOptions(quality=100))
    for frame in codec.decode(ChunkReader(file)).clip.frames:
        assert frame.planes[0].max() == 1023
        assert frame.planes[0][:, 20:].min() >= 1022
