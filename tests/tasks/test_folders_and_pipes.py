import io
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import nnzoo
from nnzoo.cli.main import main
from nnzoo.data.pixels import to_pil
from nnzoo.media.images import read_image
from nnzoo.media.video.clips import Clip
from nnzoo.media.video.writing import write_clip


def tree(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@pytest.fixture
def album(colour):
    Path("album/trip").mkdir(parents=True)
    for name, pixels in {"a.jpg": colour, "a.png": colour.flip(1), "trip/b.2.png": colour[:1]}.items():
        to_pil(pixels[:, :70, :90]).save(f"album/{name}", quality=98)
    Path("album/broken.jpg").write_bytes(b"\xff\xd8\xff")
    Path("album/notes.pdf").write_bytes(b"%PDF-1.7")
    return "album"


def test_a_folder_becomes_a_tree_and_comes_back(cli, album, two_threads):
    outcome = cli("compress", album, "-o", "out/")
    assert outcome.failed(1, "broken.jpg", "passed over 1 file(s)", "notes.pdf")
    assert tree("out") == ["a.jpg.nnz", "a.png.nnz", "trip/b.2.nnz"]
    assert Path("out/a.png.nnz").read_bytes() == nnzoo.compress("album/a.png")
    sizes = [Path(name).stat().st_size for name in ("album/a.jpg", "album/a.png", "album/trip/b.2.png")]
    saved = sum(sizes) - sum(Path("out", name).stat().st_size for name in tree("out"))
    assert outcome.out.splitlines()[-1].endswith(f"{saved:,} bytes were saved; 1 failed; 1 passed over")

    assert cli("decompress", "out", "-o", "back", "--format", "webp").status == 0
    assert tree("back") == ["a.jpg.webp", "a.png.webp", "trip/b.2.webp"]
    assert np.array_equal(read_image("back/a.png.webp").array, nnzoo.decompress("out/a.png.nnz").array)


@pytest.mark.parametrize("command", [["compress"], ["enhance"], ["predict", "--psnr", 32]])
def test_what_is_done_is_skipped_on_request_and_never_replaced(command, cli, album):
    first = [command[0], "album/a.jpg", *command[1:], "-o", "out/"]
    (done,) = cli(*first, "--json").json
    Path(done["output"]).write_text("mine")
    assert cli(*first).failed(1, "--force")
    again = cli(command[0], "album/trip/b.2.png", *first[1:], "--skip-existing", "--json").json
    assert [entry.get("skipped") for entry in again] == [None, True]
    assert Path(again[0]["output"]).name.startswith("b.2.")
    assert Path(done["output"]).read_text() == "mine"


def test_predict_takes_many_inputs_without_an_output(cli, album):
    found = cli("predict", "album/a.png", "album/trip", "--bpp", 2, "--json").json
    assert [entry["setting"] for entry in found] == [
        nnzoo.predict(entry["input"], bpp=2).best.setting for entry in found
    ]
    assert len(found) == 2


def test_a_video_among_the_inputs_gets_its_own_file(cli, photo, colour):
    write_clip(Clip.of([colour[:, :32, :32]] * 2), "clip.mkv")
    assert cli("compress", photo, "clip.mkv", "-o", "out/", "--model", "autoencoder-4").status == 0
    assert cli("decompress", "out", "-o", "back/").status == 0
    assert tree("back") == ["clip.mkv", "photo.png"]


def test_a_folder_for_one_file_is_a_video_and_unrelated_frames_get_a_warning(cli, colour):
    for name, frames in {
        "film": [colour.roll(n, 2) for n in range(3)],
        "album": [colour, colour.flip(1), 255 - colour],
    }.items():
        write_clip(Clip.of(frames), name)
        outcome = cli("compress", name, "-o", f"{name}.nnz", "--scheme", "direct", "--json")
        assert outcome.json["frames"] == 3
        assert ("look unrelated" in outcome.err) == (name == "album")


@pytest.fixture
def piped(monkeypatch, capsysbinary):
    def run(data, *arguments):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return main(list(arguments)), *capsysbinary.readouterr()

    return run


def test_a_dash_is_standard_input_and_output(piped, photo):
    _, stream, report = piped(photo.read_bytes(), "compress", "-", "-o", "-")
    assert stream == nnzoo.compress(photo)
    assert b"bpp" in report
    assert np.array_equal(
        Image.open(io.BytesIO(piped(stream, "decompress", "-", "-o", "-")[1])),
        nnzoo.decompress(stream).to_pil(),
    )
    jpeg = piped(photo.read_bytes(), "predict", "-", "-o", "-", "--codec", "jpeg", "--psnr", "30")[1]
    repaired = Image.open(io.BytesIO(piped(jpeg, "enhance", "-", "-o", "-", "--format", "tif")[1]))
    assert repaired.format == "TIFF"
    assert np.array_equal(repaired, nnzoo.enhance(Image.open(io.BytesIO(jpeg))).to_pil())
    assert tree(".") == ["photo.png"]


def test_a_video_goes_through_pipes(piped, colour):
    write_clip(Clip.of([colour[:, :32, :32]] * 3), "clip.mp4")
    stream = piped(Path("clip.mp4").read_bytes(), "compress", "-", "-o", "-", "--scheme", "motion")[1]
    assert piped(stream, "decompress", "-", "-o", "-")[1].count(b"FRAME\n") == 3
    _, frames, report = piped(Path("clip.mp4").read_bytes(), "enhance", "-", "-o", "-")
    nnzoo.enhance_video("clip.mp4", "better.y4m")
    assert frames == Path("better.y4m").read_bytes()
    assert b"with tiny-restorer" in report


@pytest.mark.parametrize("command", ["compress", "decompress", "enhance"])
def test_bad_standard_input_is_named_so_and_writes_nothing(command, piped):
    status, out, err = piped(b"GIF89a", command, "-", "-o", "-")
    assert (status, out) == (1, b"")
    assert err.startswith(b"nnzoo: standard input: ") and err.count(b"standard input") == 1


def test_a_named_pipe_is_read(cli, photo):
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[photo.read_bytes()], daemon=True).start()
    assert cli("compress", "pipe", "-o", "a.nnz").status == 0
    assert Path("a.nnz").read_bytes() == nnzoo.compress(photo)


def test_a_name_that_another_file_takes_keeps_its_suffix_too(cli):
    Path("in").mkdir()
    for name in ("a.jpg.webp", "a.jpg", "a.png"):
        Image.new("RGB", (8, 8)).save(f"in/{name}")
    assert cli("compress", "in", "-o", "out/", "--lossless").status == 0
    assert tree("out") == ["a.jpg.nnz", "a.jpg.webp.nnz", "a.png.nnz"]


def test_a_folder_to_a_name_without_a_slash_says_that_it_is_a_video(cli):
    Path("in").mkdir()
    Image.new("RGB", (8, 8)).save("in/1.png")
    outcome = cli("compress", "in", "-o", "out", "--model", "raw")
    assert outcome.status == 0 and "write -o out/" in outcome.err
