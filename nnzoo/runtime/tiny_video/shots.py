"""Encoding the frames from one key frame to the next, a batch at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from nnzoo.runtime.tiny_video.frame_encoder import FrameEncoder
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Format, Networks
from nnzoo.runtime.tiny_video.groups import History, coding_order
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.planning import GroupPlanner, low_delay_plan
from nnzoo.runtime.tiny_video.presets import BY_NAME, Preset
from nnzoo.support.arrays import Int32Array
from nnzoo.support.targets import DEFAULT_PRESET

_GROUP = 16  # frames

Observer = Callable[[DecodedFrame], None]


@dataclass
class Attempt:
    """A batch, coded at one QP. Each group is the (number, code) of its frames, in the order of coding."""

    history: History
    groups: list[list[tuple[int, bytes]]] = field(default_factory=list)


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
        self._history, self.frames = history, frames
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

    def code(self, encoder: FrameEncoder, qp: float, observe: Observer, is_filtered: bool = True) -> Attempt:
        """It leaves the batch's own history as it was. `observe` gets each picture as soon as it is coded."""
        attempt, plan = Attempt(self._history.copy()), self._planner(qp)

        def code_frame(number: int, references: list[DecodedFrame], contexts: Int32Array) -> DecodedFrame:
            data, picture = encoder.encode(plan(number), references, contexts, is_filtered)
            attempt.groups[-1].append((number, data))
            observe(picture)
            return picture

        for first, count in self._groups:
            attempt.groups.append([])
            for _ in attempt.history.code_group(first, count, code_frame, code_frame):
                pass
        return attempt


class ShotEncoder:
    """Keeps what each batch needs of those before it."""

    def __init__(
        self,
        networks: Networks,
        shape: tuple[int, int, int],
        is_low_delay: bool,
        preset: str = DEFAULT_PRESET,
        bits: int = 8,
    ) -> None:
        self.preset = BY_NAME[preset].at_low_delay() if is_low_delay else BY_NAME[preset]
        self.frame_encoder = FrameEncoder(networks, Format(*shape, bits), self.preset)
        self.is_low_delay = is_low_delay
        self._first_contexts = networks.context.initial_contexts
        self.start_shot()

    def start_shot(self) -> None:
        """Makes the next frame a key frame."""
        self.history = History(self._first_contexts)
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
            attempt = batch.code(self.frame_encoder, qp, observe)
            self.accept(batch, attempt)
            size += sum(len(data) for group in attempt.groups for _, data in group)
        return size
