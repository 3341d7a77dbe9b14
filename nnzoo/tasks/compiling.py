"""Compiling every loop ahead of its first use, by running each task on a small input."""

import compileall
import importlib.util
import io
import itertools
import logging
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from nnzoo.media.images import Picture
from nnzoo.media.video.planar import PlanarClip, PlanarFrame
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.pictures import StillPicture
from nnzoo.support import jit_cache
from nnzoo.support.arrays import UInt8Array
from nnzoo.support.errors import NnzooError
from nnzoo.support.targets import TUNES
from nnzoo.support.threads import thread_count
from nnzoo.tasks.arrays import compress_array, decompress_array
from nnzoo.tasks.compressing import compress, decompress
from nnzoo.tasks.enhancer_choice import DEBLOCKER, RESTORER
from nnzoo.tasks.enhancing import enhance
from nnzoo.tasks.enhancing_video import enhance_video
from nnzoo.tasks.models import open_enhancer
from nnzoo.tasks.video import compress_video, decompress_video

_SIDE = 64  # of the pictures that are coded
_FRAMES = 4
_SURE = np.float32(99)  # a logit


def compile_loops() -> list[str]:
    """Compile and keep those that are not kept already. Returns the names of the groups that it ran.

    Raises:
        NnzooError: there is nowhere to keep them.
    """
    # Python's own bytecode too, which an editable install or uv leaves for the first use to write.
    compileall.compile_dir(Path(__file__).parents[1], quiet=2)
    groups = {"video": run_video, "pictures": run_pictures, "samples": run_samples, "repairs": run_repairs}
    if importlib.util.find_spec("torch"):
        groups["the papers' coders"] = run_papers
    # In processes, because numba compiles one function at a time.
    with ProcessPoolExecutor(min(thread_count(), len(groups)), multiprocessing.get_context("spawn")) as pool:
        unsaved = [name for names in pool.map(_unsaved_after, groups.values()) for name in names]
    if unsaved:
        raise NnzooError(
            "the compiled loops could not be kept, because the disk is full or their folder is not writable. "
            f"Run this as the owner of the install, or set {jit_cache.VARIABLE} to a writable folder."
        )
    return list(groups)


def run_video() -> None:
    """Through every loop of `tiny-video`."""
    with tempfile.TemporaryDirectory() as folder:
        stream = Path(folder, "clip.nnz")
        compress_video(_clip(), stream, None)
        decompress_video(stream, Path(folder, "clip.y4m"))


def run_pictures() -> None:
    """Through every loop of the tiny codecs, tiny-jpeg and the deblocker. The advisor has none."""
    with tempfile.TemporaryDirectory() as folder:
        for channels in (1, 3):
            picture = Picture(_texture(channels))
            decompress(compress(picture, "tiny-codec"))
            for model, tune in itertools.product(("tiny-codec-2", "tiny-codec-3"), TUNES):
                decompress(compress(picture, model, tune=tune))
            picture.to_pil().save(Path(folder, "picture.jpg"), quality=20)
            enhance(Path(folder, "picture.jpg"), DEBLOCKER)
            for is_progressive in (False, True):
                picture.to_pil().save(file := io.BytesIO(), "JPEG", progressive=is_progressive)
                compress(file.getvalue(), lossless=True)  # which decodes it too


def run_repairs() -> None:
    """Through every loop of `tiny-restorer`."""
    restorer = open_enhancer(RESTORER)
    assert isinstance(restorer, BlindEnhancer)
    for pixels in (_texture(1), _texture(3)):
        found = restorer.examine(StillPicture(pixels))
        # It would repair nothing in a picture that it finds clean.
        restorer.repair(pixels, found._replace(judgement=found.judgement._replace(damaged=_SURE)))
    with tempfile.TemporaryDirectory() as folder:
        enhance_video(_clip(), Path(folder, "clip.y4m"))


def run_samples() -> None:
    """Through every loop of `tiny-lossless`."""
    decompress_array(compress_array(_texture(3)))


def run_papers() -> None:
    """Through the loops of the classical coders, the quality networks, the traffic model and training."""
    from nnzoo.coders.regions import Regions
    from nnzoo.coders.vq import self_organise
    from nnzoo.models.quality_mlp.network import QualityMlp
    from nnzoo.models.tiny_codec.network import TinyCodec
    from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
    from nnzoo.video.traffic import Traffic, count_cells
    from nnzoo.zoo.loading import load_as

    picture = Picture(_texture(1))
    for model in ("nnvm-predictive", "dynamic-coder"):
        decompress(compress(picture, model))
    regions = Regions.tiling(picture.array[0])
    for model in ("quality-mlp-dct-extended", "quality-mlp-nlevel-extended"):
        network = load_as(QualityMlp, model)
        network.predict(regions, np.ones(len(regions)))
        network.coder.code(picture.pixels)
    self_organise(picture.array.reshape(-1, 16).astype(np.float32), 2, 2)
    cells = np.array([count_cells(np.ones(9, np.int64), 4)])
    Traffic(cells, np.arange(2.0)).loss(link_rate=1, buffer=1)
    load_as(TinyCodec, "tiny-codec").estimate_bits(picture.pixels)
    TinyCodec2(adaptive_means=True).estimate_bits(picture.pixels)


def _unsaved_after(run: Callable[[], None]) -> list[str]:
    logging.getLogger("nnzoo").setLevel(logging.ERROR)  # its warnings would be of inputs that no user gave
    run()
    return jit_cache.unsaved


def _clip() -> PlanarClip:
    luma, chroma = _texture(1)[0], _texture(2)[:, ::2, ::2]
    return PlanarClip([PlanarFrame([np.roll(luma, tick, 1), *chroma], tick) for tick in range(_FRAMES)])


def _texture(channels: int) -> UInt8Array:
    """[channels, _SIDE, _SIDE]: noise on a ramp."""
    noise = np.random.default_rng(0).integers(64, size=(channels, _SIDE, _SIDE))
    return (noise + 2 * np.arange(_SIDE)).astype(np.uint8)
