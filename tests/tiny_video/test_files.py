"""What people's videos go through: formats, tags, audio, key frames, damage and pipes."""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import nnzoo
from nnzoo.bitstream.container import open_stream
from nnzoo.media.video.planar import Colour, PlanarClip, PlanarFrame, as_video_frame, open_planar
from nnzoo.metrics.video import frame_psnr
from nnzoo.runtime.tiny_video.stream import read_index


def same(ones, others):
    return len(ones) == len(others) and all(map(np.array_equal, sum(ones, []), sum(others, [])))  # noqa: RUF017


@pytest.mark.parametrize(
    "tags",
    [
        "W61 H45 F30000:1001 Ip A128:117 C420mpeg2 XCOLORRANGE=LIMITED",
        "W7 H9 F25:1 Ip A1:1 Cmono XCOLORRANGE=FULL",
    ],
)
def test_a_y4m_comes_back_with_its_header_and_the_reported_psnr(tags, cli, scene, read_planes):
    width, height = (int(word[1:]) for word in tags.split()[:2])
    frames = [each[: 1 if "mono" in tags else 3] for each in scene(6, height, width)]
    header = f"YUV4MPEG2 {tags}\n".encode()
    Path("in.y4m").write_bytes(
        header + b"".join(b"FRAME\n" + b"".join(map(np.ndarray.tobytes, each)) for each in frames)
    )
    outcome = cli("compress", "in.y4m", "-o", "a.nnz", "--json")
    assert (outcome.json["model"], outcome.json["bytes"], outcome.err) == (
        "tiny-video",
        Path("a.nnz").stat().st_size,
        "",
    )
    for name in ("out.y4m", "out.mkv"):
        assert ("not square" in cli("decompress", "a.nnz", "-o", name).err) == (
            name == "out.mkv" and width == 61
        )
        assert np.mean(list(map(frame_psnr, frames, read_planes(name)[0]))) == pytest.approx(
            outcome.json["psnr"]
        )
    assert Path("out.y4m").read_bytes().startswith(header)
    assert outcome.json["psnr"] > 30


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_times_aspect_and_colour_tags_are_kept(suffix, cli, scene, write_planes, read_planes):
    ticks, colour = [0, 40, 80, 200, 210, 1000, 1040], Colour(2, 9, 9, 16)
    write_planes("in.mp4", scene(7), ticks, colour=colour, aspect=Fraction(4, 3))
    assert (
        cli("compress", "in.mp4", "-o", "a.nnz").err
        == cli("decompress", "a.nnz", "-o", f"out{suffix}").err
        == ""
    )
    frames, times = read_planes(f"out{suffix}")
    assert times == pytest.approx([tick / 1000 for tick in ticks])
    assert min(map(frame_psnr, scene(7), frames)) > 33
    with av.open(f"out{suffix}") as container:
        frame = next(container.decode(video=0))
        assert (frame.color_range, frame.colorspace, frame.color_primaries, frame.color_trc) == colour[:4]
        assert container.streams.video[0].sample_aspect_ratio == Fraction(4, 3)


def test_frames_as_pictures_keep_their_colours(cli, colour):
    nnzoo.Picture(colour[:, :45, :61]).save("in/1.png")
    assert "4:2:0" in cli("compress", "in", "-o", "a.nnz", "--quality", "90").err
    for output, first in (("out/", "out/frame000001.png"), ("a.gif", "a.gif")):
        assert cli("decompress", "a.nnz", "-o", output).status == 0
        errors = nnzoo.media.images.read_image(Path(first)).array - colour[:, :45, :61].numpy().astype(float)
        assert np.abs(errors.mean((1, 2))).max() < (1 if output == "out/" else 12)


@pytest.mark.parametrize(
    ("layout", "note"),
    [("yuv422p", "coarser chroma"), ("bgr0", "coarser chroma")],
)
def test_what_is_lost_of_depth_or_chroma_gets_a_note(layout, note, cli, scene, write_planes, read_planes):
    write_planes("in.mkv", scene(2), layout=layout)
    assert note in cli("compress", "in.mkv", "-o", "a.nnz", "--quality", "80").err
    cli("decompress", "a.nnz", "-o", "out.y4m")
    assert min(map(frame_psnr, scene(2), read_planes("out.y4m")[0])) > 39


def audio_of(path):
    with av.open(path) as container:
        return [
            (bytes(each), float(each.pts * each.time_base)) for each in container.demux(audio=0) if each.size
        ]


