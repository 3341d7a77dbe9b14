import io

import pytest
import torch
import torch.utils.flop_counter
from PIL import Image, ImageCms, ImageDraw

import nnzoo
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.blocks import dct_matrix, to_blocks
from nnzoo.data.pixels import from_pil, to_pil
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import read_image
from nnzoo.media.images.jpeg import Quantisation, standard
from nnzoo.metrics.quality import psnr
from nnzoo.models.deblocker.network import Deblocker
from nnzoo.optimisers.muon import orthogonalise
from nnzoo.runtime.deblocker.jpeg_detection import earlier_jpeg

MODELS = ["deblocker", "deblocker-fast"]
FLAT_TABLES = [[24] * 64, [30] * 64]
# Like Photoshop's at its low settings: coarse at middle frequencies, and fine at high ones.
HUMPED_TABLES = [[[27, 27, 38, 55, 55, 28, 23, *[12] * 8][y + x] for y in range(8) for x in range(8)]] * 2


def as_jpeg(pixels, **options):
    file = io.BytesIO()
    to_pil(pixels).save(file, "JPEG", **options)
    return Image.open(file)


def gain(original, image, model="deblocker", **options):
    decoded = image if isinstance(image, torch.Tensor) else from_pil(image)
    return psnr(original, nnzoo.enhance(image, model, **options).pixels) - psnr(original, decoded)


@pytest.fixture(params=[{}, {"shifted": True, "layers": 8}], ids=["convolutions", "shifted"])
def untrained(request):
    torch.manual_seed(0)
    network = Deblocker({"name": "jpeg"}, **request.param)
    for restorer in (network.luma, network.chroma):
        torch.nn.init.normal_(restorer.head.weight)
    return network.requires_grad_(False)


def test_the_tables_and_the_subsampling_are_read_from_the_file(colour):
    found = Quantisation.of_image(as_jpeg(colour, qtables=FLAT_TABLES, subsampling="4:2:2"))
    assert found == Quantisation((24,) * 64, (30,) * 64, (1, 2))
    assert standard(50).luma[:9] == (16, 11, 10, 16, 24, 40, 51, 61, 12)  # Table K.1 of the standard


def test_no_coefficient_moves_by_more_than_half_a_step(untrained, grey):
    change = untrained.correction(grey[:, :64, :64], standard(30))
    moved = (
        to_blocks(change, 8) @ torch.kron(dct_matrix(8), dct_matrix(8)).T / torch.tensor(standard(30).luma)
    )
    assert 0.45 < moved.abs().max() < 0.5001


def test_tiles_leave_no_seam(untrained, colour):
    image = colour.repeat(1, 2, 2)
    whole, tiled = (untrained.enhance(image, standard(20), tile=tile) for tile in (1000, 96))
    assert (whole.int() - tiled).abs().max() <= 1


@pytest.mark.parametrize(("model", "most"), [("deblocker", 13000), ("deblocker-fast", 3500)])
def test_the_stated_cost_is_what_torch_counts(model, most):
    network = nnzoo.load(model)
    with torch.utils.flop_counter.FlopCounterMode(display=False) as counter:
        network(torch.zeros(1, 1, 256, 256))
    assert counter.get_total_flops() / 2 / 256**2 == pytest.approx(network.macs_per_pixel(), abs=1)
    assert network.macs_per_pixel() <= most


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"quality": 5}, 1.2),
        ({"quality": 30}, 1.2),
        ({"quality": 30, "subsampling": "4:4:4"}, 1.0),
        ({"quality": 75, "subsampling": "4:2:2", "progressive": True}, 0.6),
        ({"quality": 95}, 0.1),
        ({"quality": 100}, -0.01),
        ({"qtables": FLAT_TABLES}, 0.8),
        ({"qtables": HUMPED_TABLES}, 0.5),
    ],
    ids=lambda value: str(value)[:50],
)
def test_every_kind_of_jpeg_gains(model, options, least, colour, grey):
    assert gain(colour, as_jpeg(colour, **options), model) > least
    assert gain(grey, as_jpeg(grey, **options), model) > least


