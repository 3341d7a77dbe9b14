"""Training images in memory, a shard at a time when they do not all fit."""

import hashlib
import logging
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from nnzoo.data.pixels import to_grey
from nnzoo.data.sets import ImageFile
from nnzoo.media.images import read_image
from nnzoo.support.errors import NnzooError

log = logging.getLogger(__name__)

_SHUFFLE, _FITTING, _STEP = range(3)  # independent streams of one seed
Reader = Callable[[Sequence[ImageFile], int], Iterator[tuple[ImageFile, Tensor]]]

_CANDIDATES = 3  # for each busy crop


def identity(pixels: Tensor) -> bytes:
    """A hash of the pixels: equal for copies of a picture, whatever their names and formats."""
    return hashlib.sha256(pixels.contiguous().numpy().data).digest()


def read_all(files: Sequence[ImageFile], channels: int | None) -> Iterator[tuple[ImageFile, Tensor]]:
    """Each file with its pixels, as stored if `channels` is None. A damaged one is logged and skipped."""
    for file in files:
        try:
            pixels = read_image(file.path).without_hidden_colour().pixels
        except NnzooError as error:
            log.warning("skipped %s", error)
            continue
        yield file, to_grey(pixels) if channels == 1 else pixels.expand(channels or -1, -1, -1)


def random_crops(images: Sequence[Tensor], count: int, size: int, rng: np.random.Generator) -> Tensor:
    """[count, C, size, size], from every image in turn. A smaller image is mirrored up to the size."""
    crops = np.empty((count, len(images[0]), size, size), np.uint8)
    sources = np.resize(rng.permutation(len(images)), count).tolist()
    for crop, source, (down, across) in zip(crops, sources, rng.random((count, 2)).tolist(), strict=True):
        image = images[source].numpy()
        if min(image.shape[1:]) < size:
            image = np.pad(
                image, [(0, 0)] + [(0, max(0, size - side)) for side in image.shape[1:]], "symmetric"
            )
        top, left = int(down * (image.shape[1] - size + 1)), int(across * (image.shape[2] - size + 1))
        crop[:] = image[:, top : top + size, left : left + size]
    return torch.from_numpy(crops)


def busy_crops(images: Sequence[Tensor], count: int, size: int, rng: np.random.Generator) -> Tensor:
    """As `random_crops`, but favouring fine detail, where a picture has most of its bits and its error."""
    crops = random_crops(images, _CANDIDATES * count, size, rng)
    green = crops[:, crops.shape[1] // 2].numpy().astype(np.int16)
    detail = np.abs(np.diff(np.diff(green, axis=1), axis=2)).clip(max=20).mean((1, 2)) + 0.1
    return crops[rng.choice(len(crops), count, replace=False, p=detail / detail.sum())]


class ImagePool:
    """The training images. A step's batch depends only on the seed, the step and the process's rank.

    Args:
        channels: 1 for grey, or 3 for RGB.
        memory_mb: the size of a shard, which is the part of `files` that is in memory at once.
        steps_per_shard: the steps after which the next shard is loaded.
        held_out: the `identity` of each validation image. Copies of those are skipped.
        read: what takes the place of `read_all`, for files that are not images.
    """

    def __init__(
        self,
        files: Sequence[ImageFile],
        channels: int,
        seed: int,
        memory_mb: float = 1024,
        steps_per_shard: int = 200,
        held_out: Collection[bytes] = (),
        read: Reader = read_all,
    ) -> None:
        self._read = read
        self.seed = seed
        self.rank = 0
        self._channels = channels
        self._steps_per_shard = steps_per_shard
        self._held_out = held_out
        order = np.random.default_rng([seed, _SHUFFLE]).permutation(len(files))
        self._shards = _shards([files[index] for index in order], memory_mb * 2**20 / channels)
        self._current = -1
        self._images: list[Tensor] = []

    @classmethod
    def of(cls, images: Sequence[Tensor], seed: int = 0) -> "ImagePool":
        """Of uint8 images [C, H, W] that are in memory already."""
        pool = cls([], len(images[0]), seed)
        pool._current, pool._images = 0, list(images)
        return pool

    def generator(self, step: int) -> np.random.Generator:
        """The random numbers of `step`, which differ from process to process."""
        return np.random.default_rng([self.seed, _STEP, self.rank, step])

    def fitting_generator(self) -> np.random.Generator:
        """For what is fitted once. It is the same in every process."""
        return np.random.default_rng([self.seed, _FITTING])

    def images(self, step: int) -> list[Tensor]:
        """The uint8 images [C, H, W] of the shard that `step` trains on."""
        return self.shard(step // self._steps_per_shard)

    def shard(self, number: int) -> list[Tensor]:
        """The uint8 images [C, H, W] of shard `number`, modulo the number of shards."""
        shard = number % len(self._shards)
        if shard != self._current:
            self._images = []  # free the old shard first
            self._images = self._load(shard)
            self._current = shard
        return self._images

    def crops(self, step: int, count: int, size: int) -> Tensor:
        """The uint8 crops [count, C, size, size] of `step`."""
        return random_crops(self.images(step), count, size, self.generator(step))

    def fitting_crops(self, count: int, size: int) -> Tensor:
        """As `crops`, but the same at every call and in every process."""
        return random_crops(self.shard(0), count, size, self.fitting_generator())

    def _load(self, first: int) -> list[Tensor]:
        for shard in self._shards[first:] + self._shards[:first]:
            images = []
            for file, pixels in self._read(shard, self._channels):
                if identity(pixels) in self._held_out:
                    log.warning("skipped %s: it is a copy of a validation image", file.path)
                else:
                    images.append(pixels)
            if images:
                return images
        raise NnzooError("no training image is left: all are damaged or also validate. Add other images.")


def _shards(files: list[ImageFile], pixel_budget: float) -> list[list[ImageFile]]:
    shards: list[list[ImageFile]] = [[]]
    used = 0
    for file in files:
        if shards[-1] and used + file.pixel_count > pixel_budget:
            shards.append([])
            used = 0
        shards[-1].append(file)
        used += file.pixel_count
    return shards
