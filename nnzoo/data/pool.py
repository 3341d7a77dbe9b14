"""Training images in memory, a shard at a time when they do not all fit."""

import hashlib
import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nnzoo.data.pairs import joined
from nnzoo.data.reading import read_pages
from nnzoo.data.sets import ImageFile
from nnzoo.support.errors import NnzooError, UsageError

log = logging.getLogger(__name__)

_SHUFFLE, _FITTING, _STEP = range(3)  # independent streams of one seed
Reader = Callable[[Sequence[ImageFile], int], Iterator[tuple[ImageFile, Tensor]]]

NO_IMAGE_LEFT = "no training image is left: all are damaged or also validate. Add other images."
_CANDIDATES = 3  # for each busy crop
_MOST_DETAIL = 20  # in 255ths of the range, so that one hard edge does not pass for texture


class NewImages(list[Tensor]):
    """Images that a run may not come back to. `busy_crops` then leaves none of them out."""


def identity(pixels: Tensor) -> bytes:
    """A hash of the pixels: equal for copies of a picture, whatever their names and formats."""
    return hashlib.sha256(pixels.contiguous().numpy().data).digest()


def read_all(
    files: Sequence[ImageFile], channels: int | None, bits: int = 8
) -> Iterator[tuple[ImageFile, Tensor]]:
    """Each page with its pixels, as stored if `channels` is None. A damaged file is logged and skipped.

    The pages of a stack are named `stack.tif#1` and so on. A pair comes as `data.pairs` describes it.
    """
    for file in files:
        try:
            pages = read_pages(file.source(), str(file.path), channels, bits)
            if copy := file.damaged:
                copies = read_pages(copy.source(), str(copy.path), len(pages[0]), bits)
        except UsageError:
            raise
        except NnzooError as error:
            log.warning("skipped %s", error)
            continue
        if copy and len(copies) != len(pages):
            raise NnzooError(
                f"{copy.path}: has {len(copies)} page(s), and {file.path} has {len(pages)}. Make them alike."
            )
        for number, page in enumerate(pages):
            named = replace(file, name=f"{file.name}#{number + 1}") if len(pages) > 1 else file
            yield named, joined(copies[number], page, str(copy.path)) if copy else page


def random_crops(images: Sequence[Tensor], count: int, size: int, rng: np.random.Generator) -> Tensor:
    """[count, C, size, size], from every image in turn. A smaller image is mirrored up to the size."""
    crops = np.empty((count, len(images[0]), size, size), _common_dtype(images))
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
    detail = _detail(crops.numpy()[:, crops.shape[1] // 2])
    if isinstance(images, NewImages):
        shares = detail.reshape(_CANDIDATES, count).cumsum(0)  # a column holds the candidates of one image
        chosen = (shares < rng.random(count) * shares[-1]).sum(0) * count + np.arange(count)
    else:
        chosen = rng.choice(len(crops), count, replace=False, p=detail / detail.sum())
    return torch.from_numpy(crops.numpy()[chosen])


def _detail(planes: np.ndarray) -> np.ndarray:
    """[N] of [N, H, W]. Samples that are not uint8 are measured against the range that these planes span."""
    levels: np.ndarray
    if planes.dtype == np.uint8:
        levels = planes.astype(np.int16)
    else:
        levels = planes.astype(np.float32)
        levels *= 255 / (float(np.ptp(levels)) or 1)
    return np.abs(np.diff(np.diff(levels, axis=1), axis=2)).clip(max=_MOST_DETAIL).mean((1, 2)) + 0.1


class ImagePool:
    """The training images. A step's batch depends only on the seed, the step and the process's rank.

    Args:
        channels: 1 for grey, 3 for RGB, or any other number of bands.
        memory_mb: the size of a shard, which is the part of `files` that is in memory at once.
        steps_per_shard: the steps after which the next shard is loaded.
        held_out: the `identity` of each validation image. Copies of those are skipped.
        read: what takes the place of `read_all`, for files that are not 8-bit images.
        sample_bytes: the bytes held for one channel of a pixel: 2 for 16 bits, or for a pair of 8.
        batch_size: if given, the first steps get so many new images each, until every image has had a turn.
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
        sample_bytes: int = 1,
        batch_size: int | None = None,
    ) -> None:
        self._batch_size = batch_size
        self._read = read
        self.seed = seed
        self.rank, self.processes = 0, 1
        self._channels = channels
        self._steps_per_shard = steps_per_shard
        self._held_out = held_out
        order = np.random.default_rng([seed, _SHUFFLE]).permutation(len(files))
        pixel_budget = memory_mb * 2**20 / (channels * sample_bytes)
        self._shards = _shards([files[index] for index in order], pixel_budget)
        self._current = -1
        self._images: list[Tensor] = []

    @classmethod
    def of(cls, images: Sequence[Tensor], seed: int = 0) -> "ImagePool":
        """Of images [C, H, W] that are in memory already."""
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
        """The images [C, H, W] that `step` trains on. They are uint8 for a network of 8 bits."""
        images, count = self.own_shard(step // self._steps_per_shard), self._batch_size
        if count is None or count >= len(images) or step * count * self.processes >= len(images):
            return images
        # The pages of a stack lie side by side in a shard, so this shuffles again.
        order = np.random.default_rng([self.seed, _SHUFFLE]).permutation(len(images))
        places = np.arange(step * count, (step + 1) * count) * self.processes + self.rank
        return NewImages(images[index] for index in order[places % len(images)])

    def shard_start(self, step: int) -> int:
        """The first step that has the shard of `step`."""
        return step - step % self._steps_per_shard if len(self._shards) > 1 else 0

    def own_shard(self, number: int) -> list[Tensor]:
        """The images of this process's shard `number`. The processes of a run take the shards in turn."""
        return self.shard(number * self.processes + self.rank)

    def shard(self, number: int) -> list[Tensor]:
        """The images of shard `number`, modulo the number of shards. Shard 0 is the one to fit on."""
        shard = number % len(self._shards)
        if shard != self._current:
            self._images = []  # free the old shard first
            self._images = self._load(shard)
            self._current = shard
        return self._images

    def crops(self, step: int, count: int, size: int) -> Tensor:
        """The crops [count, C, size, size] of `step`."""
        return random_crops(self.images(step), count, size, self.generator(step))

    def fitting_crops(self, count: int, size: int) -> Tensor:
        """As `crops`, but the same at every call and in every process."""
        return random_crops(self.shard(0), count, size, self.fitting_generator())

    def close(self) -> None:
        """End any workers that read for it."""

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
        raise NnzooError(NO_IMAGE_LEFT)


def _common_dtype(images: Sequence[Tensor]) -> np.dtype:
    kinds = {image.dtype for image in images}
    return np.result_type(*(torch.empty(0, dtype=kind).numpy() for kind in kinds))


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
