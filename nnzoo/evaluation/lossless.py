"""Scoring lossless coders of any kind of file: each file is coded, decoded and compared."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nnzoo.evaluation.results import Origin, Scores, timed
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.support.errors import NnzooError

UNCODED = "the original"  # what counts for a file that a peer and its stand-in both refuse


class Original(NamedTuple):
    """A file to code. It has no `path` if it was made in memory, or lies in a tar shard.

    If it has `arrays`, their samples must come back within `max_error`. Otherwise its very `data` must.
    """

    name: str
    path: Path | None
    data: bytes
    pixel_count: int
    arrays: Sequence[StoredArray] = ()
    max_error: int = 0

    def error_of(self, decoded: bytes | Sequence[NDArray[Any]]) -> float:
        """The most by which a sample is off. It is infinite for other bytes, or other shapes."""
        if isinstance(decoded, bytes):
            return 0 if decoded == self.data else math.inf
        if [each.shape for each in decoded] != [array.samples.shape for array in self.arrays]:
            return math.inf
        pairs = zip(decoded, self.arrays, strict=True)
        return max(int(np.abs(ours.astype(np.int32) - array.samples).max()) for ours, array in pairs)


class RefusedError(Exception):
    """A peer cannot code this file. The message is its reason."""


@dataclass(frozen=True)
class LosslessCoder:
    """`encode` gives a whole file, and `decode` the original's bytes, or the samples of its arrays.

    A peer's may raise RefusedError.
    `stand_in` is the coder whose size counts for a file that this one refuses.
    """

    label: str
    encode: Callable[[Original], Sized]
    decode: Callable[[Any], bytes | Sequence[NDArray[Any]]]
    origin: Origin
    stand_in: "LosslessCoder | None" = None


@dataclass
class LosslessResults:
    """`files` has each codec's scores on each file. The labels that are not `own` are the peers'."""

    files: dict[str, dict[str, Scores]]
    origins: dict[str, Origin]
    own: list[str]
    anchor: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def peers(self) -> list[str]:
        return [label for label in self.files if label not in self.own]

    @property
    def names(self) -> list[str]:
        """Of the files."""
        return list(self.files[self.own[0]])

    def total(self, label: str, key: str = "bytes") -> int:
        return sum(row[key] for row in self.files[label].values())

    def saving(self, label: str) -> float:
        return saving(self.total(label), self.total(label, "original_bytes"))

    def files_behind(self, label: str, others: Iterable[str]) -> int:
        """The number of files on which any of the `others` is smaller."""
        rivals = [self.files[other] for other in others]
        return sum(
            any(rival[name]["bytes"] < row["bytes"] for rival in rivals)
            for name, row in self.files[label].items()
        )

    def savings_against(self, label: str, other: str) -> dict[str, float]:
        """On each file."""
        return {
            name: saving(row["bytes"], self.files[other][name]["bytes"])
            for name, row in self.files[label].items()
        }

    def against(self, label: str, other: str | None) -> Scores:
        """One codec's saving on another: in all, and on the file where that is least."""
        if other is None:
            return dict.fromkeys(("saving_against", "worst_against", "worst_file"))
        savings = self.savings_against(label, other)
        worst = min(savings, key=savings.__getitem__)
        return {
            "saving_against": saving(self.total(label), self.total(other)),
            "worst_against": savings[worst],
            "worst_file": None if label == other else worst,
        }

    def comparison(self, label: str) -> dict[str, Scores]:
        """One codec against each peer."""
        return {
            peer: self.against(label, peer) | {"files_behind": self.files_behind(label, [peer])}
            for peer in self.peers
        }

    def standings(self) -> dict[str, Scores]:
        """Every codec's totals, with the smallest first."""
        order = sorted(self.files, key=self.total)
        return {label: {"rank": rank} | self._standing(label) for rank, label in enumerate(order, 1)}

    def _standing(self, label: str) -> Scores:
        rows = list(self.files[label].values())
        coded = [row for row in rows if row["counted_as"] is None]
        is_peer = label in self.peers

        def speed(key: str) -> float | None:
            milliseconds = sum(row[key] for row in coded)
            return sum(row["original_bytes"] for row in coded) / 1000 / milliseconds if coded else None

        return {
            "saving": self.saving(label),
            "bytes": self.total(label),
            **self.against(label, self.anchor),
            "saving_best": max(row["saving"] for row in rows),
            "saving_worst": min(row["saving"] for row in rows),
            "files_behind": self.files_behind(label, self.peers) if self.peers and not is_peer else None,
            "files_refused": len(rows) - len(coded) if is_peer else None,
            "encode_mb_s": speed("encode_ms"),
            "decode_mb_s": speed("decode_ms"),
        }


def saving(size: int, original_size: int) -> float:
    """In percent."""
    return 100 * (1 - size / original_size)


def score_losslessly(
    originals: Iterable[Original],
    own: Mapping[str, LosslessCoder],
    peers: Mapping[str, LosslessCoder],
    anchor: str | None,
) -> LosslessResults:
    """The coders take turns on each file. Raises NnzooError if a model does not give one back."""
    coders = {**own, **peers}
    origins = {label: coder.origin for label, coder in coders.items()}
    results = LosslessResults({label: {} for label in coders}, origins, list(own), anchor)
    for original in originals:
        for label, coder in coders.items():
            try:
                scores = round_trip(coder, original)
            except RefusedError as reason:
                scores = _in_its_place(coder.stand_in, original)
                counted = f"The size of {scores['counted_as']} counts for it."
                results.notes.append(f"{label} refuses {original.name} ({reason}). {counted}")
            results.files[label][original.name] = scores
    return results


def round_trip(coder: LosslessCoder, original: Original) -> Scores:
    """A wrong result is a RefusedError from a peer, and an NnzooError from a model."""
    coded, encode_ms = timed(lambda: coder.encode(original))
    decoded, decode_ms = timed(lambda: coder.decode(coded))
    if (error := original.error_of(decoded)) > original.max_error:
        if coder.origin.kind == "model":
            raise NnzooError(f"{original.name}: {coder.label} does not give it back, so nothing is scored.")
        raise RefusedError(f"it decodes to other {'samples' if original.arrays else 'bytes'}")
    scores = _scores(len(coded), original) | {"encode_ms": encode_ms, "decode_ms": decode_ms}
    return scores | ({"largest_error": error} if original.max_error else {})


def _in_its_place(stand_in: LosslessCoder | None, original: Original) -> Scores:
    """With no times, since those would be another coder's."""
    if stand_in:
        try:
            return _scores(round_trip(stand_in, original)["bytes"], original, stand_in.label)
        except RefusedError:
            return _in_its_place(stand_in.stand_in, original)
    return _scores(len(original.data), original, UNCODED)


def _scores(size: int, original: Original, counted_as: str | None = None) -> Scores:
    return {
        "original_bytes": len(original.data),
        "bytes": size,
        "saving": saving(size, len(original.data)),
        "bpp": 8 * size / original.pixel_count,
        "encode_ms": None,
        "decode_ms": None,
        "counted_as": counted_as,
    }
