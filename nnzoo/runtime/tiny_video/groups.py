"""The order in which frames are coded, and which others each may refer to.

A group is the frames that follow those coded so far. Its last frame goes first, and refers to earlier groups'
last frames. Then the frame halfway between two coded ones goes, and so on. A key frame is a group of its own,
and so is each frame at low delay.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import NamedTuple, Protocol, TypeVar

from nnzoo.runtime.tiny_video.contexts import ANCHOR
from nnzoo.runtime.tiny_video.frames import DecodedFrame, latest_of
from nnzoo.runtime.tiny_video.headers import FrameHeader
from nnzoo.runtime.tiny_video.motion import MOST_REFERENCES
from nnzoo.runtime.tiny_video.turns import Turns, turns_after
from nnzoo.support.arrays import Int32Array
from nnzoo.support.memory import return_freed_memory

LONGEST_GROUP = 32

Order = list[tuple[int, tuple[int, ...]]]  # the number of each frame, with those of its references


class _HasHeader(Protocol):
    @property
    def header(self) -> FrameHeader: ...


Opened = TypeVar("Opened", bound=_HasHeader)


class Reference(NamedTuple):
    """A frame whose header is coded. That is enough to code the headers of those that refer to it."""

    header: FrameHeader
    number: int
    generation: int  # as in `DecodedFrame`
    decoded: Future[DecodedFrame]


class QueuedFrame(NamedTuple):
    """A frame, with all that it waits for."""

    own: Reference
    references: list[Reference]  # those that it uses
    distances: list[int]  # to all that it may use
    turns: Turns
    is_reference: bool  # of any later frame


def coding_order(earlier: Sequence[int], first: int, count: int) -> Order:
    """`earlier` are the numbers of the pictures `kept`. They begin with `first` - 1; a key frame has none."""

    def between(before: int, after: int, outer: tuple[int, ...]) -> Iterator[tuple[int, tuple[int, ...]]]:
        if after - before > 1:
            middle = (before + after) // 2
            yield middle, (before, after, *outer)
            yield from between(before, middle, (after,))
            yield from between(middle, after, (before,))

    last = first + count - 1
    return [(last, tuple(earlier)), *between(first - 1, last, ())]


def kept(earlier: Sequence[Reference], last: Reference) -> list[Reference]:
    """The references of the next group's last frame: the two latest, and the two anchors before them."""
    latest, older = [last, *earlier[:1]], earlier[1:]
    return latest + [each for each in older if each.header.role <= ANCHOR][:2]


class History:
    """What one group hands to the next: the pictures that are kept, and the range coder's contexts.

    An encoder that uses only the first `used` references of a frame, at least 2, holds no samples of others.
    """

    def __init__(self, contexts: Int32Array, used: int = MOST_REFERENCES) -> None:
        self.contexts, self.pictures, self._used = contexts.copy(), list[Reference](), used
        self._last_turns: dict[int, Turns] = {}  # by role

    def copy(self) -> "History":
        """All frames so far must be whole."""
        copy = History(self.contexts, self._used)
        copy.pictures = self.pictures
        return copy

    def order(self, first: int, count: int) -> Order:
        return coding_order([each.number for each in self.pictures], first, count)

    def queue_group(
        self, first: int, count: int, open_frame: Callable[[int, FrameHeader | None], Opened]
    ) -> Iterator[tuple[Opened, QueuedFrame]]:
        """In the order of coding. `open_frame(number, latest reference's header)` codes a frame's header."""
        pictures, order = {each.number: each for each in self.pictures}, self.order(first, count)
        if count > 1:
            return_freed_memory()
        for index, (number, numbers) in enumerate(order):
            references = [pictures[each] for each in numbers]
            latest = latest_of(references)
            opened = open_frame(number, latest.header if latest else None)
            own = Reference(opened.header, number, latest.generation + 1 if latest else 0, Future())
            role = own.header.role
            turns = self._last_turns[role] = turns_after(self._last_turns.get(role))
            if index == 0:
                self.pictures = [
                    each if place < self._used else each._replace(decoded=Future())
                    for place, each in enumerate(kept(self.pictures, own))
                ]
            needed = {each for _, later in order[index + 1 :] for each in later}
            pictures = {key: each for key, each in (pictures | {number: own}).items() if key in needed}
            distances, is_reference = [each - number for each in numbers], index == 0 or number in needed
            yield opened, QueuedFrame(own, references[: self._used], distances, turns, is_reference)
