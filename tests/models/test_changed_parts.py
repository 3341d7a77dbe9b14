"""A change to a successor shows in its output, or is refused by name."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional as F

import nnzoo
from nnzoo.coders.pillow import Jpeg
from nnzoo.layers.context_model import ContextModel
from nnzoo.layers.reproducible import DoubleRounding
from nnzoo.media.images.jpeg import standard
from nnzoo.media.video.clips import Clip
from nnzoo.models.base import NETWORKS
from nnzoo.models.base.probes import check_deployed_form
from nnzoo.models.tiny_codec.tuned_module import TinyCodec2Module
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
from nnzoo.models.tiny_jpeg.network import TinyJpeg
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.models.tiny_video.network import TinyVideo
from nnzoo.tasks.compressing import pixel_payload
from nnzoo.zoo.catalogue import pretrained_names

EXAMPLE = Path(__file__).parents[2] / "examples" / "attention.py"
ONLY_DEPLOYED = ("tiny-video", "tiny-jpeg", "tiny-lossless")  # they have no way to code in PyTorch
SUCCESSORS = ["tiny-codec", "tiny-codec-2", *ONLY_DEPLOYED, "deblocker", "tiny-restorer", "codec-advisor"]


def output_of(network, colour):
    """All that a user gets from it, without the fingerprint, which any weight changes."""
    picture = colour[:, 40:72, 40:88]
    if isinstance(network, TinyVideo):
        frames = [colour[:, 40 + shift : 72 + shift, 40:72] for shift in range(3)]
        nnzoo.compress_video(Clip.of(frames), "a.nnz", model=network, quality=60, force=True)
        nnzoo.decompress_video("a.nnz", "a.y4m", model=network, force=True)
        return Path("a.nnz").stat().st_size, Path("a.y4m").read_bytes()
    if isinstance(network, TinyJpeg):
        return network.codec().compress(Jpeg(95).encode(picture), check=False).payload
    if isinstance(network, TinyLossless):
        return list(network.codec().compress(picture.numpy()))
    if hasattr(network, "compress"):
        tunes = [{}, {"tune": "psnr"}] if "tune" in network.options else [{}]
        payloads = [network.compress(picture, 85, **tune) for tune in tunes]
        return payloads, network.decompress(payloads[0], picture.shape).numpy().tobytes()
    if hasattr(network, "enhance"):
        return network.enhance(Jpeg(10)(picture), standard(10)).numpy().tobytes()
    curves = nnzoo.predict(picture, psnr=1, model=network).curves.values()
    return [[*curve.psnr, *curve.bpp] for curve in curves]


def representatives(named):
    """All but the inner members of each list of layers, which run by the same code."""
    kinds = {}
    for name, each in named:
        kinds.setdefault("".join(letter for letter in name if not letter.isdigit()), []).append((name, each))
    return [members[len(members) // 2] for members in kinds.values()]


def test_every_successor_is_tried():
    architectures = {nnzoo.load(name).architecture for name in SUCCESSORS}
    assert {name for name in NETWORKS.names() if NETWORKS.find(name)._has_deployed_form} >= architectures
    shipped = (nnzoo.load(name) for name in pretrained_names())
    assert {each.architecture for each in shipped if each._has_deployed_form} == architectures


@pytest.mark.parametrize("name", SUCCESSORS)
def test_each_weight_changes_the_output(name, colour):
    network, generator = nnzoo.load(name), torch.Generator().manual_seed(0)
    usual, ignored = output_of(network, colour), []
    for key, weight in representatives(network.named_parameters()):
        before = weight.detach().clone()
        weight.data += (0.3 + weight.data.abs().max()) * torch.randn(weight.shape, generator=generator)
        if output_of(network, colour) == usual:
            ignored.append(key)
        weight.data.copy_(before)
    assert ignored == []


def disturb(layer, inputs, output):
    if isinstance(output, list):
        return [each + 0.5 for each in output]
    if isinstance(output, tuple):  # the restorer's judgement
        return type(output)(*(each + 0.5 for each in output))
    if isinstance(output, torch.Tensor):
        return output * 0.5 + 0.3
    return type(output)(*(0.9 * each for each in vars(output).values()))  # the transform's filters


@pytest.mark.parametrize("name", SUCCESSORS)
def test_a_hook_on_each_layer_changes_the_output_or_is_refused_by_name(name, colour):
    network, ignored, refused = nnzoo.load(name), [], set()
    with network.register_forward_hook(lambda *_: None):
        in_torch = None if name in ONLY_DEPLOYED else output_of(network, colour)
    usual = [output_of(network, colour), in_torch]
    layers = [each for each in representatives(network.named_modules()) if each[0] != "coder"]
    for key, layer in layers:
        with layer.register_forward_hook(disturb):
            try:
                if output_of(network, colour) in usual:
                    ignored.append(key)
            except nnzoo.UsageError as error:
                assert f"{key or 'the network'} " in str(error)
                refused.add(key)
    assert ignored == []
    never_called = {key for key, layer in layers if type(layer).forward is nn.Module.forward}
    if name in ONLY_DEPLOYED:
        assert refused == {key for key, _ in layers}
    else:
        assert refused - {""} == never_called - {""}
    assert output_of(network, colour) == usual[0]


class Gated(ContextModel):
    def __init__(self, width, *sizes):
        super().__init__(width, *sizes)
        self.gate = nn.Sequential(nn.Linear(width, width), nn.Dropout(0.5))

    def refine(self, state, band):
        return state * 2 * self.gate(state.mean((1, 2), keepdim=True) / 9).sigmoid()


class Unregistered(TinyCodec2):
    context_class = Gated


@pytest.fixture
def gated():
    torch.manual_seed(0)
    network = Unregistered()
    network.load_state_dict(nnzoo.load("tiny-codec-2").state_dict(), strict=False)
    return network


@pytest.mark.parametrize("tune", ["psnr", "visual"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_changed_context_model_codes_files_of_the_size_that_training_counts(gated, colour, tune, channels):
    picture = colour[:channels, :64, :80]
    gated.context.gate[0].bias.data.fill_(-0.7)
    streams = [nnzoo.compress(picture, model, tune=tune, preset="fast") for model in (gated, "tiny-codec-2")]
    assert gated.training  # and its dropout did not reach the file
    ours, stock = (len(pixel_payload(each)) for each in streams)
    assert ours > 1.05 * stock
    assert ours == pytest.approx(gated.eval().estimate_bits(picture, tune=tune) / 8 + 14, abs=8)
    assert (nnzoo.decompress(streams[0], gated).pixels.float() - picture).abs().mean() < 5


def test_the_slow_preset_searches_through_a_changed_context_model(gated, colour):
    def cost(preset):
        data = nnzoo.compress(pixels := colour[:, :64, :64], gated, tune="psnr", preset=preset)
        return (nnzoo.decompress(data, gated).pixels.float() - pixels).square().sum() / 128 + 3.2 * len(data)

    assert cost("slow") < cost("medium")


def test_a_stream_needs_the_context_model_that_wrote_it(colour):
    network = nnzoo.load("tiny-codec-2")
    with network.context.project.register_forward_hook(lambda _, __, output: output * 0.9):
        stream = nnzoo.compress(colour[:, :48, :48], network)
        nnzoo.decompress(stream, network)
    with pytest.raises(nnzoo.StreamError, match="hooked context model"):
        nnzoo.decompress(stream)
    network.context.project.register_forward_hook(lambda _, __, output: output * 0.8)
    with pytest.raises(nnzoo.StreamError, match="other tables"):
        nnzoo.decompress(stream, network)


def test_a_wrong_checksum_of_the_tables_is_an_error(gated, colour):
    payload = bytearray(gated.compress(colour[:, :16, :16], 10))
    payload[3] ^= 1  # after two bytes of settings, and one of the tile's length
    with pytest.raises(nnzoo.StreamError, match="other tables"):
        gated.decompress(bytes(payload), (3, 16, 16))


def test_a_subclass_still_reads_what_the_integer_model_wrote_for_it(gated, colour):
    stock, shape = nnzoo.load("tiny-codec-2"), tuple(colour.shape)
    payload = stock.compress(colour)
    assert (gated.decompress(payload, shape).int() - stock.decompress(payload, shape)).abs().max() <= 1


@pytest.mark.starts_process
def test_a_changed_context_models_stream_decodes_with_other_instructions_and_threads(colour, monkeypatch):
    monkeypatch.setenv("NNZOO_PLUGINS", str(EXAMPLE))
    network = NETWORKS.create("attentive_codec", {})
    network.load_state_dict(nnzoo.load("tiny-codec-2").state_dict(), strict=False)
    network.context.excite.weight.data.normal_(0, 0.1, generator=torch.Generator().manual_seed(0))
    nnzoo.export(network, "mine.safetensors")
    Path("a.nnz").write_bytes(nnzoo.compress(colour.repeat(1, 2, 2), network, quality=70))
    plain = {"ATEN_CPU_CAPABILITY": "default", "ONEDNN_MAX_CPU_ISA": "SSE41", "MKL_CBWR": "COMPATIBLE"}
    command = [
        sys.executable,
        "-m",
        "nnzoo",
        "decompress",
        "a.nnz",
        "-o",
        "a.png",
        "--model",
        "mine.safetensors",
    ]
    subprocess.run(
        command, env=os.environ | plain | {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "PASSIVE"}, check=True
    )


def test_double_rounding_makes_a_sum_independent_of_its_order():
    inputs, weight = torch.randn(2, 64, 300, generator=torch.Generator().manual_seed(0))
    assert not torch.equal(F.linear(inputs, weight), F.linear(inputs.flip(1), weight.flip(1)))
    with DoubleRounding():
        ours = F.linear(inputs, weight)
        assert torch.equal(ours, F.linear(inputs.flip(1), weight.flip(1)))
    assert np.array_equal(ours, (inputs.numpy().astype(float) @ weight.numpy().T).astype(np.float32))


def test_a_patched_class_and_a_global_hook_count_too(colour, monkeypatch):
    network = nnzoo.load("tiny-codec")
    usual = output_of(network, colour)
    with nn.modules.module.register_module_forward_hook(
        lambda layer, _, output: output / 2 if layer is network.context.project else None
    ):
        assert output_of(network, colour) != usual
    monkeypatch.setattr(ContextModel, "refine", lambda self, state, band: state / 2)
    assert output_of(nnzoo.load("tiny-codec"), colour) != usual


@pytest.mark.parametrize("name", ["tiny-codec-2", "deblocker", "tiny-restorer", "tiny-video"])
def test_a_layer_that_no_file_goes_through_is_refused(name, colour):
    network = nnzoo.load(name)
    network.sharpen = nn.Conv2d(3, 3, 3)
    with pytest.raises(nnzoo.UsageError, match="sharpen"):
        output_of(network, colour)


def test_a_method_that_only_training_calls_is_named(colour, caplog):
    class Noisy(TinyCodec2):
        def quantise(self, values, *arguments, **named):
            return super().quantise(values + torch.rand_like(values), *arguments, **named)

    class Other(TinyVideo):
        def forward(self, *arguments):
            return 2 * super().forward(*arguments)

    Noisy().compress(colour[:, :16, :16])
    assert "Noisy.quantise is never called" in caplog.text
    with pytest.raises(nnzoo.UsageError, match="another forward"):
        Other().codec()


@pytest.mark.parametrize(
    ("name", "function", "part"),
    [
        ("tiny-codec", "glu", "post_filter"),
        ("tiny-codec-2", "glu", "predictors"),
        ("tiny-codec-2", "hardtanh", "context"),
        ("tiny-video", "relu", "context"),
        ("tiny-video", "glu", "loop_filter"),
        ("deblocker", "glu", "luma"),
        ("tiny-restorer", "relu", "judge"),
        ("tiny-restorer", "glu", "stages"),
        ("codec-advisor", "silu", "forward"),
    ],
)
def test_an_edit_of_the_form_that_trains_is_noticed(name, function, part, monkeypatch):
    network = nnzoo.load(name)
    check_deployed_form(network)
    edits = {
        "glu": lambda x: F.gelu(x.chunk(2, -1)[0]) * x.chunk(2, -1)[1].sigmoid(),
        "hardtanh": lambda x, low, high: F.gelu(x) if low == 0 else x.clamp(low, high),
    }
    monkeypatch.setattr(F, function, edits.get(function, F.gelu))
    with pytest.raises(nnzoo.UsageError, match=part):
        check_deployed_form(network)


@pytest.mark.trains
def test_training_stops_at_its_first_validation_after_such_an_edit(cli, small_set, monkeypatch):
    monkeypatch.setattr(F, "silu", F.relu)
    outcome = cli("train", "init=deblocker-fast", f"data={small_set}", "trainer.max_steps=1")
    assert outcome.status == 2
    assert "deployed form" in outcome.err


def test_a_subclass_trains_with_its_parents_module_and_is_counted_as_it_runs(gated):
    assert type(nnzoo.lightning_module(gated)) is TinyCodec2Module
    assert type(nnzoo.lightning_module(gated, lmbda=0.02)).__name__ == "RateDistortionModule"
    gated.context.refine = lambda state, band: gated.context.gate(state)
    more = gated.decoder_macs_per_pixel() - nnzoo.load("tiny-codec-2").decoder_macs_per_pixel()
    assert more == pytest.approx(16 * 96 * 96 / 256)


def test_a_subclasss_own_arguments_are_stored_without_its_help(colour):
    @NETWORKS.register("test_scaled_filter")
    class Scaled(TinyCodec2):
        def __init__(self, gain=1.0):
            super().__init__(filter_layers=1)
            self.post_filter.register_forward_hook(lambda _, __, planes: planes * gain)

    network = Scaled(0.5)
    nnzoo.export(network, "scaled.safetensors")
    assert output_of(nnzoo.load("scaled.safetensors"), colour) == output_of(network, colour)


def test_a_change_that_no_file_can_hold_is_not_lost_in_an_export(caplog):
    network = nnzoo.load("tiny-codec")
    with network.context.register_forward_hook(disturb):
        nnzoo.export(network, "hooked.safetensors")
    assert "context has a hook, which the file does not hold" in caplog.text
    network.context.__class__ = type("Mine", (ContextModel,), {})
    with pytest.raises(nnzoo.UsageError, match="context is of the class Mine"):
        nnzoo.export(network, "changed.safetensors")
    module, checkpoint = nnzoo.lightning_module(network), {}
    module.on_save_checkpoint(checkpoint)
    torch.save(checkpoint | {"state_dict": module.state_dict()}, "changed.ckpt")
    with pytest.raises(nnzoo.NnzooError, match="context is of the class Mine"):
        nnzoo.load("changed.ckpt")
    assert type(module).load_from_checkpoint("changed.ckpt", network=network).network is network
