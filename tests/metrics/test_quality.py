import pytest
import torch
from skimage.metrics import structural_similarity
from torchmetrics.functional.image import multiscale_structural_similarity_index_measure

from nnzoo.coders.pillow import Jpeg
from nnzoo.layers.similarity import ms_ssim, ssim
from nnzoo.metrics.quality import psnr


def test_psnr_by_hand():
    original = torch.tensor([[[0, 255, 10, 10]]], dtype=torch.uint8)
    result = torch.tensor([[[6, 247, 10, 10]]], dtype=torch.uint8)
    assert psnr(original, result) == pytest.approx(34.1514, abs=1e-4)  # the MSE is 25
    assert psnr(original, original) == 100


def test_ssim_agrees_with_scikit_image(colour):
    result = Jpeg(10)(colour)
    settings = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 0}
    expected = structural_similarity(colour.numpy(), result.numpy(), data_range=255, **settings)
    assert ssim(colour, result) == pytest.approx(expected, abs=1e-4)
    assert ssim(colour[:, :10], result[:, :10]) is None


def test_ms_ssim_agrees_with_torchmetrics(colour):
    original = colour.repeat(1, 4, 4)[:1, :512, :512]
    result = Jpeg(5)(original)
    pair = result[None].float(), original[None].float()
    expected = multiscale_structural_similarity_index_measure(*pair, data_range=255.0)
    assert ms_ssim(original, result) == pytest.approx(float(expected), abs=2e-4)
    assert ms_ssim(original, original) == pytest.approx(1)
    assert ms_ssim(original[:, :175], result[:, :175]) is None
