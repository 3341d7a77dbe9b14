"""The encoders of the architecture tiny_codec_2. All write the same kind of stream."""

import pytest
import torch
from PIL import Image

import nnzoo
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import read_image
from nnzoo.metrics.quality import psnr
from nnzoo.metrics.visual import ssimulacra2
from nnzoo.models.tiny_codec import search
from nnzoo.runtime.tiny_codec import stream as tiny_stream
from nnzoo.support.targets import PRESETS, TUNES
from nnzoo.tasks.models import open_codec

NAME = "tiny-codec-3"
SHIPPED = ("tiny-codec-2", NAME)


@pytest.fixture
def two_passes(monkeypatch):
    monkeypatch.setattr(search, "PASSES", 2)


def cost_of(pixels, model=NAME, **options):
    """D + λR for PSNR, as the trellis counts it."""
    data = nnzoo.compress(pixels, model, tune="psnr", quality=35, **options)
    error = (nnzoo.decompress(data).pixels.float() - pixels).square().sum() * 3 / len(pixels)
    return error / tiny_stream.step_of(280) ** 2 + 0.4 * 8 * len(data)


@pytest.mark.parametrize("model", SHIPPED)
def test_each_slower_preset_costs_less_for_psnr(model, colour):
    fast, medium, slow = (cost_of(colour, model, preset=preset) for preset in PRESETS)
    assert slow < medium < fast
    assert slow < 0.985 * fast
    assert cost_of(colour, model) == medium


def test_slow_looks_better_at_the_same_size():
    image = read_image(builtin_path("astronaut")).pixels[:, :256, 100:356]  # SSIMULACRA2 needs all its scales
    slow = nnzoo.compress(image, preset="slow", quality=35)
    medium = nnzoo.compress(image, bpp=8 * len(slow) / image[0].numel())
    slow_score, medium_score = (ssimulacra2(image, nnzoo.decompress(each).pixels) for each in (slow, medium))
    assert slow_score > medium_score + 0.5


def test_slow_gains_in_grey_in_tiles_and_without_the_filter(colour, grey, monkeypatch):
    assert cost_of(grey[:, :80], preset="slow") < cost_of(grey[:, :80])
    monkeypatch.setattr(tiny_stream, "TILE", 5)
    strip = colour[:, 60:124]
    assert cost_of(strip, preset="slow", post_filter=False) < cost_of(strip, post_filter=False)


@pytest.mark.parametrize("tune", TUNES)
def test_slow_takes_the_smallest_and_the_flattest_pictures(tune, colour, two_passes):
    for pixels in (colour[:, :1, :1], colour[:1, :17, :3], torch.full((3, 32, 32), 255, dtype=torch.uint8)):
        data = nnzoo.compress(pixels, NAME, preset="slow", tune=tune, quality=75)
        assert psnr(pixels, nnzoo.decompress(data).pixels) > 34


def test_slow_works_without_grad_and_leaves_the_network_as_it_was(colour, two_passes):
    pixels = colour[:, :96, :96]
    expected = nnzoo.compress(pixels, NAME, preset="slow")
    with torch.inference_mode():
        network = nnzoo.load(NAME)
        assert nnzoo.compress(pixels, network, preset="slow") == expected
        assert network.compress(pixels, preset="slow") in expected
    assert nnzoo.compress(pixels, network, preset=None) != expected
    network = nnzoo.load(NAME).double()
    assert len(nnzoo.compress(pixels, network, preset="slow")) == pytest.approx(len(expected), rel=0.05)
    assert all(weight.grad is None and weight.requires_grad for weight in network.parameters())


def test_slow_descends_the_loss_that_the_network_was_trained_on(colour, two_passes):
    network, pixels = nnzoo.load(NAME), colour[:, :48, :48]
    usual = network.compress(pixels, preset="slow")
    network.provenance = network.provenance | {"loss": {"name": "l1"}}
    assert network.compress(pixels, preset="slow") != usual
    network.provenance["loss"] = {"_target_": "os.getcwd"}
    with pytest.raises(nnzoo.NnzooError, match=r"os\.getcwd"):
        network.compress(pixels, preset="slow")