@pytest.mark.parametrize(("suffix", "audio"), [(".mp4", "aac"), (".mkv", "libopus"), (".mkv", "pcm_s16le")])
def test_audio_comes_back_untouched(suffix, audio, cli, scene, write_planes):
    write_planes(f"in{suffix}", scene(10), audio=audio)
    result = cli("compress", f"in{suffix}", "-o", "a.nnz", "--key-interval", "0.2", "--json").json
    assert result["bitrate"] == pytest.approx(8 * (result["bytes"] - result["audio_bytes"]) / 400)
    assert cli("decompress", "a.nnz", "-o", f"out{suffix}").err == ""
    assert audio_of(f"out{suffix}") == audio_of(f"in{suffix}")
    cli("decompress", "a.nnz", "-o", "late.mkv", "--start", "0.2")
    late = [data for data, time in audio_of(f"in{suffix}") if time >= 0.2]
    assert audio == "pcm_s16le" or [data for data, _ in audio_of("late.mkv")] == late
    for name in ("out.y4m", "out.gif"):
        assert "cannot hold this audio" in cli("decompress", "a.nnz", "-o", name).err


def test_salvage_keeps_audio_that_is_whole_and_says_if_it_is_not(cli, scene, write_planes):
    write_planes("in.mp4", scene(10), audio="aac")
    cli("compress", "in.mp4", "-o", "a.nnz", "--key-interval", "0.2")
    with open_stream("a.nnz") as reader:
        index = read_index(reader)
    for place, is_lost in ((index.shots[0][0].offset, False), (index.audio[0][0] + 50, True)):
        data = bytearray(Path("a.nnz").read_bytes())
        data[place] ^= 1
        Path("bad.nnz").write_bytes(data)
        assert (
            "audio is lost" in cli("decompress", "bad.nnz", "-o", "out.mp4", "--salvage", "--force").err
        ) == is_lost
        with av.open("out.mp4") as container:
            assert bool(container.streams.audio) != is_lost


@pytest.mark.parametrize(
    ("degrees", "flips"), [(0, (True, False)), (0, (False, True)), (90, (True, False)), (90, (False, False))]
)
def test_the_display_matrix_is_applied(degrees, flips, scene):
    luma = scene(1)[0][0]
    with av.open("in.mp4", "w") as container:
        stream = container.add_stream("libx264", 25, {"qp": "0"}, width=64, height=48)
        stream.set_display_rotation(degrees, *flips)
        container.mux(stream.encode(as_video_frame(scene(1)[0], Colour())) + stream.encode())
    with open_planar(Path("in.mp4")) as clip:
        shown = next(iter(clip.frames)).planes[0]
    assert np.array_equal(shown, np.rot90(luma, degrees // 90)[:: 1 - 2 * flips[1], :: 1 - 2 * flips[0]])


@pytest.fixture
def shots(cli, scene, write_planes, read_planes):
    """24 frames with a cut before the tenth, and a key frame at least every ten; and their planes."""
    frames = scene(24)
    frames[9:] = [[255 - plane[::-1, ::-1] for plane in planes] for planes in frames[9:]]
    write_planes("in.y4m", frames)
    cli("compress", "in.y4m", "-o", "a.nnz", "--key-interval", "0.4")
    cli("decompress", "a.nnz", "-o", "whole.y4m")
    with open_stream("a.nnz") as reader:
        return read_index(reader).shots, read_planes("whole.y4m")[0]


def test_key_frames_come_at_cuts_and_at_the_interval_and_start_seeks(cli, shots, read_planes):
    assert [shot[0].first for shot in shots[0]] == [0, 9, 19]
    for seconds, first in (("0", 0), ("0.36", 9), ("0.5", 12), ("0.95", 23)):
        assert (
            cli("decompress", "a.nnz", "-o", "out.mkv", "--start", seconds, "--force", "--json").json[
                "frames"
            ]
            == 24 - first
        )
        frames, times = read_planes("out.mkv")
        assert (same(frames, shots[1][first:]), times[0]) == (True, 0)
    assert cli("decompress", "a.nnz", "-o", "late.mkv", "--start", "0.96").failed(2, "past the end")


@pytest.mark.parametrize(
    ("shot", "group", "kept"), [(0, 0, [(9, 24)]), (1, 1, [(0, 10), (19, 24)]), (2, 0, [(0, 19)])]
)
def test_damage_is_refused_and_salvage_goes_on_at_the_next_key_frame(
    shot, group, kept, cli, shots, read_planes
):
    data, place = Path("a.nnz").read_bytes(), shots[0][shot][group].offset + 3
    numbers = [number for ends in kept for number in range(*ends)]
    for bad in (
        data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :],
        data[:place] + data[place + 9 :],
    ):
        Path("bad.nnz").write_bytes(bad)
        assert cli("decompress", "bad.nnz", "-o", "no.mkv").failed(1, "--salvage", f"{len(numbers)} frame")
        assert cli("traffic", "bad.nnz").failed(1, "bad.nnz")
        assert "damaged" in cli("decompress", "bad.nnz", "-o", "out.mkv", "--salvage", "--force").err
        frames, times = read_planes("out.mkv")
        assert same(frames, [shots[1][number] for number in numbers])
        assert times == pytest.approx(np.array(numbers) / 25)
    assert not Path("no.mkv").exists()


def test_at_low_delay_each_frame_is_in_the_file_before_the_next_is_read(scene):
    def frames():
        for number, planes in enumerate(scene(6)):
            if number:
                with open_stream("live.nnz") as reader:
                    assert read_index(reader).length == number
            yield PlanarFrame(planes, number)

    assert len(nnzoo.compress_video(PlanarClip(frames()), "live.nnz", low_delay=True, bitrate=30).frames) == 6
    with pytest.raises(nnzoo.UsageError, match="rise"):
        nnzoo.compress_video(PlanarClip([PlanarFrame(each) for each in scene(2)]), "bad.nnz", low_delay=True)
    assert not Path("bad.nnz").exists()
    before, bad = Path("live.nnz").read_bytes(), PlanarClip([PlanarFrame(each) for each in scene(2)])
    with pytest.raises(nnzoo.UsageError, match="rise"):
        nnzoo.compress_video(bad, "live.nnz", low_delay=True, force=True)
    assert Path("live.nnz").read_bytes() == before
    nnzoo.compress_video(PlanarClip(bad.frames[:1]), "live.nnz", low_delay=True, force=True)
    assert [path.name for path in Path().iterdir()] == ["live.nnz"]


@pytest.mark.starts_process
def test_standard_output_gets_the_video_alone(shots):
    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "nnzoo", *arguments], capture_output=True, check=True, env=os.environ
        )

    done = run("decompress", "a.nnz", "-o", "-")
    assert (done.stdout, b"24 frames" in done.stderr) == (Path("whole.y4m").read_bytes(), True)
    assert run("compress", "in.y4m", "-o", "-", "--key-interval", "0.4").stdout == Path("a.nnz").read_bytes()


