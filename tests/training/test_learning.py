"""After a short seeded run, each experiment beats its trivial baseline on a picture that it has not seen.

The scores come from real files and real coders, and never from the module's own loss or validation.
"""

from pathlib import Path

import numpy as np
import pytest
import torch
from torch.nn import functional as F

import nnzoo
from nnzoo.coders.damage import Damage
from nnzoo.coders.pillow import Jpeg
from nnzoo.coders.regions import Regions
from nnzoo.data.pixels import to_grey
from nnzoo.data.sets import builtin_path
from nnzoo.media.images import Picture, read_image
from nnzoo.media.video.clips import Clip
from nnzoo.metrics.curves import ALL_RATES, bd_rate
from nnzoo.metrics.quality import psnr
from nnzoo.training.launch import compose, experiments
from nnzoo.training.loop import build_module, train


def over_block_means(network, untrained, image):
    """The dB by which a codec's file beats sending each 8×8 block's mean."""
    image = to_grey(image)
    means = F.interpolate(F.avg_pool2d(image[None].float(), 8), scale_factor=8)[0].round().byte()
    return psnr(image, nnzoo.decompress(nnzoo.compress(image, network), network).pixels) - psnr(image, means)


def over_cell_means(network, untrained, image):
    """The dB over the mean colour of each latent's cell. A file of over 1.5 bpp scores nothing."""
    data = nnzoo.compress(image, network)
    means = F.interpolate(F.avg_pool2d(image[None].float(), 16), scale_factor=16)[0].round().byte()
    gain = psnr(image, nnzoo.decompress(data, network).pixels) - psnr(image, means)
    return gain if 8 * len(data) < 1.5 * image[0].numel() else 0


def over_no_repair(network, untrained, image):
    """The dB that a post-filter adds."""
    decoded = network.coder(to_grey(image))
    return psnr(to_grey(image), network.enhance(decoded)) - psnr(to_grey(image), decoded)


def over_the_damage(network, untrained, image):
    """The dB that a restorer adds to an enlarged JPEG."""
    damaged, clean = Damage("enlarged")(image)
    return psnr(clean, network.enhance(damaged)) - psnr(clean, damaged)


def over_a_constant(network, untrained, image):
    """The share of the best constant's error that a predictor of regions removes."""
    regions, shares = Regions.tiling(to_grey(image)[0].numpy()), []
    rates = np.linspace(0.3, 1.8, len(regions))
    for member in getattr(network, "members", [network]):
        truth = 10 * np.log10(255**2 / regions.mse(member.coder.code_regions(regions, 256 * rates)[1]))
        error = np.abs(member.predict(regions, rates) - truth).mean()
        shares.append(1 - error / np.abs(truth - np.median(truth)).mean())
    return min(shares)


