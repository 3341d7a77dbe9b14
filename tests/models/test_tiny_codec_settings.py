"""The settings of the architecture tiny_codec_2 that the experiment tiny_codec_3 switches on."""

import pytest
import torch

import nnzoo
from nnzoo.metrics.quality import psnr
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
from nnzoo.support.targets import TUNES

SETTINGS = {
    "trellis_states": 512,
    "adaptive_means": True,
    "visual_transform": True,
    "adaptive_colours": True,
    "first_band_price": 0.5,
}


def with_shipped_weights(**settings):
    network = TinyCodec2(**settings)
    network.load_state_dict(nnzoo.load("tiny-codec-2").state_dict(), strict=False)
    return network.eval()


@pytest.fixture
def codec():
    network = with_shipped_weights(**SETTINGS)
    for weight in network.visual_transform.parameters():
        weight.data.normal_(0, 0.02, generator=torch.Generator().manual_seed(0))
    return network


@pytest.mark.parametrize("tune", TUNES)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_runtime_and_torch_read_each_others_streams(channels, tune, codec, colour):
    pixels = colour[:channels, :70, :90]
    nnzoo.export(codec, "own.safetensors")
    codec.register_forward_hook(lambda *_: None)  # so that it runs in PyTorch
    models = "own.safetensors", codec
    for stream in (nnzoo.compress(pixels, model, tune=tune) for model in models):
        deployed, in_torch = (nnzoo.decompress(stream, model).pixels for model in models)
        assert (deployed.int() - in_torch).abs().max() <= 1
        assert psnr(pixels, deployed) > 33


@pytest.mark.parametrize("tune", TUNES)
def test_the_real_rate_is_the_estimated_one(tune, codec, colour):
    bits = 8 * len(codec.compress(colour, tune=tune, preset="fast"))
    assert bits == pytest.approx(codec.estimate_bits(colour, tune=tune), rel=0.015)


def test_the_slow_preset_gains_with_them_too(codec, colour):
    def cost(preset):
        data = nnzoo.compress(colour, codec, tune="psnr", preset=preset)
        return (nnzoo.decompress(data, codec).pixels.float() - colour).square().sum() / 128 + 3.2 * len(data)

    assert cost("slow") < 0.995 * cost("medium")


def test_only_the_visual_tune_uses_and_trains_the_visual_transform(codec, colour):
    plain, crops = with_shipped_weights(**SETTINGS), colour[None, :, :48, :48]
    module = nnzoo.lightning_module(codec, train_transform=True)
    for tune, is_visual in (("psnr", False), ("visual", True)):
        assert (codec.compress(crops, tune=tune) != plain.compress(crops, tune=tune)) == is_visual
    for is_visual in (False, True):
        codec.zero_grad()
        module.loss((crops, torch.tensor([400.0]), torch.tensor([is_visual]))).backward()
        moved = [bool(each.core.grad.any()) for each in (codec.transform, codec.visual_transform)]
        assert moved == [not is_visual, is_visual]


@pytest.mark.parametrize(
    "setting", [{"trellis_states": 64}, {"adaptive_means": True}, {"adaptive_colours": True}]
)
def test_the_same_weights_under_another_coding_have_another_fingerprint(setting, colour):
    other = with_shipped_weights(**setting)
    assert other.deployed().fingerprint == other.fingerprint() != with_shipped_weights().fingerprint()
    with pytest.raises(nnzoo.StreamError, match="weights"):
        nnzoo.decompress(nnzoo.compress(colour, other))


@pytest.mark.parametrize("tune", TUNES)
def test_detail_of_one_strong_hue_is_coded_better_along_its_own_axes(tune, colour):
    pixels = (colour[1, :96, :96] * torch.tensor([1, 0.15, 0.6]).view(3, 1, 1)).byte()
    fixed, own = (
        psnr(pixels, nnzoo.decompress(nnzoo.compress(pixels, network, bpp=1, tune=tune), network).pixels)
        for network in (with_shipped_weights(), with_shipped_weights(adaptive_colours=True))
    )
    assert own > fixed + 0.3


def test_a_grey_picture_has_no_angles(colour):
    assert with_shipped_weights(adaptive_colours=True).compress(
        colour[:1]
    ) == with_shipped_weights().compress(colour[:1])


def test_a_lower_price_spends_more_on_the_early_bands_and_needs_no_other_decoder(colour):
    cheap = with_shipped_weights(first_band_price=0.25)
    assert [cheap.coding.price_share(band) for band in (0, 5, 15)] == pytest.approx([0.25, 0.5, 1])
    data, usual = (nnzoo.compress(colour, each, tune="psnr") for each in (cheap, "tiny-codec-2"))
    assert len(data) > 1.02 * len(usual)
    assert psnr(colour, nnzoo.decompress(data).pixels) > psnr(colour, nnzoo.decompress(usual).pixels) + 0.1


def test_a_transform_that_the_visual_tune_would_not_call_is_named(codec, colour, caplog):
    codec.transform.register_forward_hook(lambda *_: None)
    codec.compress(colour[:, :16, :16])
    assert "only the psnr tune" in caplog.text
    codec.transform = torch.nn.Identity()
    with pytest.raises(nnzoo.UsageError, match="visual_transform=false"):
        codec.filters(torch.tensor([True]))


def test_they_are_checked_and_stored_only_where_they_are_used(codec):
    assert codec.config == TinyCodec2().config | SETTINGS
    assert not TinyCodec2().config.keys() & SETTINGS.keys()
    for name, wrong in zip(SETTINGS, (48, "yes", 1, None, 1.5), strict=True):
        with pytest.raises(nnzoo.UsageError, match=name):
            TinyCodec2(**{name: wrong})
