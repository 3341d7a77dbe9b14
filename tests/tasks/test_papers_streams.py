"""The papers' whole systems, through real files."""

from pathlib import Path

import numpy as np
import pytest
import torch

import nnzoo
from nnzoo.coders.regions import Regions
from nnzoo.media.images import Picture, read_image
from nnzoo.metrics.quality import psnr
from nnzoo.models.quality_mlp.allocation import Planner
from nnzoo.tasks.compressing import pixel_payload

POST_FILTERS = ["vfem-quadtree", "nnvm-jpeg-q7", "nnvm-vq", "nnvm-predictive"]


@pytest.mark.parametrize("model", POST_FILTERS)
def test_a_post_filter_s_stream_is_its_coder_s_and_decodes_repaired(model, grey):
    network = nnzoo.load(model)
    coded, stream = network.coder.code(grey), nnzoo.compress(grey, model)
    assert pixel_payload(stream).endswith(coded.data)
    assert torch.equal(nnzoo.decompress(stream).pixels, network.enhance(coded.pixels))
    assert torch.equal(nnzoo.decompress(nnzoo.compress(grey, model, post_filter=False)).pixels, coded.pixels)
    assert psnr(grey, nnzoo.decompress(stream).pixels) > psnr(grey, coded.pixels) + 0.5


@pytest.mark.parametrize("model", [*POST_FILTERS, "deblocker-fast", "dynamic-coder"])
def test_any_size_goes_there_and_back_in_grey_and_in_colour(model, colour):
    for pixels in (colour[:, :1, :1], colour[:1, :1, :30], colour[:, 50:67, 50:73], colour):
        assert psnr(pixels, nnzoo.decompress(nnzoo.compress(pixels, model, quality=70)).pixels) > 24


def test_a_filter_is_left_out_at_a_quality_where_it_would_harm(grey):
    plain = nnzoo.decompress(nnzoo.compress(grey, "nnvm-jpeg-q7", quality=95, post_filter=False)).pixels
    assert psnr(grey, nnzoo.load("nnvm-jpeg-q7").enhance(plain)) < psnr(grey, plain)
    assert torch.equal(nnzoo.decompress(nnzoo.compress(grey, "nnvm-jpeg-q7", quality=95)).pixels, plain)


@pytest.mark.parametrize("model", ["dynamic-coder", "vfem-quadtree"])
@pytest.mark.parametrize("bpp", [0.3, 1, 2.5])
def test_a_rate_is_met_within_three_per_cent(model, bpp, cli, photo):
    found = cli("compress", photo, "-o", "a.nnz", "--model", model, "--bpp", bpp, "--json").json
    assert 0.97 * bpp <= found["bpp"] <= bpp
    assert cli("decompress", "a.nnz", "-o", "a.png").status == 0
    assert psnr(read_image(photo).pixels, read_image("a.png").pixels) == found["psnr"]


def test_the_dynamic_coder_gives_drawings_to_n_level_and_photographs_to_the_dct(cli, grey):
    picture = grey[:, :64, :128].clone()
    picture[:, :, 64:] = 40 + 170 * ((torch.arange(64)[:, None] + torch.arange(64)) // 11 % 2)
    Picture(picture).save("half.png")
    arguments = "--model", "dynamic-coder", "--bpp", 1.5, "--map", "map.png"
    assert cli("compress", "half.png", "-o", "a.nnz", *arguments).status == 0
    assert read_image("map.png").pixels.shape[0] == 3
    network, stream = nnzoo.load("dynamic-coder"), Path("a.nnz").read_bytes()
    choices = network.choice_map(pixel_payload(stream), picture.shape).float()
    assert choices[:, :4].mean() < 0.2 < 0.8 < choices[:, 4:].mean()


def test_the_shares_of_the_bits_have_the_mean_that_was_asked_for(grey):
    planner = Planner(regions := Regions.tiling(grey[0].numpy()), nnzoo.load("dynamic-coder").members)
    for bpp in (0.08, 0.5, 4):
        assert np.average(planner.shared_rates(bpp), weights=regions.sizes) == pytest.approx(bpp, rel=0.01)
