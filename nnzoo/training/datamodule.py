"""The images of a run, as Lightning takes them."""

import copy
import hashlib
import itertools
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from lightning import LightningDataModule
from torch import Tensor

from nnzoo.data.jpeg_files import pixels_in
from nnzoo.data.pool import ImagePool, identity
from nnzoo.data.streaming import StreamedPool
from nnzoo.data.workers import Item, Workers
from nnzoo.models.base.zoo_module import ZooModule
from nnzoo.training.config_files import Config
from nnzoo.training.run_images import open_images

log = logging.getLogger(__name__)


class ZooData(LightningDataModule):
    """Batches are cut from the pool, in this process unless `loader.workers` are free to do it."""

    def __init__(self, config: Config, module: ZooModule) -> None:
        super().__init__()
        self._module = module
        self.pool, self.validation, self.training_count = open_images(config, module)
        self._workers = Workers(_batch_workers(config, module, self.pool))
        # A copy from before training holds nothing on a GPU, so that any start method can hand it over.
        self._untrained = copy.deepcopy(module) if self._workers.count else None
        self._cutting = ExitStack()
        module.pool = self.pool

    def close(self) -> None:
        """End any workers."""
        self._cutting.close()
        self.pool.close()

    def megapixels(self) -> float:
        """Of the validation images together."""
        return sum(map(pixels_in, self.validation.values())) / 1e6

    def validation_identity(self) -> str:
        return hashlib.sha256(b"".join(map(identity, self.validation.values()))).hexdigest()

    def train_dataloader(self) -> "_Batches":
        assert self.trainer is not None
        self.pool.rank, self.pool.processes = self.trainer.global_rank, self.trainer.world_size
        return _Batches(self._module, self._batches_from)

    def val_dataloader(self) -> "_Images":
        assert self.trainer is not None
        images = list(self.validation.values())
        rank, processes = self.trainer.global_rank, self.trainer.world_size
        return _Images(images[rank::processes] if len(images) >= processes else images)  # each needs one

    def _batches_from(self, first: int) -> Iterator[Any]:
        if self._untrained is None:
            return (self._module.make_batch(self.pool, number) for number in itertools.count(first))
        self._cutting.close()  # the workers of any epoch before
        self.pool.shard(0)  # once, and not in every worker
        source = _BatchSource(self._untrained, self.pool)
        items = self._cutting.enter_context(closing(self._workers.read(source, first, ahead=1)))
        return (tuple(item.pictures) for item in items)


def _batch_workers(config: Config, module: ZooModule, pool: ImagePool) -> int:
    """How many processes cut the batches. A streamed set's workers read it instead."""
    count = config["loader"].get("workers")
    if not count or isinstance(pool, StreamedPool):
        return 0
    # A subclass's own `make_batch` may need the network as it trains, so it does not inherit the flag.
    owner = next(kind for kind in type(module).__mro__ if "make_batch" in vars(kind))
    if vars(owner).get("makes_batches_in_workers") and config["loader"]["steps_per_shard"] is None:
        return count
    log.warning("loader.workers has no effect: this set is held in memory, and the run cuts its own batches")
    return 0


@dataclass(frozen=True)
class _BatchSource:
    """The batches of a run, as `Workers` take them."""

    module: ZooModule
    pool: ImagePool

    def items(self, first: int, stride: int, repeats: bool) -> Iterator[Item]:
        for number in itertools.count(first, stride):
            yield Item(f"batch {number}", list(self.module.make_batch(self.pool, number)))


class _Batches:
    """One endless epoch, which starts at whatever step the trainer has reached."""

    def __init__(self, module: ZooModule, batches_from: Callable[[int], Iterator[Any]]) -> None:
        self._module, self._batches_from = module, batches_from

    def __iter__(self) -> Iterator[Any]:
        yield from self._batches_from(self._module.global_step * self._module.trainer.accumulate_grad_batches)


class _Images:
    """Not a list, which Lightning would take for several loaders."""

    def __init__(self, images: list[Tensor]) -> None:
        self._images = images

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self._images)

    def __len__(self) -> int:
        return len(self._images)
