"""Each public method of every registered network, with batches of 1 and 3."""

import inspect
from functools import cache

import pytest
import torch
from torch.nn import functional as F

import nnzoo
from nnzoo.data.blocks import to_blocks
from nnzoo.data.pixels import to_bytes
from nnzoo.media.images.jpeg import standard
from nnzoo.models.base import NETWORKS, Codec
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.base.learned_codec import LearnedCodec
from nnzoo.models.block_codecs.block_codec import BlockCodec
from nnzoo.models.block_codecs.bottleneck import Bottleneck
from nnzoo.models.tiny_codec.network import TinyCodec
from nnzoo.runtime.tiny_jpeg.images import Coefficients

ARCHITECTURES = NETWORKS.names()  # before any test registers its own
# They take one picture, and refuse a batch of more.
SINGLE = {
    "compress": (),
    "estimate_bits": (),
    "damage_of": (standard(10),),
    "correction": (standard(10),),
}
# Their tensors are no batch of examples, or another method here passes its batch to them.
INDIRECT = {
    "code_in_own_steps",
    "block_curves",
    "picture_curves",
    "strangeness",
    "update_counts",
    "code_coefficients",
}
INDIRECT |= {"calibrate", "fit", "choose", "write_symbols", "quantise", "decode", "count"}
INDIRECT |= {"to_unit", "to_samples", "bits_of"}


@cache
def network_of(architecture):
    for entry in nnzoo.list_models():
        if entry["architecture"] == architecture:
            return nnzoo.load(entry["name"])
    return NETWORKS.create(architecture, {"hidden": [4, 8]} if architecture == "klt_bank" else {}).eval()


def calls_of(network):
    """By the name of a method, a function that gives it images [N, 3, H, W] or as many rows made of them."""
    calls = {}
    if isinstance(network, Codec | Enhancer):
        calls["forward"] = network
    if isinstance(network, Enhancer):
        calls["enhance"] = lambda images: network.enhance(images, standard(10))
    if isinstance(network, LearnedCodec | TinyCodec):
        calls["rate_distortion"] = lambda images: network.rate_distortion(images)["x_hat"]
    if isinstance(network, LearnedCodec):
        calls["encode"] = lambda images: torch.cat([y.flatten(1) for y in network.encode(images).values()], 1)
    if isinstance(network, BlockCodec):
        calls |= block_calls(network)
    return calls | own_calls(network)


def block_calls(network):
    def blocks(images):
        return to_blocks(images, network.block)[:, 0, 0, 0]

    coding = network.coding()
    calls = {"write_blocks": lambda images: network.write_blocks(blocks(images), coding, coding.writer())}
    if not isinstance(network, Bottleneck):
        return calls
    return calls | {
        "encode": network.encode,
        "decode": lambda images: network.decode(network.encode(images)),
        "inputs": lambda images: network.inputs(blocks(images)),
        "analyse": lambda images: network.analyse(blocks(images)),
        "synthesise": lambda images: network.synthesise(network.analyse(blocks(images))),
        "reconstruct": lambda images: network.reconstruct(blocks(images)),
        "restore": lambda images: network.restore(network.quantise(blocks(images), coding), coding),
    }