def over_the_untrained_curve(network, untrained, image):
    """The share of an untrained advisor's error in JPEG's PSNR that is gone."""
    settings, pictures = [20, 50, 80], (image // 6 + 100, image)
    truth = [[psnr(picture, Jpeg(quality)(picture)) for quality in settings] for picture in pictures]
    ours, before = (
        np.abs(
            np.subtract(
                [nnzoo.predict(x, bpp=50, model=each).curves["jpeg"].psnr[settings] for x in pictures], truth
            )
        )
        for each in (network, untrained)
    )
    return 1 - ours.mean() / before.mean()


def over_the_untrained_codec(network, untrained, image):
    """The per cent of bytes saved at equal PSNR. Untrained, the transform is already a good one."""

    def curve(codec):
        files = [nnzoo.compress(image, codec, quality=quality) for quality in (25, 40, 55, 70)]
        return [(len(data) / 2e3, psnr(image, nnzoo.decompress(data, codec).pixels)) for data in files]

    return -bd_rate(curve(untrained), curve(network), ALL_RATES)


def over_the_untrained_video_codec(network, untrained, image):
    frames = [image[:, time : 96 + time, 2 * time : 96 + 2 * time] for time in range(3)]

    def curve(codec):
        coded = (
            nnzoo.compress_video(Clip.of(frames), "a.nnz", model=codec, quality=q, force=True)
            for q in (25, 40, 55, 70)
        )
        return [(summary.bpp, summary.psnr) for summary in coded]

    return -bd_rate(curve(untrained), curve(network), ALL_RATES)


def over_optimised_huffman_codes(network, untrained, image):
    """The per cent saved from the smaller of a JPEG with optimised codes and the untrained model's code."""
    file = Jpeg(75).encode(image)
    size, before = (len(each.codec().compress(file).payload) for each in (network, untrained))
    return 100 * (1 - size / min(len(file), before))


def over_libwebp(network, untrained, image):
    """The per cent saved from the smaller of libwebp's and the untrained model's, with fixed weights."""
    codecs = (each.codec().without_learning() for each in (network, untrained))
    size, before = (sum(map(len, each.compress(image.numpy()))) for each in codecs)
    return 100 * (1 - size / min(before, len(nnzoo.compress(image, "lossless"))))


_POST_FILTER = "trainer.max_steps=150 module.batch_size=256 module.crop=128 module.pairs=8"
_PREDICTOR = "trainer.max_steps=200 module.batch_size=128 module.samples=600"
_BASELINE = "trainer.max_steps=120 module.batch_size=2 module.crop=64 model.width=12"
# For each experiment: the short run, its score, and the least that the score may be.
RUNS = {
    "autoencoder": ("trainer.max_steps=100 module.batch_size=4 module.crop=64", over_block_means, 4),
    "random_net": ("trainer.max_steps=400 module.batch_size=4", over_block_means, 0.5),
    "nnvm": (_POST_FILTER, over_no_repair, 0.2),
    "vfem": (_POST_FILTER, over_no_repair, 0.7),
    "deblocker": (
        "trainer.max_steps=60 module.batch_size=4 module.qualities=[5,15] coder.quality=10 model.width=16 "
        "model.hidden=16 model.layers=2 model.chroma_width=8 model.chroma_layers=1",
        over_no_repair,
        0.07,
    ),
    "tiny_restorer": (
        "trainer.max_steps=100 damage=enlarged module.batch_size=6 module.crop=48 module.pictures=16 "
        "module.clean_share=0 module.varied_share=0 model.width=24 model.hidden=16 model.layers=1 "
        "model.coarse_width=8 model.coarse_layers=1 model.judge_width=8 optimizer.lr=0.02 "
        "module.judge_pictures=0",
        over_the_damage,
        0.1,
    ),
    "quality_mlp": (f"{_PREDICTOR} encoding=slot_range", over_a_constant, 0.15),
    "quality_mlp_extended": (_PREDICTOR, over_a_constant, 0.7),
    "dynamic_coder": (_PREDICTOR, over_a_constant, 0.6),
    "codec_advisor": (
        "trainer.max_steps=100 module.batch_size=4 module.pictures_per_image=3",
        over_the_untrained_curve,
        0.4,
    ),
    "hyperprior": (
        "trainer.max_steps=150 module.batch_size=2 module.crop=64 model.width=16",
        over_cell_means,
        0.7,
    ),
    "joint": (f"{_BASELINE} model.latents=24", over_cell_means, 0.3),
    "elic": (f"{_BASELINE} model.groups=[4,20] model.blocks=0", over_cell_means, 0.3),
    "tiny_codec": (
        "trainer.max_steps=30 module.batch_size=3 module.crop=64 model.filter_layers=1",
        over_the_untrained_codec,
        25,
    ),
    "tiny_codec_2": (
        "trainer.max_steps=20 module.batch_size=3 module.crop=64 model.filter_layers=1 warm_start=null "
        "model.predictor_bands=[4]",
        over_the_untrained_codec,
        15,
    ),
    "tiny_codec_3": (
        "trainer.max_steps=20 module.batch_size=3 module.crop=64 model.filter_layers=1 warm_start=null "
        "model.predictor_bands=[4]",
        over_the_untrained_codec,
        10,
    ),
    "tiny_video": (
        "trainer.max_steps=40 module.batch_size=4 module.chain_frames=3 module.chain_size=64 "
        "model.filter_layers=1 optimizer.lr=0.03",
        over_the_untrained_video_codec,
        3,
    ),
    "tiny_jpeg": (
        "trainer.max_steps=40 module.batch_size=128 module.crop=64 module.round_steps=20 model.width=32 "
        "model.hidden=32 model.chroma_width=32",
        over_optimised_huffman_codes,
        8,
    ),
    "tiny_lossless": (
        "trainer.max_steps=200 module.batch_size=1024 module.crop=96 module.round_steps=100",
        over_libwebp,
        0.7,
    ),
}


@pytest.fixture(scope="module")
def training_set(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    for name in ("camera", "chelsea", "coffee", "motorcycle_left", "rocket"):
        Picture(read_image(builtin_path(name)).pixels[:, 100:260, 180:340]).save(folder / f"{name}.png")
    return folder


@pytest.mark.trains
@pytest.mark.parametrize("experiment", experiments())
def test_a_short_run_beats_the_trivial_baseline(experiment, training_set, colour):
    overrides, score, least = RUNS[experiment]  # a new experiment needs an entry
    once = ["trainer.val_check_interval=1000", "loader.val_crop=32", "run_dir=run"]
    config = compose("train", [f"experiment={experiment}", f"data={training_set}", *overrides.split(), *once])
    untrained = build_module(config).network.eval()
    train(config, show_progress=False)
    with torch.no_grad():
        found = score(
            nnzoo.load(Path("run/checkpoints/last.ckpt")), untrained, colour[:, :128, :144].contiguous()
        )
    assert found > least
