"""Training pictures that are read as they are needed, for a set of any size."""

import itertools
import logging
import time
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from torch import Tensor

from nnzoo.data.pool import NO_IMAGE_LEFT, ImagePool, NewImages, Reader, identity, read_all
from nnzoo.data.sets import ImageFile
from nnzoo.data.workers import Item, Source, Workers
from nnzoo.support.errors import NnzooError

log = logging.getLogger(__name__)

_LAP_ORDER, _PAGE_ORDER = 3, 4  # streams of the seed, after those of `ImagePool`
_MOST_AHEAD = 256  # items
_MOST_SKIPPED = 1000  # items in a row
_SECONDS_BEFORE_ADVICE = 30


def shuffled(count: int, seed: int, first: int, stride: int, repeats: bool) -> Iterator[tuple[int, int]]:
    """(lap, index) at each place that `Source.items` asks for. Every lap has a new order of the indices."""
    places = itertools.count(first, stride) if repeats else range(first, count, stride)
    for lap, group in itertools.groupby(places, lambda place: place // count):
        order = np.random.default_rng([seed, _LAP_ORDER, lap]).permutation(count)
        yield from ((lap, int(order[place % count])) for place in group)


@dataclass(frozen=True)
class FileSource:
    """The files of folders and tar shards. `held_out` is as in `ImagePool`."""

    files: Sequence[ImageFile]
    channels: int
    bits: int
    seed: int
    held_out: Collection[bytes] = ()
    read: Reader | None = None  # in the place of `read_all`

    def items(self, first: int, stride: int, repeats: bool) -> Iterator[Item]:
        for _, index in shuffled(len(self.files), self.seed, first, stride, repeats):
            file = self.files[index]
            read = self.read or partial(read_all, bits=self.bits)
            pages = [pixels for _, pixels in read([file], self.channels)]
            yield without_held_out(Item(str(file.path), pages), self.held_out)


def without_held_out(item: Item, held_out: Collection[bytes]) -> Item:
    """`item` without the pictures whose `identity` is in `held_out`."""
    kept = [picture for picture in item.pictures if identity(picture) not in held_out]
    if len(kept) < len(item.pictures):
        log.warning("skipped %s: it is a copy of a validation image", item.name)
    return Item(item.name, kept)


def usable(items: Iterable[Item]) -> Iterator[Item]:
    """Those that have a picture. It gives up after very many without, since a source may have no end."""
    skipped = 0
    for item in items:
        skipped = 0 if item.pictures else skipped + 1
        if skipped > _MOST_SKIPPED:
            return
        if item.pictures:
            yield item


def sample_of(source: Source, workers: Workers, most_items: int | None, most_bytes: float) -> list[Tensor]:
    """The first pictures of `source`, within both limits, but at least those of one item."""
    sample: list[Tensor] = []
    size = 0
    with closing(workers.read(source)) as items:
        for item in itertools.islice(usable(items), most_items):
            size += sum(picture.nbytes for picture in item.pictures)
            if sample and size > most_bytes:
                break
            sample += item.pictures
    if not sample:
        raise NnzooError(NO_IMAGE_LEFT)
    return sample


@dataclass(frozen=True)
class Pace:
    """How a run moves through its source: `items` are read together, and make `shards` shards.

    Each shard serves `steps` steps. There are several where an item has several pages.
    """

    items: int
    steps: int = 1
    shards: int = 1


class StreamedPool(ImagePool):
    """A pool whose shards are small, and new at every turn. The processes of a run take the items in turn.

    What a step gets follows from its number, so a resumed run needs no state. `shard(0)` is a sample for what
    is fitted once, of at most `sample_items` items and `sample_bytes` bytes.
    """

    def __init__(
        self,
        source: Source,
        seed: int,
        pace: Pace,
        workers: Workers,
        sample_items: int | None,
        sample_bytes: float,
    ) -> None:
        super().__init__([], 1, seed, steps_per_shard=pace.steps)
        self._source, self._pace, self._workers = source, pace, workers
        self._sample_limits = sample_items, sample_bytes
        self._sample: list[Tensor] = []
        self._items: Generator[Item] | None = None
        self._position: tuple[int, int, int] | None = (
            None  # the latest group of items, the rank, the processes
        )
        self._held: list[list[Tensor]] = []
        self._started = self._waited = 0.0
        self._has_advised = False

    def shard(self, number: int) -> list[Tensor]:
        if number:
            return self.own_shard(number)
        self._sample = self._sample or sample_of(self._source, self._workers, *self._sample_limits)
        return self._sample

    def shard_start(self, step: int) -> int:
        return step - step % self._pace.steps

    def own_shard(self, number: int) -> list[Tensor]:
        group, part = divmod(number, self._pace.shards)
        if self._position != (group, self.rank, self.processes):
            self._held = []  # free the old pictures first
            pictures = self._pictures_of(group) or self.shard(0)  # the sample stands in for damaged files
            order = np.random.default_rng([self.seed, _PAGE_ORDER, group]).permutation(len(pictures))
            parts = np.array_split(np.resize(order, max(len(order), self._pace.shards)), self._pace.shards)
            self._held = [NewImages(pictures[index] for index in part) for part in parts]
        return self._held[part]

    def close(self) -> None:
        if self._items:
            self._items.close()
        self._items = self._position = None

    def _pictures_of(self, group: int) -> list[Tensor]:
        count = self._pace.items
        if self._items and self._position == (group - 1, self.rank, self.processes):
            start = time.perf_counter()
            items = list(itertools.islice(self._items, count))
            self._note_wait(time.perf_counter() - start)
        else:
            self.close()
            first, ahead = group * count * self.processes + self.rank, min(2 * count, _MOST_AHEAD)
            self._items = self._workers.read(self._source, first, self.processes, repeats=True, ahead=ahead)
            items = list(itertools.islice(self._items, count))
            self._started, self._waited = time.perf_counter(), 0.0
        self._position = group, self.rank, self.processes
        return [picture for item in items for picture in item.pictures]

    def _note_wait(self, seconds: float) -> None:
        self._waited += seconds
        elapsed = time.perf_counter() - self._started
        if elapsed > _SECONDS_BEFORE_ADVICE and self._waited > elapsed / 2 and not self._has_advised:
            self._has_advised = True
            log.warning(
                "the run waits for pictures %.0f%% of its time. Raise loader.workers (it is %d), "
                "or take more crops from each picture with loader.steps_per_shard=200.",
                100 * self._waited / elapsed,
                self._workers.count,
            )
