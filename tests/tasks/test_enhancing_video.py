"""`enhance` on clips. Most tests use a post-filter whose result can be worked out by hand."""

import io
import shutil
import threading
import weakref
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, ImageSequence

import nnzoo
from nnzoo.media.images import read_image
from nnzoo.media.video.clips import Clip, Frame, Timing
from nnzoo.media.video.fields import FieldOrder
from nnzoo.media.video.planar import (
    Colour,
    PlanarClip,
    PlanarFrame,
    as_video_frame,
    open_planar,
    planes_of,
    planes_of_pixels,
)
from nnzoo.media.video.writing import write_clip
from nnzoo.runtime.interfaces import ArrayEnhancer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.judgement import Examination, Judgement
from nnzoo.tasks import enhancing_video

CASES = Path(__file__).parents[1] / "cases"
FULL = Colour(range=2)


class Brightener(BlindEnhancer):
    """It takes a frame whose first pixel is dark for damaged, and adds `amounts` to its Y, Cb and Cr."""

    reach = 0

    def __init__(self, amounts=(4, 0, 0)):
        self._amounts = np.float32(amounts)[:, None, None]

    def examine(self, picture):
        planes = picture.planes(np.s_[0:2, 0:2])
        logit = np.float32(99 if planes[0, 0, 0] < 128 else -99)
        return Examination(
            Judgement(0, np.float32(4), logit, 0), *(np.zeros((1, side)) for side in picture.size)
        )

    def changes(self, planes, found):
        return np.zeros_like(planes) + self._amounts


@pytest.fixture
def brightening(monkeypatch):
    """In place of the default model of clips."""
    monkeypatch.setattr(enhancing_video, "open_enhancer", lambda _: Brightener())