@pytest.mark.parametrize("quality", [5, 30, 75])
def test_a_cropped_png_that_was_a_jpeg_is_recognised_and_repaired(quality, colour):
    pixels = Jpeg(quality)(colour)[:, 3:, 10:]
    found = earlier_jpeg(pixels)
    assert found.luma == standard(quality).luma
    assert (found.origin[0] % 8, found.origin[1] % 8) == (5, 6)
    assert gain(colour[:, 3:, 10:], pixels) > 0.8 * gain(colour, as_jpeg(colour, quality=quality))


def test_a_custom_table_is_found_from_the_pixels(grey):
    assert earlier_jpeg(from_pil(as_jpeg(grey, qtables=FLAT_TABLES))).luma[:3] == (24, 24, 24)


@pytest.mark.parametrize("tables", [HUMPED_TABLES, [[100] * 64] * 2], ids=["humped", "coarse"])
def test_a_png_that_was_a_jpeg_with_a_custom_table_gains(tables, colour):
    assert gain(colour, from_pil(as_jpeg(colour, qtables=tables))) > 0.8


def test_a_png_that_was_a_jpeg_gains_after_a_turn_or_a_change_of_contrast(colour):
    turned = Jpeg(15)(colour).rot90(1, (1, 2))
    assert earlier_jpeg(turned).luma[:3] == standard(15).luma[:24:8]
    assert gain(colour.rot90(1, (1, 2)), turned) > 1.2
    assert gain(*((0.8 * each).round().byte() for each in (colour, Jpeg(15)(colour)))) > 1.2


def test_a_pil_jpeg_that_was_scaled_in_place_has_lost_its_tables(colour):
    image = as_jpeg(colour, quality=20)
    image.thumbnail((100, 100))
    assert torch.equal(nnzoo.enhance(image, "deblocker").pixels, from_pil(image))


@pytest.mark.parametrize("shift", [0, 3])
def test_a_jpeg_saved_twice_is_repaired_for_its_worse_saving(shift, colour):
    twice = as_jpeg(Jpeg(15)(colour)[:, shift:, shift:], quality=88)
    assert gain(colour[:, shift:, shift:], twice) > 1


def test_a_clean_picture_comes_back_unchanged(cli, photo, colour):
    page = Image.new("RGB", (256, 256), "silver")
    ImageDraw.Draw(page).multiline_text((8, 8), "a regular grid | of the same words\n" * 16, "navy")
    squares = torch.randint(256, (1, 8, 8), dtype=torch.uint8).repeat_interleave(8, 1).repeat_interleave(8, 2)
    for pixels in (from_pil(page), squares, colour[:, :1, :1], read_image(builtin_path("coffee")).pixels):
        assert torch.equal(nnzoo.enhance(pixels).pixels, pixels)
    assert "unchanged" in cli("enhance", photo, "-o", "same.png").err
    assert torch.equal(read_image("same.png").pixels, colour)


def test_strength_scales_the_repair_and_metadata_is_kept(cli, colour):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[0x010F] = "A camera"
    to_pil(colour).save("a.jpg", quality=10, exif=exif, icc_profile=profile)
    for strength in (0, 0.5, 1):
        assert cli("enhance", "a.jpg", "-o", f"{strength}.png", "--strength", strength).err == ""
    none, half, full = (read_image(f"{strength}.png").pixels.float() for strength in (0, 0.5, 1))
    assert torch.equal(none, read_image("a.jpg").pixels.float())
    assert (half - (none + full) / 2).abs().mean() < 0.4 < (full - none).abs().mean()
    assert (Image.open("1.png").getexif()[0x010F], Image.open("1.png").info["icc_profile"]) == (
        "A camera",
        profile,
    )
    assert cli("enhance", "a.jpg", "-o", "b.png", "--strength", 3).failed(2, "--strength")


def test_it_learns_another_coder(train, grey):
    small = ["model.layers=2", "module.crop=48", "trainer.max_steps=120", "trainer.val_check_interval=120"]
    assert train("coder=quadtree", "run_dir=run", *small, experiment="deblocker").status == 0
    assert gain(grey, nnzoo.load("run").coder(grey), "run") > 0.3


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_orthogonalising_agrees_with_the_svd(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    assert torch.linalg.matrix_norm(orthogonalise(matrix) - left @ right, 2) < 0.1
