"""A user's torch Dataset as a source of training pictures, and of others to validate with."""

import itertools
import logging
import random
from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import IterableDataset

from nnzoo.data.jpeg_files import is_given_as_file, item_of_file
from nnzoo.data.pairs import joined, pair_in
from nnzoo.data.reading import as_picture
from nnzoo.data.streaming import shuffled, without_held_out
from nnzoo.data.whole_pages import pages_of
from nnzoo.data.workers import Item
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.instantiation import TARGET, has_target, instantiate

log = logging.getLogger(__name__)

_ITEMS_PER_VALIDATION = 10


class _UnusableFileError(NnzooError):
    """An item is a damaged file. It is skipped, as in a folder."""


@dataclass(frozen=True)
class Form:
    """What a module takes. `pairs` is whether the items must be pairs, or None if they may be."""

    channels: int
    bits: int = 8
    floats: bool = False
    is_post_filter: bool = False
    pairs: bool | None = False
    jpeg_files: bool = False  # whether an item may be a file, as `data.jpeg_files` describes
    whole_pages: bool = False  # whether it keeps its bands and its type, as `data.whole_pages` describes

    def picture_of(self, item: Any, name: str) -> Tensor:
        """[C, H, W] of a picture, (picture, label) or a mapping with `image`; [2C, H, W] of a pair."""
        is_labelled = isinstance(item, Mapping) and "image" in item and not self.is_post_filter
        pair = None if is_labelled else pair_in(item, name)
        if pair and self.pairs is False:
            raise UsageError(
                f"{name}: holds two pictures, and this run trains on single ones. Return one picture; "
                "or, for a post-filter, (damaged, clean) as every item."
            )
        if pair:
            return joined(*pair, name, lambda each: as_picture(each, name, self.channels, self.bits))
        if self.pairs:
            raise UsageError(f"{name}: is one picture, and other items are pairs. Return (damaged, clean).")
        if isinstance(item, Mapping):
            if "image" not in item:
                raise UsageError(f"{name}: has the keys {list(item)}. Put the picture under 'image'.")
            item = item["image"]
        elif isinstance(item, list | tuple) and item:
            item = item[0]
        if self.jpeg_files and is_given_as_file(item):
            try:
                return item_of_file(item, name, self.channels)
            except NnzooError as error:
                raise _UnusableFileError(error) from error
        if self.whole_pages:  # the pages of a stack guide each other as bands do
            return torch.cat(pages_of(item, name))
        return as_picture(item, name, self.channels, self.bits, self.floats)


class UsersDataset:
    """The Dataset that a config's node describes. A worker that is not forked makes its own from the node."""

    def __init__(self, node: Any) -> None:
        if not has_target(node):
            raise UsageError(
                f"dataset needs a {TARGET}, as in '+dataset={{{TARGET}: my.Tiles}}'. For a folder, use data=."
            )
        self._node, self.name = node, str(node[TARGET])
        self.instance = found = self.create()
        self.length: int | None = None  # of one that has items by index
        if (
            not isinstance(found, IterableDataset)
            and isinstance(found, Sized)
            and hasattr(found, "__getitem__")
        ):
            with _failing_as(f"len({self.name})"):
                self.length = len(found)
        elif not isinstance(found, Iterable):
            raise UsageError(f"{self.name}: is no Dataset. Give it __len__ and __getitem__, or __iter__.")

    def create(self) -> Any:
        """A new instance, which is the same in every process and every run."""
        with _seeded(0):
            return instantiate(self._node)

    def __reduce__(self) -> tuple[Any, ...]:
        return UsersDataset, (self._node,)  # a plugin's class cannot be pickled


