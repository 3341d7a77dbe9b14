import numpy as np
import pytest
import torch
import torch.utils.flop_counter
from PIL import Image

import nnzoo
from nnzoo.coders.damage import Damage
from nnzoo.data.pixels import centred_planes, to_grey, to_pil
from nnzoo.data.pool import ImagePool
from nnzoo.data.screens import draw_screen
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import read_image
from nnzoo.media.video.planar import planes_of_pixels
from nnzoo.metrics.quality import psnr
from nnzoo.metrics.video import frame_psnr
from nnzoo.models.tiny_restorer.module import TinyRestorerModule
from nnzoo.models.tiny_restorer.network import TinyRestorer
from nnzoo.models.tiny_restorer.profiles import profiles_of
from nnzoo.runtime.tiny_restorer import enhancer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.constants import MEASURES
from nnzoo.runtime.tiny_restorer.judgement import Examination, Judgement, repair_share
from nnzoo.runtime.tiny_restorer.pictures import StillPicture
from nnzoo.tasks import enhancer_choice
from nnzoo.tasks.enhancing import enhance_and_explain
from nnzoo.tasks.models import open_enhancer


def jpeg(quality):
    return {"name": "save", "format": "jpeg", "quality": quality}


@pytest.fixture(scope="module")
def photograph():
    return read_image(builtin_path("astronaut")).pixels[:, :256, 100:356].contiguous()


@pytest.fixture(scope="module")
def untrained():
    """With every weight at work, and sure that any picture is damaged."""
    torch.manual_seed(0)
    network = TinyRestorer(20, 12, 5, 12, 6, 10).requires_grad_(False)
    for weight in network.parameters():
        weight += 0.05 * torch.randn_like(weight)
    network.judge.head.bias[1] = 100
    return network


@pytest.mark.parametrize("shape", [(3, 100, 77), (1, 48, 64), (3, 1, 1), (3, 5, 90)])
def test_the_deployed_form_repairs_as_pytorch_does(untrained, photograph, shape, monkeypatch):
    monkeypatch.setattr(enhancer, "_STRIP_PIXELS", 1)  # so that it is examined in several strips
    pixels = Damage("shrunk")(photograph)[0][: shape[0], : shape[1], : shape[2]].contiguous()
    expected = 255 * untrained(pixels[None] / 255)[0]
    assert (expected - pixels).abs().max() > (1 if pixels.numel() > 3 else 0)
    assert np.abs(untrained.deployed().enhance(pixels.numpy()) - expected.numpy()).max() < 0.52


def test_tiles_leave_no_seam_and_share_one_judgement(untrained, photograph):
    half_flat = torch.cat([Damage("webp")(photograph)[0][:, :150], torch.full((3, 50, 256), 90).byte()], 1)
    whole, tiled = (untrained.enhance(half_flat, tile=tile).int() for tile in (1000, 48))
    assert (whole - tiled).abs().max() <= 1 and (whole != tiled).float().mean() < 1e-3


def test_the_stated_cost_is_what_torch_counts():
    network = nnzoo.load("tiny-restorer")
    with torch.utils.flop_counter.FlopCounterMode(display=False) as counter:
        network(torch.zeros(1, 3, 256, 256))
    counted = counter.get_total_flops() / 2 / 256**2
    assert network.macs_per_pixel() < counted < 1.01 * network.macs_per_pixel()  # the rest is once a line
    assert counted <= 20000


@pytest.mark.parametrize(("scale", "period"), [(1, 8), (0.75, 6), (1.5, 12)])
def test_the_profiles_peak_where_the_blocks_met(photograph, scale, period):
    damaged, _ = Damage([jpeg(20), {"name": "resize", "scale": scale}])(photograph)
    profiles = profiles_of(centred_planes(damaged[None]))
    for lines in (profiles.rows, profiles.columns):
        peaks = lines[0, MEASURES].view(-1, period).argmax(1)[1:]
        assert (peaks == 0).float().mean() > 0.9


@pytest.mark.parametrize(
    ("kind", "least"), [("webp", 0.6), ("avif", 0.3), ("shrunk", 1.2), ("enlarged", 1.0), ("reposted", 1.3)]
)
def test_each_kind_of_damage_goes_to_the_restorer_and_is_repaired(photograph, kind, least):
    damaged, clean = Damage(kind)(photograph)
    picture, model, _ = enhance_and_explain(damaged)
    assert model.endswith("tiny-restorer")
    assert psnr(clean, picture.pixels) - psnr(clean, damaged) > least


@pytest.mark.parametrize("quality", [10, 50, 85, 92])
@pytest.mark.parametrize("is_grey", [False, True])
def test_a_plain_jpeg_still_goes_to_the_deblocker(photograph, quality, is_grey):
    to_pil(to_grey(photograph) if is_grey else photograph).save("a.jpg", quality=quality)
    Image.open("a.jpg").crop((3, 5, 256, 256)).save("a.png")
    for name in ("a.jpg", "a.png"):
        picture, model, _ = enhance_and_explain(name)
        assert model == "deblocker"
        assert torch.equal(picture.pixels, nnzoo.enhance(name, "deblocker").pixels)


