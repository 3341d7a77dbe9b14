"""The order in which the frames of one role use its contexts.

Motion, the residual and each filter have contexts apart. So a frame hands each set on to the next frame
as soon as it has coded that part, long before it is whole. Headers have theirs too, and are coded in order.
"""

from concurrent.futures import Future
from typing import NamedTuple


class Turn(NamedTuple):
    """A frame yields `begun`, uses the contexts, and calls `end`."""

    begun: Future[None]
    ended: Future[None]

    def end(self) -> None:
        self.ended.set_result(None)


class Turns(NamedTuple):
    motion: Turn
    residual: Turn
    filtering: Turn
    wiener: Turn


def turns_after(last: Turns | None) -> Turns:
    """Those of a role's next frame, or of its first."""
    if last:
        return Turns(*(Turn(each.ended, Future()) for each in last))
    (begun := Future[None]()).set_result(None)
    return Turns(*(Turn(begun, Future()) for _ in Turns._fields))
