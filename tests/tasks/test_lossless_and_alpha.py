from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw

import nnzoo
from nnzoo.media.images import Picture, read_image
from nnzoo.metrics.quality import psnr
from nnzoo.runtime.webp_lossless import codec as lossless
from nnzoo.runtime.webp_lossless import guess


@pytest.fixture
def screenshot():
    image = Image.new("RGB", (320, 200), "white")
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 0, 320, 20), "navy")
    for line in range(12):
        draw.text((6, 26 + 14 * line), f"{line:3} for block in blocks: total += cost(block)", "black")
    image.save("screen.png")
    return "screen.png"


@pytest.fixture
def disc(colour):
    rows, columns = np.indices(colour.shape[1:])
    return (255 * (np.hypot(rows - 70, columns - 77) < 40)).astype(np.uint8)[None]


def test_a_screenshot_is_stored_without_loss_unless_a_model_is_named(cli, screenshot):
    outcome = cli("compress", screenshot, "-o", "a.nnz", "--json")
    assert (outcome.json["model"], outcome.json["psnr"], outcome.err) == ("lossless", 100, "")
    assert outcome.json["bytes"] < Path(screenshot).stat().st_size
    assert np.array_equal(nnzoo.decompress("a.nnz", "tiny-codec").array, read_image(screenshot).array)
    for flags in (["--model", "tiny-codec-3"], ["--no-lossless"]):
        outcome = cli("compress", screenshot, "-o", "b.nnz", "--force", "--json", *flags)
        assert outcome.json["model"] == "tiny-codec-3"
        assert "larger than the input" in outcome.err
    assert cli("compress", screenshot, "-o", "c.nnz", "--psnr", 90, "--json").json["model"] == "lossless"


def test_a_photograph_is_not_coded_losslessly_to_find_out(colour, grey, monkeypatch):
    monkeypatch.setattr(lossless.LosslessCodec, "compress", None)
    for pixels in (colour, grey):
        assert nnzoo.compress(pixels) == nnzoo.compress(pixels, "tiny-codec-3")


def test_lossless_takes_libwebp_only_where_that_is_smaller(cli, screenshot, colour, monkeypatch):
    libwebp = nnzoo.compress(screenshot, "lossless")
    assert nnzoo.compress(screenshot, lossless=True) == nnzoo.compress(screenshot, max_error=1) == libwebp
    found = cli("compress", screenshot, "-o", "a.nnz", "--model", "tiny-lossless", "--json").json
    assert (found["model"], found["bytes"] > len(libwebp)) == ("tiny-lossless", True)
    larger = len(nnzoo.compress(colour, "lossless"))
    monkeypatch.setattr(guess, "_SMALL_PIXELS", 0)
    monkeypatch.setattr(lossless.LosslessCodec, "compress", None)
    assert len(stream := nnzoo.compress(colour, lossless=True)) < larger
    assert np.array_equal(nnzoo.decompress(stream, "tiny-codec").array, colour)


def test_libwebp_is_tried_on_repeats_that_a_sample_would_miss():
    noise = np.random.default_rng(0).integers(256, size=(3, 110, 171), dtype=np.uint8)
    assert guess.may_beat_prediction(np.tile(noise, (1, 2, 1)), 30_000)
    assert not guess.may_beat_prediction(np.hstack([noise, ~noise]), 30_000)


@pytest.mark.parametrize("channels", [1, 3])
def test_lossless_keeps_every_sample_across_tiles(channels, colour, disc, monkeypatch):
    monkeypatch.setattr(lossless, "_TILE", 100)
    back = nnzoo.decompress(nnzoo.compress(Picture(colour[:channels], disc), "lossless"))
    assert np.array_equal(back.array, colour[:channels])
    assert np.array_equal(back.alpha_array, disc)


def test_lossless_takes_no_target(cli, photo):
    assert cli("compress", photo, "-o", "a.nnz", "--lossless", "--quality", 50).failed(2, "--lossless")
    with pytest.raises(nnzoo.UsageError, match="no model"):
        nnzoo.compress(photo, "tiny-codec", lossless=True)


@pytest.mark.parametrize(
    "command", [["compress", "-o", "a.nnz"], ["predict", "-o", "a.webp"], ["predict", "-o", "a.jpg"]]
)
def test_a_target_and_its_figure_count_the_visible_pixels(command, cli, colour, disc):
    Picture(colour.numpy() * (disc > 0), disc).save("cutout.png")
    found = cli(command[0], "cutout.png", *command[1:], "--psnr", 36, "--json").json
    back = nnzoo.decompress("a.nnz") if command[0] == "compress" else read_image(command[2])
    errors = (back.array.astype(float) - colour.numpy())[:, disc[0] > 0]
    assert 36 <= found["psnr"] == pytest.approx(10 * np.log10(255**2 / np.mean(errors**2)))
    assert found["psnr"] < 37


def test_hidden_colour_costs_little_and_leaves_no_halo(colour, disc):
    noise = np.random.default_rng(0).integers(256, size=colour.shape, dtype=np.uint8)
    pixels = colour.numpy()
    streams = {nnzoo.compress(Picture(np.where(disc, pixels, hidden), disc)) for hidden in (noise, 0, pixels)}
    (stream,) = streams
    # The disc is 23% of the picture, and the part on which the visual tune spends most.
    assert len(stream) < 0.6 * len(nnzoo.compress(colour))
    edge = (disc[0] > 0) & (np.hypot(*(np.indices(disc.shape[1:]) - np.array([70, 77])[:, None, None])) > 38)
    on_black = nnzoo.decompress(nnzoo.compress(Picture(pixels * (disc > 0)), "tiny-codec-3"))
    assert psnr(pixels, nnzoo.decompress(stream).array, edge) > psnr(pixels, on_black.array, edge) + 2


def test_a_picture_with_nothing_visible_is_coded(cli, colour):
    Picture(colour, 0 * colour[:1]).save("empty.png")
    assert cli("compress", "empty.png", "-o", "a.nnz", "--psnr", 40, "--json").json["bytes"] < 200


def test_a_format_without_alpha_gets_the_picture_over_white():
    Picture(np.full((3, 1, 3), 55, np.uint8), np.uint8([[[0, 51, 255]]])).save("a.bmp")
    assert read_image("a.bmp").array[0].tolist() == [[255, 215, 55]]


def test_a_plain_gradient_is_stored_without_loss():
    ramp = np.add.outer(np.arange(256), np.arange(256))
    pixels = np.stack([ramp // 2, np.indices((256, 256))[1], 255 - ramp // 2]).astype(np.uint8)
    assert len(nnzoo.compress(Picture(pixels), quality=90)) == len(
        nnzoo.compress(Picture(pixels), lossless=True)
    )
