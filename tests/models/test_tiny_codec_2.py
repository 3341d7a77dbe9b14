import itertools
import math

import numpy as np
import pytest
import torch
import torch.utils.flop_counter
from torch.nn import functional as F

import nnzoo
from nnzoo.coders.pillow import Avif
from nnzoo.data.screens import draw_screen
from nnzoo.data.sets import builtin_path
from nnzoo.layers.similarity import ms_ssim
from nnzoo.media.images import read_image
from nnzoo.metrics.quality import psnr
from nnzoo.metrics.visual import ssimulacra2
from nnzoo.runtime.tiny_codec import stream as tiny_stream
from nnzoo.runtime.tiny_codec import tuned_stream
from nnzoo.runtime.tiny_codec.coefficients import Quantiser
from nnzoo.runtime.tiny_codec.tuned_stream import TUNES
from nnzoo.runtime.tiny_codec.visual_steps import LARGEST_OFFSET, VisualSteps
from nnzoo.runtime.weights import Weights
from nnzoo.tasks.models import open_codec

NAME = "tiny-codec-3"


@pytest.fixture(scope="module")
def codec():
    return nnzoo.load(NAME)


def decoded(pixels, model=NAME, **options):
    return nnzoo.decompress(nnzoo.compress(pixels, model, **options), model).pixels


def test_it_is_the_default_and_visual_unless_a_psnr_is_asked_for(cli, photo):
    assert cli("compress", photo, "-o", "a.nnz", "--json").json["model"] == NAME
    assert nnzoo.compress(photo) == nnzoo.compress(photo, tune="visual") != nnzoo.compress(photo, tune="psnr")
    sizes = {
        tune: cli("compress", photo, "-o", "a.nnz", "--force", "--json", "--psnr", 33, *flags).json["bytes"]
        for tune, flags in {None: [], "psnr": ["--tune", "psnr"], "visual": ["--tune", "visual"]}.items()
    }
    assert sizes[None] == sizes["psnr"] < 0.97 * sizes["visual"]


def test_a_tune_is_refused_where_it_means_nothing(cli, photo):
    command = ["compress", photo, "-o", "a.nnz", "--tune", "psnr"]
    assert cli(*command, "--model", "tiny-codec").failed(2, "tune")
    assert cli(*command, "--lossless").failed(2, "--lossless")
    assert cli("compress", ".", "-o", "b.nnz", "--tune", "psnr").failed(2, "--tune", "images")
    with pytest.raises(nnzoo.UsageError, match="visual"):
        nnzoo.compress(torch.zeros(3, 200, 200), bpp=1, tune="visaul")  # a lossless file would fit
    with pytest.raises(nnzoo.UsageError, match="tune"):
        nnzoo.load("tiny-codec").rate_distortion(torch.zeros(1, 3, 16, 16), tune="psnr")


@pytest.mark.parametrize(
    ("writer", "named"), [(NAME, "tiny-codec-2"), (NAME, "tiny-codec"), ("tiny-codec-2", "tiny-codec")]
)
def test_a_program_that_names_a_former_default_still_decodes(writer, named, colour, caplog):
    data = nnzoo.compress(colour, writer)
    assert torch.equal(nnzoo.decompress(data, nnzoo.load(named)).pixels, nnzoo.decompress(data).pixels)
    assert f"the stream is {writer}'s" in caplog.text


@pytest.mark.parametrize(("writer", "named"), [(NAME, "hyperprior"), ("tiny-codec-2", NAME)])
def test_any_other_model_is_refused(writer, named, colour):
    with pytest.raises(nnzoo.StreamError, match=f"{named} has other weights"):
        nnzoo.decompress(nnzoo.compress(colour, writer), named)


def test_each_tune_wins_in_its_own_metrics():
    image = read_image(builtin_path("astronaut")).pixels[:, :256, 100:356]  # SSIMULACRA2 needs all its scales
    avif = Avif(50).code(image)
    visual, sharp, former = (
        decoded(image, model, bpp=avif.bpp, **options)
        for model, options in [(NAME, {}), (NAME, {"tune": "psnr"}), ("tiny-codec", {})]
    )
    for score in (ssimulacra2, ms_ssim):
        assert score(image, visual) > max(score(image, each) for each in (sharp, former, avif.pixels))
    assert psnr(image, sharp) > max(psnr(image, former) + 0.1, psnr(image, visual))


