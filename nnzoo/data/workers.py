"""Reading a source's items ahead of need, in the workers of a DataLoader, and in the source's own order."""

import itertools
import logging
import math
import pickle
import signal
import weakref
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from nnzoo.support.errors import NnzooError
from nnzoo.support.notices import warn_once

# A terminal or a scheduler signals every process, and a run needs its workers until it has saved.
_LEFT_TO_THE_RUN = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")


class _Message(NamedTuple):
    """A line that was logged. Of those with one `subject`, only the first is shown."""

    logger: str
    level: int
    text: str
    subject: str


@dataclass(frozen=True)
class Item:
    """What one file or one item of a Dataset gave: no picture if it is damaged, or several pages."""

    name: str
    pictures: list[Tensor]


class Source(Protocol):
    """Items in an order that is the same in every process. A lap takes each of them once."""

    def items(self, first: int, stride: int, repeats: bool) -> Iterator[Item]:
        """Those at the places `first`, `first + stride` and so on: of one lap, or without end."""
        ...


class Workers:
    """`count` processes that read. With none, this process reads each item as it is needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._logged: set[str] = set()

    def read(
        self, source: Source, first: int = 0, stride: int = 1, repeats: bool = False, ahead: int = 8
    ) -> Generator[Item]:
        """As `source.items`, with about `ahead` of them read early. Close it to end the workers."""
        for outcome, messages in self._outcomes(_Reading(source, first, stride, repeats), ahead):
            for message in messages:
                if message.subject not in self._logged:  # a damaged file comes again in every lap
                    self._logged.add(message.subject)
                    logging.getLogger(message.logger).log(message.level, "%s", message.text)
            if isinstance(outcome, NnzooError):
                raise outcome
            yield outcome

    def _outcomes(
        self, reading: "_Reading", ahead: int
    ) -> Iterator[tuple[Item | NnzooError, list[_Message]]]:
        if not self.count:
            yield from reading.outcomes()
            return
        loader = DataLoader(
            reading,
            # Few packets, since a worker is slow to hand over a second while it reads ahead.
            batch_size=math.ceil(ahead / (2 * self.count)),
            num_workers=self.count,
            collate_fn=_packed,
            worker_init_fn=_ignore_signals,
            generator=torch.Generator(),  # or it would draw its workers' seeds from the run's random numbers
        )
        packets = iter(loader)
        # This also keeps their queues from the garbage collector, which would close those first. The workers
        # would then miss the word to stop, and each be waited for.
        end_workers = weakref.finalize(self, _end_workers, packets)
        try:
            while from_each := [_unpacked(packet) for packet in itertools.islice(packets, self.count)]:
                in_turn = itertools.chain.from_iterable(itertools.zip_longest(*from_each))
                yield from filter(None, in_turn)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1]
            raise NnzooError(
                f"a worker that reads the data failed ({cause}).\n"
                "Give the run more memory, in /dev/shm too, or set loader.workers=0."
            ) from error
        finally:
            end_workers()


def _end_workers(packets: Any) -> None:
    packets._shutdown_workers()
    for worker in packets._workers:
        worker.kill()  # one that is stuck in a read has ignored the DataLoader's SIGTERM


@dataclass(eq=False)
class _Reading(IterableDataset[Any]):
    """The workers take the places in turn, and the DataLoader takes from the workers in turn."""

    source: Source
    first: int
    stride: int
    repeats: bool

    def __iter__(self) -> Iterator[tuple[Item | NnzooError, list[_Message]]]:
        worker = get_worker_info()
        assert worker is not None
        return self.outcomes(worker.id, worker.num_workers)

    def outcomes(
        self, worker: int = 0, workers: int = 1
    ) -> Iterator[tuple[Item | NnzooError, list[_Message]]]:
        """An error is a value here, because a DataLoader would put a traceback into its message."""
        items = self.source.items(self.first + worker * self.stride, workers * self.stride, self.repeats)
        while True:
            outcome: Item | NnzooError | None
            with _collected_messages() as messages:
                try:
                    outcome = next(items, None)
                except NnzooError as error:
                    outcome = error
            if outcome is None:
                return
            yield outcome, messages


@contextmanager
def _collected_messages() -> Iterator[list[_Message]]:
    """Holds back what nnzoo logs, for the run's own process to show."""
    messages: list[_Message] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            text = record.getMessage()
            # Each worker gives a warning that is meant once, and of another file.
            subject = str(record.msg) if record.funcName == warn_once.__name__ else text
            messages.append(_Message(record.name, record.levelno, text, subject))

    logger = logging.getLogger("nnzoo")
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [Collector()], False
    try:
        yield messages
    finally:
        logger.handlers, logger.propagate = before


def _packed(sent: list[tuple[Item | NnzooError, list[_Message]]]) -> Tensor:
    """One block of shared memory. A tensor for each page would keep a file open for as long as it lives."""
    plain = [
        ((each.name, [page.numpy() for page in each.pictures]) if isinstance(each, Item) else each, messages)
        for each, messages in sent
    ]
    return torch.frombuffer(bytearray(pickle.dumps(plain, 5)), dtype=torch.uint8).share_memory_()


def _unpacked(packet: Tensor) -> list[tuple[Item | NnzooError, list[_Message]]]:
    return [
        (Item(each[0], list(map(torch.from_numpy, each[1]))) if isinstance(each, tuple) else each, messages)
        for each, messages in pickle.loads(packet.numpy().data)
    ]


def _ignore_signals(_: int) -> None:
    for name in _LEFT_TO_THE_RUN:
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