def own_calls(network):
    def rows(images, width):
        return images.flatten(1)[:, :width]

    def each(images, *values):
        return torch.tensor(values).expand(len(images), -1)

    match network.architecture:
        case "deblocker":
            return {
                "luma_correction": lambda x: network.luma_correction(255 * x, each(x, *[20.0] * 64)),
                "chroma_correction": lambda x: network.chroma_correction(
                    255 * x, each(x, *[20.0] * 64), each(x, 2.0, 2.0)
                ),
            }
        case "tiny_restorer":

            def changes(x):
                judgement, profiles = network.examine(255 * x)
                return network.changes_of(255 * x, profiles.rows, profiles.columns, judgement)

            return {"examine": lambda x: network.examine(255 * x)[0].condition, "changes_of": changes}
        case "quality_mlp":
            width = network.ranges.shape[1]
            return {
                "forward": lambda x: network(rows(x, width)),
                "encode": lambda x: network.encode(rows(x, width)),
                "from_inputs": lambda x: network.from_inputs(network.encode(rows(x, width))),
            }
        case "codec_advisor":  # its rows are the blocks of one picture
            return {
                "forward": lambda x: network(rows(x[:1], 86).expand(len(x), -1), 9).expand(len(x), -1, -1, -1)
            }
        case "tiny_video":
            role, level = network.graphs()[""].fixed_inputs.values()
            return {"forward": lambda x: network(F.pixel_unshuffle(x, 8)[:, :89], role, level)}
        case "tiny_jpeg":  # its rows are blocks
            return {"forward": lambda x: network(network.graphs()["chroma"].example(len(x), 0))}
        case "tiny_lossless":  # its rows are samples: 56 features and 6 targets
            return {"forward": lambda x: network(torch.cat([rows(x, 56), each(x, 0.3, 1, 0, 0, 0, 1)], 1))}
        case "visual_model":
            return {"distortion": lambda x: network.distortion(rows(x, network.block**2))}
    return {}


def methods_of(network):
    """Its public methods beyond those of any torch module, with the parameters that each needs."""
    names = {name for name in dir(type(network)) if name[0] != "_"} - set(dir(torch.nn.Module)) | {"forward"}
    methods = {name: getattr(network, name) for name in names if callable(getattr(type(network), name))}
    return {
        name: [each for each in inspect.signature(method).parameters.values() if each.default is each.empty]
        for name, method in methods.items()
    }


@pytest.fixture
def images(colour):
    return torch.stack([colour[:, top : top + 64, 40:104] for top in (0, 30, 70)]) / 255


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@torch.no_grad()
def test_a_batch_of_three_starts_as_a_batch_of_one(architecture, images):
    for name, call in calls_of(network_of(architecture)).items():
        one, three = call(images[:1]).float(), call(images).float()
        assert (len(one), three.shape) == (1, (3, *one.shape[1:])), name
        # The trellis runs on from one picture to the next, and so takes another path in a batch.
        limit = 0.02 if name == "rate_distortion" else 1e-3 * max(1, one.abs().mean())
        assert (three[0] - one[0]).abs().mean() < limit, name


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@torch.no_grad()
def test_a_method_of_one_picture_takes_a_batch_of_one_and_refuses_three(architecture, images):
    network = network_of(architecture)
    for name in SINGLE.keys() & methods_of(network):
        if methods_of(network)[name][0].annotation is Coefficients:  # of one JPEG, and no tensor
            continue
        getattr(network, name)(to_bytes(images[:1]), *SINGLE[name])
        if name != "damage_of" or network.reads_tables:  # the others' does not look at the picture
            with pytest.raises(nnzoo.UsageError, match="batch of 3"):
                getattr(network, name)(to_bytes(images), *SINGLE[name])


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_no_method_is_left_out(architecture):
    network = network_of(architecture)
    methods = methods_of(network)
    with_tensors = {
        name for name, needs in methods.items() if any(p.annotation is torch.Tensor for p in needs)
    }
    assert with_tensors - calls_of(network).keys() - SINGLE.keys() - INDIRECT == set()
    for name in (name for name, needs in methods.items() if not needs):
        getattr(network, name)()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("hyperprior", {}),
        ("tiny-codec", {}),
        ("tiny-codec-2", {}),
        ("tiny-codec-2", {"tune": "psnr"}),
        ("tiny-codec-3", {}),
    ],
)
def test_each_picture_of_a_batch_has_its_own_bits(model, options, channels, images):
    def bits(batch):
        likelihoods = codec.rate_distortion(batch[:, :channels], **options)["likelihoods"]
        return -sum(each.log2().flatten(1).sum(1) for each in likelihoods.values())

    codec = nnzoo.load(model)
    together = bits(images)
    with torch.no_grad():
        assert together.tolist() == pytest.approx([bits(each).item() for each in images.split(1)], rel=0.08)
    together.sum().backward()
    assert all(each.grad.isfinite().all() for each in codec.parameters() if each.grad is not None)