def test_an_earlier_jpeg_on_another_grid_goes_to_the_model_that_gains_more(photograph):
    damaged, clean = Damage([jpeg(20), {"name": "crop", "pixels": 3}, jpeg(70)])(photograph)
    by_default, deblocked = (nnzoo.enhance(damaged, model).pixels for model in (None, "deblocker"))
    assert psnr(clean, by_default) > psnr(clean, deblocked) + 0.1


def test_the_mean_of_two_repairs_is_no_brighter_or_darker():
    one, other = (
        np.array([[each]], np.uint8) for each in ([0, 1, 2, 3, 255, 254, 10], [1, 2, 3, 4, 255, 255, 20])
    )
    assert enhancer_choice._mean(one, other).tolist() == [[[0, 2, 2, 4, 255, 254, 15]]]


def test_clean_pictures_come_back_unchanged(photograph):
    rng = np.random.default_rng(0)
    grainy = (photograph + 4 * torch.tensor(rng.normal(size=(256, 256)))).round().clamp(0, 255).byte()
    screen, flat = draw_screen(256, [photograph], rng), torch.full((3, 40, 40), 200).byte()
    for clean in (photograph, to_grey(photograph), grainy, screen, flat):
        assert torch.equal(nnzoo.enhance(clean).pixels, clean)


@pytest.mark.parametrize(
    ("logit", "log_error", "side", "share"),
    [
        (3.9, 4, 1000, 0),
        (5.757, 4, 1000, 0.5),
        (9, 4, 1000, 1),
        (9, 2, 1000, 0.75),
        (9, 0, 1000, 0.6),
        (9, 4, 32, 0),
    ],
)
def test_doubt_light_damage_and_a_small_picture_each_lessen_the_repair(logit, log_error, side, share):
    judgement = Judgement(None, np.float64(log_error), np.float64(logit), None)
    assert repair_share(judgement, side**2) == pytest.approx(share)


def test_light_damage_is_not_made_worse(photograph):
    damaged, clean = Damage({"name": "save", "format": "webp", "quality": 90})(photograph)
    assert psnr(clean, nnzoo.enhance(damaged).pixels) >= psnr(clean, damaged)


def test_a_frame_is_repaired_alike_at_8_and_at_10_bits(photograph):
    damaged, clean = (
        planes_of_pixels(each.numpy())
        for each in Damage({"name": "video", "crf": 34})(photograph, np.random.default_rng(0))
    )
    restorer = open_enhancer("tiny-restorer")
    (shallow,) = restorer.enhance_frames([damaged], 8, False)
    (deep,) = restorer.enhance_frames([[4 * each.astype(np.uint16) for each in damaged]], 10, False)
    assert frame_psnr(clean, shallow) > frame_psnr(clean, damaged) + 0.2
    assert all(np.abs(one / 4 - other).max() <= 0.63 for one, other in zip(deep, shallow, strict=True))


class Brightening(BlindEnhancer):
    """It reads a frame's judgement from its first two samples, and adds the judged error to the luma."""

    reach = 16

    def examine(self, picture):
        damaged, error = picture.planes(np.s_[0:2, 0:2])[0, 0]
        return Examination(Judgement(np.zeros(2), error, 10 * damaged, np.float32(0)), *np.zeros((2, 6, 16)))

    def changes(self, planes, found):
        return np.full_like(planes, found.judgement.log_error)


@pytest.mark.parametrize(
    ("judged", "added"),
    [
        ([(9, 5)] * 4 + [(0, 5), (9, 20)] + [(9, 5)] * 4, [5] * 10),  # two frames are misjudged
        ([(9, 5)] * 9 + [(0, 0)] * 9 + [(9, 8)] * 9, [5] * 9 + [0] * 9 + [8] * 9),  # three shots
    ],
)
def test_the_strength_is_steady_within_a_shot_and_follows_a_cut(judged, added):
    frames = [[np.array([each, (100, 100)], np.uint8)] for each in judged]
    assert [planes[0][1, 0] - 100 for planes in Brightening().enhance_frames(frames, 8, True)] == added


@pytest.mark.trains
def test_the_judge_is_fitted_before_the_first_step_and_then_kept(photograph):
    torch.manual_seed(0)
    network, pool = TinyRestorer(8, 8, 1, 8, 1, 16), ImagePool.of([photograph])
    module = TinyRestorerModule(network, jpeg(10), 2, 16, 2, 48, judge_pictures=200)
    module.load_samples(pool)
    module.prepare(pool)
    clean, damaged = (
        network.deployed().examine(StillPicture(each.numpy())).judgement
        for each in reversed(Damage(jpeg(10))(photograph))
    )
    assert clean.damaged < 0 < damaged.damaged and damaged.log_error > clean.log_error + 1
    module.loss(module.make_batch(pool, 0)).backward()
    learning = {name for name, weight in network.judge.named_parameters() if weight.grad is not None}
    assert learning == {"describe.weight", "describe.bias"}
