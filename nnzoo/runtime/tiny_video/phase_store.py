"""The phases of a few references, which the frames that are searched at once share."""

import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nnzoo.runtime.kernels.scheduler import Scheduler, Task, task_of
from nnzoo.runtime.tiny_video.frames import DecodedFrame
from nnzoo.runtime.tiny_video.motion import MOST_REFERENCES
from nnzoo.runtime.tiny_video.phases import PHASES, fill_phases
from nnzoo.support.arrays import Int64Array


@dataclass
class _Slot:
    index: int
    frame: Callable[[], DecodedFrame | None] = lambda: None  # a weak reference
    filled: Future[None] = field(default_factory=Future)
    searches: list[Future[None]] = field(default_factory=list)  # each is done once it needs the slot no more

    def age(self) -> int:
        """Coding moves forward, so the frame that is shown first is the least likely to be needed again."""
        frame = self.frame()
        return -1 if frame is None else frame.number


class PhaseStore:
    """`shape` is that of padded luma."""

    def __init__(self, scheduler: Scheduler, shape: tuple[int, int]) -> None:
        self.phases = np.zeros((MOST_REFERENCES, PHASES, *shape), np.uint8)
        self._slots = [_Slot(index) for index in range(MOST_REFERENCES)]
        self._scheduler, self._lock = scheduler, threading.Lock()

    def slots_of(self, references: Sequence[DecodedFrame], searched: Future[None]) -> Task[Int64Array]:
        """Where each one's phases are, and stay until `searched` is done."""
        while in_the_way := self._reserve(references, searched):
            yield in_the_way
        slots = [next(slot for slot in self._slots if slot.frame() is each) for each in references]
        for slot in slots:
            yield slot.filled
        return np.array([slot.index for slot in slots])

    def _reserve(self, references: Sequence[DecodedFrame], searched: Future[None]) -> Future[None] | None:
        """Takes slots for all of them, or else for none, and then returns a search to wait for."""
        with self._lock:
            for slot in self._slots:
                slot.searches = [each for each in slot.searches if not each.done()]
            held = [slot.frame() for slot in self._slots]
            missing = [each for each in references if each not in held]
            others = [slot for slot in self._slots if slot.frame() not in references]
            free = sorted((slot for slot in others if not slot.searches), key=_Slot.age)
            if len(free) < len(missing):
                return next(slot.searches[0] for slot in others if slot.searches)
            for frame, slot in zip(missing, free, strict=False):
                fill = partial(fill_phases, frame.planes[0], self.phases[slot.index])
                slot.frame, slot.filled = weakref.ref(frame), self._scheduler.start(task_of(fill))
            for slot in self._slots:
                if slot.frame() in references:
                    slot.searches.append(searched)
        return None
