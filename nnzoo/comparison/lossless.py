"""The sections of a comparison that hold lossless models: those of JPEG files, and those of samples."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from nnzoo.comparison.entries import Entry
from nnzoo.comparison.section import PEERS, Section, ranked
from nnzoo.evaluation.lossless_reports import file_tables, lossless_paper
from nnzoo.evaluation.lossless_sets import LosslessModel, LosslessSet
from nnzoo.support.errors import NnzooError
from nnzoo.zoo.catalogue import names_a_model
from nnzoo.zoo.loading import load

_SHOWN = ("saving", "bytes", "files_behind", "encode_mb_s", "decode_mb_s")


class Rivals(NamedTuple):
    """As the user gave them. With no `peers`, a section takes its default ones."""

    peers: list[object]
    anchor: object


def compare_lossless(entries: Sequence[Entry], files: LosslessSet, rivals: Rivals) -> Section:
    """Those of the `entries` that code such a set."""
    entries = [entry for entry in entries if isinstance(entry.network, files.network_class)]
    models = {entry.name: LosslessModel(entry.name, entry.network) for entry in entries}
    results = files.score(models, rivals.peers or None, rivals.anchor)
    standings, paper = results.standings(), lossless_paper(results, files.scope)
    paper.figures |= files.figures({name: models[name] for name in standings if name in models})
    section = Section(
        f"{files.title}, by their saving in percent of the total bytes",
        {name: {key: standings[name][key] for key in _SHOWN} for name in models},
        peers=results.peers,
        anchor=results.anchor,
        standings=standings if results.anchor else {},
        origins=results.origins,
        paper=paper,
        tables=file_tables(results),
        notes=results.notes,
    )
    return ranked(section, entries)


def share_peers(
    kinds: Sequence[type[LosslessSet]], has_lossy_codec: bool, given: Rivals
) -> tuple[list[Rivals], Rivals]:
    """Those that suit each kind of lossless model, and those that are left for the lossy codecs.

    With no lossy codec, one that suits no kind goes to each, to be refused there.
    """

    def is_left(name: object) -> bool:
        is_also_lossy = has_lossy_codec and name in PEERS
        return is_also_lossy or not any(_suits(kind, name) for kind in kinds)

    def those(is_taken: Callable[[object], bool]) -> Rivals:
        return Rivals(list(filter(is_taken, given.peers)), given.anchor if is_taken(given.anchor) else None)

    def share_of(kind: type[LosslessSet]) -> Rivals:
        return those(lambda name: _suits(kind, name) or (not has_lossy_codec and is_left(name)))

    return list(map(share_of, kinds)), those(is_left)


def _suits(kind: type[LosslessSet], given: object) -> bool:
    if not isinstance(given, str):
        return False
    if given in kind.standard_peers:
        return True
    with suppress(NnzooError):  # a curve or a sweep
        return names_a_model(given) and isinstance(load(given), kind.network_class)
    return False