def write_noise(path, layout, levels, size=(18, 22), turn=0, codec="ffv1"):
    """A frame of noise about each of `levels`. Any chroma is about its middle."""
    rng = np.random.default_rng(0)
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 25, {"qp": "0"} if codec == "libx264" else {})
        (stream.height, stream.width), stream.pix_fmt = size, layout
        stream.codec_context.color_range = 2
        stream.set_display_rotation(turn)
        for level in levels:
            frame = av.VideoFrame(*size[::-1], layout)
            for index, plane in enumerate(planes_of(frame)):
                plane[:] = (rng.integers(-9, 9, plane.shape) + (128 if index else level)) * (
                    1 if plane.itemsize == 1 else 4
                )
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def decoded(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


def changes(before, after):
    """For each frame, the set of differences in each plane."""
    return [
        [set((new.astype(int) - old).flat) for old, new in zip(*map(planes_of, pair), strict=True)]
        for pair in zip(decoded(before), decoded(after), strict=True)
    ]


def dark_frames(count=2, shape=(3, 16, 24)):
    return np.random.default_rng(0).integers(20, 26, (count, *shape), np.uint8)


def test_the_shipped_model_repairs_a_poor_clip(cli, colour):
    clean = [planes_of_pixels(colour.numpy()[:, shift : shift + 128, :144]) for shift in range(3)]
    with av.open("poor.mp4", "w") as container:
        stream = container.add_stream("libx264", 25, {"qp": "40"}, width=144, height=128)
        container.mux([packet for each in clean for packet in stream.encode(as_video_frame(each, Colour()))])
        container.mux(stream.encode())
    counts = {"frames": 3, "repaired": 3, "unchanged": 0}
    assert cli("enhance", "poor.mp4", "-o", "better.mkv", "--json").json == [
        {"input": "poor.mp4", "output": "better.mkv", "model": "tiny-restorer"} | counts
    ]
    poor, better = (
        np.square(
            np.float32([planes_of(each)[0] for each in decoded(name)]) - [each[0] for each in clean]
        ).mean()
        for name in ("poor.mp4", "better.mkv")
    )
    assert better < poor


@pytest.mark.parametrize("output", ["b.mkv", "b.y4m"])
@pytest.mark.parametrize("layout", ["gray", "yuv420p", "yuv422p", "yuv444p", "yuv420p10le", "yuv422p10le"])
def test_damaged_frames_are_repaired_and_clean_ones_stay_exact(layout, output, caplog):
    write_noise("a.mkv", layout, [60] * 9 + [200] * 9, (17, 21) if output == "b.mkv" else (18, 22))
    assert nnzoo.enhance_video("a.mkv", output, Brightener((4, 2, -6)), 0.5) == (18, 9, 9)
    scale, count = 4 if "10" in layout else 1, 1 if layout == "gray" else 3
    repaired = [{2 * scale}, {scale}, {-3 * scale}]
    assert changes("a.mkv", output) == [repaired[:count]] * 9 + [[{0}] * count] * 9
    assert decoded(output)[0].format.name == layout
    assert not caplog.text


def test_a_turned_clip_of_422_keeps_its_luma_and_gets_room_for_its_chroma():
    write_noise("a.mp4", "yuv422p", [200], turn=90, codec="libx264")
    nnzoo.enhance_video("a.mp4", "b.mkv", Brightener())
    (before,), (after,) = decoded("a.mp4"), decoded("b.mkv")
    assert after.format.name == "yuv444p"
    assert np.array_equal(planes_of(after)[0], np.rot90(planes_of(before)[0]))


def test_an_rgb_clip_stays_rgb(caplog):
    frames = np.concatenate([dark_frames(8), 255 - dark_frames(8)])
    write_clip(Clip.of(frames), "a.mkv")
    assert nnzoo.enhance_video("a.mkv", "b.mkv", Brightener((4, 0, 10))) == (16, 8, 8)
    after = np.array([each.to_ndarray(format="rgb24").transpose(2, 0, 1) for each in decoded("b.mkv")])
    assert np.array_equal(after[8:], frames[8:])
    assert (after[:8] == frames[:8] + np.array([4 + 14, 4 - 7, 4])[:, None, None]).all()
    assert not caplog.text
    nnzoo.enhance_video("a.mkv", "b.y4m", strength=0)
    assert "holds no RGB" in caplog.text
    last = decoded("b.y4m")[-1].to_ndarray(format="rgb24").transpose(2, 0, 1)
    assert np.abs(last - frames[-1].astype(int)).max() <= 3


def test_the_fields_of_an_interlaced_clip_are_repaired_apart():
    class Blur(Brightener):
        def changes(self, planes, found):
            return planes.mean(1, keepdims=True) - planes

    luma, chroma = np.tile(np.uint8([[20], [80]]), (16, 32)), np.full((16, 16), 128, np.uint8)
    combed = PlanarClip([PlanarFrame([luma, chroma, chroma])], colour=FULL)
    assert nnzoo.enhance_video(combed, "mixed.mkv", Blur()).repaired == 1
    interlaced = replace(combed, field_order=FieldOrder.BOTTOM_FIRST)
    assert nnzoo.enhance_video(interlaced, "apart.mkv", Blur()).repaired == 0
    nnzoo.enhance_video(interlaced, "b.mkv", Brightener())
    with open_planar(Path("b.mkv")) as clip:
        assert clip.field_order == FieldOrder.BOTTOM_FIRST
        assert np.array_equal(next(iter(clip.frames)).planes[0], luma + 4)


def all_but_frames(path):
    with open_planar(Path(path), with_extras=True, most_bits=10) as clip, av.open(str(path)) as container:
        times = [(each.tick, each.planes[0].shape) for each in clip.frames]
        sound = [(each.pts, bytes(each)) for each in container.demux() if each.stream.type != "video"]
        extras = replace(clip.extras, tracks=[each[1:] for each in clip.extras.tracks])
        return replace(clip, frames=times, extras=extras), sound


@pytest.mark.parametrize("name", ["chapters.mkv", "dated.mov", "trimmed.mp4", "top_field_first.ts"])
def test_it_keeps_what_compress_and_decompress_keep(name, brightening):
    nnzoo.compress_video(CASES / name, "a.nnz", preset="fast", quality=0)
    nnzoo.decompress_video("a.nnz", "back.mkv")
    nnzoo.enhance_video(CASES / name, "direct.mkv")
    nnzoo.enhance_video("a.nnz", "of_stream.mkv")
    assert all_but_frames("direct.mkv") == all_but_frames("of_stream.mkv") == all_but_frames("back.mkv")


def test_uneven_times_an_aspect_and_the_tags_of_hdr_are_kept():
    write_noise("a.mkv", "yuv422p10le", [60] * 3)
    colour, timing = Colour(1, 9, 9, 16, 1), Timing(Fraction(1, 1000), Fraction(25), Fraction(4, 3))
    with open_planar(Path("a.mkv"), most_bits=10, any_sampling=True) as clip:
        frames = [each._replace(tick=tick) for each, tick in zip(clip.frames, (0, 40, 500), strict=True)]
    nnzoo.enhance_video(replace(clip, frames=frames, colour=colour, timing=timing), "b.mkv", strength=0)
    assert changes("a.mkv", "b.mkv") == [[{0}] * 3] * 3
    with open_planar(Path("b.mkv")) as back:
        assert (back.colour, back.timing.pixel_aspect) == (colour, Fraction(4, 3))
        assert [each.tick for each in back.frames] == [0, 40, 500]


def test_strip_and_salvage_and_the_limit_apply(cli, brightening):
    for flags, is_dated in (([], True), (["--strip"], False)):
        assert cli("enhance", CASES / "dated.mov", "-o", "a.mkv", "--force", *flags).status == 0
        assert (b"+10.5000" in Path("a.mkv").read_bytes()) == is_dated
    glitch = "enhance", CASES / "reception_glitch.ts", "-o", "b.mkv"
    assert cli(*glitch).failed(1, "--salvage")
    assert cli(*glitch, "--salvage", "--json").json[0]["frames"] == 18
    assert cli("enhance", "a.mkv", "-o", "c.mkv", "--max-megapixels", 0.001).failed(1, "past the limit")


@pytest.mark.parametrize("colour", [FULL, Colour(range=1)])
def test_a_filter_of_still_pictures_sees_true_colours(colour):
    seen = []

    class Reddener(ArrayEnhancer):
        def enhance(self, pixels, stated=None, strength=1):
            seen.append(pixels)
            return pixels + np.uint8([20 * strength, 0, 0])[:, None, None]

    pixels = np.uint8([150, 90, 40])[:, None, None].repeat(9, 1).repeat(11, 2)
    clip = PlanarClip([PlanarFrame(planes_of_pixels(pixels, colour))], colour=colour)
    nnzoo.enhance_video(clip, "frames", Reddener())
    assert np.abs(seen[0] - pixels.astype(int)).max() <= 2
    assert np.abs(read_image("frames/frame000001.png").array[:, 4, 4] - [170, 90, 40]).max() <= 2


def test_the_deblocker_repairs_motion_jpeg_and_says_when_it_finds_no_grid(cli, photo):
    Image.open(photo).save(jpeg := io.BytesIO(), "JPEG", quality=15)
    Path("a.mjpeg").write_bytes(jpeg.getvalue() * 2)
    outcome = cli("enhance", "a.mjpeg", "-o", "a.mkv", "--model", "deblocker")
    assert outcome.out == "a.mjpeg -> a.mkv: 2 frame(s) repaired and 0 unchanged, with deblocker\n"
    write_noise("noise.mkv", "yuv420p", [60])
    assert "needs no JPEG grid" in cli("enhance", "noise.mkv", "-o", "b.mkv", "--model", "deblocker").err
    assert cli("enhance", "noise.mkv", "-o", "c.mkv", "--model", "tiny-codec").failed(2, "tiny-codec")


def test_an_animation_is_whole_in_a_format_that_holds_one(cli, brightening):
    frames = dark_frames()
    timing = Timing(Fraction(1, 1000), loop=3)
    write_clip(Clip([Frame(frames[0], 0), Frame(frames[1], 70, 200)], timing), "a.apng")
    for output in ("b.apng", "b.webp"):
        assert cli("enhance", "a.apng", "-o", output).err == ""
        with Image.open(output) as image:
            back = [
                (np.array(each.convert("RGB")), each.info["duration"])
                for each in ImageSequence.Iterator(image)
            ]
            assert image.info["loop"] == 3
        assert [delay for _, delay in back] == [70, 200]
        assert np.array_equal([pixels.transpose(2, 0, 1) for pixels, _ in back], frames + 4)
    assert "can undo the repair" in cli("enhance", "a.apng", "-o", "b.gif").err
    assert "only the first is used" in cli("enhance", "a.apng", "-o", "b.png").err


def test_a_webp_of_pages_or_of_transparent_frames_is_still_one_picture(cli):
    first, second = (Image.new("RGBA", (16, 16), (level, 0, 0, 100)) for level in (0, 99))
    first.save("a.apng", save_all=True, append_images=[second])
    first.convert("RGB").save("a.tif", save_all=True, append_images=[second.convert("RGB")])
    for name in ("a.tif", "a.apng"):
        assert "frames" not in cli("enhance", name, "-o", "b.webp", "--force", "--json").json[0]
    assert read_image("b.webp").is_transparent


def test_a_folder_of_frames_becomes_a_video_and_a_video_a_folder(cli, brightening):
    write_clip(Clip.of(frames := dark_frames()), "in")
    assert cli("enhance", "in", "-o", "a.mkv", "--fps", 5).status == 0
    assert [each.time for each in decoded("a.mkv")] == [0, 0.2]
    assert cli("enhance", "a.mkv", "-o", "out/").status == 0
    assert np.array_equal([read_image(each).array for each in sorted(Path("out").iterdir())], frames + 8)
    assert "an .mkv keeps it" in cli("enhance", "a.mkv", "-o", "a.mp4").err


def test_a_clip_in_a_folder_gets_an_mkv_and_changes_no_pictures_name(cli, brightening):
    write_clip(Clip.of(dark_frames()), "in/a.mov")
    Image.new("RGB", (16, 16)).save("in/a.jpg")
    Path("in/broken.mp4").write_text("no video")
    assert cli("enhance", "in", "-o", "out", "--format", "tif").status == 1
    assert sorted(each.name for each in Path("out").iterdir()) == ["a.mkv", "a.tif"]
    Path("in/broken.mp4").unlink()
    again = cli("enhance", "in", "-o", "out", "--format", "tif", "--skip-existing", "--json").json
    assert [entry["skipped"] for entry in again] == [True, True]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("a.mkv -o a.mkv --force", 1, "is the input"),
        ("a.mkv -o photo.png --force", 2, "holds one picture"),
        ("a.mkv -o b.xyz", 2, "Give a folder"),
        ("a.mkv -o b.mkv --format png", 2, "--format"),
        ("a.mkv -o b.mkv --fps 5", 2, "--fps"),
        ("a.mkv -o b.mkv --strength 3", 2, "--strength"),
        ("a.mkv -o out/ --skip-existing", 2, "--skip-existing"),
        ("photo.png -o b.png --fps 5", 2, "--fps"),
        ("photo.png -o b.mkv", 2, ".png"),
        ("missing.mp4 -o b.mkv", 1, "missing.mp4"),
        ("papers.nnz -o b.mkv", 1, "Decompress it"),
    ],
)
def test_what_cannot_be_done_is_refused_and_writes_nothing(arguments, status, words, cli, photo, brightening):
    write_noise("a.mkv", "yuv420p", [60])
    shutil.copy(min((CASES.parent / "frozen/v1/videos").glob("*.nnz")), "papers.nnz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli("enhance", *arguments.split()).failed(status, words)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_frames_are_not_written_over_those_that_are_read():
    write_clip(Clip.of(dark_frames()), "frames")
    with pytest.raises(nnzoo.NnzooError, match="is the input"):
        nnzoo.enhance_video("frames", "frames", force=True)


def test_threads_give_the_same_frames_and_an_error_on_one_leaves_nothing(two_threads):
    class Failing(Brightener):
        calls = 0

        def changes(self, planes, found):
            if (calls := self.calls + 1) > 20:
                raise MemoryError(threading.current_thread().name)
            self.calls = calls
            return super().changes(planes, found)

    write_noise("a.mkv", "yuv420p", [60] * 60)
    with pytest.raises(MemoryError, match="read-ahead"):
        nnzoo.enhance_video("a.mkv", "b.mkv", Failing())
    assert [path.name for path in Path().iterdir()] == ["a.mkv"]
    assert not [each for each in threading.enumerate() if "read-ahead" in each.name]
    nnzoo.enhance_video("a.mkv", "b.mkv", Brightener())
    assert changes("a.mkv", "b.mkv") == [[{4}, {0}, {0}]] * 60


def test_a_clip_may_fill_one_array_with_every_frame():
    def pictures():
        picture = np.empty((1, 8, 8), np.uint8)
        for level in range(10):
            picture[:] = level
            yield picture

    nnzoo.enhance_video(Clip.of(pictures()), "a.mkv", Brightener())
    assert [planes_of(each)[0][0, 0] for each in decoded("a.mkv")] == list(range(4, 14))


def test_only_a_few_frames_are_held(monkeypatch):
    copied, references, held = enhancing_video._copied, [], []

    def watched(frame):
        frame = copied(frame)
        references.append(weakref.ref(frame.planes[0]))
        held.append(sum(each() is not None for each in references))
        return frame

    monkeypatch.setattr(enhancing_video, "_copied", watched)
    nnzoo.enhance_video(Clip.of(dark_frames(40, (3, 8, 8))), "a.mkv", Brightener())
    assert max(held) <= 14
