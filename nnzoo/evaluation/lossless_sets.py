"""A set of files as one kind of lossless model takes them, and the scores of models and peers on it."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

from nnzoo.data.sets import ImageFile
from nnzoo.evaluation.lossless import (
    LosslessCoder,
    LosslessResults,
    Original,
    RefusedError,
    round_trip,
    score_losslessly,
)
from nnzoo.evaluation.lossless_peers import LosslessLineup
from nnzoo.models.base import Network
from nnzoo.support.column_figures import ColumnFigure
from nnzoo.support.errors import NnzooError
from nnzoo.zoo.loading import load_as

log = logging.getLogger(__name__)


class LosslessModel(NamedTuple):
    given: object  # its name or its path
    network: Any


class LosslessSet(ABC):
    """The `files` of the set `name`."""

    network_class: ClassVar[type[Network]]
    title: ClassVar[str]  # what a comparison calls such models
    standard_peers: ClassVar[Mapping[str, Callable[[], LosslessCoder]]]

    def __init__(self, name: str, files: Sequence[ImageFile]) -> None:
        self.name, self.files = name, files
        self._skipped: list[str] = []

    @property
    @abstractmethod
    def scope(self) -> str:
        """What was scored, for a title."""

    @abstractmethod
    def originals(self) -> Iterator[Original]:
        """One at a time. A file that cannot be read is logged and skipped."""

    @abstractmethod
    def probe(self) -> Original:
        """A small one. Each coder takes it first, so that no file's time has loading or compiling in it."""

    @abstractmethod
    def coder_of(self, label: str, network: Any) -> LosslessCoder:
        """Through whole .nnz files."""

    def skip(self, reason: object) -> None:
        """For a file that is not scored. The report names it too, since the totals lack it."""
        log.warning("skipped %s", reason)
        self._skipped.append(f"Skipped {reason}")

    def default_peers(self) -> Sequence[str]:
        """The first is the default anchor."""
        return list(self.standard_peers)

    def figures(self, models: Mapping[str, LosslessModel]) -> dict[str, ColumnFigure]:
        """Any beside the spread of the savings, once the set is scored."""
        return {}

    def score(
        self, models: Mapping[str, LosslessModel], peers: Collection[object] | None, anchor: object
    ) -> LosslessResults:
        """The `models` by label. With `peers` of None, it takes the default ones that are installed."""
        lineup = LosslessLineup(
            {label: model.given for label, model in models.items()},
            self.standard_peers,
            lambda name: self.coder_of(name, load_as(self.network_class, name)),
        )
        anchor_label = lineup.choose(peers, anchor, self.default_peers() if peers is None else ())
        own = {label: self.coder_of(label, model.network) for label, model in models.items()}
        for coder in (*own.values(), *lineup.peers.values()):
            with suppress(RefusedError):
                round_trip(coder, self.probe())
        results = score_losslessly(self.originals(), own, lineup.peers, anchor_label)
        if not results.names:
            raise NnzooError(f"{self.name}: none of its images can be read. Get whole copies.")
        results.notes[:0] = lineup.notes + self._skipped
        return results