@dataclass(frozen=True)
class DatasetSource:
    """A tenth of the items, up to `val_count`, are held out. It gives those, or else the others.

    The global generators of torch, numpy and Python are seeded for each item, so that a random transform
    gives the same picture in any process.
    """

    dataset: UsersDataset
    form: Form
    seed: int
    val_count: int
    validates: bool = False
    held_out: Collection[bytes] = ()

    def items(self, first: int, stride: int, repeats: bool) -> Iterator[Item]:
        read = self._in_order if self.dataset.length is None else self._by_index
        are_floats = None
        for index, item in read(first, stride, repeats):
            name = f"{self.dataset.name}[{index}]"
            try:
                picture = self.form.picture_of(item, name).clone()  # a Dataset may fill one buffer many times
            except _UnusableFileError as error:
                log.warning("skipped %s", error)
                yield Item(name, [])
                continue
            if are_floats not in (None, picture.is_floating_point()):  # one batch would mix their scales
                raise UsageError(f"{name}: some items are floats, and some integers. Return one kind.")
            are_floats = picture.is_floating_point()
            yield without_held_out(Item(name, [picture]), self.held_out)

    def indices(self) -> np.ndarray:
        """Those that it gives, of a Dataset with a length. They do not depend on the seed."""
        assert self.dataset.length is not None
        order = np.random.default_rng(0).permutation(self.dataset.length)
        count = min(self.val_count, max(1, round(len(order) / _ITEMS_PER_VALIDATION)))
        return np.sort(order[:count] if self.validates else order[count:])

    def _by_index(self, first: int, stride: int, repeats: bool) -> Iterator[tuple[int, Any]]:
        indices = self.indices()
        self._check_count(len(indices))
        for lap, place in shuffled(len(indices), self.seed, first, stride, repeats):
            index = int(indices[place])
            with _seeded(self.seed, lap, index), _failing_as(f"{self.dataset.name}[{index}]"):
                item = self.dataset.instance[index]
            yield index, item

    def _in_order(self, first: int, stride: int, repeats: bool) -> Iterator[tuple[int, Any]]:
        """An iterable cannot skip, so it is read from its start."""
        laps = itertools.count() if repeats else range(1)
        return itertools.islice(itertools.chain.from_iterable(map(self._lap, laps)), first, None, stride)

    def _lap(self, lap: int) -> Iterator[tuple[int, Any]]:
        dataset = self.dataset.create()  # whatever state an earlier reading left in it
        with _seeded(self.seed, lap), _failing_as(f"iter({self.dataset.name})"):
            if hasattr(dataset, "set_epoch"):
                dataset.set_epoch(lap)
            items = iter(dataset)
        end, given = object(), 0
        for index in itertools.count():
            if self.validates and given == self.val_count:
                break
            with _seeded(self.seed, lap, index), _failing_as(f"{self.dataset.name}[{index}]"):
                item = next(items, end)
            if item is end:
                break
            is_held_out = (
                index % _ITEMS_PER_VALIDATION == 0 and index < _ITEMS_PER_VALIDATION * self.val_count
            )
            if is_held_out == self.validates:
                given += 1
                yield index, item
        self._check_count(given)

    def _check_count(self, count: int) -> None:
        if not count:
            raise NnzooError(
                f"{self.dataset.name}: has too few items to train and to validate. "
                "Add more, or set val_data=SET."
            )


@contextmanager
def _seeded(*numbers: int) -> Iterator[None]:
    """Seeds the global generators, and afterwards puts back their states, which are the run's."""
    states = torch.get_rng_state(), np.random.get_state(), random.getstate()
    seed = int(np.random.SeedSequence(numbers).generate_state(1)[0])
    torch.default_generator.manual_seed(seed)
    np.random.seed(seed)
    random.seed(seed)
    try:
        yield
    finally:
        torch.set_rng_state(states[0])
        np.random.set_state(states[1])
        random.setstate(states[2])


@contextmanager
def _failing_as(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a user's code may raise anything
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise NnzooError(
            f"{name}: fails ({cause}). Run again with loader.workers=0 --debug to see where."
        ) from error
