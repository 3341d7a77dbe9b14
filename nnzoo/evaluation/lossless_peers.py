"""From what a user gives as `peers` and as the `anchor` of a lossless model, to coders with labels."""

import importlib
import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType

from nnzoo.evaluation.lossless import LosslessCoder
from nnzoo.evaluation.peer_choice import identity_of
from nnzoo.support.errors import UsageError, unknown
from nnzoo.support.light_install import MissingPackageError
from nnzoo.zoo.catalogue import names_a_model

log = logging.getLogger(__name__)


@dataclass
class LosslessLineup:
    """The peers of one comparison, by label.

    Attributes:
        own: the labels of the models under test, each with the name or path that it was given as.
        standard: what opens each standard peer, or raises MissingPackageError.
        open_model: what opens a model that is given as a peer.
        notes: a sentence for each default peer that is left out.
    """

    own: Mapping[str, object]
    standard: Mapping[str, Callable[[], LosslessCoder]]
    open_model: Callable[[str], LosslessCoder]
    peers: dict[str, LosslessCoder] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _labels: dict[str, str] = field(default_factory=dict)  # by `identity_of` what was given

    def choose(
        self, peers: Collection[object] | None, anchor: object, defaults: Collection[str]
    ) -> str | None:
        """Add the `peers`, or else those of the `defaults` that are installed. Returns the anchor's label."""
        self._labels |= {identity_of(name): label for label, name in self.own.items()}
        for given in defaults if peers is None else peers:
            try:
                self._add(given)
            except MissingPackageError as error:
                if peers is not None or given == anchor:
                    raise
                log.warning("left out a peer: %s", error)
                self.notes.append(f"Left out: {error}")
        if anchor is None:
            return next(iter(self.peers), None)
        if isinstance(anchor, str) and anchor in self.own and anchor not in self.standard:
            return anchor
        return self._add(anchor)

    def _add(self, given: object) -> str:
        if not isinstance(given, str):
            raise UsageError(f"a lossless model's peer is {', '.join(self.standard)} or a model, not {given}")
        key = f"peer {given}" if given in self.standard else identity_of(given)
        if key not in self._labels:
            label = f"{given} (peer)" if given in self.own else given
            self.peers[label] = replace(self._open(given), label=label)
            self._labels[key] = label
        return self._labels[key]

    def _open(self, name: str) -> LosslessCoder:
        if name in self.standard:
            return self.standard[name]()
        if names_a_model(name):
            return self.open_model(name)
        raise unknown("peer of a lossless model", name, self.standard)


def imported_for(peer: str, package: str) -> ModuleType:
    """The module of the same name. Raises MissingPackageError."""
    try:
        return importlib.import_module(package.replace("-", "_"))
    except ImportError as error:
        raise MissingPackageError(
            f"{peer} needs {package}, which is not installed. Run: pip install {package}"
        ) from error