@pytest.mark.parametrize("tune", TUNES)
def test_a_grey_picture_in_rgb_comes_back_as_the_grey_one_does(tune, colour):
    grey = colour[:1, :70, :90]
    in_rgb = grey.repeat(3, 1, 1)
    assert torch.equal(decoded(in_rgb, tune=tune), decoded(grey, tune=tune).expand(3, -1, -1))
    in_rgb[2, -16:, -16:] = 0
    assert psnr(in_rgb, decoded(in_rgb, tune=tune)) > 33


def test_weights_with_fixed_axes_refuse_one_plane_for_three(colour):
    payload = open_codec(NAME).compress(colour[:1, :16, :16].repeat(3, 1, 1).numpy())
    with pytest.raises(nnzoo.StreamError, match="one plane for three"):
        open_codec("tiny-codec-2").decompress(payload, (3, 16, 16))


def test_the_estimate_is_the_same_under_autocast(codec, colour):
    expected = codec.estimate_bits(pixels := colour[:, :48, :48])
    with torch.autocast("cpu"):
        assert codec.estimate_bits(pixels) == expected


def test_drawn_text_costs_less_than_it_did(colour):
    screen = draw_screen(256, [colour], np.random.default_rng(1))
    assert (
        ssimulacra2(screen, decoded(screen, bpp=1))
        > ssimulacra2(screen, decoded(screen, "tiny-codec", bpp=1)) + 4
    )


@pytest.mark.parametrize(("name", "ratio"), [("tiny-codec-2", 1.5), (NAME, 1.2)])
def test_a_smooth_block_gets_a_finer_step_than_a_busy_one(name, ratio):
    codec = nnzoo.load(name)
    noise = torch.randn(32, 96, generator=torch.Generator().manual_seed(0))
    deviations = torch.tensor([2.0, 40]).repeat_interleave(48)
    pixels = (128 + noise * deviations).clamp(0, 255).byte()[None]
    offsets = codec._stages().offsets(pixels.numpy(), 8)
    assert offsets[:, :2].max() + 2 < offsets[:, 4:].min()
    factors = codec._stages().factors(8)[offsets + LARGEST_OFFSET, 0].mean((0, 2, 3))
    assert ratio * factors[:2].max() < factors[4:].min()


@pytest.mark.parametrize("tune", TUNES)
def test_any_size_is_coded(tune, colour):
    for channels, (height, width) in itertools.product((1, 3), [(1, 1), (1, 40), (33, 1), (17, 47)]):
        pixels = colour[:channels, :height, :width]
        assert psnr(pixels, decoded(pixels, quality=75, tune=tune)) > 34


@pytest.mark.parametrize("tune", TUNES)
def test_noise_and_extremes_survive_the_highest_and_the_lowest_quality(tune):
    noise = torch.randint(2, (3, 40, 40), generator=torch.Generator().manual_seed(0), dtype=torch.uint8) * 255
    flat = [
        torch.tensor(rgb).byte().view(3, 1, 1).expand(3, 40, 40)
        for rgb in itertools.product((0, 255), repeat=3)
    ]
    assert psnr(noise, decoded(noise, quality=100, tune=tune)) > 30
    assert psnr(noise, decoded(noise, quality=0, tune=tune)) > 5.9  # flat grey would score 6.02
    for pixels in flat:
        assert psnr(pixels, decoded(pixels, quality=100, tune=tune)) > 45


@pytest.mark.parametrize("tune", TUNES)
def test_targets_are_met_closely(tune, colour):
    assert 0.97 * 0.6 < 8 * len(nnzoo.compress(colour, bpp=0.6, tune=tune)) / colour[0].numel() <= 0.6
    assert 35 <= psnr(colour, decoded(colour, psnr=35, tune=tune)) < 35.1


@pytest.mark.parametrize("tune", TUNES)
def test_the_real_rate_is_the_estimated_one(tune, codec, colour):
    large = colour.repeat(1, 2, 2)
    estimate = codec.estimate_bits(large, 50, tune=tune)
    assert 8 * len(codec.compress(large, 50, tune=tune)) == pytest.approx(estimate, rel=0.025)
    likelihoods = codec.rate_distortion(large[None], 50, tune=tune)["likelihoods"]
    assert ("offsets" in likelihoods) == (tune == "visual")
    assert -sum(each.log2().sum() for each in likelihoods.values()).item() == pytest.approx(
        estimate, rel=0.005
    )


@pytest.mark.parametrize("tune", TUNES)
def test_tiles_leave_no_seam_and_cost_little(tune, codec, colour, monkeypatch):
    payload = codec.compress(colour, tune=tune)
    whole = codec.decompress(payload, colour.shape)
    monkeypatch.setattr(tiny_stream, "PATCH", 4)
    assert (codec.decompress(payload, colour.shape).int() - whole).abs().max() <= 1
    monkeypatch.setattr(tiny_stream, "TILE", 5)
    tiled = codec.compress(colour, tune=tune)
    assert len(payload) < len(tiled) < 1.08 * len(payload)
    assert psnr(colour, codec.decompress(tiled, colour.shape)) == pytest.approx(psnr(colour, whole), abs=0.15)