def test_traffic_counts_each_frame_s_cells(cli, scene, write_planes):
    write_planes("in.y4m", scene(9))
    sizes = [
        each["bytes"]
        for each in cli("compress", "in.y4m", "-o", "a.nnz", "--low-delay", "--json").json["per_frame"]
    ]
    found = cli("traffic", "a.nnz", "--payload", "16", "--link-rate", "100", "--buffer", "2", "--json").json
    assert found["cells_per_frame"] == [-(-size // 16) for size in sizes]
    assert found["loss"] > 0.5


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--low-delay --scheme motion", "--low-delay is for tiny-video"),
        ("--bitrate 50 --model autoencoder-8", "--bitrate is for tiny-video"),
        ("--model tiny-video --threshold 3", "--threshold is for the papers"),
        ("--model tiny-video --scheme motion", "--scheme is for the papers"),
        ("--bitrate 50 --bpp 1", "only one"),
        ("--quality 50 --psnr 30", "only one"),
        ("--scheme bank --psnr 30 --bpp 1", "only one"),
        ("--bitrate inf", "bitrate"),
        ("--key-interval -1", "key_interval"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, words, cli, scene, write_planes):
    write_planes("in.y4m", scene(1))
    assert cli("compress", "in.y4m", "-o", "a.nnz", *flags.split()).failed(2, words)


def test_the_papers_coder_is_chosen_by_its_flags_and_by_python_s_default(cli, scene, write_planes, photo):
    write_planes("in.y4m", scene(2))
    for flags in ("--motion mean", "--model autoencoder-4", "--code-bits 6"):
        assert (
            cli("compress", "in.y4m", "-o", "a.nnz", "--force", "--json", *flags.split()).json["scheme"]
            == "motion"
        )
    assert cli("decompress", "a.nnz", "-o", "a.mkv", "--start", "0").failed(2, "no key frames")
    assert nnzoo.compress_video("in.y4m", "b.nnz").frames[0].blocks > 0
    assert nnzoo.compress_video("in.y4m", "c.nnz", model="tiny-video").frames[0].is_key
    assert cli("compress", photo, "-o", "d.nnz", "--model", "tiny-video").failed(2, "is for video")
