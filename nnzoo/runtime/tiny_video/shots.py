"""Encoding the frames from one key frame to the next, a batch at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

from nnzoo.runtime.kernels.scheduler import Scheduler
from nnzoo.runtime.tiny_video.frame_encoder import FrameEncoder, PlannedFrame, write_header
from nnzoo.runtime.tiny_video.frame_pool import FramePool, coder_count
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Format, Networks
from nnzoo.runtime.tiny_video.groups import History, QueuedFrame, coding_order
from nnzoo.runtime.tiny_video.headers import FrameHeader
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.phase_store import PhaseStore
from nnzoo.runtime.tiny_video.planes import padded_shapes
from nnzoo.runtime.tiny_video.planning import GroupPlanner, low_delay_plan
from nnzoo.runtime.tiny_video.presets import BY_NAME, Preset
from nnzoo.support.targets import DEFAULT_PRESET

_GROUP = 16  # frames
_MOST_ENCODERS_PIXELS = 7 * 10**6  # three encoders at 1080p

Observer = Callable[[DecodedFrame], None]


@dataclass
class Attempt:
    """A batch, started at one QP. Each group is the (number, code) of its frames, in the order of coding."""

    history: History
    groups: list[list[tuple[int, Future[bytes]]]] = field(default_factory=list)


class Batch:
    """Frames that are planned together: a group, a key frame, or a key frame and the group after it.

    Args:
        history: of the frames before; it holds no pictures if the batch starts with a key frame.
        frames: to code.
        near: the frame before them and any after them, if they are of the same shot.
        since_key: at low delay, the frames since the key frame; else None.
        following: about how many frames will come after these, before the next key frame.
        preset: which says how far the denoiser reaches.
    """

    def __init__(
        self,
        history: History,
        frames: Sequence[Source],
        near: Sequence[Source],
        since_key: int | None,
        following: int,
        preset: Preset,
    ) -> None:
        self.frames = frames
        known = {each.number: each for each in (*near, *frames)}
        first = frames[0].number
        count = len(frames)
        if history.pictures or count == 1:
            self._groups, order = [(first, count)], history.order(first, count)
        else:
            self._groups = [(first, 1), (first + 1, count - 1)]
            order = [(first, ()), *coding_order([first], first + 1, count - 1)]
        if since_key is None:
            self._planner = GroupPlanner(known, order, following, preset).planner
        else:
            self._planner = lambda qp: partial(low_delay_plan, known, order[0][1], since_key, qp)

    def start(
        self,
        pool: FramePool[FrameEncoder],
        history: History,
        qp: float,
        observe: Observer,
        is_filtered: bool = True,
    ) -> Attempt:
        """It adds the frames to `history`. `observe` gets each picture on the thread that has coded it."""
        attempt, plan = Attempt(history), self._planner(qp)

        def open_frame(number: int, latest: FrameHeader | None) -> PlannedFrame:
            return write_header(plan(number), latest, history.contexts)

        def finish(encoder: FrameEncoder, picture: DecodedFrame) -> bytes:
            observe(picture)
            return encoder.finish()

        def start(planned: PlannedFrame, frame: QueuedFrame) -> tuple[int, Future[bytes]]:
            code = pool.start(frame, lambda encoder, job: encoder.encode(planned, job, is_filtered), finish)
            return frame.own.number, code

        for first, count in self._groups:
            attempt.groups.append([start(*each) for each in history.queue_group(first, count, open_frame)])
        return attempt


class ShotEncoder:
    """Keeps what each batch needs of those before it. Without a `scheduler`, it codes one frame at a time."""

    def __init__(
        self,
        networks: Networks,
        shape: tuple[int, int, int],
        is_low_delay: bool,
        preset: str = DEFAULT_PRESET,
        bits: int = 8,
        scheduler: Scheduler | None = None,
    ) -> None:
        self.preset = BY_NAME[preset].at_low_delay() if is_low_delay else BY_NAME[preset]
        form, scheduler = Format(*shape, bits), scheduler or Scheduler(1)
        phases = PhaseStore(scheduler, padded_shapes(form.height, form.width, 1)[0])
        count = 1 if is_low_delay else coder_count(scheduler.threads, form, _MOST_ENCODERS_PIXELS)
        encoders = [FrameEncoder(networks, form, self.preset, scheduler, phases) for _ in range(count)]
        self.pool, self.frame_encoder = FramePool(scheduler, encoders), encoders[0]
        self.is_low_delay = is_low_delay
        self._first_contexts = networks.context.initial_contexts
        self.start_shot()

    def start_shot(self) -> None:
        """Makes the next frame a key frame."""
        self.history = History(self._first_contexts, self.preset.motion.references)
        self._before = list[Source]()
        self.since_key = 0

    def batch_size(self, is_key: bool = False) -> int:
        """The most frames that the next batch may have."""
        return 1 if self.is_low_delay else _GROUP + (is_key or self.since_key == 0)

    def batch(self, frames: Sequence[Source], ahead: Sequence[Source], following: int) -> Batch:
        """`ahead` are the frames of the shot that have been read beyond these."""
        since_key = self.since_key if self.is_low_delay else None
        return Batch(self.history, frames, [*self._before, *ahead], since_key, following, self.preset)

    def accept(self, batch: Batch, attempt: Attempt) -> None:
        self.history = attempt.history
        self.since_key = self.since_key + len(batch.frames)
        self._before = [batch.frames[-1]]

    def code_shot(self, frames: Sequence[Source], qp: float, observe: Observer, following: int = 0) -> int:
        """Codes a whole shot that is in memory, and returns the bytes of its frames."""
        self.start_shot()
        size = 0
        while frames:
            count = self.batch_size()
            batch = self.batch(frames[:count], frames[count:], len(frames[count:]) + following)
            frames = frames[count:]
            attempt = batch.start(self.pool, self.history, qp, observe)
            self.accept(batch, attempt)
            size += sum(len(code.result()) for group in attempt.groups for _, code in group)
        return size