def test_slow_meets_a_target_in_few_searches(colour, two_passes, monkeypatch):
    searches, call, pixels = [], search.TargetSearch.__call__, colour[:, :96, :96]
    monkeypatch.setattr(search.TargetSearch, "__call__", lambda *given: searches.append(1) or call(*given))
    assert 0.96 < 8 * len(nnzoo.compress(pixels, bpp=1, preset="slow")) / 96**2 <= 1
    assert 35 <= psnr(pixels, nnzoo.decompress(nnzoo.compress(pixels, psnr=35, preset="slow")).pixels) < 35.2
    assert 2 <= len(searches) <= 8


@pytest.mark.parametrize("model", SHIPPED)
def test_a_busy_picture_keeps_its_brightness_over_five_rounds(model):
    original = read_image(builtin_path("grass")).pixels[:, 200:296, 300:396].expand(3, -1, -1)

    def drift(preset):
        pixels = original
        for _ in range(5):
            pixels = nnzoo.decompress(nnzoo.compress(pixels, model, quality=25, preset=preset)).pixels
        return (pixels.float() - original).mean((1, 2)).abs().max()

    assert drift("medium") < 0.5 < drift("fast")


def test_the_commands_and_pillow_take_a_preset_for_a_picture(cli, colour, two_passes, tmp_path):
    import nnzoo.pillow

    (tmp_path / "set").mkdir()
    picture, path = nnzoo.Picture(colour[:, :64, :64]), tmp_path / "set/a.png"
    picture.save(path)
    streams = {preset: nnzoo.compress(path, preset=preset) for preset in PRESETS}
    assert len(set(streams.values())) == 3
    for preset, stream in streams.items():
        assert cli("compress", path, "-o", f"{preset}.nnz", "--preset", preset).status == 0
        assert cli("verify", f"{preset}.nnz", "--against", path).status == 0
        assert torch.equal(nnzoo.decompress(f"{preset}.nnz").pixels, nnzoo.decompress(stream).pixels)
    Image.open(path).save("saved.nnz", preset="fast")
    assert torch.equal(nnzoo.decompress("saved.nnz").pixels, nnzoo.decompress(streams["fast"]).pixels)

    command = "compare", NAME, "--data", "set", "--peer", "jpeg", "--json", "--force", "-o", "page"
    fast, medium = cli(*command, "--preset", "fast"), cli(*command)
    assert "no effect" not in fast.err
    assert fast.json[0]["bd_rate_psnr"] != medium.json[0]["bd_rate_psnr"]


def test_a_preset_makes_an_animation_a_video_unless_another_flag_is_for_images(cli, colour):
    first, second = (nnzoo.Picture(colour[:, top : top + 32, :32]).to_pil() for top in (0, 2))
    first.save("a.gif", save_all=True, append_images=[second])
    command = "compress", "a.gif", "-o", "a.nnz", "--preset", "fast", "--force", "--json"
    flags = [], ["--tune", "psnr"], ["--model", NAME]
    assert [cli(*command, *each).json["model"] for each in flags] == ["tiny-video", NAME, NAME]


def test_a_preset_is_refused_where_it_means_nothing(cli, photo, colour):
    command = "compress", photo, "-o", "a.nnz", "--preset", "slow"
    assert cli(*command, "--model", "tiny-codec").failed(2, "preset")
    assert cli(*command, "--lossless").failed(2, "--lossless", "--preset")
    with pytest.raises(nnzoo.UsageError, match="medium"):
        nnzoo.compress(colour, preset="medum")
    with pytest.raises(nnzoo.UsageError, match="PyTorch"):
        nnzoo.compress(colour, open_codec(NAME), preset="slow")
