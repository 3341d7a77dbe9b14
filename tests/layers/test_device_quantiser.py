"""The stand-in for the trellis, against the real encoder."""

import pytest
import torch

import nnzoo
from nnzoo.layers import block_means
from nnzoo.layers.colour_axes import fitted_rotations
from nnzoo.layers.device_quantiser import DeviceQuantiser
from nnzoo.layers.lapped_transform import to_planes
from nnzoo.layers.quantiser import TrainingQuantiser
from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
from nnzoo.runtime.tiny_codec import block_means as deployed
from nnzoo.runtime.tiny_codec import colour_axes
from nnzoo.runtime.tiny_codec.stream import step_of
from nnzoo.runtime.tiny_codec.trellis import FIRST_IN_TRELLIS, SCALES


@pytest.mark.parametrize("kind", [deployed.MEANS, deployed.OFFSETS])
@pytest.mark.parametrize("shape", [(3, 5, 7), (1, 1, 1), (2, 1, 4), (3, 4, 1)])
def test_the_means_are_predicted_as_the_runtime_does(shape, kind):
    sizes = torch.tensor([1, 8, 200, 4000]).view(-1, 1, 1, 1)
    means = (sizes * torch.randn(4, *shape, generator=torch.Generator().manual_seed(0))).int()
    for picture, errors, tables in zip(means, *block_means.errors_of(means, kind), strict=True):
        expected = deployed.errors_of(picture.numpy(), kind)
        assert [errors.flatten().tolist(), tables.flatten().tolist()] == [each.tolist() for each in expected]


@pytest.mark.parametrize(("level", "planes"), [(250, 3), (550, 3), (550, 1)])
@torch.no_grad()
def test_its_errors_bits_and_counts_are_near_the_real_ones(level, planes, colour):
    codec, levels = nnzoo.load("tiny-codec-2"), torch.full((2,), level)
    pixels = torch.stack([colour[:planes, :128, :128], colour[:planes, -128:, -128:]])
    values = codec.transform().analyse(to_planes(pixels.float().expand(-1, 3, -1, -1))) / step_of(level)
    real, drawn = (
        codec.quantise(values, pixels, levels, kind, torch.tensor([True, False]))
        for kind in (TrainingQuantiser, DeviceQuantiser)
    )
    assert drawn.errors.square().mean().item() == pytest.approx(real.errors.square().mean().item(), rel=0.05)
    assert drawn.quantiser.bits().item() == pytest.approx(real.quantiser.bits(), rel=0.02)

    expected, counts = torch.from_numpy(real.quantiser.token_counts()), drawn.quantiser.token_counts()
    assert counts.sum() == expected.sum()
    assert counts[deployed.FIRST_TABLE :].tolist() == expected[deployed.FIRST_TABLE :].tolist()
    odd = slice(SCALES, 2 * SCALES)
    assert counts[odd].sum().item() == pytest.approx(expected[odd].sum().item(), rel=0.1)
    assert not counts[odd][:FIRST_IN_TRELLIS].any()


@torch.no_grad()
def test_it_leaves_the_tables_of_adaptive_means_alone(colour):
    codec = TinyCodec2(adaptive_means=True)
    codec.load_state_dict(nnzoo.load("tiny-codec-2").state_dict())
    levels, pixels = torch.tensor([400]), colour[None, :, :128, :128]
    values = codec.transform().analyse(to_planes(pixels.float())) / step_of(400)
    real, drawn = (
        codec.quantise(values, pixels, levels, kind, "psnr").quantiser
        for kind in (TrainingQuantiser, DeviceQuantiser)
    )
    assert real.token_counts()[deployed.FIRST_TABLE :].sum() == 3 * 64
    assert not drawn.token_counts()[deployed.FIRST_TABLE :].any()
    assert drawn.bits().item() == pytest.approx(real.bits(), rel=0.03)


@pytest.mark.parametrize("level", [300, 550])
@torch.no_grad()
def test_its_errors_and_bits_are_near_tiny_codec_3s(level, colour):
    pixels = torch.stack([colour[:, shift : shift + 128, 2 * shift : 2 * shift + 128] for shift in range(12)])
    codec, levels = nnzoo.load("tiny-codec-3"), torch.full((len(pixels),), level)
    values = codec.transform().analyse(to_planes(pixels.float())) / step_of(level)
    real, drawn = (
        codec.quantise(values, pixels, levels, kind, "psnr") for kind in (TrainingQuantiser, DeviceQuantiser)
    )
    for frequencies, tolerance in ((16, 0.03), (4, 0.06), (1, 0.1)):
        found, expected = (
            each.errors[..., :frequencies, :frequencies].square().mean().item() for each in (drawn, real)
        )
        assert found == pytest.approx(expected, rel=tolerance)
    assert drawn.quantiser.bits().item() == pytest.approx(real.quantiser.bits(), rel=0.025)


def test_the_axes_of_colour_are_fitted_as_the_runtime_does():
    generator = torch.Generator().manual_seed(0)
    hues = torch.randn(5, 3, 3, generator=generator) * torch.tensor([0, 0.02, 1, 4, 30]).view(-1, 1, 1)
    values = torch.einsum("npc,nhwcuv->nhwpuv", hues, torch.randn(5, 2, 3, 3, 16, 16, generator=generator))
    expected = [torch.from_numpy(colour_axes.rotation(colour_axes.fit(each))) for each in values.numpy()]
    torch.testing.assert_close(fitted_rotations(values), torch.stack(expected))
