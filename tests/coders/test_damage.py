import io

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from PIL import Image, ImageFilter, ImageOps
from torchvision.transforms import v2

from nnzoo import UsageError
from nnzoo.coders.damage import DAMAGE_STEPS, Damage, Setting, Step
from nnzoo.coders.damage.descriptions import kind_named, label_of
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pixels import from_pil, to_pil
from nnzoo.metrics.quality import psnr

JPEG = {"name": "save", "format": "jpeg", "quality": 20}


@pytest.fixture
def pixels(colour):
    return colour[:, 40:80, 40:100]


@pytest.fixture
def image(pixels):
    return to_pil(pixels)


def rng(seed=0):
    return np.random.default_rng(seed)


def saved(image, file_format, quality):
    image.save(file := io.BytesIO(), file_format, quality=quality)
    return Image.open(file).convert("RGB")


def resized(image, *size):
    return image.resize(size, Image.BICUBIC)


def same(one, other):
    return np.array_equal(one, other)


@pytest.mark.parametrize(
    ("kind", "by_pillow"),
    [
        ("webp", lambda x: saved(x, "WEBP", 30)),
        ("avif", lambda x: saved(x, "AVIF", 35)),
        ("shrunk", lambda x: resized(saved(x, "JPEG", 20), 45, 30)),
        ("enlarged", lambda x: resized(saved(x, "JPEG", 20), 90, 60)),
        ("reposted", lambda x: saved(resized(saved(x, "JPEG", 30), 48, 32), "JPEG", 75)),
    ],
)
def test_each_kind_is_what_pillow_makes(kind, by_pillow, image):
    damaged, clean = Damage(kind)(image)
    assert same(damaged, by_pillow(image))
    assert same(clean, resized(image, *damaged.size))


def test_an_edit_changes_the_clean_picture_too(image):
    steps = [JPEG, {"name": "crop", "pixels": 3}, {"name": "sharpen", "amount": 0.5, "radius": 1}]
    for found, start in zip(Damage(steps)(image), (saved(image, "JPEG", 20), image), strict=True):
        assert same(found, start.crop((3, 3, 60, 40)).filter(ImageFilter.UnsharpMask(1, 50, 0)))


def test_a_pair_knows_what_went_into_its_last_jpeg_while_the_grid_is_whole(pixels, image):
    def before(*steps):
        return Damage(steps).pair_of(pixels, rng()).before_jpeg

    assert same(
        before("webp", JPEG, {"name": "crop", "pixels": 2}), np.array(saved(image, "WEBP", 30))[2:, 2:]
    )
    assert same(before(Jpeg(20)), image)
    assert before("shrunk") is before(JPEG, "webp") is None


def test_a_frame_of_video_lines_up_with_its_picture(pixels):
    def score(crf, **more):
        return psnr(*Damage({"name": "video", "crf": crf, "speed": 3, **more})(pixels[:, :39, :59], rng()))

    assert score(5) > 38 > 33 > score(45) > 15
    assert score(5, encoder="x265", preset="ultrafast", frames=2) > 35


def test_the_longest_and_fastest_clip_is_coded(pixels):
    step = {"name": "video", "crf": 5, "frames": 250, "speed": 64, "preset": "ultrafast"}
    assert psnr(*Damage(step)(pixels[:, :39, :59], np.random.default_rng(4))) > 35


def test_any_coder_is_a_step(pixels):
    step = {"name": "code", "coder": {"name": "jpeg", "quality": [9, 9]}}
    assert torch.equal(Damage(step)(pixels)[0], Jpeg(9)(pixels))


@pytest.mark.parametrize(
    ("given", "values"),
    [(4, {4}), ([2, 4], {2, 3, 4}), ([2, 9, 9], {2, 9}), (["a", "b"], {"a", "b"}), ([True, False], {0, 1})],
)
def test_a_setting_is_fixed_a_range_or_some_choices(given, values):
    setting, draws = Setting("it", given), rng()
    assert {setting.draw(draws) for _ in range(50)} == values


def test_a_ratio_is_as_likely_to_halve_as_to_double():
    setting, draws = Setting("it", list(np.array([0.25, 4])), is_ratio=True), rng()
    values = np.array([setting.draw(draws) for _ in range(400)])
    assert len(set(values)) == 400 and 0.25 <= values.min() < values.max() <= 4
    assert (values < 1).mean() == pytest.approx(0.5, abs=0.08)


