from pathlib import Path

import pytest
import torch

import nnzoo
from nnzoo.data.blocks import to_blocks
from nnzoo.metrics.quality import psnr


def decoded(pixels, model, **options):
    return nnzoo.decompress(nnzoo.compress(pixels, model, **options), model).pixels


def block_errors(original, result):
    return to_blocks((original.float() - result).square(), 8).mean(-1)[0]


@pytest.mark.parametrize("ratio", [8, 16, 32])
def test_a_shipped_network_has_its_ratio_and_is_near_the_klt(ratio, grey):
    codec, image = nnzoo.load(f"random-net-{ratio}"), grey[:, :128, :128]
    assert len(codec.compress(image, entropy="fixed")) - 5 == 128**2 / ratio  # five bytes of settings
    assert min(weight.min() for weight in codec.parameters()) >= 0
    assert psnr(image, decoded(image, codec)) > psnr(image, decoded(image, codec.klt)) - 0.5


@pytest.mark.parametrize("target", [26, 30, 36])
def test_each_block_gets_the_smallest_network_that_meets_the_target(target, grey):
    bank, image = nnzoo.load("random-net-bank"), grey[:, :128, :128]
    errors = torch.stack([block_errors(image, decoded(image, member)) for member in bank.members])
    meets = errors <= 255**2 / 10 ** (target / 10)
    expected = torch.where(meets[0], 0, torch.where(meets[1], 1, 2))
    payload = bank.compress(image, psnr=target, entropy="fixed")
    assert torch.equal(bank.choice_map(payload, image.shape), expected)
    assert expected.unique().tolist() == [0, 1, 2]
    assert len(payload) - 5 == (2 * 2**expected).sum() + expected.numel() / 4  # codes, and two bits a choice
    result = block_errors(image, decoded(image, bank, psnr=target))
    torch.testing.assert_close(result, errors.gather(0, expected[None])[0], atol=0.5, rtol=0.01)


def test_the_map_of_choices_is_drawn(cli, photo):
    command = ["compress", photo, "-o", "a.nnz", "--psnr", 30, "--map", "map.png"]
    assert cli(*command, "--model", "autoencoder-8").failed(2, "or a bank")
    assert cli(*command, "--model", "random-net-bank").status == 0
    assert Path("map.png").stat().st_size > 10000


def test_a_bank_trains_exports_and_has_a_baseline(train, grey):
    bank = ["model.architecture=random_net_bank", "module.rule=backtrack", "run_dir=run"]
    assert train(*bank, experiment="random_net").failed(2, "model.ratio=[8,16,32]")
    assert train(*bank, "model.ratio=[4,64]", experiment="random_net").status == 0
    assert nnzoo.export("run", "bank.onnx") == [Path("bank.onnx")]
    baseline = nnzoo.load("run").baselines()["KLT"]
    assert [member.hidden for member in baseline.members] == [1, 16]
    assert psnr(grey, decoded(grey, baseline)) > 28
