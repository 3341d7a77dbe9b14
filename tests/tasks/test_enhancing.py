from pathlib import Path

import pytest
import torch
from PIL import Image

import nnzoo
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pixels import reorient, to_pil
from nnzoo.media.images import Picture, read_image
from nnzoo.metrics.quality import psnr


def save_jpeg(pixels, path, quality=14, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    to_pil(pixels).save(path, quality=quality, **options)


@pytest.mark.parametrize("model", ["deblocker", "nnvm-jpeg-q14"])
def test_a_colour_jpeg_gets_better(model, cli, colour):
    save_jpeg(colour, "a.jpg")
    assert cli("enhance", "a.jpg", "-o", "b.png", "--model", model, "--json").json == [
        {"input": "a.jpg", "output": "b.png", "model": model, "changed": True}
    ]
    assert psnr(colour, read_image("b.png").pixels) > psnr(colour, read_image("a.jpg").pixels) + 0.4


def test_each_picture_gets_its_own_model_and_the_command_says_which(cli, colour):
    save_jpeg(colour, "in/a.jpg")
    save_jpeg(colour, "in/b.webp")
    entries = cli("enhance", "in", "-o", "out/", "--json").json
    assert [entry["model"] for entry in entries] == ["deblocker", "tiny-restorer"]
    lines = cli("enhance", "in", "-o", "out/", "--force").out.splitlines()
    for entry, line in zip(entries, lines, strict=False):
        assert line == "{input} -> {output}: with {model}, because {reason}".format(**entry)
        assert cli("enhance", entry["input"], "-o", entry["output"], "--force").out == f"{line}\n"
        named = nnzoo.enhance(entry["input"], entry["model"])
        assert torch.equal(read_image(entry["output"]).pixels, named.pixels)


def test_a_picture_that_is_left_alone_is_not_said_to_be_repaired(cli):
    Image.new("RGB", (16, 16), "teal").save("a.png")
    outcome = cli("enhance", "a.png", "-o", "b.png")
    assert outcome.out == "a.png -> b.png: unchanged\n" and "shows no damage" in outcome.err


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_orientation_tag_only_turns_the_result(orientation, grey):
    exif = Image.Exif()
    exif[0x0112] = orientation
    save_jpeg(grey, "plain.jpg")
    save_jpeg(grey, "tagged.jpg", exif=exif)
    assert torch.equal(read_image("tagged.jpg").pixels, reorient(read_image("plain.jpg").pixels, orientation))
    assert torch.equal(
        nnzoo.enhance("tagged.jpg").pixels, reorient(nnzoo.enhance("plain.jpg").pixels, orientation)
    )


def test_a_folder_keeps_its_shape_and_a_bad_file_does_not_stop_it(cli, colour, grey):
    save_jpeg(grey, "in/a.jpg")
    save_jpeg(grey, "in/deep/b.jpg")
    Picture(Jpeg(20)(colour), grey).save("in/a.webp")
    Path("in/broken.jpg").write_text("not a JPEG")
    Path("in/notes.txt").write_text("not an image")
    for _ in range(2):  # the second time, the results lie inside the input
        assert cli("enhance", "in", "-o", "in/out", "--force").failed(1, "broken.jpg")
        written = sorted(path.relative_to("in/out").as_posix() for path in Path("in/out").rglob("*.png"))
        assert written == ["a.jpg.png", "a.webp.png", "deep/b.png"]
    assert torch.equal(read_image("in/out/a.webp.png").alpha, grey)


def test_no_input_or_result_is_overwritten(cli, photo, grey):
    save_jpeg(grey, "x/a.jpg")
    save_jpeg(grey, "y/a.jpg")
    assert cli("enhance", "x/a.jpg", "y/a.jpg", "-o", "out").failed(2, "both")
    assert cli("enhance", photo, "-o", ".", "--force").failed(1, "is the input")
    assert cli("enhance", "x/a.jpg", "-o", photo).failed(1, "--force")


def test_a_good_jpeg_gets_a_warning_and_a_codec_is_refused(cli, grey):
    save_jpeg(grey, "good.jpg", quality=90)
    assert "quality near 90" in cli("enhance", "good.jpg", "-o", "a.png", "--model", "nnvm-jpeg-q7").err
    assert cli("enhance", "good.jpg", "-o", "b.png", "--model", "autoencoder-4").failed(2, "autoencoder-4")


def test_a_lossy_output_gets_a_warning(cli, grey):
    save_jpeg(grey, "a.jpg")
    assert "can undo the repair" in cli("enhance", "a.jpg", "-o", "b.jpg").err
