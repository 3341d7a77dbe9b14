"""Coding several frames at once, each as soon as its references and its role's contexts allow."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, Generic, TypeVar

from nnzoo.runtime.kernels.scheduler import Scheduler, Task
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Format, FrameDecoder, FrameJob
from nnzoo.runtime.tiny_video.groups import QueuedFrame
from nnzoo.runtime.tiny_video.planes import threads_for
from nnzoo.support.memory import return_freed_memory
from nnzoo.support.threads import thread_count

C = TypeVar("C", bound=FrameDecoder)
R = TypeVar("R")

_LARGE_FRAME = 6 * 10**6  # samples, from which freed memory goes back to the system after each frame


def scheduler_for(form: Format) -> Scheduler:
    """Small frames get one thread: their time goes to Python, which threads cannot share."""
    return Scheduler(thread_count() if threads_for(form.height * form.width * 3 // 2) > 1 else 1)


def coder_count(wanted: int, form: Format, most_pixels: int) -> int:
    """As many of those `wanted` as hold `most_pixels` together."""
    return max(1, min(wanted, most_pixels // (form.height * form.width)))


class FramePool(Generic[C]):
    """Frame coders, each of which has one frame at a time.

    A frame gets one only once its references are whole and its turn for motion has begun. All that it may
    wait for from then on has a coder already, so no frame waits for ever.
    """

    def __init__(self, scheduler: Scheduler, coders: Sequence[C]) -> None:
        self.scheduler, self.coders = scheduler, coders
        self._free = list(coders)  # the last one freed goes first, so one that is not needed takes no memory
        self._takers = deque[Future[C]]()
        self._lock = threading.Lock()

    def start(
        self,
        frame: QueuedFrame,
        code: Callable[[C, FrameJob], Task[DecodedFrame]],
        finish: Callable[[C, DecodedFrame], R],
    ) -> Future[R]:
        """The result of `finish`, which is called while the coder still holds the frame."""
        taken = list[C]()
        result = self.scheduler.start(self._task(frame, code, finish, taken))
        result.add_done_callback(partial(self._give_back, taken))
        return result

    def _task(
        self,
        frame: QueuedFrame,
        code: Callable[[C, FrameJob], Task[DecodedFrame]],
        finish: Callable[[C, DecodedFrame], R],
        taken: list[C],
    ) -> Task[R]:
        try:
            references = []
            for reference in frame.references:
                references.append((yield reference.decoded))
            yield frame.turns.motion.begun
            taken.append(coder := (yield self._take()))
            job = FrameJob(frame.own.number, references, frame.distances, frame.turns, frame.is_reference)
            picture = yield from code(coder, job)
        except Exception as error:  # the frames that wait for this one fail too, and so free their coders
            promised: list[Future[Any]] = [frame.own.decoded, *(turn.ended for turn in frame.turns)]
            for future in promised:
                if not future.done():
                    future.set_exception(error)
            raise
        frame.own.decoded.set_result(picture)
        if picture.planes[0].size > _LARGE_FRAME and frame.is_reference:
            return_freed_memory()
        return finish(coder, picture)

    def _take(self) -> Future[C]:
        future = Future[C]()
        with self._lock:
            if self._free:
                future.set_result(self._free.pop())
            else:
                self._takers.append(future)
        return future

    def _give_back(self, taken: list[C], _: Future[Any]) -> None:
        with self._lock:
            if taken and self._takers:
                self._takers.popleft().set_result(taken.pop())
            elif taken:
                self._free.append(taken.pop())