def test_weights_and_chances_set_how_often_a_step_comes(pixels):
    def share_cropped(steps):
        damage, draws = Damage(steps), rng()
        return np.mean([damage.pair_of(pixels[:, :2, :2], draws).clean.width == 1 for _ in range(300)])

    crop = {"name": "crop", "pixels": 1}
    assert share_cropped(crop | {"p": 0.2}) == pytest.approx(0.2, abs=0.07)
    lot = {"name": "one_of", "steps": [crop | {"weight": 3}, []]}
    assert share_cropped(lot) == pytest.approx(0.75, abs=0.07)


def test_the_seed_decides_every_draw(pixels):
    damage = Damage([JPEG | {"quality": [5, 95]}, v2.GaussianBlur(3, (0.3, 2))])

    def after_seed(seed):
        torch.manual_seed(seed)
        return damage(pixels)[0]

    assert same(after_seed(1), after_seed(1)) and not same(after_seed(1), after_seed(2))
    state = torch.get_rng_state()
    assert same(damage(pixels, rng())[0], damage(pixels, rng())[0])
    assert same(damage.repeatably(pixels)[0], damage.repeatably(pixels.clone())[0])
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 37), (1, 17, 5)])
def test_every_branch_of_the_random_chain_takes_a_tiny_or_grey_picture(shape, pixels):
    picture = pixels[: shape[0], : shape[1], : shape[2]]
    for seed, branch in enumerate(kind_named("random")["steps"]):
        damaged, clean = Damage({"name": "one_of", "steps": [branch]})(picture, rng(seed))
        assert damaged.shape == clean.shape and len(clean) == shape[0]


def test_a_picture_comes_back_in_the_type_that_it_had(pixels, image):
    damage = Damage("shrunk")
    for as_pil, as_bytes, as_floats in zip(damage(image), damage(pixels), damage(pixels / 255), strict=True):
        assert torch.equal(from_pil(as_pil), as_bytes) and torch.equal(as_floats, as_bytes / 255)


def test_a_chain_takes_kinds_other_chains_functions_and_a_plugins_steps(image, monkeypatch):
    class Mirror(Step):
        def __call__(self, pair, rng):
            return pair.edited(ImageOps.mirror)

    monkeypatch.setitem(DAMAGE_STEPS._classes, "mirror", Mirror)
    damaged, clean = Damage([Damage("webp"), [{"name": "mirror"}, ImageOps.invert]])(image)
    assert same(damaged, 255 - np.array(saved(image, "WEBP", 30))[:, ::-1])
    assert same(clean, np.array(image)[:, ::-1])


def test_only_plain_steps_have_a_description():
    assert Damage(OmegaConf.create([JPEG])).description == Damage(Damage((JPEG,))).description == [JPEG]
    assert type(Damage(OmegaConf.create(JPEG)).description) is dict
    assert Damage([JPEG, ImageOps.invert]).description is None


def test_a_label_is_short_and_tells_chains_apart():
    assert label_of(kind_named("random")) == "random"
    assert label_of([JPEG, {"name": "resize", "scale": 2}]) == "save jpeg quality=20, resize scale=2"
    one, other = label_of([JPEG] * 8), label_of([JPEG] * 9)
    assert one != other and len(one) == 60


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("wepb", "Did you mean 'webp'"),
        ({"name": "resise"}, "Did you mean 'resize'"),
        ({"format": "jpeg"}, "needs a name"),
        ({"name": "save", "format": "jpeg"}, "quality"),
        (JPEG | {"format": "gif"}, "avif, jpeg, webp"),
        (JPEG | {"quality": 101}, "from 0 to 100"),
        (JPEG | {"quality": [50, 20]}, "lower end first"),
        (JPEG | {"quality": []}, "empty list"),
        (JPEG | {"subsamplng": 0}, "Did you mean 'subsampling'"),
        (JPEG | {"subsampling": "4:3:1"}, "cannot save"),
        (JPEG | {"p": 2}, "from 0 to 1"),
        ({"name": "resize", "scale": 2, "filter": "cubic"}, "bicubic"),
        ({"name": "video", "crf": 30, "encoder": "h264"}, "x264"),
        ({"name": "code", "coder": "jpeg"}, "a mapping"),
        ({"name": "chain", "steps": JPEG}, "must be a list"),
        ({"name": "one_of", "steps": [JPEG | {"weight": 0}]}, "no step to choose"),
        ([v2.CenterCrop(8), "shrunk"], "To change the size"),
        (v2.ToImage(), "returns a PIL image"),
    ],
)
def test_a_mistake_is_named(steps, words, image):
    with pytest.raises(UsageError, match=words):
        Damage(steps)(image)