@pytest.mark.parametrize("tune", TUNES)
def test_a_stream_can_ask_for_no_post_filter(tune, colour):
    filtered, plain = (psnr(colour, decoded(colour, tune=tune, post_filter=each)) for each in (True, False))
    assert filtered - 1.2 < plain < filtered


@pytest.mark.parametrize("tune", TUNES)
def test_five_rounds_do_not_drift_in_colour(tune, colour):
    pixels = colour
    for _ in range(5):
        pixels = decoded(pixels, quality=45, tune=tune)
    shift = pixels.float() - colour
    assert shift.mean((1, 2)).abs().max() < 0.5
    assert F.avg_pool2d(shift, 32).abs().max() < 2.5


def test_an_offset_past_the_range_counts_as_the_last_in_it(colour, monkeypatch):
    add_offsets = Quantiser.add_offsets
    monkeypatch.setattr(VisualSteps, "offsets", lambda *_: np.full((9, 10), LARGEST_OFFSET, np.int32))
    codec = nnzoo.load(NAME)  # deployed afresh, so with those offsets
    expected = decoded(colour, codec)
    monkeypatch.setattr(Quantiser, "add_offsets", lambda self, offsets: add_offsets(self, 1000 * offsets))
    assert torch.equal(decoded(colour, codec), expected)


def test_a_target_that_only_a_former_default_reaches_is_still_met(cli, photo, monkeypatch):
    compress, stuck = tuned_stream.TunedStreamCodec.compress, [open_codec(NAME)]

    def at_one_quality_if_stuck(self, pixels, quality, **options):
        is_stuck = any(self.fingerprint == each.fingerprint for each in stuck)
        return compress(self, pixels, 60 if is_stuck else quality, **options)

    monkeypatch.setattr(tuned_stream.TunedStreamCodec, "compress", at_one_quality_if_stuck)
    command = ["compress", photo, "-o", "a.nnz", "--bpp", 0.2, "--force"]
    assert cli(*command, "--tune", "visual", "--json").json["model"] == "tiny-codec-2"
    assert cli(*command, "--no-lossless", "--json").json["model"] == "tiny-codec-2"
    assert cli(*command, "--model", NAME).failed(1, "cannot be reached")
    stuck.append(open_codec("tiny-codec-2"))
    found = cli(*command, "--json").json
    assert (found["model"], found["bpp"] <= 0.2) == ("tiny-codec", True)
    assert cli(*command, "--tune", "visual").failed(1, "cannot be reached")


@pytest.mark.parametrize("step", [1, 11, 128])
def test_the_deployed_steps_are_those_that_train(step, codec, colour):
    arrays = {name: each.numpy() for name, each in codec.visual_steps.state_dict().items()}
    deployed, trained = VisualSteps(Weights(arrays)), codec._stages()
    pixels = colour[:, :128, :144].numpy()
    assert deployed.factors(step) == pytest.approx(trained.factors(step), rel=1e-4)
    assert np.array_equal(deployed.offsets(pixels, step), trained.offsets(pixels, step))
    assert len(np.unique(deployed.offsets(pixels, step))) > 3


def test_the_stated_cost_is_what_torch_counts(codec):
    """In the form that trains, because torch cannot see into the compiled loops."""
    with torch.utils.flop_counter.FlopCounterMode(display=False) as counter:
        codec.rate_distortion(torch.rand(1, 3, 256, 256))
    analysis = 3 * (4 * 16 + 3)
    counted = counter.get_total_flops() / 2 / 256**2 - analysis
    assert counted == pytest.approx(codec.decoder_macs_per_pixel(), rel=0.01)
    assert math.ceil(codec.decoder_macs_per_pixel()) <= 20000


def test_a_run_for_psnr_alone_is_validated_in_that_tune(colour):
    image = colour[:, :64, :64]
    module = nnzoo.lightning_module(NAME, visual_share=0)
    found = module.assess(image)
    assert torch.equal(found.result, decoded(image, tune="psnr"))
    assert found.scores["estimated_bpp"] == pytest.approx(found.scores["bpp"], rel=0.06)
    assert module.validation_loss(image, found) == found.scores["loss"]
    assert torch.equal(nnzoo.lightning_module(NAME).assess(image).result, decoded(image))
