"""The images of a run: a pool to train on, and others to validate with."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

from lightning import LightningDataModule
from torch import Tensor

from nnzoo.data.clips import ClipReader
from nnzoo.data.pool import ImagePool, Reader, identity, read_all
from nnzoo.data.sets import Finder, ImageFile, find_images, split
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.support.errors import NnzooError, UsageError, check_range
from nnzoo.training.config_files import Config


class ZooData(LightningDataModule):
    """There is no DataLoader: for networks this small its workers would cost more than the arithmetic."""

    def __init__(self, config: Config, module: ZooModule) -> None:
        super().__init__()
        loader = config["loader"]
        check_range("loader.memory_mb", loader["memory_mb"], 0, math.inf)
        for key in ("steps_per_shard", "val_count", "val_crop"):
            check_range(f"loader.{key}", loader[key], 1, math.inf, whole=True)
        self._module = module
        find: Finder = find_images
        read: Reader = read_all
        if module.takes_clips:
            clips = ClipReader(
                **{key: loader[f"clip_{key}"] for key in ("frames", "shrink") if f"clip_{key}" in loader}
            )
            find, read = clips.find, clips.read
        training, validation = _files(config, find)
        if loader.get("stills"):
            if not module.takes_clips:
                raise UsageError(
                    "loader.stills adds to a set of clips, and this model takes none. Leave it out."
                )
            training += find(loader["stills"], None)
        self.validation: dict[str, Tensor] = {}
        held_out = set()
        for file, pixels in read(validation, module.network.channels):
            held_out.add(identity(pixels))
            # A clip's first excerpt.
            self.validation.setdefault(file.name, _centre(pixels, loader["val_crop"]))
        if not self.validation:
            raise NnzooError(f"{validation[0].path}: no validation image can be read. Remove the damaged.")
        self.training_count = len(training)
        self.pool = ImagePool(
            training,
            module.network.channels,
            config["seed"],
            loader["memory_mb"],
            loader["steps_per_shard"],
            held_out,
            read,
        )
        module.pool = self.pool

    def megapixels(self) -> float:
        """Of the validation images together."""
        return sum(image.shape[-2] * image.shape[-1] for image in self.validation.values()) / 1e6

    def validation_identity(self) -> str:
        return hashlib.sha256(b"".join(map(identity, self.validation.values()))).hexdigest()

    def train_dataloader(self) -> "_Batches":
        assert self.trainer is not None
        self.pool.rank = self.trainer.global_rank
        return _Batches(self._module, self.pool)

    def val_dataloader(self) -> "_Images":
        assert self.trainer is not None
        images = list(self.validation.values())
        rank, processes = self.trainer.global_rank, self.trainer.world_size
        return _Images(images[rank::processes] if len(images) >= processes else images)  # each needs one


class _Batches:
    """One endless epoch, which starts at whatever step the trainer has reached."""

    def __init__(self, module: ZooModule, pool: ImagePool) -> None:
        self._module, self._pool = module, pool

    def __iter__(self) -> Iterator[Any]:
        per_step = self._module.trainer.accumulate_grad_batches
        for number in itertools.count(self._module.global_step * per_step):
            yield self._module.make_batch(self._pool, number)


class _Images:
    """Not a list, which Lightning would take for several loaders."""

    def __init__(self, images: list[Tensor]) -> None:
        self._images = images

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self._images)

    def __len__(self) -> int:
        return len(self._images)


def _files(config: Config, find: Finder) -> tuple[list[ImageFile], list[ImageFile]]:
    most = config["loader"]["val_count"]
    training = find(config["data"], config["images"])
    if config["val_data"] is None and config["val_images"] is None:
        return split(config["data"], training, most)
    validation = find(config["val_data"] or config["data"], config["val_images"])[:most]
    taken = {file.path.resolve() for file in validation}
    training = [file for file in training if file.path.resolve() not in taken]
    if not training:
        raise NnzooError(f"{config['data']}: every image validates, and none trains. Change val_data.")
    return training, validation


def _centre(pixels: Tensor, size: int) -> Tensor:
    """A clip is cut at even places, so that its chroma stays whole."""
    top, left = (max(0, (side - size) // 2) & (-2 if pixels.ndim > 3 else -1) for side in pixels.shape[-2:])
    return pixels[..., top : top + size, left : left + size].clone()
