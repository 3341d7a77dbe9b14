"""The order in which frames are coded, and which others each may refer to.

A group is the frames that follow those coded so far. Its last frame goes first, and refers to earlier groups'
last frames. Then the frame halfway between two coded ones goes, and so on. A key frame is a group of its own,
and so is each frame at low delay.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from nnzoo.runtime.tiny_video.contexts import ANCHOR
from nnzoo.runtime.tiny_video.frames import DecodedFrame
from nnzoo.support.arrays import Int32Array
from nnzoo.support.memory import return_freed_memory

LONGEST_GROUP = 32

_LARGE_FRAME = (
    6 * 10**6
)  # samples, from which freed memory goes back to the system more often than once a group

Order = list[tuple[int, tuple[int, ...]]]  # the number of each frame, with those of its references
T = TypeVar("T")
Code = Callable[
    [int, list[DecodedFrame], Int32Array], T
]  # of a frame's number, its references and the contexts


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


def kept(earlier: Sequence[DecodedFrame], last: DecodedFrame) -> list[DecodedFrame]:
    """The references of the next group's last frame: the two latest, and the two anchors before them."""
    latest, older = [last, *earlier[:1]], earlier[1:]
    return latest + [each for each in older if each.header.role <= ANCHOR][:2]


class History:
    """What one group hands to the next: the pictures that are kept, and the range coder's contexts."""

    def __init__(self, contexts: Int32Array, pictures: Sequence[DecodedFrame] = ()) -> None:
        self.contexts, self.pictures = contexts.copy(), list(pictures)

    def copy(self) -> "History":
        return History(self.contexts, self.pictures)

    def order(self, first: int, count: int) -> Order:
        return coding_order([each.number for each in self.pictures], first, count)

    def code_group(
        self, first: int, count: int, code: Code[DecodedFrame], code_leaf: Code[T]
    ) -> Iterator[DecodedFrame | T]:
        """Calls `code` for each frame, or `code_leaf` if none refers to it. Yields in order of showing."""
        pictures = {each.number: each for each in self.pictures}
        order, unshown = self.order(first, count), dict[int, DecodedFrame | T]()
        shown = first
        for index, (number, references) in enumerate(order):
            needed = {each for _, later in order[index + 1 :] for each in later}
            arguments = number, [pictures[each] for each in references], self.contexts
            if index and number not in needed:
                unshown[number] = code_leaf(*arguments)
            else:
                unshown[number] = pictures[number] = code(*arguments)
                if pictures[number].residual.size > _LARGE_FRAME or (index == 0 and count > 1):
                    return_freed_memory()
            if index == 0:
                self.pictures = kept(self.pictures, pictures[number])
            while shown in unshown:
                yield unshown.pop(shown)
                shown += 1
            pictures = {key: each for key, each in pictures.items() if key in needed}
