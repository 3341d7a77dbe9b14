"""About how many bits each frame will want, from a glance at it, so that a rate is shared out in advance."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nnzoo.media.video.planar import PlanarFrame
from nnzoo.support.arrays import Float32Array, VideoPlane, bits_of

LEAST_ACTIVITY = 0.15  # of a frame that is not flat: even a still one can be refined

_FLAT_RANGE = 4  # grey levels, within which all of a flat plane lies
_STILL_CHANGE = 0.02  # grey levels, on average, by which a still frame differs from the one before
_FULL_CONTRAST = 48  # grey levels of deviation, under which a frame is cheaper, as in a fade
_CUT_ACTIVITY = 10  # of a frame that has nothing to be predicted from
_CUT_CHANGE = 8  # grey levels, by which such a frame changes more than twice the one before did
_SAMPLED_ROWS = 128  # about


def is_flat(planes: Sequence[VideoPlane]) -> bool:
    """Whether the frame is of one colour, such as black."""
    return all(np.ptp(plane) <= _FLAT_RANGE * _grey_level(plane) for plane in planes)


def activities(frames: Iterable[PlanarFrame]) -> Iterator[float]:
    """For each frame: 0 if it is flat, up to 1 if it has contrast and changes, and more at a cut."""
    before = list[Float32Array]()
    usual = math.inf
    for frame in frames:
        level = np.float32(_grey_level(frame.planes[0]))
        sample = [
            np.divide(plane[:: 1 + len(plane) // _SAMPLED_ROWS], level, dtype=np.float32)
            for plane in frame.planes
        ]
        pairs = [(now, then) for now, then in zip(sample, before, strict=False) if now.shape == then.shape]
        change = max((float(np.abs(now - then).mean()) for now, then in pairs), default=_CUT_CHANGE)
        contrast = min(float(sum(plane.std() for plane in sample)) / _FULL_CONTRAST, 1)
        if is_flat(frame.planes):
            yield 0
        elif change < _STILL_CHANGE:
            yield LEAST_ACTIVITY
        else:
            is_cut = change > 2 * usual + _CUT_CHANGE
            yield max(math.sqrt(contrast) * (_CUT_ACTIVITY if is_cut else 1), LEAST_ACTIVITY)
        before, usual = sample, change


def _grey_level(plane: VideoPlane) -> int:
    """One of 8 bits, in the plane's samples."""
    return 1 << bits_of(plane) - 8


class Forecast:
    """The activities of the frames to come, from a `preview` of them. Without one, each is taken to be 1."""

    def __init__(self, preview: Iterable[PlanarFrame] | None, horizon: int) -> None:
        self._coming = itertools.chain(activities(preview or ()), itertools.repeat(1.0))
        self._window = deque(itertools.islice(self._coming, horizon))

    def take(self, count: int) -> list[float]:
        """Those of the next `count` frames, which are then past."""
        self._window.extend(itertools.islice(self._coming, count))
        return [self._window.popleft() for _ in range(count)]

    @property
    def later(self) -> list[float]:
        """Those from here to the horizon."""
        return list(self._window)
